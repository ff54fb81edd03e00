"""Gather a driver's decisions for a year, check them, and carry them out all at once."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from abm.agents.machinery.overrides import is_as_written
from abm.agents.machinery.rule_errors import checked, rule_error
from abm.physics import charging, driving, year

if TYPE_CHECKING:
    from abm.agents.ev_driver import EVDriver

_RANGES = {"daily_miles": (0, math.inf), "driving_kwh": (0, math.inf), "plug_in_hour": (-48, 72)}


class Trips(NamedTuple):
    """A year's decisions. The last two hold one value a trip, or one for all."""

    arrival_hour: np.ndarray
    used_kwh: np.ndarray
    start_hour: np.ndarray
    threshold: np.ndarray
    home_share: np.ndarray


def ask(driver: EVDriver, hook: str, *given: np.ndarray) -> np.ndarray:
    """Call a hook for a value a day, or one for each of `given`. A rule's answer is checked."""
    method = getattr(driver, hook)
    values = method(*given)
    if is_as_written(method, driver, hook):
        return values
    size = len(given[0]) if given else driver.model.days
    return checked(driver, hook, values, size, *_RANGES.get(hook, ()))


def decide_trips(driver: EVDriver) -> Trips:
    trips = driver.trips()
    if not isinstance(trips, tuple | list) or len(trips) != 2:
        raise rule_error(driver, "trips", "must return two arrays: arrival hours and kWh")
    arrival_hour, used_kwh = trips
    if driver.overrides("trips"):
        count = np.size(arrival_hour)
        arrival_hour = checked(driver, "trips", arrival_hour, count, -48, driver.model.hours + 48)
        order = np.argsort(arrival_hour, kind="stable")
        arrival_hour = arrival_hour[order]
        used_kwh = checked(driver, "trips", used_kwh, count, low=0)[order]
    count = len(arrival_hour)
    start_hour = ask(driver, "start_hour", arrival_hour.copy())
    if driving.starts_early(arrival_hour, start_hour):
        problem = "starts before the car is home. Count hours from the start of the year"
        raise rule_error(driver, "start_hour", problem)
    threshold, share = driver.plug_in_below(arrival_hour), driver.home_share(arrival_hour)
    return Trips(
        arrival_hour,
        used_kwh,
        start_hour,
        checked(driver, "plug_in_below", threshold, count, low=0, spread=False),
        checked(driver, "home_share", share, count, low=0, high=1, spread=False),
    )


def drive_for_a_year(driver: EVDriver) -> np.ndarray:
    """Advance the battery through the year's trips, and return the charger's hourly kW."""
    model, slot = driver.model, np.array([driver._slot])
    trips = decide_trips(driver)
    car = driver._table.read(slot)
    efficiency = model.prepared.site.habits.charging_efficiency
    charges = np.empty((len(trips.used_kwh) + 1, 2))
    count = driving.plan_charges(car[0], *trips[1:], efficiency, charges)
    load_kw = year.to_grid(np.zeros(model.hours))
    charging.add_charges(load_kw, car[0], charges[:count], model.hours)
    charging.settle(car, efficiency)
    driver._table.write(slot, car, charging.LEVEL)
    return year.to_hourly(load_kw, model.days)

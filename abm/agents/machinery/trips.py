"""Gather a driver's decisions for a year, check them, and carry them out all at once."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from abm.agents.machinery.overrides import is_as_written
from abm.agents.machinery.rule_errors import checked, rule_error
from abm.agents.machinery.stores import number, stores, wanted_kw
from abm.kernels import charging, driving, storage, stretches

if TYPE_CHECKING:
    from abm.agents.ev_driver import EVDriver

STATE = slice(charging.LEVEL, charging.HOME)  # the columns that carry over into the next year
_NOTHING_GIVEN = np.zeros((0, 2))
_RANGES = {"daily_miles": (0, math.inf), "driving_kwh": (0, math.inf), "plug_in_hour": (-48, 72)}


class Trips(NamedTuple):
    """A year's decisions. The last two hold one value a trip, or one for all."""

    arrival_hour: np.ndarray
    used_kwh: np.ndarray
    start_hour: np.ndarray
    threshold: np.ndarray
    home_share: np.ndarray


class Plan(NamedTuple):
    """A driver's year, worked out but not yet lived. `given` has rows of `[hour, kWh]`."""

    trips: Trips
    car: np.ndarray  # its row of the table, as if every charge were done
    charges: np.ndarray
    given: np.ndarray

    def fed_kw(self, hours: int) -> np.ndarray:
        """What it gives, as a load under 0."""
        kw = np.bincount(self.given[:, 0].astype(int), -self.given[:, 1], hours)
        return kw.astype(float, copy=False)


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
    return decide_charging(driver, arrival_hour, used_kwh)


def decide_charging(driver: EVDriver, arrival_hour: np.ndarray, used_kwh: np.ndarray) -> Trips:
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


def plan_year(driver: EVDriver) -> Plan:
    """Plan from the level at which the year began. In its hours, a driver is asked only once."""
    answers, table = driver.model.answers, driver._table
    if answers.plans and driver in answers.plans:
        return answers.plans[driver]
    trips, given = decide_trips(driver), _NOTHING_GIVEN
    car, opening = table.read(np.array([driver._slot]))[0], table.opening(driver._slot)
    if answers.asking is driver and driver._lived_year != driver.year and opening is not None:
        opening[:] = car[STATE]  # its override may have set the level just now
    elif opening is not None:
        car[STATE] = opening
    habits = driver.model.prepared.site.habits
    if stores(driver):
        unit = driver.transformer
        controlled = bool(unit.overrides("charging_share") or unit.charging_allowed != 1)
        charges, start_hour, given = storage.plan_feeding(
            car,
            tuple(trips),
            wanted_kw(driver),
            car_limits(driver),
            habits.departure_hour,
            controlled,
        )
        trips = trips._replace(start_hour=start_hour)
    else:
        charges = np.empty((len(trips.used_kwh) + 1, 2))
        count = driving.plan_charges(car, *trips[1:], habits.charging_efficiency, charges)
        charges = charges[:count]
    plan = Plan(trips, car, charges, given)
    if answers.plans is not None and not driver.overrides("hourly_kw"):
        answers.plans[driver] = plan
    return plan


def car_limits(driver: EVDriver) -> storage.StorageLimits:
    battery_kwh = float(driver.battery_kwh)
    return storage.StorageLimits(
        battery_kwh,
        battery_kwh * number(driver, "reserve_level", high=1),
        float(driver.charger_kw),
        number(driver, "discharge_kw"),
        driver.model.prepared.site.habits.charging_efficiency,
    )


def drive_for_a_year(driver: EVDriver) -> np.ndarray:
    """The charger's hourly kW. The battery and the accounts move only if the engine is asking."""
    model, plan = driver.model, plan_year(driver)
    car, load_kw = plan.car[None].copy(), stretches.padded()
    charging.add_charges(load_kw, car[0], plan.charges, model.hours)
    if model.answers.asking is driver:
        charging.settle(car, model.prepared.site.habits.charging_efficiency)
        driver._table.write(np.array([driver._slot]), car, charging.LEVEL)
        driver._lived_year = driver.year
        if stores(driver):
            driver.given_kwh = float(plan.given[:, 1].sum())
    load_kw = load_kw[: model.hours].astype(float)
    return load_kw + plan.fed_kw(model.hours) if len(plan.given) else load_kw

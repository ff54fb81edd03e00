"""A driver and car, who decide how far to go and when to charge."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from abm.agents.device import Device
from abm.agents.machinery.charger import Charger, Trips
from abm.agents.machinery.overrides import built_in
from abm.agents.machinery.rule_errors import checked, rule_error
from abm.agents.machinery.state import Column
from abm.physics import charging, driving, year

if TYPE_CHECKING:
    from abm.agents.meter import Meter
    from abm.model import FeederModel

TRIP_HOOKS = (
    "daily_miles",
    "driving_kwh",
    "plug_in_hour",
    "trips",
    "plug_in_below",
    "start_hour",
    "home_share",
)
_NOTHING_YET = (0.0,) * len(charging.CAR_COLUMNS[charging.OWED :])


class EVDriver(Device):
    """The decisions are made once a year, as arrays. The battery then lives through them in order.

    An `arrival_hour` counts from the start of the year, so its time of day is `arrival_hour % 24`.

    Attributes:
        battery_level: 0 to 1; it carries over from year to year.
        owed_kwh, owed_from_hour: what the meter has still to supply of the charge under way.
        home_kwh, away_kwh: this year's charging at the meter, and elsewhere.
        unserved_kwh: what curtailment kept from this driver this year. It is made up elsewhere.
        driven_kwh: what this year's driving took from the battery.
    """

    technology = "ev"
    # In the order of `charging.CAR_COLUMNS`.
    battery_kwh = Column(low=1e-3)
    charger_kw = Column(low=1e-3)
    miles_scale = Column(low=0)
    miles_per_kwh = Column(low=1e-3)
    charge_threshold = Column(low=0)
    battery_level = Column(high=1 + 1e-6)
    owed_kwh = Column(low=0)
    owed_from_hour = Column(low=0)
    home_kwh = Column()
    away_kwh = Column()
    unserved_kwh = Column()
    driven_kwh = Column()
    _charger: Charger | None = None

    def __init__(self, meter: Meter) -> None:
        super().__init__(meter)
        ev = self.settings.ev
        a, b, c, d = self.uniform("car", 4, yearly=False).tolist()
        miles_scale = _between(ev.miles_scale_min, ev.miles_scale_max, a)
        miles_per_kwh = _between(ev.miles_per_kwh_min, ev.miles_per_kwh_max, b)
        battery_kwh = _between(ev.battery_kwh_min, ev.battery_kwh_max, c)
        threshold = _between(ev.charge_threshold_min, ev.charge_threshold_max, d)
        car = (battery_kwh, ev.charger_kw, miles_scale, miles_per_kwh, threshold, ev.initial_level)
        self.model.car_table.add(self, car + _NOTHING_YET)

    @classmethod
    def curve(cls, model: FeederModel) -> Any:
        return model.settings.ev

    @built_in
    def daily_miles(self) -> np.ndarray:
        """How far the car goes on each day of this year."""
        model, scale = self.model, float(self.miles_scale)
        shape = model.prepared.site.habits.miles_shape
        return driving.daily_miles(
            model.run_key, self.stream_id, model.year, scale, shape, model.days
        )

    @built_in
    def driving_kwh(self, miles: np.ndarray) -> np.ndarray:
        """What each day's miles take from the battery."""
        return miles / self.miles_per_kwh

    @built_in
    def plug_in_hour(self) -> np.ndarray:
        """The time of day at which the car comes home, on each day of this year."""
        model, habits = self.model, self.model.prepared.site.habits
        mean, sd = habits.plug_in_hour_mean, habits.plug_in_hour_sd
        return driving.plug_in_hours(
            model.run_key, self.stream_id, model.year, mean, sd, model.days
        )

    @built_in
    def trips(self) -> tuple[np.ndarray, np.ndarray]:
        """The `arrival_hour` of each trip, and the kWh that it used: by default, one a day."""
        days = self.model.days
        miles = self._ask("daily_miles", days, 0)
        used_kwh = self._ask("driving_kwh", days, 0, given=(miles,))
        return self.model.prepared.midnights + self._ask("plug_in_hour", days, -48, 72), used_kwh

    @built_in
    def plug_in_below(self, arrival_hour: np.ndarray) -> ArrayLike:
        """The battery level under which the driver charges to full, after each trip or all."""
        return self.charge_threshold

    @built_in
    def start_hour(self, arrival_hour: np.ndarray) -> np.ndarray:
        """When charging would start after each trip: at once."""
        return arrival_hour

    @built_in
    def home_share(self, arrival_hour: np.ndarray) -> ArrayLike:
        """How much of the charge after each trip, or all, comes through this meter."""
        return 1.0

    @built_in
    def hourly_kw(self) -> np.ndarray:
        """Drive and charge for a year, uncurtailed. This advances the battery."""
        trips, slot = self._decide_trips(), np.array([self._slot])
        car = self._table.read(slot)
        efficiency = self.model.prepared.site.habits.charging_efficiency
        charges = np.empty((len(trips.used_kwh) + 1, 2))
        count = driving.plan_charges(car[0], *trips[1:], efficiency, charges)
        load_kw = year.to_grid(np.zeros(self.model.hours))
        charging.add_charges(load_kw, car[0], charges[:count], self.model.hours)
        charging.settle(car, efficiency)
        self._table.write(slot, car, charging.LEVEL)
        return year.to_hourly(load_kw, self.model.days)

    @built_in
    def substep(self, hour: int) -> None:
        """One hour: come home if it is time, then charge as fast as the transformer allows.

        An hour in which this is not called is an hour without charging.
        """
        if self._charger is None:
            super().substep(hour)
        else:
            self._charger.come_home(before_hour=hour + 1)
            self.load_kw = self._charger.charge(hour, self.transformer.charging_allowed)

    def _decide_trips(self) -> Trips:
        trips = self.trips()
        if not isinstance(trips, tuple | list) or len(trips) != 2:
            raise rule_error(self, "trips", "must return two arrays: arrival hours and kWh")
        arrival_hour, used_kwh = trips
        if self.overrides("trips"):
            count = np.size(arrival_hour)
            arrival_hour = checked(self, "trips", arrival_hour, count, -48, self.model.hours + 48)
            order = np.argsort(arrival_hour, kind="stable")
            arrival_hour = arrival_hour[order]
            used_kwh = checked(self, "trips", used_kwh, count, low=0)[order]
        count = len(arrival_hour)
        start_hour = self._ask("start_hour", count, given=(arrival_hour.copy(),))
        if driving.starts_early(arrival_hour, start_hour):
            problem = "starts before the car is home. Count hours from the start of the year"
            raise rule_error(self, "start_hour", problem)
        threshold = self.plug_in_below(arrival_hour)
        share = self.home_share(arrival_hour)
        return Trips(
            arrival_hour,
            used_kwh,
            start_hour,
            checked(self, "plug_in_below", threshold, count, low=0, spread=False),
            checked(self, "home_share", share, count, low=0, high=1, spread=False),
        )

    def _ask(
        self,
        hook: str,
        size: int,
        low: float = -math.inf,
        high: float = math.inf,
        given: tuple = (),
    ) -> np.ndarray:
        """Call a hook, and check its answer unless it is our own."""
        method = getattr(self, hook)
        values = method(*given)
        ours = getattr(method, "__func__", None) is _BUILT_IN[hook] and method.__self__ is self
        return values if ours else checked(self, hook, values, size, low, high)


_BUILT_IN = {hook: getattr(EVDriver, hook) for hook in TRIP_HOOKS}


def _between(low: float, high: float, fraction: float) -> float:
    return low + (high - low) * fraction

"""A home battery, which moves the home's load from one hour to another."""

from __future__ import annotations

from functools import cached_property
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from abm.agents.device import Device
from abm.agents.machinery import built_in
from abm.agents.machinery.storage import battery_limits, store_for_a_year
from abm.physics.storage import exchange
from abm.scenario.storage import BatterySettings

if TYPE_CHECKING:
    from abm import FeederModel


def _settings(model: FeederModel) -> BatterySettings:
    return model.settings.rules.battery or BatterySettings()


def _setting(name: str) -> Any:
    """An attribute that comes from `rules.battery`, unless a rule sets it."""
    return cached_property(lambda battery: float(attrgetter(name)(_settings(battery.model))))


@built_in
class Battery(Device):
    """Override `wanted_kw` to say when it should charge and feed the home. It does what it can.

    Homes adopt it only if it, or a subclass, is in `agents=[...]`, or if `rules.battery` is set.
    That table gives its curve, and the first five attributes unless a rule sets them.

    Attributes:
        battery_kwh: The most energy that it holds.
        charger_kw: The most power that it draws, at the meter.
        discharge_kw: The most power that it gives, at the meter.
        round_trip_efficiency: The share of the energy taken that comes back, 0 to 1.
        reserve_level: The battery level under which it gives nothing.
        battery_level: How full it is, 0 to 1. It starts empty, and carries over from year to year.
        taken_kwh: What it has drawn this year.
        given_kwh: What it has given this year.

    Example:
        ```python
        class Evenings(abm.Battery):
            def wanted_kw(self, other_kw):
                hour = self.model.timestamps.hour
                return np.select([hour < 5, hour >= 17], [3.0, -other_kw], 0.0)
        ```
    """

    technology = "battery"
    battery_kwh = _setting("battery_kwh")
    charger_kw = _setting("power_kw")
    discharge_kw = _setting("power_kw")
    round_trip_efficiency = _setting("round_trip_efficiency")
    reserve_level = _setting("reserve_level")
    battery_level: float = 0.0
    taken_kwh: float = 0.0
    given_kwh: float = 0.0

    _is_battery = True
    _opening: tuple[int | None, float] = (None, 0.0)  # the last year lived, and its first level
    _wanted_kw: list[float] | None = None  # while the year is stepped hour by hour

    @classmethod
    def curve(cls, model: FeederModel) -> Any:
        """Take the adoption curve from the scenario's `rules.battery` table."""
        return _settings(model)

    def wanted_kw(self, other_kw: np.ndarray) -> ArrayLike:
        """Choose the power to ask for. By default it stores exports, and then covers imports.

        Args:
            other_kw: The rest of the home's load in each hour of this year, shape (hours,): base
                load, heat pump, solar and cars.

        Returns:
            kW at the meter, above 0 to charge and under 0 to give: one number, or one an hour.
        """
        return -other_kw

    def hourly_kw(self) -> np.ndarray:
        """Return this year's load in kW, shape (hours,): `wanted_kw`, as far as the limits allow.

        Reading it changes nothing.
        """
        return store_for_a_year(self)

    def substep(self, hour: int) -> None:
        """Live one hour of the year. In an hour in which this is not called, it stands idle."""
        if self._wanted_kw is None:  # a rule's own `hourly_kw` has fixed the load
            super().substep(hour)
            return
        limits = battery_limits(self)
        stored_kwh = float(self.battery_level * limits.battery_kwh)
        stored_kwh, self.load_kw = exchange(limits, stored_kwh, self._wanted_kw[hour])
        self.battery_level = stored_kwh / limits.battery_kwh
        self.taken_kwh += max(self.load_kw, 0.0)
        self.given_kwh += max(-self.load_kw, 0.0)

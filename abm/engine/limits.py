"""Which limits each transformer passed in a year, and which each size in its place would have."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from abm.kernels import peaks, year
from abm.physics import voltage
from abm.physics.breaches import BREACHES
from abm.scenario import Scenario

if TYPE_CHECKING:
    from abm.model import FeederModel

_ROUNDING = 1 + 1e-6  # a load of exactly the limit must not pass it by float32's last bit


class YearLimits(NamedTuple):
    """One year's breaches, lowest voltages and peak hours, a row a transformer.

    `breaches` has a column for the unit in service, and then one for each size tried in its place.
    """

    breaches: np.ndarray
    min_voltage_pu: np.ndarray
    peak_hour: np.ndarray


def load_limit_pu(scenario: Scenario, days: pd.DatetimeIndex) -> np.ndarray:
    limits = scenario.limits
    winter = days.month.isin(limits.winter_months)
    return np.where(winter, limits.winter_load_pu or limits.load_pu, float(limits.load_pu))


class LimitChecker:
    """Checks each year against the limits. It keeps the impedances until a unit's size changes."""

    def __init__(self, model: FeederModel) -> None:
        self.model = model
        self._capacity_kw = np.zeros(0)

    def _take_sizes(self, capacity_kw: np.ndarray) -> None:
        prepared = self.model.prepared
        sites = {name: values[:, None] for name, values in prepared.sites.items()}
        kva = capacity_kw / prepared.power_factor
        growth = kva / prepared.rating_kva[:, None]
        own = sites["r_percent"], sites["x_percent"]
        r_percent, x_percent = (
            np.where((abs(growth - 1) < 1e-6) & ~np.isnan(stated), stated, typical)
            for stated, typical in zip(own, voltage.typical_impedance_percent(kva), strict=True)
        )
        drop_percent = sites["service_drop_percent"] * growth  # a larger unit keeps the same wires
        self._supply = r_percent, x_percent, drop_percent, sites["primary_voltage_pu"]
        self._capacity_kw, self._fuse_pu = capacity_kw.copy(), sites["fuse_pu"] * _ROUNDING

    def passed(self) -> YearLimits:
        """Return the limits passed in the last year run, or at first in the measured year."""
        model, limits = self.model, self.model.settings.limits
        units, found = model.thermal_state.units, model.thermal_state.peaks.found
        capacity_kw = units.capacity_kw
        if capacity_kw.tobytes() != self._capacity_kw.tobytes():  # so that NaN equals NaN
            self._take_sizes(capacity_kw)
        # A unit stepped in Python has its outcome on the agent alone.
        outcome = units.outcome.copy()
        outcome[:, 0, year.PEAK_LOAD] = model.unit_table.column("peak_load_pu")
        outcome[:, 0, year.PEAK_HOT_SPOT] = model.unit_table.column("peak_hot_spot_c")
        forward_pu = found[:, peaks.FORWARD_KW, None] / capacity_kw
        voltage_pu = voltage.customer_voltage_pu(
            forward_pu, model.prepared.power_factor, *self._supply
        )
        passed = {
            "overload": found[:, peaks.NEEDED_KW, None] > capacity_kw * _ROUNDING,
            "overheat": outcome[..., year.PEAK_HOT_SPOT] > limits.hot_spot_c,
            "fuse": outcome[..., year.PEAK_LOAD] > self._fuse_pu,
            "low_voltage": voltage_pu < limits.min_voltage_pu,
        }
        breaches = np.zeros(capacity_kw.shape, np.uint8)
        for bit, name in enumerate(BREACHES):
            breaches += passed[name].view(np.uint8) * np.uint8(1 << bit)
        peak_hour = found[:, peaks.FORWARD_HOUR].astype(np.uint16)
        return YearLimits(breaches, voltage_pu[:, 0], peak_hour)

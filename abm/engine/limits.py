"""Which limits each transformer passed in a year, and which each size in its place would have."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from abm.physics import peaks, voltage, year
from abm.physics.breaches import BREACHES
from abm.scenario import Scenario

if TYPE_CHECKING:
    from abm.model import FeederModel

_ROUNDING = 1 + 1e-6  # a load of exactly the limit must not pass it by float32's last bit


class YearLimits(NamedTuple):
    """`breaches` is [transformer, unit]: the one in service, and then any sizes simulated."""

    breaches: np.ndarray
    min_voltage_pu: np.ndarray
    peak_hour: np.ndarray


def load_limit_pu(scenario: Scenario, days: pd.DatetimeIndex) -> np.ndarray:
    limits = scenario.limits
    winter = days.month.isin(limits.winter_months)
    return np.where(winter, limits.winter_load_pu or limits.load_pu, float(limits.load_pu))


def year_limits(model: FeederModel) -> YearLimits:
    """Of the last year run; before the first, of the measured year."""
    heat, limits, prepared = model.thermal_state, model.settings.limits, model.prepared
    sites = {name: values[:, None] for name, values in prepared.sites.items()}
    capacity_kw, found = heat.units.capacity_kw, heat.peaks.found
    # A unit stepped in Python has its outcome on the agent alone.
    outcome = heat.units.outcome.copy()
    outcome[:, 0, year.PEAK_LOAD] = model.unit_table.column("peak_load_pu")
    outcome[:, 0, year.PEAK_HOT_SPOT] = model.unit_table.column("peak_hot_spot_c")
    kva = capacity_kw / prepared.power_factor
    growth = kva / prepared.rating_kva[:, None]
    impedance = (
        np.where((abs(growth - 1) < 1e-6) & ~np.isnan(own), own, typical)
        for own, typical in zip(
            (sites["r_percent"], sites["x_percent"]),
            voltage.typical_impedance_percent(kva),
            strict=True,
        )
    )
    r_percent, x_percent = impedance
    voltage_pu = voltage.customer_voltage_pu(
        found[:, peaks.FORWARD_KW, None] / capacity_kw,
        prepared.power_factor,
        r_percent,
        x_percent,
        sites["service_drop_percent"] * growth,  # a larger unit keeps the same wires
        sites["primary_voltage_pu"],
    )
    passed = {
        "overload": found[:, peaks.NEEDED_KW, None] > capacity_kw * _ROUNDING,
        "overheat": outcome[..., year.PEAK_HOT_SPOT] > limits.hot_spot_c,
        "fuse": outcome[..., year.PEAK_LOAD] > sites["fuse_pu"] * _ROUNDING,
        "low_voltage": voltage_pu < limits.min_voltage_pu,
    }
    breaches = np.zeros(kva.shape, np.uint8)
    for bit, name in enumerate(BREACHES):
        breaches |= passed[name].view(np.uint8) << bit
    return YearLimits(breaches, voltage_pu[:, 0], found[:, peaks.FORWARD_HOUR].astype(np.uint16))

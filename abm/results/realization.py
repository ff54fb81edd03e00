"""What one simulated future leaves behind."""

from __future__ import annotations

import io
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from abm.physics.failure import failure_probability, weibull_hazard
from abm.scenario.transformer import FailureSettings

# A user's own hazard is tabulated at these ages, so that stored results need no code.
HAZARD_TABLE_AGES_YEARS = np.geomspace(1e-2, 1e4, 121)
_FEEDER_TOTALS = ("technologies", "meters", "adopters", "ev_energy_kwh")
EV_ENERGY_COLUMNS = ("home_kwh", "away_kwh", "unserved_kwh")


@dataclass(frozen=True, kw_only=True)
class Realization:
    """Arrays are [transformer, year], at each year's end, unless noted.

    Attributes:
        thermal_hazard, calendar_hazard: cumulative from the start of the study.
        heat_pumps, evs: how many the transformer serves, those in the base load included.
        technologies: the names of the rows of `adopters`.
        meters: how many meters there are; a scalar.
        adopters: meters that have each technology, [technology, year].
        ev_energy_kwh: each year's `EV_ENERGY_COLUMNS`, [3, year].
        replacement_kva: with `plan.sizing`, the sizes simulated, [transformer, option]. Option 0
            is the present rating, the others are the next sizes up, and NaN is past the top.
        replacement_ageing_years: each year's own ageing of a unit of that size under the same
            load, [transformer, option, year].
        hazard_table: a user's cumulative hazard at `HAZARD_TABLE_AGES_YEARS`, [transformer, age].
    """

    age_years: np.ndarray
    thermal_hazard: np.ndarray
    calendar_hazard: np.ndarray
    peak_load_pu: np.ndarray
    peak_hot_spot_c: np.ndarray
    heat_pumps: np.ndarray
    evs: np.ndarray
    technologies: np.ndarray
    meters: np.ndarray
    adopters: np.ndarray
    ev_energy_kwh: np.ndarray
    replacement_kva: np.ndarray | None = None
    replacement_ageing_years: np.ndarray | None = None
    hazard_table: np.ndarray | None = None

    @property
    def failure_probability(self) -> np.ndarray:
        """Cumulative, from both causes, given survival until the study's start."""
        return failure_probability(self.thermal_hazard.astype(float) + self.calendar_hazard)

    def new_unit_hazard(
        self,
        settings: FailureSettings,
        rows: np.ndarray,
        age_years: np.ndarray,
        service_years: np.ndarray,
    ) -> np.ndarray:
        """Cumulative hazard of a replacement for transformers `rows`. The arrays broadcast."""
        if self.hazard_table is None:
            hazard = weibull_hazard(age_years, settings.weibull_scale_years, settings.weibull_shape)
        else:
            hazard = _interpolate(self.hazard_table, rows, age_years)
        return hazard + calendar_hazard(settings, service_years)

    def to_bytes(self) -> bytes:
        """An `.npz` file. Arrays in which most years repeat the one before are compressed."""
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for name, array in vars(self).items():
                if array is not None:
                    steady = name not in ("age_years", "thermal_hazard")
                    archive.compression = zipfile.ZIP_DEFLATED if steady else zipfile.ZIP_STORED
                    with archive.open(f"{name}.npy", "w") as member:
                        np.save(member, array, allow_pickle=False)
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes) -> Realization:
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            return cls(**archive)

    @classmethod
    def join(cls, feeders: Sequence[Realization]) -> Realization:
        """One realization of a territory, from that of each of its feeders."""
        joined = {}
        for name, first in vars(feeders[0]).items():
            parts = [getattr(feeder, name) for feeder in feeders]
            if first is None or name == "technologies":
                joined[name] = first
            else:
                joined[name] = np.sum(parts, 0) if name in _FEEDER_TOTALS else np.concatenate(parts)
        return cls(**joined)


def calendar_hazard(settings: FailureSettings, service_years: np.ndarray) -> np.ndarray:
    """Cumulative hazard from old age since installation; 0 unless the scenario turns it on."""
    if not settings.calendar_hazard:
        return np.zeros(np.shape(service_years))
    return weibull_hazard(service_years, settings.calendar_scale_years, settings.calendar_shape)


def _interpolate(table: np.ndarray, rows: np.ndarray, age_years: np.ndarray) -> np.ndarray:
    """Straight lines between logarithms, which is exact for any Weibull."""
    grid = np.log(HAZARD_TABLE_AGES_YEARS)
    place = (np.log(np.maximum(np.nan_to_num(age_years), 1e-12)) - grid[0]) / (grid[1] - grid[0])
    low = np.clip(place.astype(int), 0, len(grid) - 2)
    left, right = (np.log(np.maximum(table[rows, i].astype(float), 1e-38)) for i in (low, low + 1))
    hazard = np.exp(np.minimum(left + (right - left) * (place - low), 80))
    return np.where(age_years > 0, hazard, age_years)

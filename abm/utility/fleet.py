"""What a utility knows when it decides, and the luck that it does not know."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from abm.kernels.streams import first_uniforms, purpose_key
from abm.physics.failure import failure_probability
from abm.scenario import Scenario
from abm.utility.capacity import OrderBook

# The measured year at each transformer. "Room" counts the occupied homes that lack the device.
MEASURED = (
    "age_years",
    "ageing_years",
    "peak_load_pu",
    "evs",
    "heat_pumps",
    "ev_room",
    "heat_pump_room",
    "breaches",
)
ROUNDING = 1e-6  # of a peak, which the kernels work out in float32
TECHNOLOGIES = ("ev", "heat_pump")


@dataclass(frozen=True, kw_only=True, eq=False)
class Fleet:
    """The transformers in service, as the utility sees them at the start of a year.

    `Utility.fleet()` returns one. It holds nothing of the year to come. Arrays have shape
    (futures, transformers) unless noted. An agent lives in one future, so it reads row 0; there
    are more when a ready-made policy is being tuned.

    Attributes:
        year: The calendar year that is about to run.
        settings: The scenario.
        rating_kva: The rating of the unit now in service.
        age_years: Its thermal age.
        service_years: Its calendar age.
        ageing_years: How much it aged last year; 0 if it has gone in since.
        breaches: The limits that it passed last year, as in `Realization.breaches`; likewise 0.
        is_new: Whether it was put in during the study.
        peak_kva: Last year's peak load at its place; at first, the measured year's.
        measured_peak_kva: The measured year's peak there.
        new_devices: The `"ev"` and `"heat_pump"` devices that its homes have added in the study.
        homes_without: Its occupied homes that still lack each of those two.
        share_gained: The share of the feeder's meters that has added each, shape (futures, 1).
        book: The orders on their way, and what is left of the limits.
        hazard: A function from thermal and calendar ages to cumulative hazards.
    """

    year: int
    settings: Scenario
    rating_kva: np.ndarray
    age_years: np.ndarray
    service_years: np.ndarray
    ageing_years: np.ndarray
    breaches: np.ndarray
    is_new: np.ndarray
    peak_kva: np.ndarray
    measured_peak_kva: np.ndarray
    new_devices: dict[str, np.ndarray]
    homes_without: dict[str, np.ndarray]
    share_gained: dict[str, np.ndarray]
    book: OrderBook
    hazard: Callable[[np.ndarray, np.ndarray], np.ndarray]

    @property
    def years_done(self) -> int:
        """How many years of the study have run."""
        return self.year - self.settings.start_year

    @property
    def peak_load_pu(self) -> np.ndarray:
        """Last year's peak over the rating of the unit now in service."""
        return self.peak_kva / self.rating_kva

    @property
    def failure_cost(self) -> np.ndarray:
        """The dollars that a failure would cost, shape (transformers,)."""
        return self.book.remit.terms.failure_cost

    def risk(self, years: float) -> np.ndarray:
        """Return each unit's chance of failing within `years`, if it keeps ageing as it did."""
        later = self.hazard(self.age_years + years * self.ageing_years, self.service_years + years)
        now = self.hazard(self.age_years, self.service_years)
        return failure_probability(np.maximum(later - now, 0))


def devices_known(
    measured: dict[str, np.ndarray], counts: dict[str, np.ndarray], gained: dict[str, Any]
) -> dict[str, Any]:
    """The three fields of `Fleet` about devices, from how many each transformer serves now."""
    added = {name: count - measured[f"{name}s"] for name, count in counts.items()}
    without = {name: np.maximum(measured[f"{name}_room"] - added[name], 0) for name in added}
    return {"new_devices": added, "homes_without": without, "share_gained": gained}


def size_to_carry(settings: Scenario, rating_kva: Any, peak_kva: Any) -> np.ndarray:
    """The smallest size on offer for this peak, or else the largest; never under the rating."""
    ladder = np.array(settings.plan.sizes_kva, float)
    needed = np.maximum(peak_kva / settings.utility.new_peak_pu, rating_kva) * (1 - ROUNDING)
    return np.maximum(ladder[np.searchsorted(ladder[:-1], needed)], rating_kva)


def failure_draws(run_key: int, site_keys: np.ndarray, year: int) -> np.ndarray:
    """A unit fails if its draw is under its risk. Keyed by place, so all policies share them."""
    return first_uniforms(run_key, purpose_key("failure"), site_keys, year)

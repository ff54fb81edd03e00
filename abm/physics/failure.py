"""Weibull failure, written as cumulative hazards so that causes add and survival divides out."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from abm.scenario.transformer import FailureSettings


def weibull_hazard(age_years: ArrayLike, scale_years: float, shape: float) -> np.ndarray:
    """Cumulative hazard H = (age / scale) ^ shape."""
    with np.errstate(over="ignore"):
        return np.minimum((np.asarray(age_years, dtype=float) / scale_years) ** shape, 1e300)


def thermal_hazard(settings: FailureSettings, age_years: ArrayLike) -> np.ndarray:
    """Cumulative hazard from worn insulation, at each thermal age."""
    return weibull_hazard(age_years, settings.weibull_scale_years, settings.weibull_shape)


def calendar_hazard(settings: FailureSettings, service_years: ArrayLike) -> np.ndarray:
    """Cumulative hazard from old age, at each calendar age; 0 unless the scenario turns it on."""
    if not settings.calendar_hazard:
        return np.zeros(np.shape(service_years))
    return weibull_hazard(service_years, settings.calendar_scale_years, settings.calendar_shape)


def failure_probability(hazard: ArrayLike) -> np.ndarray:
    """F = 1 − exp(−H)."""
    return -np.expm1(-np.asarray(hazard, dtype=float))


def share_of_cause(hazard: np.ndarray, other_hazard: np.ndarray) -> np.ndarray:
    """Probability of having failed from the first of two competing causes.

    Both are cumulative, with years on the last axis. Each year's failures are divided between
    the causes in proportion to that year's hazards.
    """
    total = hazard + other_hazard
    own, both, failed = (np.diff(a, prepend=0) for a in (hazard, total, failure_probability(total)))
    return np.cumsum(failed * np.divide(own, both, out=np.zeros_like(both), where=both > 0), -1)

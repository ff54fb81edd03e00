"""The paper's Weibull failure model, written as cumulative hazards.

The hazards of separate causes add. For a unit known to be working at some age, subtract the hazard
at that age.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from abm.scenario.transformer import FailureSettings


def weibull_hazard(age_years: ArrayLike, scale_years: float, shape: float) -> np.ndarray:
    """Return the cumulative hazard H = (age / scale)^shape, at ages in years.

    The paper's scale of 112 years and shape of 3.5 were fitted to the calendar ages of Australian
    power transformers.

    >>> print(weibull_hazard(56.0, scale_years=112, shape=3.5).round(4))
    0.0884
    """
    with np.errstate(over="ignore"):
        return np.minimum((np.asarray(age_years, dtype=float) / scale_years) ** shape, 1e300)


def thermal_hazard(settings: FailureSettings, age_years: ArrayLike) -> np.ndarray:
    """Return the `weibull_hazard` from worn insulation, at each thermal age."""
    return weibull_hazard(age_years, settings.weibull_scale_years, settings.weibull_shape)


def calendar_hazard(settings: FailureSettings, service_years: ArrayLike) -> np.ndarray:
    """Return the `weibull_hazard` from years in service, or 0 unless the scenario turns it on."""
    if not settings.calendar_hazard:
        return np.zeros(np.shape(service_years))
    return weibull_hazard(service_years, settings.calendar_scale_years, settings.calendar_shape)


def failure_probability(hazard: ArrayLike) -> np.ndarray:
    """Return the probability of having failed, F = 1 − exp(−H), at cumulative hazard H.

    >>> print(failure_probability(1.0).round(3))
    0.632
    """
    return -np.expm1(-np.asarray(hazard, dtype=float))


def share_of_cause(hazard: np.ndarray, other_hazard: np.ndarray) -> np.ndarray:
    """Return the probability of having failed from the first of two competing causes.

    Both are cumulative, with years on the last axis. Each year's failures are divided between
    the causes in proportion to that year's hazards.

    >>> share_of_cause(np.array([0.25]), np.array([0.75])).round(3).tolist()  # 0.632 / 4
    [0.158]
    """
    total = hazard + other_hazard
    own, both, failed = (np.diff(a, prepend=0) for a in (hazard, total, failure_probability(total)))
    return np.cumsum(failed * np.divide(own, both, out=np.zeros_like(both), where=both > 0), -1)

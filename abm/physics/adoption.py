"""The adoption curves, and how a year's adopters are shared among meters."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np


def logistic_share(
    year: float, *, share_now: float, base_year: float, midpoint_year: float, max_share: float = 1.0
) -> float:
    """Return the share of all meters that have a technology in a year, by the paper's curve.

        f = max share / (1 + exp(−(year − midpoint) / a))

    The time scale a, in years, is whatever makes f(`base_year`) equal `share_now`. Heat pumps under
    the paper's medium growth:

    >>> round(logistic_share(2030, share_now=0.11, base_year=2024, midpoint_year=2040), 3)
    0.213
    """
    if max_share == 0:
        return 0.0
    time_scale_years = (midpoint_year - base_year) / math.log(max_share / share_now - 1)
    return _logistic((year - midpoint_year) / time_scale_years, max_share)


def _logistic(log_odds: float, max_share: float) -> float:
    return max_share / (1 + math.exp(min(-log_odds, 700)))


def bass_chance(p: float, q: float, share: float, pace: float = 1.0) -> float:
    """Return the chance that a home without the device adopts it this year, by the Bass model.

        chance = min(pace × (p + q × share), 1)

    p is the yearly rate of innovation, q that of imitation, and `share` the share of homes that had
    the device last year.

    >>> round(bass_chance(p=0.01, q=0.3, share=0.2), 2)
    0.07
    """
    return min(pace * (p + q * share), 1.0)


@dataclass(frozen=True, kw_only=True)
class Outlook:
    """A logistic or Bass curve through one observed share, followed at an uncertain pace.

    h years after `year`, a future has gone pace × h ^ (1 − `slowing`) years along the curve. The
    pace is lognormal, with median 1. Each future has a `rank` from 0 to 1, which is the quantile of
    its pace, and so of its share in every later year. Earlier years follow the curve as it is.

    Attributes:
        year: The year at whose end `share` was observed.
        rate_per_year: The logistic curve's yearly gain in the log odds of share / `max_share`.
        bass: p and q, which if given take the place of the logistic curve.
        spread: The standard deviation of the pace's logarithm.
        slowing: 0 keeps a future's pace steady. Above 0, the pace falls as the years pass.

    >>> outlook = Outlook(year=2024, share=0.1, rate_per_year=0.2, spread=0.5)
    >>> [round(outlook.share_in(2034, rank), 2) for rank in (0.1, 0.5, 0.9)]
    [0.24, 0.45, 0.83]
    """

    year: int
    share: float
    rate_per_year: float = 0.0
    max_share: float = 1.0
    bass: tuple[float, float] | None = None
    spread: float = 0.0
    slowing: float = 0.0

    def share_in(self, year: int, rank: float = 0.5) -> float:
        """Return the share of all meters at the end of a year."""
        if self.bass is None:
            log_odds = math.log(self.share / (self.max_share - self.share))
            gain = self.rate_per_year * self._years_along(year, rank)
            return _logistic(log_odds + gain, self.max_share)
        (p, q), share = self.bass, self.share
        for later in range(self.year + 1, year + 1):
            share += (1 - share) * bass_chance(p, q, share, self.pace_in(later, rank))
        for _ in range(year, self.year):  # that step, solved for the share before it
            copied, slope = max(share - p, 0), 1 + q - p
            share = copied and 2 * copied / (slope + math.sqrt(slope**2 - 4 * q * copied))
        return share

    def pace_in(self, year: int, rank: float) -> float:
        """Return how many years along the curve a future goes during one calendar year."""
        return self._years_along(year, rank) - self._years_along(year - 1, rank)

    def _years_along(self, year: int, rank: float) -> float:
        if (ahead := year - self.year) <= 0:
            return ahead
        return math.exp(self.spread * NormalDist().inv_cdf(rank)) * ahead ** (1 - self.slowing)


def adoption_probabilities(weights: np.ndarray, expected_adopters: float) -> np.ndarray:
    """Return each meter's chance of adopting: `expected_adopters` shared in proportion to weight.

    The paper expects (f(year) − f(year − 1)) × all meters, and weighs alike all that can adopt.
    What a probability capped at 1 cannot take goes to the others. A weight of 0 gets nothing.

    >>> adoption_probabilities(np.array([0.0, 1.0, 1.0, 8.0]), expected_adopters=2.0).tolist()
    [0.0, 0.5, 0.5, 1.0]
    """
    probabilities = np.zeros(len(weights))
    free = weights > 0
    remaining = expected_adopters
    while remaining > 0 and free.any():
        relative = np.where(free, weights, 0.0)
        relative /= relative.max()  # so that the sum cannot overflow
        shares = relative * (remaining / relative.sum())
        capped = shares >= 1
        if not capped.any():
            return probabilities + shares
        probabilities[capped] = 1.0
        free &= ~capped
        remaining -= np.count_nonzero(capped)
    return probabilities

"""What is next, and the sign that a utility can watch for at each of those units."""

from __future__ import annotations

import numpy as np
import pandas as pd

from abm.rules.policies import Policy
from abm.studies.advise.next_years import NextYears, follow_likely
from abm.studies.advise.work_order import YEARS_AHEAD, Today

_LEAST_CHANCE = 0.05
_FEWEST_CASES = 3
_LEAST_GAIN = 0.05  # in score, for a further sign to be worth its words
_DEVICES = {"ev": "EV", "heat_pump": "heat pump"}
_COUNTS = ("one", "two", "three")
_POINTS = (0.5, 1, 1.5, 2, 3, 4, 5, 7, 10)


def watch_list(today: Today, policy: type[Policy], orders: pd.DataFrame) -> pd.DataFrame:
    """The units most likely to be ordered, or to fail, in the next years; the likeliest first."""
    trained = today.trained
    listed = today.units["transformer_id"].iloc[trained.rows].isin(orders["transformer_id"])
    places, chance, seen = follow_likely(trained, policy, np.where(listed, np.inf, _LEAST_CHANCE))
    rows = trained.rows[places]
    acts, watched = seen.year <= YEARS_AHEAD, np.arange(len(rows))
    booked = today.basis.capacity.booked_year[rows] - today.settings.plan.lead_time_years
    years = np.array([_median(seen.year[:, u], seen.weight * acts[:, u]) for u in watched], int)
    watched = np.lexsort((years, -chance.round(2)))
    years = years[watched]
    # The load at which the policy tends to order, for a unit with too few orders of its own.
    usual_pu = float(np.median(seen.loads_pu)) if len(seen.loads_pu) else 0.0
    triggers = [
        (f"In {today.fleet.year + year}: it is a must-do.", np.nan)
        if year == booked[unit] > 0
        else _trigger(today, seen, unit, rows[unit], usual_pu)
        for unit, year in zip(watched.tolist(), years.tolist(), strict=True)
    ]
    sizes = [_median(seen.new_kva[:, u], seen.weight * acts[:, u]) for u in watched]
    return today.table(
        rows[watched],
        trigger=pd.array([words for words, _ in triggers], dtype="str"),
        trigger_kw=np.array([kw for _, kw in triggers], float),
        chance=chance[watched].round(3).clip(max=1),
        likely_year=today.fleet.year + years,
        likely_new_kva=np.array(sizes, float),
    )


def _median(values: np.ndarray, weights: np.ndarray) -> float:
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))


def _trigger(
    today: Today, seen: NextYears, unit: int, row: int, usual_pu: float
) -> tuple[str, float]:
    """The peak, and up to two more signs, that best foretell the policy's order for a unit."""
    when = seen.year[:, unit]
    orders = seen.ordered[:, unit] & (when < len(seen.peak_kva))
    if not orders.any():
        return "Keep a spare: it may fail with no order first.", np.nan
    peaks_kw = seen.peak_kva[:, :, unit] * today.kw_per_kva
    least_kw = np.floor(today.peak_kw[row] + 1.5)  # so that it reads as above today's peak

    def score(shows: np.ndarray) -> float:
        """F1 score. A sign is right if the order comes in the year it first shows, or the next."""
        first = shows.argmax(axis=0)
        warns = shows.any(axis=0) & (first <= when)
        right = warns & seen.ordered[:, unit] & (when <= first + 1)
        return 2 * (seen.weight @ right) / (seen.weight @ warns + seen.weight @ (orders | right))

    if orders.sum() < _FEWEST_CASES:
        kw = max(
            least_kw, np.floor(usual_pu * today.basis.sizing.first_kva[row] * today.kw_per_kva)
        )
        return f"At a peak of {kw:,.0f} kW.", float(kw)
    levels = np.unique(np.floor(peaks_kw).clip(least_kw))
    kw = max(levels[::-1], key=lambda level: score(peaks_kw >= level))
    shows, said = peaks_kw >= kw, [f"At a peak of {kw:,.0f} kW"]
    for signs in (_signs_at_unit(seen, unit), _signs_on_feeder(seen)):
        scores = {words: score(shows | sign) for words, sign in signs.items()}
        best = max(scores, key=scores.__getitem__)
        if scores[best] >= score(shows) + _LEAST_GAIN:
            shows, said = shows | signs[best], [*said, best]
    return f"{', or '.join(said)}.", float(kw)


def _signs_at_unit(seen: NextYears, unit: int) -> dict[str, np.ndarray]:
    return {
        f"with {word} more {device}{'s' * (count > 1)}": seen.added[name][:, :, unit] >= count
        for name, device in _DEVICES.items()
        for count, word in enumerate(_COUNTS, 1)
    }


def _signs_on_feeder(seen: NextYears) -> dict[str, np.ndarray]:
    """Fast adoption elsewhere makes the policy order before a unit's own load has moved."""
    return {
        f"if {points:g}% of all meters add {'an' if name == 'ev' else 'a'} {device} in a year": (
            np.diff(seen.gained[name][:, :, 0], axis=0, prepend=0) >= points / 100
        )
        for name, device in _DEVICES.items()
        for points in _POINTS
    }

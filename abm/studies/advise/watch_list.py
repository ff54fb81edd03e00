"""What is next, and the sign that a utility can watch for at each of those units."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from abm.engine.fleet import Fleet
from abm.engine.works import UPGRADE
from abm.planning.policies.fast_route import play
from abm.rules.policies import Policy
from abm.studies.advise.work_order import YEARS_AHEAD, Today

_LEAST_CHANCE = 0.05
_FEWEST_CASES = 3
_LEAST_GAIN = 0.05  # in score, for a further sign to be worth its words
_DEVICES = {"ev": "EV", "heat_pump": "heat pump"}
_COUNTS = ("one", "two", "three")
_POINTS = (0.5, 1, 1.5, 2, 3, 4, 5, 7, 10)


class _Next(NamedTuple):
    """The policy's next years in the training futures. Arrays are [future, unit] or [year, ...].

    `year` is the index of the year in which a unit is first ordered or fails, or else infinite.
    """

    weight: np.ndarray
    year: np.ndarray
    ordered: np.ndarray
    new_kva: np.ndarray
    peak_kva: np.ndarray
    added: dict[str, np.ndarray]
    gained: dict[str, np.ndarray]


def watch_list(today: Today, policy: type[Policy], orders: pd.DataFrame) -> pd.DataFrame:
    """The units most likely to be ordered, or to fail, in the next years; the likeliest first."""
    seen, rows = _follow(today, policy), today.trained.rows
    acts = seen.year <= YEARS_AHEAD
    booked = today.remit.due[rows] - today.settings.plan.lead_time_years
    chance = seen.weight @ acts
    listed = today.units["transformer_id"].iloc[rows].isin(orders["transformer_id"]).to_numpy()
    watched = np.flatnonzero((chance >= _LEAST_CHANCE) & ~listed)
    years = np.array([_median(seen.year[:, u], seen.weight * acts[:, u]) for u in watched], int)
    order = np.lexsort((years, -chance[watched].round(2)))
    watched, years = watched[order], years[order]
    usual_pu = _usual_trigger_pu(seen, today.remit.first_kva[rows])
    triggers = [
        (f"In {today.fleet.year + year}: it is a must-do.", np.nan)
        if year == booked[unit] > 0
        else _trigger(today, seen, unit, usual_pu)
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


def _follow(today: Today, policy: type[Policy]) -> _Next:
    parts, lead_years = [], today.settings.plan.lead_time_years
    for futures in today.trained.futures:
        fleets: list[Fleet] = []
        played = play(
            futures, today.trained.remit_at_stake, policy.using(exact=False), fleets.append
        )
        year, ordered = np.full(futures.shape, np.inf), np.zeros(futures.shape, bool)
        new_kva = np.zeros(futures.shape)
        for future, events in enumerate(played.events):
            rows, first = np.unique(events[:, 1].astype(int), return_index=True)
            ordered[future, rows] = upgrade = events[first, 2] == UPGRADE
            year[future, rows] = events[first, 0] - lead_years * upgrade
            new_kva[future, rows] = events[first, 4]
        near = fleets[: YEARS_AHEAD + 1]
        weight = np.full(len(year), futures.weight / len(year))
        added = {name: np.array([own.new_devices[name] for own in near]) for name in _DEVICES}
        peak_kva = np.array([own.peak_kva for own in near])
        gained = {name: np.array([own.share_gained[name] for own in near]) for name in _DEVICES}
        parts.append(_Next(weight, year, ordered, new_kva, peak_kva, added, gained))
    weight, year, ordered, new_kva = map(
        np.concatenate, zip(*(part[:4] for part in parts), strict=True)
    )
    peak_kva = np.concatenate([part.peak_kva for part in parts], axis=1)
    added = {name: np.concatenate([p.added[name] for p in parts], axis=1) for name in _DEVICES}
    gained = {name: np.concatenate([p.gained[name] for p in parts], axis=1) for name in _DEVICES}
    return _Next(weight, year, ordered, new_kva, peak_kva, added, gained)


def _median(values: np.ndarray, weights: np.ndarray) -> float:
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))


def _usual_trigger_pu(seen: _Next, rating_kva: np.ndarray) -> float:
    """The load at which the policy tends to order, for a unit with too few orders of its own."""
    futures, units = np.nonzero(seen.ordered & (seen.year < len(seen.peak_kva)))
    loads_pu = (
        seen.peak_kva[seen.year[futures, units].astype(int), futures, units] / rating_kva[units]
    )
    return float(np.median(loads_pu)) if len(loads_pu) else 0.0


def _trigger(today: Today, seen: _Next, unit: int, usual_pu: float) -> tuple[str, float]:
    """The peak, and up to two more signs, that best foretell the policy's order for a unit."""
    row, when = today.trained.rows[unit], seen.year[:, unit]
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
        kw = max(least_kw, np.floor(usual_pu * today.remit.first_kva[row] * today.kw_per_kva))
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


def _signs_at_unit(seen: _Next, unit: int) -> dict[str, np.ndarray]:
    return {
        f"with {word} more {device}{'s' * (count > 1)}": seen.added[name][:, :, unit] >= count
        for name, device in _DEVICES.items()
        for count, word in enumerate(_COUNTS, 1)
    }


def _signs_on_feeder(seen: _Next) -> dict[str, np.ndarray]:
    """Fast adoption elsewhere makes the policy order before a unit's own load has moved."""
    return {
        f"if {points:g}% of all meters add {'an' if name == 'ev' else 'a'} {device} in a year": (
            np.diff(seen.gained[name][:, :, 0], axis=0, prepend=0) >= points / 100
        )
        for name, device in _DEVICES.items()
        for points in _POINTS
    }

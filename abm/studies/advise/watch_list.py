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
_DEVICES = {"ev": "EV", "heat_pump": "heat pump"}
_COUNTS = ("one", "two", "three")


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


def watch_list(today: Today, policy: type[Policy], orders: pd.DataFrame) -> pd.DataFrame:
    """The units most likely to be ordered, or to fail, in the next years; the likeliest first."""
    seen, rows = _follow(today, policy), today.trained.rows
    acts = seen.year <= YEARS_AHEAD
    chance = seen.weight @ acts
    listed = today.units["transformer_id"].iloc[rows].isin(orders["transformer_id"]).to_numpy()
    watched = np.flatnonzero((chance >= _LEAST_CHANCE) & ~listed)
    years = np.array([_median(seen.year[:, u], seen.weight * acts[:, u]) for u in watched], int)
    order = np.lexsort((years, -chance[watched].round(2)))
    watched, years = watched[order], years[order]
    usual_pu = _usual_trigger_pu(seen, today.remit.first_kva[rows])
    triggers = [_trigger(today, seen, unit, usual_pu) for unit in watched.tolist()]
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
        near = fleets[: YEARS_AHEAD + 2]
        weight = np.full(len(year), futures.weight / len(year))
        added = {name: np.array([own.new_devices[name] for own in near]) for name in _DEVICES}
        peak_kva = np.array([own.peak_kva for own in near])
        parts.append(_Next(weight, year, ordered, new_kva, peak_kva, added))
    weight, year, ordered, new_kva = map(
        np.concatenate, zip(*(part[:4] for part in parts), strict=True)
    )
    peak_kva = np.concatenate([part.peak_kva for part in parts], axis=1)
    added = {name: np.concatenate([p.added[name] for p in parts], axis=1) for name in _DEVICES}
    return _Next(weight, year, ordered, new_kva, peak_kva, added)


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
    """The peak that best tells the years in which the policy orders from those when it waits."""
    row, when = today.trained.rows[unit], seen.year[:, unit]
    years = np.arange(len(seen.peak_kva))[:, None]
    open_ = (years >= 1) & (years <= when)
    orders = ((years == when) & seen.ordered[:, unit])[open_]
    peaks_kw = seen.peak_kva[:, :, unit][open_] * today.kw_per_kva
    weight = np.broadcast_to(seen.weight, open_.shape)[open_]
    trigger_kw = usual_pu * today.remit.first_kva[row] * today.kw_per_kva
    if orders.sum() >= _FEWEST_CASES:
        levels = np.unique(np.floor(peaks_kw[orders]))
        right = (peaks_kw >= levels[:, None]) @ np.where(orders, weight, -weight)
        trigger_kw = levels[right.argmax()] if right.max() > 0 else np.median(peaks_kw[orders])
    now_kw = today.peak_kw[row]
    signs = [f"its hourly peak passes {(kw := np.floor(max(trigger_kw, now_kw + 1.5))):,.0f} kW"]
    for name, device in _DEVICES.items():
        if count := _devices_that_decide(seen, unit, name):
            signs.append(f"its homes add {_COUNTS[count - 1]} more {device}{'s' * (count > 1)}")
    words = f"Order when {', or '.join(signs)}."
    steady = seen.peak_kva[-1, :, unit] * today.kw_per_kva < kw
    if seen.weight @ (steady & np.isfinite(when) & (when < len(years))) > seen.weight @ steady / 2:
        words += " It is likely to come due even at today's load."
    return words, float(kw)


def _devices_that_decide(seen: _Next, unit: int, name: str) -> int:
    """How many more of a device are mostly followed at once by an order or a failure; else 0."""
    added, when = seen.added[name][:, :, unit], seen.year[:, unit]
    for count in range(1, len(_COUNTS) + 1):
        shown = (added >= count).argmax(axis=0)
        cases = (added[-1] >= count) & (shown <= when + 1)
        hits = cases & (when <= shown)
        if cases.sum() >= _FEWEST_CASES and seen.weight @ hits >= 2 / 3 * (seen.weight @ cases):
            return count
    return 0

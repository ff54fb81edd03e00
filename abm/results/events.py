"""A utility's upgrades and failures, one by one and summed by year."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

KINDS = ("upgrade", "failure")
BOUNDS = {"p10": 0.1, "p90": 0.9}


def event_table(events: Sequence[np.ndarray], ids: pd.Series, start_year: int) -> pd.DataFrame:
    """`Results.events`, from each realization's `events` array."""
    rows = np.concatenate([np.zeros((0, 6)), *events])
    realization = np.repeat(np.arange(len(events)), np.array([*map(len, events)], int))
    year, row, kind = rows[:, :3].T.astype(int)
    table = pd.DataFrame(
        {
            "realization": realization,
            "year": start_year + year,
            "transformer_id": ids.array[row],
            "event": pd.array(np.array(KINDS)[kind], dtype="str"),
            **dict(zip(("kva", "new_kva", "cost"), rows[:, 3:].T, strict=True)),
        }
    )
    return table.iloc[np.lexsort((row, kind, year, realization))].reset_index(drop=True)


def join_events(feeders: Sequence[np.ndarray], transformers: Sequence[int]) -> np.ndarray:
    """One territory's `events` array, from that of each feeder and its count of transformers."""
    joined = np.concatenate(feeders)
    joined[:, 1] += np.repeat(np.cumsum([0, *transformers[:-1]]), [*map(len, feeders)])
    return joined


def purchases(events: np.ndarray) -> np.ndarray:
    """One future's events, summed: a row of year index, kind, new kVA, units and dollars."""
    kinds, kind = np.unique(events[:, [0, 2, 4]], axis=0, return_inverse=True)
    sums = (np.bincount(kind.ravel(), amounts, len(kinds)) for amounts in (None, events[:, 5]))
    return np.column_stack([kinds, *sums])


def no_events() -> pd.DataFrame:
    return event_table([], pd.Series([], dtype="str"), 0)


def yearly_totals(events: pd.DataFrame, realizations: int, years: range) -> dict[str, np.ndarray]:
    """Counts and undiscounted dollars, each with shape (realizations, years)."""
    cell = (events["realization"] * len(years) + events["year"] - years[0]).to_numpy(int)
    failed, cost = (events["event"] == "failure").to_numpy(bool), events["cost"].to_numpy(float)
    parts = {"failures": failed, "upgrades": ~failed}
    parts |= {"spend": cost * ~failed, "failure_cost": cost * failed}
    return {
        name: np.bincount(cell, part, realizations * len(years)).reshape(realizations, -1)
        for name, part in parts.items()
    }


def with_spread(samples: dict[str, np.ndarray], weights: np.ndarray) -> dict[str, np.ndarray]:
    """Each mean over the first axis, and the values that 10 % and 90 % of the weight stay under."""
    columns = {}
    for name, sample in samples.items():
        columns[name] = np.average(sample, axis=0, weights=weights)
        for end, share in BOUNDS.items():
            bound = np.quantile(sample, share, axis=0, weights=weights, method="inverted_cdf")
            columns[f"{name}_{end}"] = bound
    return columns

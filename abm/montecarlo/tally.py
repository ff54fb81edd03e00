"""Means and standard errors, updated one realization at a time and always in the same order."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from abm.engine.collector import EV_ENERGY_COLUMNS
from abm.montecarlo.line_tally import LineTally, peak_tables
from abm.physics.breaches import BREACHES, has_breach
from abm.physics.failure import share_of_cause
from abm.results.events import event_table
from abm.results.realization import Realization
from abm.utility.events import FAILURE, from_stored, join_stored

_MEANS = ("age_years", "peak_load_pu", "peak_hot_spot_c")
_COUNTS = (*BREACHES, "worst_month", "worst_hour")


class Tally:
    """One feeder's running statistics. Failure is computed in each realization, then averaged."""

    def __init__(self, by_cause: bool, months: np.ndarray, lines: LineTally | None = None) -> None:
        """`months` has the month of each day of the feeder's year, 1 to 12."""
        self.by_cause, self.months, self.lines = by_cause, months, lines
        self.failures: list[float] = []  # each realization's, by the last year
        self.sums: dict[str, np.ndarray] = {}
        self.mean = self.squares = np.zeros(())
        self.technologies: list[str] = []
        self.events: list[np.ndarray] = []
        self.reported: list[np.ndarray] = []

    @property
    def count(self) -> int:
        return len(self.failures)

    def add(self, realization: Realization) -> None:
        failure = realization.failure_probability
        if realization.events is None:
            self.failures.append(float(failure[:, -1].sum()))
        else:
            self.failures.append(float((from_stored(realization.events)["kind"] == FAILURE).sum()))
            self.events.append(realization.events)
        if realization.reported is not None:
            self.reported.append(realization.reported)
        # Welford's update stays accurate where realizations barely differ.
        change = failure - self.mean
        self.mean = self.mean + change / self.count
        self.squares = self.squares + change * (failure - self.mean)
        names = (*_MEANS, "adopters", "ev_energy_kwh", "min_voltage_pu")
        values = {name: getattr(realization, name) for name in names}
        values["meters"] = realization.meters_by_year
        breaches, peak_hour = realization.breaches, realization.peak_hour
        assert breaches is not None and peak_hour is not None
        values |= {name: has_breach(breaches, name) for name in BREACHES}
        values["worst_month"] = _counts(self.months[peak_hour // 24], 13)
        values["worst_hour"] = _counts(peak_hour % 24, 24)
        if self.by_cause:
            thermal, calendar = realization.thermal_hazard, realization.calendar_hazard
            values["thermal"] = share_of_cause(thermal.astype(float), calendar.astype(float))
        for name, value in values.items():
            # A territory's tallies are much of its memory, so counts take half the room.
            self.sums.setdefault(
                name, np.zeros(value.shape, np.int32 if name in _COUNTS else float)
            )
            self.sums[name] += value
        if self.lines:
            self.lines.add(realization)
        self.technologies = realization.technologies.tolist()

    def standard_error(self) -> np.ndarray:
        if self.count < 2:
            return np.full(self.mean.shape, np.nan)
        return np.sqrt(np.maximum(self.squares, 0) / (self.count * (self.count - 1)))

    def columns(self) -> dict[str, np.ndarray]:
        # Rounding in the running mean must not make a cumulative curve fall.
        failure = np.maximum.accumulate(self.mean.clip(0, 1), axis=1)
        columns = {"failure_probability": failure, "standard_error": self.standard_error()}
        columns |= {name: self.sums[name] / self.count for name in _MEANS}
        if self.by_cause:
            thermal = np.minimum(self.sums["thermal"] / self.count, failure)
            columns |= {"thermal_probability": thermal, "calendar_probability": failure - thermal}
        return columns

    def limits(self) -> dict[str, np.ndarray]:
        names = {f"{name}_probability": name for name in BREACHES}
        names["min_voltage_pu"] = "min_voltage_pu"
        return {column: self.sums[name] / self.count for column, name in names.items()}


class Count(Tally):
    """It only counts, for a run whose realizations are all that is wanted."""

    def add(self, realization: Realization) -> None:
        self.failures.append(np.nan)


def _stacked(feeders: Iterable[dict[str, np.ndarray]], rows: int) -> dict[str, np.ndarray]:
    """Join the feeders' columns, holding only one feeder's at a time."""
    whole: dict[str, np.ndarray] = defaultdict(lambda: np.empty(rows))
    end = 0
    for columns in feeders:
        start, end = end, end + next(iter(columns.values())).size
        for name, values in columns.items():
            whole[name][start:end] = values.ravel()
    return whole


def _counts(values: np.ndarray, kinds: int) -> np.ndarray:
    """How often each row holds each whole number under `kinds`."""
    cells = kinds * np.arange(len(values))[:, None] + values
    return np.bincount(cells.ravel(), minlength=kinds * len(values)).reshape(-1, kinds)


def usual_worst(tallies: Sequence[Tally]) -> dict[str, np.ndarray]:
    """The month and the hour of the day in which each unit's yearly peak comes most often."""
    names = ("worst_month", "worst_hour")
    return {n: np.concatenate([tally.sums[n].argmax(axis=1) for tally in tallies]) for n in names}


def failures_standard_error(tallies: Sequence[Tally]) -> float:
    """Of the expected failures of all feeders together; NaN from one realization."""
    totals = np.sum([tally.failures for tally in tallies], axis=0)
    return float(totals.std(ddof=1) / np.sqrt(len(totals))) if len(totals) > 1 else np.nan


def tables(tallies: Sequence[Tally], ids: pd.Series, years: range) -> dict[str, pd.DataFrame]:
    """The tables of `Results` that come from the realizations, of all feeders together."""
    failure = {"transformer_id": ids.repeat(len(years)).array, "year": np.tile(years, len(ids))}
    limits = dict(failure)
    failure |= _stacked((tally.columns() for tally in tallies), len(ids) * len(years))
    limits |= _stacked((tally.limits() for tally in tallies), len(ids) * len(years))
    meters, adopters, energy_kwh = (
        np.sum([tally.sums[name] for tally in tallies], axis=0)
        for name in ("meters", "adopters", "ev_energy_kwh")
    )
    shares = zip(tallies[0].technologies, adopters / np.maximum(meters, 1), strict=True)
    energy = zip(EV_ENERGY_COLUMNS, energy_kwh / tallies[0].count, strict=True)
    sizes = [len(tally.mean) for tally in tallies]
    events = [join_stored(own, sizes) for own in zip(*(t.events for t in tallies), strict=True)]
    return {
        **peak_tables([tally.lines for tally in tallies if tally.lines], years),
        "events": event_table(events, ids, years[0]),
        "limits": pd.DataFrame(limits, copy=False),
        "failure": pd.DataFrame(failure, copy=False),
        "adoption": pd.DataFrame({"year": years, **{f"{n}_share": s for n, s in shares}}),
        "ev_energy": pd.DataFrame({"year": years, **dict(energy)}),
    }

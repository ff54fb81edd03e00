"""Running statistics of the peaks at a feeder's head and on its lines."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from abm.engine.lines import line_tree
from abm.feeder.feeder import Feeder
from abm.feeder.lines import line_facts
from abm.results.realization import Realization


def rated_lines(feeder: Feeder) -> pd.DataFrame:
    """The head, and then each line. The head's rating is the least of the lines that carry all."""
    lines, places = line_facts(feeder), line_tree(feeder).places
    head = pd.DataFrame({"rating_kva": [lines["rating_kva"][places[1:] == places[0]].min()]})
    return pd.concat([head, lines], ignore_index=True)[["from_bus", "to_bus", "rating_kva"]]


class LineTally:
    def __init__(self, lines: pd.DataFrame, power_factor: float) -> None:
        """`lines` is from `rated_lines`."""
        self.lines, self.count = lines, 0
        self.rating_kw = power_factor * lines["rating_kva"].to_numpy(float)[:, None]
        self.mean = self.squares = self.highest = self.passed = np.zeros(())

    def add(self, realization: Realization) -> None:
        assert realization.head_peak_kw is not None and realization.line_peak_kw is not None
        peak_kw = np.concatenate([realization.head_peak_kw, realization.line_peak_kw], dtype=float)
        self.count += 1
        change = peak_kw - self.mean
        self.mean = self.mean + change / self.count
        self.squares = self.squares + change * (peak_kw - self.mean)
        self.highest = np.maximum(self.highest, peak_kw)
        self.passed = self.passed + (peak_kw > self.rating_kw)

    def table(self, years: range) -> pd.DataFrame:
        """A row for each of `lines` and each year."""
        variance = np.maximum(self.squares, 0) / (self.count - 1 or np.nan)
        table = self.lines.loc[self.lines.index.repeat(len(years))].reset_index(drop=True)
        rating_kva = table.pop("rating_kva")
        return table.assign(
            year=np.tile(years, len(self.lines)),
            peak_kw=self.mean.ravel(),
            peak_sd_kw=np.sqrt(variance).ravel(),
            highest_peak_kw=self.highest.ravel(),
            rating_kva=rating_kva,
            overload_probability=np.where(rating_kva > 0, self.passed.ravel() / self.count, np.nan),
        )


def peak_tables(tallies: Sequence[LineTally], years: range) -> dict[str, pd.DataFrame]:
    """`Results.head_peaks` and `Results.line_peaks`, of all feeders together."""
    if not tallies:
        return {}
    tables = [tally.table(years) for tally in tallies]
    heads = [table[: len(years)].drop(columns=["from_bus", "to_bus"]) for table in tables]
    return {
        "head_peaks": pd.concat(heads, ignore_index=True),
        "line_peaks": pd.concat([table[len(years) :] for table in tables], ignore_index=True),
    }

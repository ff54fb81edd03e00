"""A run's realizations without its tables, which is little enough to send to a worker."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, ClassVar

import pandas as pd

from abm.results.realization import Realization
from abm.results.store import Store
from abm.scenario import Scenario

if TYPE_CHECKING:
    from abm.results.results import Results


@dataclass(frozen=True, eq=False)
class StoredRun:
    """`feeders` has each feeder's rows of `transformers`, by its number in the store.

    Of that table, only the `COLUMNS` are wanted.
    """

    COLUMNS: ClassVar = ["transformer_id", "customers"]

    store: Store
    scenario: Scenario
    seed: int
    realizations: int
    transformers: pd.DataFrame
    feeders: Mapping[int, range]

    @classmethod
    def of(cls, results: Results) -> StoredRun:
        store, units = results.store, results.transformers[cls.COLUMNS]
        others = range(len(results.feeder["fingerprints"]) - 1)
        starts = accumulate((len(store.read(n, 0).age_years) for n in others), initial=0)
        feeders = dict(enumerate(range(*ends) for ends in pairwise([*starts, len(units)])))
        return cls(store, results.scenario, results.seed, results.realizations, units, feeders)

    def parts(self, index: int) -> Iterator[tuple[range, Realization]]:
        """One realization, a feeder at a time, each with its rows."""
        return ((rows, self.store.read(number, index)) for number, rows in self.feeders.items())

    def around(self, rows: range) -> StoredRun:
        """The same run, of which only the feeders that hold `rows` are read."""
        near = {
            number: own
            for number, own in self.feeders.items()
            if own.start < rows.stop and rows.start < own.stop
        }
        return replace(self, feeders=near)

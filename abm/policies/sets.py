"""Which stored futures and transformers to learn from, and how to hand them out to workers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from abm.montecarlo.workers import Answer, Workers
from abm.planning.breaches import heeds_limits
from abm.policies.futures import Futures
from abm.results.stored_run import StoredRun
from abm.scenario import Scenario
from abm.utility.basis import PlanningBasis

# Futures times transformers. Each takes about 3 kB.
_MOST_TO_HOLD, _MOST_IN_A_BATCH, _FEWEST_FUTURES = 600_000, 200_000, 8
_NEGLIGIBLE_RISK, _LIGHT_LOAD_PU = 1e-9, 1.5

StoredMix: TypeAlias = Sequence[tuple[StoredRun, float]]


class FutureSet(NamedTuple):
    """Some of a run's realizations, still on disk. `weight` is their share of the whole mix."""

    run: StoredRun
    indices: range
    weight: float = 1.0

    @classmethod
    def all_of(cls, run: StoredRun) -> FutureSet:
        return cls(run, range(run.realizations))

    def read(
        self, settings: Scenario, rows: np.ndarray | None = None, years: int | None = None
    ) -> Futures:
        """Read the futures into memory. By default that is for all transformers and years."""
        rows = np.arange(len(self.run.transformers)) if rows is None else rows
        return Futures(self.run, self.indices, rows, settings, self.weight, years)

    def batches(self, units: int) -> list[FutureSet]:
        """Split the set into parts that fit in memory, when each future has so many `units`."""
        size, count = max(_MOST_IN_A_BATCH // units, 1), len(self.indices)
        parts = (self.indices[first : first + size] for first in range(0, count, size))
        return [FutureSet(self.run, part, self.weight * len(part) / count) for part in parts]


def by_batch(
    workers: Workers, function: Callable[[FutureSet], Answer], sets: Sequence[FutureSet]
) -> list[Answer]:
    """Call `function` on batches of futures, each with all feeders, since those share crews."""
    batches = [batch for own in sets for batch in own.batches(len(own.run.transformers))]
    return workers.map(function, batches, [own.run.store for own in sets])


def by_feeder(
    workers: Workers,
    function: Callable[[list[FutureSet], range], Answer],
    sets: Sequence[FutureSet],
) -> list[Answer]:
    """Call `function` for each feeder, with sets that read only it, and with its rows."""
    feeders = [*sets[0].run.feeders.values()]
    return workers.map(partial(_within, function, sets), feeders, [own.run.store for own in sets])


def _within(function: Callable[..., Answer], sets: Sequence[FutureSet], rows: range) -> Answer:
    return function([own._replace(run=own.run.around(rows)) for own in sets], rows)


def rows_at_stake(
    mix: StoredMix, basis: PlanningBasis, workers: Workers
) -> tuple[np.ndarray, float]:
    """Return the transformers that can matter to a policy, and the highest peak of the rest."""
    worst = partial(_worst, breaches=heeds_limits(basis.settings))
    sets = [FutureSet.all_of(run) for run, _ in mix]
    risk, peak_pu = np.concatenate(by_feeder(workers, worst, sets), axis=1)
    kept = (
        (risk > _NEGLIGIBLE_RISK) | (peak_pu > _LIGHT_LOAD_PU) | (basis.capacity.booked_year >= 0)
    )
    kept[peak_pu.argmax()] = True
    return np.flatnonzero(kept), float(peak_pu[~kept].max(initial=0))


def _worst(sets: list[FutureSet], rows: range, *, breaches: bool) -> np.ndarray:
    """Return each unit's highest risk and peak in any future. Any of `breaches` counts as 1."""
    worst = np.zeros((2, len(sets[0].run.transformers)))
    for run, indices, _ in sets:
        for own, future in (part for index in indices for part in run.parts(index)):
            risk, here = future.failure_probability[:, -1], worst[:, own.start : own.stop]
            if breaches and future.breaches is not None:
                risk = np.maximum(risk, future.breaches.any(axis=1))
            np.maximum(here, [risk, future.peak_load_pu.max(axis=1)], out=here)
    return worst[:, rows]


def places_to_learn_on(mix: StoredMix, units: int) -> np.ndarray | None:
    """Return a random sample of the units, if even a few futures of all would fill memory."""
    futures = sum(min(own.realizations, _FEWEST_FUTURES) for own, weight in mix if weight > 0)
    if units * futures <= _MOST_TO_HOLD:
        return None
    size = max(_MOST_IN_A_BATCH // futures, 1)
    return np.sort(np.random.default_rng(0).choice(units, size, replace=False))


def training_sets(mix: StoredMix, units: int) -> tuple[list[FutureSet], list[FutureSet]]:
    """Split each scenario's futures: most to learn from, and a quarter to validate on.

    A large territory has so many `units` at stake that its first few futures are enough.
    """
    mix = [(run, weight) for run, weight in mix if weight > 0]
    most = max(_MOST_TO_HOLD // (units * len(mix)), _FEWEST_FUTURES)
    learning: list[FutureSet] = []
    checking: list[FutureSet] = []
    for run, weight in mix:
        count = min(run.realizations, most)
        cut = count - count // 4 if count >= _FEWEST_FUTURES else count
        for side, indices in ((learning, range(cut)), (checking, range(cut, count))):
            if indices:
                side.append(FutureSet(run, indices, weight * len(indices) / count))
    return learning, checking

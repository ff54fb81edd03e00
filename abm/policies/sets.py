"""Which stored futures and transformers to learn from, and how to hand them out to workers."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple, TypeAlias

import numpy as np

from abm.montecarlo.workers import Answer, Workers
from abm.physics.breaches import BREACHES, has_breach
from abm.planning.breaches import heeds_limits
from abm.policies.futures import Futures
from abm.results.stored_run import StoredRun
from abm.scenario import Scenario
from abm.utility.basis import PlanningBasis
from abm.utility.capacity import NEVER

# Futures times transformers. Each takes about 3 kB.
_MOST_TO_HOLD, _MOST_IN_A_SAMPLE, _MOST_IN_A_BATCH = 600_000, 200_000, 35_000
_FEWEST_FUTURES = 8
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
        count = len(self.indices)
        size = math.ceil(count / math.ceil(count * units / _MOST_IN_A_BATCH))
        parts = (self.indices[first : first + size] for first in range(0, count, size))
        return [FutureSet(self.run, part, self.weight * len(part) / count) for part in parts]


def by_batch(
    workers: Workers,
    function: Callable[[FutureSet], Answer],
    sets: Sequence[FutureSet],
    units: int | None = None,
) -> list[list[Answer]]:
    """Call `function` on batches of futures, each with all feeders, since those share crews.

    `units` is how many transformers it reads, if not all of them. Each set gets a list of answers.
    """
    by_set = [own.batches(units or len(own.run.transformers)) for own in sets]
    batches = [batch for own in by_set for batch in own]
    answers = iter(workers.map(function, batches, [own.run.store for own in sets]))
    return [[*islice(answers, len(own))] for own in by_set]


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


class BaselineRisks(NamedTuple):
    """What becomes of each transformer if none is upgraded.

    Attributes:
        failure: The mean cumulative chance of failure, [transformer, year].
        breaches: The mean chance of passing each limit, [transformer, limit, year].
        worst_risk: The highest chance of failure by the last year, in any future.
        worst_peak_pu: The highest peak in any future.
        ever_breaches: Whether it passes a limit in any future.
    """

    failure: np.ndarray
    breaches: np.ndarray
    worst_risk: np.ndarray
    worst_peak_pu: np.ndarray
    ever_breaches: np.ndarray

    @classmethod
    def of(cls, mix: StoredMix, workers: Workers) -> BaselineRisks:
        sets = [FutureSet(run, range(run.realizations), weight) for run, weight in mix]
        return cls(*map(np.concatenate, zip(*by_feeder(workers, _risks, sets), strict=True)))

    def rows_at_stake(self, basis: PlanningBasis) -> tuple[np.ndarray, float]:
        """Return the transformers that can matter to a policy, and the highest peak of the rest."""
        kept = (self.worst_risk > _NEGLIGIBLE_RISK) | (self.worst_peak_pu > _LIGHT_LOAD_PU)
        kept |= self.ever_breaches & heeds_limits(basis.settings)
        kept |= basis.capacity.booked_year != NEVER
        kept[self.worst_peak_pu.argmax()] = True
        return np.flatnonzero(kept), float(self.worst_peak_pu[~kept].max(initial=0))


def _risks(sets: list[FutureSet], rows: range) -> BaselineRisks:
    """Work out the risks of the one feeder that `sets` read."""
    shape = len(rows), sets[0].run.scenario.years
    failure, breaches = np.zeros(shape), np.zeros((shape[0], len(BREACHES), shape[1]))
    worst = np.zeros((3, len(rows)))
    for run, indices, weight in sets:
        for _, future in (part for index in indices for part in run.parts(index)):
            own, share = future.failure_probability, weight / len(indices)
            failure += share * own
            bits = np.zeros(shape, np.uint8) if future.breaches is None else future.breaches
            for limit, name in enumerate(BREACHES):
                breaches[:, limit] += share * has_breach(bits, name)
            found = own[:, -1], future.peak_load_pu.max(axis=1), bits.any(axis=1)
            np.maximum(worst, found, out=worst)
    return BaselineRisks(failure, breaches, worst[0], worst[1], worst[2] > 0)


def places_to_learn_on(mix: StoredMix, units: int) -> np.ndarray | None:
    """Return a random sample of the units, if even a few futures of all would fill memory."""
    futures = sum(min(own.realizations, _FEWEST_FUTURES) for own, weight in mix if weight > 0)
    if units * futures <= _MOST_TO_HOLD:
        return None
    size = max(_MOST_IN_A_SAMPLE // futures, 1)
    return np.sort(np.random.default_rng(0).choice(units, size, replace=False))


def training_sets(
    mix: StoredMix, units: int, paths: int
) -> tuple[list[FutureSet], list[FutureSet]]:
    """Split each scenario's futures: most to learn from, and a quarter to validate on.

    The more `units` are at stake, the fewer futures it takes to reach so many `paths`.
    """
    mix = [(run, weight) for run, weight in mix if weight > 0]
    wanted = max(paths // (units * len(mix)), 2 * _FEWEST_FUTURES)
    most = max(min(wanted, _MOST_TO_HOLD // (units * len(mix))), _FEWEST_FUTURES)
    learning: list[FutureSet] = []
    checking: list[FutureSet] = []
    for run, weight in mix:
        count = min(run.realizations, most)
        cut = count - count // 4 if count >= _FEWEST_FUTURES else count
        for side, indices in ((learning, range(cut)), (checking, range(cut, count))):
            if indices:
                side.append(FutureSet(run, indices, weight * len(indices) / count))
    return learning, checking

"""Split a run into batches, give them to workers, and add up each feeder's results in order."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from abm.engine.model_base import WarnOnce
from abm.engine.prepared import PreparedFeeder
from abm.errors import InputError
from abm.feeder.feeder import Feeder
from abm.montecarlo.batch import BatchResult, FeederSetup, Job, RealizationBatch, work_in_worker
from abm.montecarlo.pickling import Payload, pack
from abm.montecarlo.runner import Runner, Send
from abm.montecarlo.summary import TerritorySummary
from abm.montecarlo.tally import CountingTally, Tally
from abm.results.store import Store

_SHORTEST_BATCH = 4  # preparing a feeder takes about as long as this many realizations
_LONGEST_BATCH = 200  # a worker that cannot write its files holds them until the batch ends


@dataclass
class ReadyFeeders:
    """What a dispatcher has made ready, which the next may use for the same scenario and rules.

    To bound memory, `prepared` and `packed` each hold one feeder at most.
    """

    prepared: dict[int, PreparedFeeder] = field(default_factory=dict)
    packed: dict[int, Payload] = field(default_factory=dict)
    compiled: bool = False


class Dispatcher:
    """Gets one run's realizations simulated, apart from those that `store` already holds.

    `tallies` has the running statistics of each feeder in `setups`. With `means=False` they only
    count the realizations, which saves memory when the stored files are all that is wanted.
    """

    def __init__(
        self,
        job: Job,
        summary: TerritorySummary,
        setups: Sequence[FeederSetup],
        runner: Runner,
        store: Store,
        *,
        means: bool = True,
        ready: ReadyFeeders | None = None,
    ) -> None:
        self.job, self.cache, self.setups = job, summary.cache, setups
        self.runner, self.store, self.stamp = runner, store, store.stamp()
        self.names, summaries = [*summary.feeders], summary.feeders
        self.sizes = [len(summary.rows[n]) + len(s.meter_hashes) for n, s in summaries.items()]
        by_cause = job.scenario.failure.calendar_hazard and setups[0].basis is None
        kind = Tally if means else CountingTally
        self.tallies = [
            kind(by_cause, s.months, summary.line_tally(n)) for n, s in summaries.items()
        ]
        self._warn, self._ready = WarnOnce(), ready or ReadyFeeders()
        self._prepared, self._packed = self._ready.prepared, self._ready.packed

    def extend(self, count: int, tick: Callable[[int], Any]) -> None:
        """Bring every feeder up to `count` realizations, reporting each number done to `tick`."""
        while (done := self.tallies[0].count) < count:
            end = min(count, done + _LONGEST_BATCH) if self.cache.many_feeders else count
            self._round(end, tick)

    def _round(self, count: int, tick: Callable[[int], Any]) -> None:
        missing = [
            {i for i in range(tally.count, count) if not self.store.holds(number, i)}
            for number, tally in enumerate(self.tallies)
        ]

        def catch_up(number: int) -> None:
            tally = self.tallies[number]
            while tally.count < count and tally.count not in missing[number]:
                tally.add(self.store.read(number, tally.count))

        def work(batches: list[RealizationBatch]) -> None:
            with closing(self.runner.run(_BatchTask(self, batch) for batch in batches)) as finished:
                for task, done in finished:
                    number = task.batch.setup.number
                    self._take(number, done)
                    missing[number].difference_update(task.batch.indices)
                    catch_up(number)
                    tick(len(task.batch.indices))

        for number, tally in enumerate(self.tallies):
            tick(count - tally.count - len(missing[number]))
            catch_up(number)
        if any(missing) and not self._ready.compiled:
            # One goes first and alone, so that the other workers find the kernels compiled.
            if sum(map(len, missing)) > 2:
                self.runner.start()
            number = max((n for n, own in enumerate(missing) if own), key=self.sizes.__getitem__)
            work([RealizationBatch(self.setups[number], [min(missing[number])], None)])
            self._ready.compiled = True
        work([*self._batches(missing)])

    def _take(self, number: int, done: BatchResult) -> None:
        for index, content in done.unsaved.items():
            self.store.write(number, index, content)
        self._warn(*done.warnings)
        # Copied, because it was unpickled on another thread, whose memory glibc would not reuse.
        self.tallies[number] = copy.deepcopy(done.tally) or self.tallies[number]

    def _batches(self, missing: Sequence[set[int]]) -> Iterator[RealizationBatch]:
        """Split the missing realizations into batches.

        In a territory, a feeder's first batch carries its tally, so that a worker does the adding.
        The main process adds all other realizations by reading them from the store.
        """
        if not self.cache.many_feeders:
            yield from (
                RealizationBatch(self.setups[0], [index], None) for index in sorted(missing[0])
            )
            return
        waiting = [sorted(own) for own in missing]
        bounds = batch_bounds([*map(len, waiting)], self.sizes, self.runner.workers)
        for number, start, end in bounds:
            tally = None if start else self.tallies[number]
            yield RealizationBatch(self.setups[number], waiting[number][start:end], tally)

    @cached_property
    def packed_job(self) -> Payload:
        return pack(self.job, self.job.own_code, broadcast=True)

    def prepared(self, number: int) -> PreparedFeeder:
        if number not in self._prepared:
            self._prepared.clear()  # let the last feeder go before getting the next
            self._prepared[number] = self.job.prepare(self._feeder(number), self.setups[number])
        return self._prepared[number]

    def packed_feeder(self, number: int) -> Payload:
        """Pickle a feeder. A single one is prepared first, so that all workers share its arrays."""
        if number not in self._packed:
            self._packed.clear()
            feeder = self._feeder(number) if self.cache.many_feeders else self.prepared(number)
            self._packed[number] = pack(
                feeder, self.job.own_code, broadcast=not self.cache.many_feeders
            )
        return self._packed[number]

    def leave_to_workers(self) -> None:
        """Free the feeder that was prepared here, now that workers have taken over."""
        if self.cache.many_feeders:
            self._prepared.clear()

    def _feeder(self, number: int) -> Feeder:
        try:
            return self.cache.feeder(self.names[number])
        except InputError as error:
            raise InputError(f"feeder '{self.names[number]}': {error}") from None


def batch_bounds(
    counts: Sequence[int], sizes: Sequence[int], workers: int
) -> Iterator[tuple[int, ...]]:
    """Yield each batch as its feeder's number, a start and an end.

    `counts` has the realizations that each feeder needs, and `sizes` its number of agents. Large
    feeders come first, and stay whole while much other work is left. Toward the end, batches get
    shorter, so that all workers finish together.
    """
    left = total = sum(count * size for count, size in zip(counts, sizes, strict=True))
    for number in sorted(range(len(counts)), key=lambda number: -sizes[number]):
        count, size, start = counts[number], sizes[number], 0
        shortest = min(_SHORTEST_BATCH, total / workers / size)
        while start < count:
            length = math.ceil(max(left / (2 * workers) / size, shortest)) if workers > 1 else count
            end = min(start + length, count)
            yield number, start, end
            left, start = left - (end - start) * size, end


@dataclass(frozen=True)
class _BatchTask:
    """A batch in the form of a `Task`, which a runner can do here or give to a worker."""

    dispatcher: Dispatcher
    batch: RealizationBatch

    @property
    def weight(self) -> float:
        return len(self.batch.indices) * self.dispatcher.sizes[self.batch.setup.number]

    def run_here(self) -> BatchResult:
        run, number = self.dispatcher, self.batch.setup.number

        def save(index: int, content: bytes) -> bool:
            run.store.write(number, index, content)
            return True

        return self.batch.work(run.job, run.prepared(number), save)

    def worker_call(self, send: Send, refused: bool) -> tuple:
        run, number = self.dispatcher, self.batch.setup.number
        run.leave_to_workers()
        job = send(run.packed_job)
        source = None if refused else run.cache.source(run.names[number])
        given = source or send(run.packed_feeder(number))
        return work_in_worker, job, self.batch, given, run.store, run.stamp

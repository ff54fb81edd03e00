"""Cut a run into stints, have them worked, and keep each feeder's tally in order."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from abm.engine.model_base import Cautions
from abm.engine.prepared import PreparedFeeder
from abm.errors import InputError
from abm.feeder.feeder import Feeder
from abm.montecarlo.runner import Runner, Send
from abm.montecarlo.shipping import Parcel, pack
from abm.montecarlo.stint import Job, Part, Stint, Yield, work_in_worker
from abm.montecarlo.survey import Survey
from abm.montecarlo.tally import Count, Tally
from abm.results.store import Store

_SHORTEST_STINT = 4  # preparing a feeder takes about as long as so many realizations
_LONGEST_STINT = 200  # a worker that cannot write its files holds them until the stint ends


class Dispatch:
    """One run's work. `tallies` has one for each of `parts`, and only counts without `means`."""

    def __init__(
        self,
        job: Job,
        survey: Survey,
        parts: Sequence[Part],
        runner: Runner,
        store: Store,
        *,
        means: bool = True,
    ) -> None:
        self.job, self.shelf, self.parts = job, survey.shelf, parts
        self.runner, self.store, self.stamp = runner, store, store.stamp()
        self.names, sheets = [*survey.sheets], survey.sheets
        self.sizes = [len(survey.rows[n]) + len(s.meter_hashes) for n, s in sheets.items()]
        by_cause = job.scenario.failure.calendar_hazard and parts[0].basis is None
        kind = Tally if means else Count
        self.tallies = [kind(by_cause, s.months, survey.line_tally(n)) for n, s in sheets.items()]
        self._warn, self._compiled = Cautions(), False
        # Each holds one feeder at most.
        self._prepared: dict[int, PreparedFeeder] = {}
        self._packed: dict[int, Parcel] = {}

    def extend(self, count: int, tick: Callable[[int], Any]) -> None:
        """Bring every feeder up to `count` realizations. `tick` is told how many have come."""
        while (done := self.tallies[0].count) < count:
            self._round(min(count, done + _LONGEST_STINT) if self.shelf.many else count, tick)

    def _round(self, count: int, tick: Callable[[int], Any]) -> None:
        missing = [
            {i for i in range(tally.count, count) if not self.store.holds(number, i)}
            for number, tally in enumerate(self.tallies)
        ]

        def catch_up(number: int) -> None:
            tally = self.tallies[number]
            while tally.count < count and tally.count not in missing[number]:
                tally.add(self.store.read(number, tally.count))

        def work(stints: list[Stint]) -> None:
            with closing(self.runner.run(_Task(self, stint) for stint in stints)) as finished:
                for task, done in finished:
                    number = task.stint.part.number
                    self._take(number, done)
                    missing[number].difference_update(task.stint.indices)
                    catch_up(number)
                    tick(len(task.stint.indices))

        for number, tally in enumerate(self.tallies):
            tick(count - tally.count - len(missing[number]))
            catch_up(number)
        if any(missing) and not self._compiled:
            # One goes first and alone, so that the other workers find the kernels compiled.
            if sum(map(len, missing)) > 2:
                self.runner.start()
            number = max((n for n, own in enumerate(missing) if own), key=self.sizes.__getitem__)
            work([Stint(self.parts[number], [min(missing[number])], None)])
            self._compiled = True
        work([*self._stints(missing)])

    def _take(self, number: int, done: Yield) -> None:
        for index, content in done.unsaved.items():
            self.store.write(number, index, content)
        self._warn(*done.warnings)
        # It came in on another thread, whose freed memory glibc would not let this one use again.
        self.tallies[number] = copy.deepcopy(done.tally) or self.tallies[number]

    def _stints(self, missing: Sequence[set[int]]) -> Iterator[Stint]:
        """A feeder's first stint takes its tally along. What follows is tallied from the store."""
        if not self.shelf.many:
            yield from (Stint(self.parts[0], [index], None) for index in sorted(missing[0]))
            return
        waiting = [sorted(own) for own in missing]
        for number, start, end in cuts([*map(len, waiting)], self.sizes, self.runner.workers):
            tally = None if start else self.tallies[number]
            yield Stint(self.parts[number], waiting[number][start:end], tally)

    @cached_property
    def packed_job(self) -> Parcel:
        return pack(self.job, self.job.own_code, for_all=True)

    def prepared(self, number: int) -> PreparedFeeder:
        if number not in self._prepared:
            self._prepared.clear()  # let the last feeder go before getting the next
            self._prepared[number] = self.job.prepare(self._feeder(number), self.parts[number])
        return self._prepared[number]

    def packed_feeder(self, number: int) -> Parcel:
        """A lone feeder is prepared here, so that all workers share its arrays."""
        if number not in self._packed:
            self._packed.clear()
            feeder = self._feeder(number) if self.shelf.many else self.prepared(number)
            self._packed[number] = pack(feeder, self.job.own_code, for_all=not self.shelf.many)
        return self._packed[number]

    def leave_to_workers(self) -> None:
        if self.shelf.many:
            self._prepared.clear()

    def _feeder(self, number: int) -> Feeder:
        try:
            return self.shelf.feeder(self.names[number])
        except InputError as error:
            raise InputError(f"feeder '{self.names[number]}': {error}") from None


def cuts(counts: Sequence[int], sizes: Sequence[int], workers: int) -> Iterator[tuple[int, ...]]:
    """Yield a feeder's number, and where a stint starts and ends among its `counts` realizations.

    Large feeders come first, and whole while much other work is left. Toward the end they are cut
    ever finer, so that all workers finish together.
    """
    left = total = sum(count * size for count, size in zip(counts, sizes, strict=True))
    for number in sorted(range(len(counts)), key=lambda number: -sizes[number]):
        count, size, start = counts[number], sizes[number], 0
        shortest = min(_SHORTEST_STINT, total / workers / size)
        while start < count:
            length = math.ceil(max(left / (2 * workers) / size, shortest)) if workers > 1 else count
            end = min(start + length, count)
            yield number, start, end
            left, start = left - (end - start) * size, end


@dataclass(frozen=True)
class _Task:
    dispatch: Dispatch
    stint: Stint

    @property
    def weight(self) -> float:
        return len(self.stint.indices) * self.dispatch.sizes[self.stint.part.number]

    def here(self) -> Yield:
        run, number = self.dispatch, self.stint.part.number

        def save(index: int, content: bytes) -> bool:
            run.store.write(number, index, content)
            return True

        return self.stint.work(run.job, run.prepared(number), save)

    def away(self, send: Send, refused: bool) -> tuple:
        run, number = self.dispatch, self.stint.part.number
        run.leave_to_workers()
        job = send(run.packed_job)
        source = None if refused else run.shelf.source(run.names[number])
        given = source or send(run.packed_feeder(number))
        return work_in_worker, job, self.stint, given, run.store, run.stamp

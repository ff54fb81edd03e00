"""Some realizations of one feeder: prepare it, simulate, save and tally, here or on a worker."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from abm.agents.machinery.overrides import patch_classes
from abm.engine.prepared import PreparedFeeder
from abm.feeder.feeder import Feeder
from abm.montecarlo.realize import Realizer
from abm.montecarlo.reporters import Reporter
from abm.montecarlo.shelf import Source
from abm.montecarlo.shipping import ONE_AT_A_TIME, Parcel, Saved
from abm.montecarlo.tally import Tally
from abm.reading.weather.record import WeatherRecord
from abm.results.realization import Realization
from abm.results.store import Store
from abm.scenario import Scenario
from abm.utility.basis import PlanningBasis

# A worker keeps its latest job and prepared feeder, since more stints of them may come.
_job: dict[str, Job] = {}
_prepared: dict[int, PreparedFeeder] = {}


@dataclass(frozen=True)
class Part:
    """What one feeder has of its own in a run."""

    number: int
    draw_prefixes: Sequence[str]
    basis: PlanningBasis | None


@dataclass(frozen=True)
class Job:
    """What all the feeders of a run share. `selected` are the rules that the scenario chose."""

    scenario: Scenario
    selected: list[type]
    record: WeatherRecord | None
    rules: tuple[type, ...]
    patches: Mapping[tuple[type, str], Any]
    reporters: Mapping[str, Reporter]
    seed: int

    @property
    def own_code(self) -> list[Any]:
        return [*self.rules, *self.patches.values(), *self.reporters.values()]

    def prepare(self, feeder: Feeder, part: Part) -> PreparedFeeder:
        if self.own_code:  # it could edit the tables, which later simulations would then meet
            feeder = replace(feeder)
        # Other sizes are simulated only for a plan, and a utility's results get none.
        prepared = PreparedFeeder(
            feeder,
            self.scenario,
            self.selected,
            other_sizes=part.basis is None,
            record=self.record,
            draw_prefixes=part.draw_prefixes,
        )
        prepared.basis = part.basis
        return prepared


@dataclass
class Yield:
    """What a stint gives back. `unsaved` has the files that a worker could not write, by index."""

    tally: Tally | None
    unsaved: dict[int, bytes] = field(default_factory=dict)
    warnings: set[str] = field(default_factory=set)


@dataclass(frozen=True)
class Stint:
    """A `tally` is carried on for as long as `indices` follow it, so that order cannot matter."""

    part: Part
    indices: Sequence[int]
    tally: Tally | None

    def work(self, job: Job, prepared: PreparedFeeder, save: Callable[[int, bytes], bool]) -> Yield:
        realizer = Realizer(prepared, job.rules, job.seed, job.reporters)
        done = Yield(copy.deepcopy(self.tally))
        for index in self.indices:
            content = realizer.realize(index, lambda *texts: done.warnings.update(texts)).to_bytes()
            if not save(index, content):
                done.unsaved[index] = content
            if done.tally and done.tally.count == index:
                done.tally.add(Realization.from_bytes(content))
        return done


def work_in_worker(
    packed_job: Parcel | Saved,
    stint: Stint,
    given: Source | Parcel | Saved,
    store: Store,
    stamp: tuple,
) -> Yield | None:
    """None if the feeder cannot be had from its source. `stamp` is the store's, at home."""
    number = stint.part.number

    def save(index: int, content: bytes) -> bool:
        # Asked every time: on a cluster, a stint can outlive its run.
        with suppress(OSError):
            if store.stamp() == stamp:
                store.write(number, index, content)
                return True
        return False

    with ONE_AT_A_TIME:
        if packed_job.token not in _job:
            _job.clear()
            _prepared.clear()
            _job[packed_job.token] = packed_job.open()
        job = _job[packed_job.token]
        with patch_classes(job.patches):
            if number not in _prepared:
                _prepared.clear()
                feeder: Any = given.feeder() if isinstance(given, Source) else given.open()
                if feeder is None:
                    return None
                ready = isinstance(feeder, PreparedFeeder)
                _prepared[number] = feeder if ready else job.prepare(feeder, stint.part)
            return stint.work(job, _prepared[number], save)

"""Simulate the futures for a piece of advice: as many as it needs, and none twice."""

from __future__ import annotations

import math
import shutil
from collections.abc import Callable
from pathlib import Path

import numpy as np

from abm.montecarlo.resume import cannot_resume, what_changed
from abm.montecarlo.sample_size import USUAL, SampleSize
from abm.results.intervals import margin_of_mean
from abm.results.store import Store
from abm.results.stored_run import StoredRun
from abm.scenario import Scenario
from abm.scenario.outlooks import hand_set_share
from abm.studies.advise.progress import Progress
from abm.studies.advise.saved_futures import RESULTS, SavedFutures
from abm.studies.trial import Trial

FEWEST = 24
_PATHS = (
    200_000  # transformers times futures: the more transformers, the more their luck averages out
)
_MARGIN_SHARE = 0.01  # the 95 % margin that is aimed for
_UNFINISHED = ".abm/futures"
DECIDING_SHARE = 0.25  # of the time of simulating, which learning and scoring then take


def simulate_futures(
    trial: Trial, asked: int | None, progress: Progress, out: Path | None, resume: bool
) -> SavedFutures:
    """Simulate each scenario's futures to learn from and to score on, and set `trial.realizations`.

    Args:
        trial: The checked inputs.
        asked: How many futures of each, or None for as many as `_enough` finds.
        progress: Is told of the work, and of that of deciding, which follows.
        out: The advice folder in which an interrupted run's work is kept. None is a temporary one.
        resume: Whether to use what `out` holds of this same study.
    """
    futures = _begin(trial, asked, out, resume)
    asked, numbers = futures.study["asked"], range(len(trial.scenarios))
    units, feeders = len(trial.summary.transformers), len(trial.summary.feeders)
    first = asked or int(np.clip(_PATHS // (units * len(numbers)), FEWEST, USUAL))
    reads_transformers = any(run.reads_transformers for run, _ in trial.simulations)
    # A territory's feeders could not share crews as agents, so it is always scored on stored loads.
    scores_on_stored = feeders > 1 or not reads_transformers
    work = [work_a_future(scenario) / feeders for scenario in trial.scenarios]
    work_of_one_more = feeders * sum(work) * (1 + scores_on_stored + 2 * DECIDING_SHARE)

    def simulate(number: int, count: int, *, held_out: bool = False, done: int = 0) -> StoredRun:
        """Fill a store up to `count` futures, of which this run has `done` so many already."""
        run, store = trial.simulations[number][held_out], futures.store(number, held_out=held_out)
        store.path.mkdir(parents=True, exist_ok=True)
        held = sum(store.holds(feeder, i) for feeder in range(feeders) for i in range(count))
        progress.expect((done * feeders - held) * work[number])  # what was resumed takes no time
        purpose = "score on" if held_out else "learn from"
        progress.begin(f"Simulating futures to {purpose}: {run.scenario.name}")
        tick = _ticks_after(held, lambda ticks: progress.advance(ticks * work[number]))
        if number or held_out:
            return run.fill(count, **trial.where, store=store, tick=tick)
        results = run.run(SampleSize(count), **trial.where, store=store, tick=tick)
        results.save(futures.root.path / RESULTS)
        return StoredRun.of(results)

    progress.expect(first * work_of_one_more)
    runs = [simulate(number, first) for number in numbers]
    trial.realizations = asked or max(_enough(runs), first)
    progress.expect((trial.realizations - first) * work_of_one_more)
    for number in numbers if trial.realizations > first else ():
        simulate(number, trial.realizations, done=first)
    for number in numbers if scores_on_stored else ():
        simulate(number, trial.realizations, held_out=True)
    return futures.recorded(
        realizations=trial.realizations,
        held_out=scores_on_stored,
        reads_plan=any(run.uses_plan for run, _ in trial.simulations),
        reads_transformers=reads_transformers,
    )


def work_a_future(scenario: Scenario) -> float:
    """Guess the relative time of one future. It goes with the cars, whose years never repeat."""
    shares = [hand_set_share(scenario, "ev", year) for year in scenario.calendar_years]
    return 0.1 + float(np.mean(shares))


def discard_unfinished(out: Path) -> None:
    shutil.rmtree(out / _UNFINISHED, ignore_errors=True)


def has_unfinished(out: Path) -> bool:
    return (out / _UNFINISHED).is_dir()


def _enough(runs: list[StoredRun]) -> int:
    """Return how many futures give the failures and breaches with no upgrades to the margin.

    Costs follow those counts. No price, limit or weight has a part here, so a what-if has the very
    futures that a fresh run would make.
    """
    count = runs[0].realizations
    if count >= USUAL:
        return count
    trouble = np.zeros(count)
    for run in runs:
        for index in range(count):
            for _, part in run.parts(index):
                assert part.breaches is not None
                trouble[index] += part.failure_probability[:, -1].sum() / len(runs)
                trouble[index] += np.count_nonzero(part.breaches) / len(runs)
    found = margin_of_mean(trouble)
    return min(math.ceil(count * (found / max(_MARGIN_SHARE * trouble.mean(), 1)) ** 2), USUAL)


def _begin(trial: Trial, asked: int | None, out: Path | None, resume: bool) -> SavedFutures:
    identities = [run.identity for run, _ in trial.simulations]
    if out is None:
        return SavedFutures(Store.temporary(), {}).recorded(identities=identities, asked=asked)
    folder = out.absolute() / _UNFINISHED
    earlier = _to_resume(trial, out) if resume else None
    if earlier is None or earlier.root.path != folder:
        discard_unfinished(out)
        earlier.copy_to(folder) if earlier else folder.mkdir()
    asked = asked or (earlier.study["asked"] if earlier else None)
    return SavedFutures(Store(folder), {}).recorded(identities=identities, asked=asked)


def _to_resume(trial: Trial, out: Path) -> SavedFutures | None:
    """Return the futures of this same study, unfinished or kept. None if `out` has none at all."""
    refusals: list[str] = []
    for futures in filter(None, [SavedFutures.open(out / _UNFINISHED), *SavedFutures.all_in(out)]):
        saved = futures.study["identities"]
        changes = [
            what_changed(before, run.identity, run.uses_plan)
            for before, (run, _) in zip(saved, trial.simulations, strict=False)
        ]
        if len(saved) != len(trial.simulations):
            changes.insert(
                0, f"it had {len(saved)} scenarios, and now has {len(trial.simulations)}"
            )
        if not any(changes):
            return futures
        refusals += filter(None, changes)
    if refusals:
        raise cannot_resume(out, refusals[0])
    return None


def _ticks_after(skipped: int, advance: Callable[[int], None]) -> Callable[[int], None]:
    """Return a function that passes on all but the first `skipped` futures, which took no time."""

    def tick(done: int) -> None:
        nonlocal skipped
        skipped, done = max(skipped - done, 0), max(done - skipped, 0)
        if done:
            advance(done)

    return tick

"""`advise`: check the inputs, simulate the futures, and decide."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from abm.feeder.feeder import Feeder
from abm.feeder.territory import Territory
from abm.montecarlo.workers import Workers
from abm.policies.scoring import Scored
from abm.policies.training import Training
from abm.scenario import Scenario
from abm.studies.advise.advice import Advice, StudyFacts
from abm.studies.advise.changes import read_previous
from abm.studies.advise.deciding import ALWAYS, Question, decide
from abm.studies.advise.observed import restarted, reweighted
from abm.studies.advise.progress import Progress
from abm.studies.advise.simulating import DECIDING_SHARE, FEWEST, simulate_futures, work_a_future
from abm.studies.advise.survey import survey
from abm.studies.trial import Trial, as_scenarios, chosen_policy

GROWTH = ("planner-low", "planner", "planner-high")


def advise(
    feeder: Feeder | Territory | Iterable[Feeder],
    scenario: Scenario | str | Path | Sequence[Scenario | str | Path] = GROWTH,
    *,
    weights: Sequence[float] | None = None,
    start_year: int | None = None,
    observed: Mapping[str, float] | None = None,
    previous: str | Path | None = None,
    realizations: int | None = None,
    seed: int = 1,
    workers: int | None = None,
    scheduler: Any = None,
    agents: Iterable[type] = (),
    progress: bool | Callable[[str], Any] | None = None,
) -> Advice:
    """Say which transformers to replace now, which to watch, and what to buy in later years.

    It simulates futures of each scenario, and learns from them when waiting pays. Today's units are
    ranked by what ordering now saves, and the whole is tested on new futures against the best
    simple rule. Sizes are always chosen. Run it again each year, on that year's meter data.

    Args:
        feeder: A feeder, a list of feeders or a territory, with its latest year of load.
        scenario: A `Scenario`, its name or its file; or a list of those that may come true.
            Limits and costs are the first one's. The default is `planner` under low, medium and
            high growth.
        weights: How likely each scenario is; equal by default.
        start_year: The year to decide for. By default it is the scenarios' `start_year`.
        observed: The share of meters, 0 to 1, that had each technology at the end of the year
            before, such as `{"ev": 0.02}`. The scenarios that foresaw it gain weight, and a
            curve from `abm.fit_adoption` goes on from it.
        previous: The folder of last year's advice, to say what has changed.
        realizations: How many futures of each scenario to learn from, and as many to test on.
            By default it is 24 to 100: more where the failures and breaches vary more.
        seed: The seed of the first set of futures. The second has `seed + 1`.
        workers: How many local processes to use; all cores by default.
        scheduler: A Dask scheduler's address, or a `distributed.Client`, to run on instead.
        agents: Your own rules. Each `Utility` among them is scored beside the advice.
        progress: Whether to show a progress bar, by default only on a terminal; or a function to
            call with a line of text as each step begins.

    Returns:
        The work order, the watch list, the forecast and the learned policy.

    Raises:
        InputError: If an input is wrong. This is raised before anything is simulated.

    Example:
        ```python
        feeder = abm.example_feeder(transformers=20)
        advice = abm.advise(feeder, ["low", "high"], start_year=2027, realizations=4)
        print(advice.describe())
        ```
    """
    return advise_in(
        feeder=feeder,
        scenario=scenario,
        weights=weights,
        start_year=start_year,
        observed=observed,
        previous=previous,
        realizations=realizations,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        agents=agents,
        progress=progress,
    )


def advise_in(
    out: Path | None = None,
    resume: bool = False,
    *,
    feeder: Any,
    scenario: Any,
    weights: Sequence[float] | None,
    start_year: int | None = None,
    observed: Mapping[str, float] | None,
    previous: str | Path | None,
    realizations: int | None,
    seed: int,
    workers: int | None,
    scheduler: Any,
    agents: Iterable[type],
    progress: bool | Callable[[str], Any] | None,
) -> Advice:
    """Do as `advise` does. With `out`, each future is saved there as it finishes, for `resume`."""
    changes = ALWAYS | ({} if start_year is None else {"start_year": start_year})
    scenarios = [own.with_changes(changes) for own in as_scenarios(scenario)]
    likelihoods, notes = np.ones(len(scenarios)), list[str]()
    if observed is not None:
        likelihoods, notes = reweighted(likelihoods, scenarios, observed)
        scenarios = [restarted(own, observed) for own in scenarios]
    trial = Trial(
        feeder,
        scenarios,
        weights=weights,
        realizations=FEWEST if realizations is None else realizations,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        agents=agents,
        progress=None if callable(progress) else progress,
        screened=True,
    )
    year, units = scenarios[0].start_year, trial.summary.transformers
    feeders = trial.summary.feeders
    earlier = (
        None if previous is None else read_previous(Path(previous), units, year, feeders=feeders)
    )
    question = Question(
        scenarios=scenarios,
        weights=trial.weights,
        observed=dict(observed or {}),
        likelihoods=likelihoods,
        notes=notes,
        previous=earlier,
        own={
            name: own for name, own in trial.own.items() if name not in chosen_policy(scenarios[0])
        },
    ).with_weights(weights)
    with closing(Progress(progress)) as shown:
        futures = simulate_futures(trial, realizations, shown, out, resume)
        measured = survey(trial.simulations[0][0], trial.readers)
        work = 2 * DECIDING_SHARE * trial.realizations * sum(map(work_a_future, scenarios))
        as_agent = partial(_as_agent, trial, shown)
        fields = decide(
            futures, measured, question, Workers(workers, scheduler), shown, work, as_agent
        )
    return Advice(**fields, study=StudyFacts.of(futures.results))


def _as_agent(
    trial: Trial, progress: Progress, trained: Training, number: int, policy: Any
) -> Scored:
    scenario = trial.scenarios[number]
    work = work_a_future(scenario)
    progress.expect(trial.realizations * work)
    progress.begin(f"Scoring by simulating {scenario.name}: {policy.__name__}")
    each = work / len(trial.summary.feeders)
    return trial.as_agent(trained, number, policy, lambda done: progress.advance(done * each))

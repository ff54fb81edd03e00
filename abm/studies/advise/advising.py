"""Learn the adaptive policy, test it, and ask it what to order now."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from abm.feeder.feeder import Feeder
from abm.feeder.territory import Territory
from abm.policies.evaluation import saving
from abm.policies.stored_operations import Scores
from abm.policies.training import ADAPTIVE, RUN_TO_FAILURE
from abm.report import adoption_text
from abm.rules.policies import Urgent
from abm.scenario import Scenario
from abm.studies.advise.advice import Advice
from abm.studies.advise.changes import changes_since, read_previous
from abm.studies.advise.forecast import forecast
from abm.studies.advise.observed import restarted, reweighted
from abm.studies.advise.watch_list import watch_list
from abm.studies.advise.work_order import YEARS_AHEAD, Today, limit_notes, work_order
from abm.studies.trial import Trial, as_scenarios

GROWTH = ("planner-low", "planner", "planner-high")
_ADVICE = "the advice"


def advise(
    feeder: Feeder | Territory | Iterable[Feeder],
    scenario: Scenario | str | Path | Sequence[Scenario | str | Path] = GROWTH,
    *,
    weights: Sequence[float] | None = None,
    start_year: int | None = None,
    observed: Mapping[str, float] | None = None,
    previous: str | Path | None = None,
    realizations: int = 100,
    seed: int = 1,
    workers: int | None = None,
    scheduler: Any = None,
    agents: Iterable[type] = (),
    progress: bool | Callable[[str], Any] | None = None,
) -> Advice:
    """Say which transformers to replace now, which to watch, and what to buy in later years.

    It simulates futures of each scenario, and learns from them when waiting pays. That policy is
    then tested on new futures against the best simple rule, and asked about today's fleet. Sizes
    are always chosen. Run it again each year, on that year's meter data.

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
        seed: The seed of the first set of futures. The second has `seed + 1`.
        workers: How many local processes to use; all cores by default.
        scheduler: A Dask scheduler's address, or a `distributed.Client`, to run on instead.
        agents: Your own rules. Each `Utility` among them is scored beside the advice.
        progress: Whether to show progress bars, by default only on a terminal; or a function to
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
    changes: dict[str, Any] = {"plan.sizing": True}
    changes |= {} if start_year is None else {"start_year": start_year}
    scenarios = [own.with_changes(changes) for own in as_scenarios(scenario)]
    notes: list[str] = []
    if observed is not None:
        likelihoods, notes = reweighted(np.ones(len(scenarios)), scenarios, observed)
        scenarios = [restarted(own, observed) for own in scenarios]
    say = progress if callable(progress) else None
    trial = Trial(
        feeder,
        scenarios,
        weights=weights,
        realizations=realizations,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        agents=agents,
        progress=None if callable(progress) else progress,
        say=say,
    )
    names = [own.name for own in scenarios]
    if observed is not None:
        trial.weights = trial.weights * likelihoods / (trial.weights @ likelihoods)
    year, units = scenarios[0].start_year, trial.summary.transformers
    earlier = None if previous is None else read_previous(Path(previous), units, year)

    trained = trial.train()
    policy, rule = trained.policies[ADAPTIVE], trained.policies[trained.best_rule]
    urgent = Urgent.using(
        forecast_kva=trained.sizes, tuned={"new_peak_pu": min(rule.tuned["new_peak_pu"], 1.5)}
    )
    utility = policy.using(first=policy.first.using(first=urgent) if policy.first else urgent)
    utility.__name__ = "Advised"
    today = Today(trained)
    orders = work_order(today, utility)
    rivals = {trained.best_rule: rule, **trial.own}
    likely = np.flatnonzero(trial.weights > 0).tolist()
    policies = {_ADVICE: utility, **rivals, RUN_TO_FAILURE: trained.policies[RUN_TO_FAILURE]}
    played = [trial.play(number, policies) for number in likely]
    advised = [own[_ADVICE] for own in played]
    shares = trial.weights[likely]
    scores = Scores(*np.tensordot(shares, [own.scores for own in advised], 1))
    against = {}
    for name in rivals:
        costs = shares @ [own[name].scores.cost for own in played]
        saved, margin = saving(scores.cost, costs)
        against[name] = {"cost": float(costs.mean()), "saving": saved, "margin": margin}

    left = Scores(*shares @ [np.mean(own[RUN_TO_FAILURE].scores, axis=1) for own in played])

    watched = watch_list(today, utility, orders)
    first = trained.mix[0][0]
    return Advice(
        work_order=orders,
        watch_list=watched,
        forecast=forecast([own.purchases for own in advised], shares, scenarios[0]),
        utility=utility,
        changes=None if earlier is None else changes_since(earlier, today, orders, watched),
        previous=earlier,
        year=year,
        watch_until=year + min(YEARS_AHEAD, scenarios[0].years - 1),
        today={
            "highest_peak_pu": float(today.fleet.peak_load_pu.max()),
            "highest_risk": float(today.first_risk.max()),
        },
        weights=dict(zip(names, trial.weights.tolist(), strict=True)),
        observed=dict(observed or {}),
        expected={name: float(values.mean()) for name, values in scores._asdict().items()},
        failures_without_upgrades=float(left.failures),
        breaches_without_upgrades=float(left.breaches),
        against=against,
        best_rule=trained.best_rule,
        best_rule_words=trained.words[trained.best_rule],
        learned=trained.learned,
        notes=[*limit_notes(today, orders), *notes, *adoption_text.advice_notes(scenarios)],
        scenarios=trial.scenarios,
        results=first,
    )

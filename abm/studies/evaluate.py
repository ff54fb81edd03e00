"""Simulate twice: once to make the plan and tune the rules, and once to score them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from abm.errors import InputError
from abm.feeder.feeder import Feeder
from abm.feeder.territory import Territory, as_territory
from abm.montecarlo.effort import Effort
from abm.montecarlo.simulate import Simulation
from abm.planning import check_plan_settings
from abm.planning.curves import shares
from abm.planning.policies.evaluation import Evaluation
from abm.planning.policies.scoring import check_design, compare_policies
from abm.results.output import OutputFolder
from abm.results.results import SCHEDULE
from abm.scenario import Scenario, as_scenario
from abm.studies.run import stage_plan
from abm.text import write_csv

TABLE = "policies.csv"
FILES = (TABLE, SCHEDULE)


def evaluate_policies(
    feeder: Feeder | Territory | Iterable[Feeder],
    scenario: Scenario | str | Path | Sequence[Scenario | str | Path] = "medium",
    *,
    weights: Sequence[float] | None = None,
    realizations: int = 100,
    seed: int = 1,
    workers: int | None = None,
    agents: Iterable[type] = (),
    progress: bool | None = None,
) -> Evaluation:
    """Find out whether the plan beats running to failure, a peak-load rule and an ageing rule.

    The plan is made, and the rules are tuned, on one set of futures. All are then scored on
    another set, under the same limits, and there replacements can fail too.

    Args:
        feeder: A feeder, a list of feeders or a territory.
        scenario: A `Scenario`, its name or its file; or a list of them. With several, each one's
            plan is scored under all, and so is one plan for their mix. Limits and costs are the
            first scenario's.
        weights: Each scenario's weight in the mix; equal by default.
        realizations: How many futures are in each of the two sets, for each scenario; 2 or more.
        seed: The seed of the first set. The second has `seed + 1`.
        workers: How many local processes to use; all cores by default.
        agents: Your own rules, as subclasses of the agents.
        progress: Whether to show a progress bar; by default only on a terminal.

    Returns:
        Each policy's cost and failures, with intervals.

    Example:
        ```python
        feeder = abm.example_feeder(transformers=20)
        evaluation = abm.evaluate_policies(feeder, "high", realizations=5)
        print(evaluation.describe())
        ```
    """
    effort = Effort(realizations)
    given: Any = scenario if isinstance(scenario, list | tuple) else [scenario]
    scenarios = [as_scenario(each) for each in given]
    weights = [1] * len(scenarios) if weights is None else weights
    if len(weights) != len(scenarios):
        raise InputError(
            f"there are {len(weights)} weights for {len(scenarios)} scenarios. Give one for each."
        )
    weights = list(shares(weights))
    check_design([each.name for each in scenarios], [realizations])
    first = scenarios[0]
    for other in scenarios[1:]:
        if other.calendar_years != first.calendar_years:
            raise InputError(
                f"scenarios '{first.name}' and '{other.name}' cover different years. "
                "Give them the same `start_year` and `years`."
            )
    sized = {"plan": first.plan.model_copy(update={"sizing": True})}
    options: dict[str, Any] = {"agents": tuple(agents), "progress": progress}
    territory, runs = as_territory(feeder), []
    for own_seed in (seed, seed + 1):
        for each in scenarios:
            runs.append(
                Simulation(territory, each.model_copy(update=sized), seed=own_seed, **options)
            )
    check_plan_settings(first, runs[0].transformers)
    results = [run.run(effort, workers=workers) for run in runs]
    mix = list(zip(results, weights, strict=False))
    return compare_policies(mix, results[len(mix) :], changes={"plan.sizing": first.plan.sizing})


def save_evaluation(evaluation: Evaluation, out: OutputFolder) -> None:
    """Write `FILES` and `summary.json` to a folder that is open."""
    write_csv(evaluation.table, out.staging / TABLE)
    stage_plan(None, evaluation.plan, out)
    out.publish(evaluation.summary())

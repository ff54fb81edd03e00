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
from abm.scenario import Scenario, as_scenario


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
    """Set the plan against run to failure, a peak-load rule and an ageing rule.

    The plan is made and the rules are tuned on `realizations` futures from `seed`. All are scored
    on as many from `seed + 1`, in which replacements can fail too.

    With several scenarios, each one's plan is scored under all of them, and so is one plan for
    their mix. `weights` are equal by default. Limits and costs are the first scenario's.
    """
    effort = Effort(realizations, None, None)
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

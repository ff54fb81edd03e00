"""Set every policy against the others, on futures that none of them was made from."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path

from abm.feeder.feeder import Feeder
from abm.feeder.territory import Territory
from abm.policies.evaluation import Evaluation
from abm.policies.scoring import evaluation
from abm.results.folder import SCHEDULE
from abm.results.output import OutputFolder
from abm.scenario import Scenario
from abm.studies.run import stage_plan
from abm.studies.trial import Trial, as_scenarios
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
    """Score run to failure, two simple rules, the fixed plan, the adaptive policy and your own.

    They are made from one set of futures. Each is then the `Utility` in another set, under the
    same limits and with the same luck. `foresight` is the least that any policy could cost.

    Args:
        feeder: A feeder, a list of feeders or a territory.
        scenario: A `Scenario`, its name or its file; or a list of them. With several, each one's
            plan is scored under all, and so is one plan for their mix. Limits and costs are the
            first scenario's.
        weights: Each scenario's weight in the mix; equal by default.
        realizations: How many futures are in each of the two sets, for each scenario; 2 or more.
        seed: The seed of the first set. The second has `seed + 1`.
        workers: How many local processes to use; all cores by default.
        agents: Your own rules, as subclasses of the agents. Each `Utility` among them is scored
            as a policy of its own, under its class's name.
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
    trial = Trial(
        feeder,
        as_scenarios(scenario),
        weights=weights,
        realizations=realizations,
        seed=seed,
        workers=workers,
        agents=agents,
        progress=progress,
    )
    trained, mix = trial.train()
    tests = [trial.held_out(number) for number in range(len(trial.scenarios))]
    return evaluation(trained, mix, tests, partial(trial.play, trained), trial.own)


def save_evaluation(scored: Evaluation, out: OutputFolder) -> None:
    """Write `FILES` and `summary.json` to a folder that is open."""
    write_csv(scored.table, out.staging / TABLE)
    stage_plan(None, scored.plan, out)
    out.publish(scored.summary())

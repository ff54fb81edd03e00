"""Try every combination of some settings."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.feeder.feeder import Feeder
from abm.feeder.territory import Territory
from abm.montecarlo.effort import Effort
from abm.scenario import Scenario, as_scenario
from abm.studies.compare.batch import Batch
from abm.studies.compare.scores import interval


def sweep(
    feeder: Feeder | Territory | Iterable[Feeder],
    scenario: Scenario | str | Path,
    values: Mapping[str, Iterable[Any]],
    *,
    realizations: int | None = None,
    seed: int = 1,
    agents: Iterable[type] = (),
    workers: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Simulate and plan every combination of some settings.

    All combinations meet the same random draws. Those that differ only in the plan share one
    simulation, unless a utility acts in it. With a utility there is no plan, and the measures
    come from its events.

    Args:
        feeder: A feeder, a list of feeders or a territory.
        scenario: The `Scenario` to start from, or its name or file.
        values: The values to try for each setting, by its dotted key.
        realizations: How many futures to simulate for each combination; 100 by default.
        seed: The seed of the random draws.
        agents: Your own rules, as subclasses of the agents.
        workers: How many local processes to use; all cores by default.
        progress: Whether to show a progress bar; by default only on a terminal.

    Returns:
        A row for each combination, with a column for each key and the measures of `Comparison`.
        All but `planned_upgrades` also have `..._low` and `..._high`, their 95 % interval.

    Example:
        ```python
        feeder = abm.example_feeder(transformers=20)
        values = {"ev.charger_kw": [3.6, 7.2], "plan.max_per_year": [1, 5]}
        table = abm.sweep(feeder, "high", values, realizations=10)
        ```
    """
    if not isinstance(values, Mapping) or not values:
        raise InputError('sweep: give the values to try, such as {"ev.charger_kw": [3.6, 7.2]}.')
    lists = [_listed(key, choices) for key, choices in values.items()]
    rows = [dict(zip(values, point, strict=True)) for point in itertools.product(*lists)]
    base, effort = as_scenario(scenario), Effort(realizations)
    scenarios = [base.with_changes(row) for row in rows]
    batch = Batch(feeder, scenarios, seed=seed, agents=agents, progress=progress)
    for place, (_, plan, samples) in batch.scores(effort, workers):
        rows[place]["planned_upgrades"] = len(plan.schedule) if plan else samples["upgrades"].mean()
        for name, sample in samples.items():
            columns = (f"{name}{end}" for end in ("", "_low", "_high"))
            rows[place].update(zip(columns, interval(sample), strict=True))
    return pd.DataFrame(rows)


def _listed(key: str, choices: Iterable[Any]) -> list[Any]:
    several = isinstance(choices, Iterable) and not isinstance(choices, str | Mapping)
    listed = [c.item() if isinstance(c, np.generic) else c for c in choices] if several else []
    if not listed:
        raise InputError(f"sweep: {key} has {choices!r:.40}. Give it a list of one value or more.")
    return listed

"""Try every combination of some settings."""

from __future__ import annotations

import itertools
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.feeder.feeder import Feeder
from abm.feeder.territory import Territory
from abm.montecarlo.reporters import Reporters, checked_reporters
from abm.montecarlo.sample_size import SampleSize
from abm.results.reported import reporter_names
from abm.results.results import Results
from abm.scenario import Scenario, as_scenario
from abm.studies.compare.batch import ScenarioBatch
from abm.studies.compare.scores import BREACH_MEASURES, MEASURES, interval
from abm.text import quoted

_ENDS = ("", "_low", "_high")


def sweep(
    feeder: Feeder | Territory | Iterable[Feeder],
    scenario: Scenario | str | Path,
    values: Mapping[str, Iterable[Any]],
    *,
    realizations: int | None = None,
    seed: int = 1,
    agents: Iterable[type] = (),
    reporters: Reporters | None = None,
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
        reporters: Your own measures by name, as `simulate` takes them.
        workers: How many local processes to use; all cores by default.
        progress: Whether to show a progress bar; by default only on a terminal.

    Returns:
        A row for each combination, with a column for each key and the measures of `Comparison`.
        All but `planned_upgrades` also have `..._low` and `..._high`, their 95 % interval.
        Each reporter has the same three columns, for its mean in the last year. In a territory it
        has them for each feeder, as `name[feeder_id]`.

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
    base, sample_size = as_scenario(scenario), SampleSize(realizations)
    scenarios = [base.with_changes(row) for row in rows]
    reporters = checked_reporters(reporters)
    batch = ScenarioBatch(
        feeder,
        scenarios,
        seed=seed,
        agents=agents,
        reporters=reporters,
        progress=progress,
        workers=workers,
    )
    feeders = [*batch.fingerprints]
    _require_distinct(values, [_label(name, f, feeders) for name in reporters for f in feeders])
    for place, (results, plan, samples) in batch.scores(sample_size, workers):
        rows[place]["planned_upgrades"] = len(plan.schedule) if plan else samples["upgrades"].mean()
        for name, sample in (*samples.items(), *_last_year(results)):
            columns = (f"{name}{end}" for end in _ENDS)
            rows[place].update(zip(columns, interval(sample), strict=True))
    table = pd.DataFrame(rows)
    _warn_of_idle_keys(table, lists, list(values))
    return table


def _warn_of_idle_keys(table: pd.DataFrame, lists: list[list[Any]], keys: list[str]) -> None:
    """A limit of the plan often does not bind, but any other idle key is likely a mistake."""
    measures = table.drop(columns=keys).fillna(0).to_numpy(float).reshape(*map(len, lists), -1)
    for axis, key in enumerate(keys):
        if len(lists[axis]) > 1 and not key.startswith("plan") and not np.ptp(measures, axis).any():
            warnings.warn(
                f"sweep: no value of {key} changed any result. Check that the run uses it: a fit "
                "or an adoption rule, for one, takes the place of the curve's settings.",
                stacklevel=3,
            )


def _last_year(results: Results) -> Iterator[tuple[str, pd.Series]]:
    """Each reporter's values in the last year, from the realizations in which it gave one."""
    feeders, year = [*results.feeder["fingerprints"]], results.scenario.calendar_years[-1]
    last = results.reported[results.reported["year"] == year]
    for name, feeder in itertools.product(reporter_names(last), feeders):
        sample = last[name][last["feeder_id"] == feeder] if len(feeders) > 1 else last[name]
        if sample.isna().any():
            warnings.warn(
                f"Reporter {quoted(name)} gave no value for {year} in some realizations, which "
                "its mean leaves out. Return a number, such as 0, to count them.",
                stacklevel=3,
            )
        yield _label(name, feeder, feeders), sample.dropna()


def _label(name: str, feeder: str, feeders: list[str]) -> str:
    return f"{name}[{feeder}]" if len(feeders) > 1 else name


def _require_distinct(keys: Iterable[str], reported: list[str]) -> None:
    measures = [name + end for name in (*MEASURES, *BREACH_MEASURES, *reported) for end in _ENDS]
    for name, count in Counter([*keys, "planned_upgrades", *measures]).items():
        if count > 1:
            raise InputError(
                f"reporters: the sweep's table would have two columns {quoted(name)}. "
                "Rename the reporter."
            )


def _listed(key: str, choices: Iterable[Any]) -> list[Any]:
    several = isinstance(choices, Iterable) and not isinstance(choices, str | Mapping)
    listed = [c.item() if isinstance(c, np.generic) else c for c in choices] if several else []
    if not listed:
        raise InputError(f"sweep: {key} has {choices!r:.40}. Give it a list of one value or more.")
    return listed

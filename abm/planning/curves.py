"""What a plan is made from: failure curves, out of a simulation, a mix of them or a table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.planning.breaches import Breaches, heeds_limits, mean_breaches
from abm.planning.energy import EnergyCosts, mean_energy_costs
from abm.reading import failure_table
from abm.results.folder import FILES
from abm.results.output import our_summary
from abm.results.results import Results
from abm.scenario import Scenario
from abm.utility.basis import PlanningBasis

Mix: TypeAlias = "Sequence[tuple[Results, float]]"
Source: TypeAlias = "Results | Mix | pd.DataFrame | str | Path"


@dataclass(frozen=True, eq=False)
class Curves:
    """`failure` is cumulative, [transformer, year]. `mix` holds its simulations and weights."""

    transformers: pd.DataFrame
    years: np.ndarray
    failure: np.ndarray
    scenario: Scenario
    mix: Mix = ()
    breaches: Breaches | None = None
    energy: EnergyCosts | None = None

    def with_all_costs(self, basis: PlanningBasis) -> Curves:
        """The same curves, with their breaches and lost energy if a plan on `basis` needs them."""
        breaches = mean_breaches(self.mix, basis) if heeds_limits(basis.settings) else None
        priced = basis.costs.energy_cost_per_kwh
        energy = mean_energy_costs(self.mix, basis) if priced else None
        return replace(self, breaches=breaches, energy=energy)


def as_curves(source: Source) -> Curves:
    if isinstance(source, str | Path) and Path(source).is_dir():
        source = Results.load(source)
    if isinstance(source, str | Path):
        utility = (our_summary(Path(source).parent) or {}).get("utility")
        if utility and Path(source).name == FILES["failure"]:
            raise InputError(utility_refusal(utility))
        return _from_table(failure_table.read_failure_csv(source))
    if isinstance(source, pd.DataFrame):
        return _from_table(failure_table.clean_failure_table(source, "the failure table"))
    mix: list[Any] = list(source) if isinstance(source, Sequence) else [(source, 1.0)]
    if not mix or not all(isinstance(p, tuple | list) and hasattr(p[0], "matrix") for p in mix):
        raise InputError(
            "a plan needs Results, a list of (Results, weight), a failure table or its path."
        )
    for results, _ in mix:
        if getattr(results, "utility", None):
            raise InputError(utility_refusal(results.utility))
    weights = shares([weight for _, weight in mix])
    first = mix[0][0]
    for results, _ in mix[1:]:
        check_same_units_and_years(first, results)
    mix = [(results, weight) for (results, _), weight in zip(mix, weights, strict=True)]
    failure = reduce(np.add, (weight * r.matrix("failure_probability") for r, weight in mix))
    years = np.array(first.scenario.calendar_years)
    return Curves(first.transformers.reset_index(drop=True), years, failure, first.scenario, mix)


def utility_refusal(name: str) -> str:
    return (
        f"in these results the utility {name} has already replaced units, so a plan on top would "
        "count upgrades twice. See events.csv for what it did, or simulate without a utility."
    )


def shares(weights: Sequence[float]) -> np.ndarray:
    """Scale the weights of a mix so that they sum to 1."""
    given = np.array(weights, dtype=float)
    if not (np.isfinite(given).all() and (given >= 0).all() and given.sum() > 0):
        raise InputError(f"the weights are {list(weights)}. Give numbers from 0 up, not all 0.")
    return given / given.sum()


def check_same_units_and_years(first: Results, other: Results) -> None:
    names = f"results '{first.scenario.name}' and '{other.scenario.name}'"
    for column in ("transformer_id", "kva"):
        if not np.array_equal(first.transformers[column], other.transformers[column]):
            raise InputError(f"{names} have different transformers. Simulate the same feeder.")
    if first.scenario.calendar_years != other.scenario.calendar_years:
        raise InputError(f"{names} cover different years. Simulate the same years.")


def with_plan_changes(
    scenario: Scenario, changes: Mapping[str, Any] | None, max_per_year: Any = None
) -> Scenario:
    changes = dict(changes or {})
    for key in changes:
        if str(key).partition(".")[0] != "plan":
            scenario.with_changes({key: changes[key]})  # A misspelt key has its own message.
            raise InputError(
                f"'{key}' changes the simulation, and a new plan can change only keys that start "
                f"with 'plan.'. Simulate again: abm run --set {key}=..."
            )
    if max_per_year is not None:
        changes["plan.max_per_year"] = max_per_year
        # Emptied first, since a table by year would be merged with the old one.
        scenario = scenario.with_changes({"plan.max_per_year": 0})
    return scenario.with_changes(changes) if changes else scenario


def _from_table(table: pd.DataFrame) -> Curves:
    years = np.unique(table["year"])
    known = [c for c in (*failure_table.UNIT_NUMBERS, *failure_table.UNIT_TEXTS) if c in table]
    units = table[["transformer_id", *known]].groupby("transformer_id", as_index=False).first()
    failure = table["failure_probability"].to_numpy().reshape(len(units), len(years))
    return Curves(units, years, np.maximum.accumulate(failure, axis=1), Scenario())

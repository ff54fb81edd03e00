"""A replacement's own risk, on the load history that the unit before it would have carried.

An upgrade in a year takes effect at that year's end, as in the paper's costs.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.physics.failure import failure_probability
from abm.scenario.plan import SIZE_KEYS
from abm.text import did_you_mean
from abm.utility.sizing import rounded_kva

if TYPE_CHECKING:
    from abm.planning.curves import Mix
    from abm.results.realization import Realization
    from abm.results.results import Results
    from abm.scenario import Scenario
    from abm.scenario.plan import PlanSettings
    from abm.scenario.transformer import FailureSettings


def stream(mix: Mix) -> Iterator[tuple[Realization, FailureSettings, float]]:
    """Yield one realization at a time, with its failure model and its share of the whole."""
    for results, weight in mix:
        for i in range(results.realizations if weight else 0):
            yield results.realization(i), results.scenario.failure, weight / results.realizations


def simulated_sizes(results: Results, settings: PlanSettings) -> np.ndarray:
    """The kVA of each option, [transformer, option], if `results` simulated what is asked for."""
    ran = results.scenario.plan
    if not ran.sizing:
        raise InputError(
            "these results were simulated without sizing, so they hold no risk for other sizes. "
            "Simulate again: abm run --set plan.sizing=true"
        )
    for key in SIZE_KEYS:
        if getattr(ran, key) != getattr(settings, key):
            raise InputError(
                f"these results were simulated with plan.{key} = {getattr(ran, key)}. "
                f"Simulate again to change it: abm run --set plan.{key}=..."
            )
    return rounded_kva(results.realization(0).replacement_kva)


def yearly_ageing(realization: Realization) -> np.ndarray:
    if realization.replacement_ageing_years is None:
        raise InputError("this realization has no sizes. Simulate with plan.sizing = true.")
    return realization.replacement_ageing_years


def replacement_hazard(
    realization: Realization,
    settings: FailureSettings,
    rows: np.ndarray,
    options: np.ndarray,
    installed: np.ndarray | int,
) -> np.ndarray:
    """Cumulative hazard, [unit, year], of new units put in at the end of years `installed`."""
    ageing = yearly_ageing(realization)[rows, options]
    service = np.maximum(np.arange(ageing.shape[1]) - np.reshape(installed, (-1, 1)), 0)
    age = np.cumsum(np.where(service > 0, ageing, 0), axis=1, dtype=float)
    return realization.new_unit_hazard(settings, rows[:, None], age, service)


def new_unit_risks(
    futures: Iterable[Realization],
    scenario: Scenario,
    row: int,
    options: np.ndarray,
    year: int | None,
) -> np.ndarray:
    """Cumulative risk, [future, option, year], of a new unit put in at the end of `year`.

    With no `year`, it goes in just before the first simulated one.
    """
    rows, installed = np.full(len(options), row), -1 if year is None else year - scenario.start_year
    return failure_probability(
        [replacement_hazard(f, scenario.failure, rows, options, installed) for f in futures]
    )


def size_risks(results: Results, transformer_id: str, *, year: int | None = None) -> pd.DataFrame:
    """Give the risk of a new unit in one transformer's place, at its size and each larger one.

    Args:
        results: Results that were simulated with `plan.sizing`.
        transformer_id: Whose place the new unit takes, and so whose load it carries.
        year: The calendar year at whose end it goes in. By default it serves from the start.

    Returns:
        A row for each `kva` and `year`, with the cumulative `failure_probability` and its
        `standard_error`.

    Example:
        ```python
        sized = abm.Scenario.load("high", changes={"plan.sizing": True})
        results = abm.simulate(abm.example_feeder(transformers=20), sized, realizations=10)
        abm.planning.size_risks(results, "T0001", year=2030)
        ```
    """
    ids = results.transformers["transformer_id"]
    found = np.flatnonzero(ids == transformer_id)
    if not len(found):
        hint = did_you_mean(str(transformer_id), ids)
        raise InputError(f"there is no transformer '{transformer_id}' in these results.{hint}")
    years = results.scenario.calendar_years
    if year is not None and year not in years:
        raise InputError(f"year {year} is outside the study, {years[0]} to {years[-1]}.")
    kva = simulated_sizes(results, results.scenario.plan)[found[0]]
    options = np.flatnonzero(np.isfinite(kva))
    futures = map(results.realization, range(results.realizations))
    risks = new_unit_risks(futures, results.scenario, found[0], options, year)
    return pd.DataFrame(
        {
            "kva": np.repeat(kva[options], len(years)),
            "year": np.tile(years, len(options)),
            "failure_probability": risks.mean(axis=0).ravel(),
            "standard_error": pd.DataFrame(risks.reshape(len(risks), -1)).sem().to_numpy(),
        }
    )

"""Make a plan."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.planning.breaches import is_over
from abm.planning.choices import cheapest_must_dos, list_choices, losses, sizes_on_offer
from abm.planning.crew_curve import crew_curve
from abm.planning.curves import Curves, Source, as_curves, with_plan_changes
from abm.planning.hook import Hook
from abm.planning.plan import Plan
from abm.planning.solve import Program, solve
from abm.scenario import Scenario
from abm.utility.basis import basis_of, make_basis


def plan_upgrades(
    results: Source,
    *,
    max_per_year: int | Sequence[int] | Mapping[int, int] | None = None,
    changes: Mapping[str, Any] | None = None,
    constraints: Hook | None = None,
) -> Plan:
    """Choose which transformers to upgrade in which year, for the least expected cost.

    The cost is that of upgrades and failures together, discounted. Prices and limits are those
    of the scenario's `plan` table. Nothing is simulated, so planning again is quick.

    Lost energy and the life left at the end count too, if the `plan` table prices them.
    With `plan.breach_cost`, each year in which a unit passes a limit costs too. With
    `plan.max_breach_probability`, the plan leaves as few unit-years over that chance as it can, and
    is the cheapest that does so.

    Args:
        results: `Results` or their folder. Or a list of `(Results, weight)`, for one plan over a
            mix of scenarios, with the first one's settings. Or a DataFrame or CSV file with
            `transformer_id`, `year` and cumulative `failure_probability`, on default settings.
        max_per_year: The most upgrades in a year, in place of `plan.max_per_year`: a number, a
            list from the first year on, or a dict by year. A value holds until the next one.
        changes: Other settings under `plan`, such as `{"plan.return_rate": 0.03}`.
        constraints: A function that is given the `PlanModel` before it is solved. It adds PuLP
            constraints to `model.problem`, or returns them.

    Returns:
        The schedule, with its expected cost and failures.

    Raises:
        InputError: If a setting is wrong, or no plan meets the limits. It names those at odds.

    Example:
        ```python
        results = abm.simulate(abm.example_feeder(transformers=20), "high", realizations=10)
        plan = abm.plan_upgrades(results, max_per_year=2)
        print(plan.describe())
        ```
    """
    curves, program = _prepare(results, changes, max_per_year, constraints)
    return Plan(curves, program, solve(program))


def check_plan_settings(scenario: Scenario, transformers: pd.DataFrame) -> None:
    """Find what would stop the plan, before any time is spent on simulating.

    Args:
        scenario: The scenario whose `plan` table is to be checked.
        transformers: A row for each transformer, with `transformer_id` and `kva`, and with
            `customers` if failures are priced by customer.

    Raises:
        InputError: If a setting names an unknown transformer or year, or the upgrades that must
            be done do not fit the limits.
    """
    settings = scenario.plan
    if settings.sizing:
        rating_kva = transformers["kva"].to_numpy(float) * scenario.transformer.capacity_scale
        transformers = transformers.assign(rating_kva=rating_kva)
    basis = basis_of(scenario, transformers)
    if (basis.capacity.deadline < 0).all():
        return
    # Whether the must-dos fit the limits does not depend on anyone's risk.
    kva = np.zeros((len(transformers), 1))
    if settings.sizing:
        kva = basis.sizing.options_to_simulate()
    curves = Curves(transformers, basis.years, np.zeros((len(kva), scenario.years)), scenario)
    choices = cheapest_must_dos(list_choices(curves, basis, kva), basis)
    solve(Program(replace(choices, saving=np.zeros(len(choices))), basis, 0))


def cost_curve(
    results: Plan | Source,
    *,
    limits: Iterable[int] | None = None,
    changes: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Plan again at several crew limits, to show what a larger crew is worth.

    Args:
        results: A `Plan`, whose other limits and constraints are kept; or, more slowly, anything
            that `plan_upgrades` takes.
        limits: The numbers of upgrades a year to try. By default, a few from 0 to at most three
            times the present limit.
        changes: Other settings under `plan`, such as `{"plan.return_rate": 0.03}`. They cannot
            be given with a `Plan`.

    Returns:
        A row for each `max_per_year`, with the plan's `upgrades`, `expected_cost` in dollars,
        optimality `gap`, and `worth_of_one_more`: the dollars saved over the whole plan by one
        more upgrade a year. A limit too low for the upgrades that must be done has NaN.
        With `plan.max_breach_probability` it has `unit_years_over` too. A larger crew is then used
        to lower that first, so its worth in dollars can be negative.

    Example:
        ```python
        results = abm.simulate(abm.example_feeder(transformers=20), "high", realizations=10)
        abm.planning.cost_curve(abm.plan_upgrades(results), limits=[0, 1, 2])
        ```
    """
    if not isinstance(results, Plan):
        return crew_curve(_prepare(results, changes, None, None)[1], limits)
    if changes:
        raise InputError("cost_curve takes `changes` with results, not with a finished plan.")
    return crew_curve(results._program, limits, results._solution)


def _prepare(
    results: Source, changes: Mapping[str, Any] | None, max_per_year: Any, hook: Hook | None
) -> tuple[Curves, Program]:
    curves = as_curves(results)
    settings = with_plan_changes(curves.scenario, changes, max_per_year).plan
    new_peak_pu = curves.scenario.utility.new_peak_pu
    basis = make_basis(settings, curves.transformers, curves.years, new_peak_pu)
    kva = sizes_on_offer(curves, basis)
    curves = curves.with_all_costs(basis)
    choices = list_choices(curves, basis, kva, everything=hook is not None)
    cost_no_plan, over = float(losses(curves, basis)[:, -1].sum()), 0
    cost_no_plan += curves.energy.no_plan if curves.energy else 0
    if curves.breaches is not None and settings.max_breach_probability is not None:
        over = int(is_over(curves.breaches.chance, settings.max_breach_probability).sum())
    return curves, Program(choices, basis, cost_no_plan, hook, over)

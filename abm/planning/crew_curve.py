"""The least expected cost at each of several crew limits."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.planning.choices import drop_outranked
from abm.planning.solve import Program, Solution, try_solve
from abm.utility.capacity import affordable

# The default curve goes into every report, so it has fewer points where each takes longer.
# By the most choices: multiples of the present limit.
_POINTS = {10_000: (0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3), 50_000: (0, 0.5, 1, 2), np.inf: (0, 1)}
_QUICK_SECONDS = 0.25
_CLEARING_EFFORT = 4  # with a highest chance of a breach, each plan takes two harder searches


def crew_curve(
    program: Program, limits: Iterable[int] | None, known: Solution | None = None
) -> pd.DataFrame:
    """Return `cost_curve`'s table. `known` is the solution under the program's own crews."""
    settings = program.basis.settings
    if limits is None:
        present = int(program.basis.capacity.crews.max())
        size = len(drop_outranked(program.choices, program.basis))
        size *= 1 if program.choices.cleared is None else _CLEARING_EFFORT
        multiples = next(points for most, points in _POINTS.items() if size <= most)
        limits = [round(max(present, 1) * multiple) for multiple in multiples]
        seconds = min(settings.time_limit_s, _QUICK_SECONDS)
        settings = settings.model_copy(update={"time_limit_s": seconds})
    limits = list(limits)
    if not limits or not all(isinstance(n, int | np.integer) and n >= 0 for n in limits):
        raise InputError(f"cost_curve: limits are {limits}. Give whole numbers from 0 up.")
    levels = sorted({*limits, *(n + 1 for n in limits)})
    # Past this, the budget binds and the crews do not.
    enough = affordable(program.basis.capacity.budget.max(), program.choices.price)
    # Each entry is a solution, and the crew limit up to which its bound holds.
    found, feasible = [], []
    if known is not None:
        fewest = program.basis.capacity.crews.min()
        found.append((known, np.inf if fewest >= enough else fewest))
    for n in reversed(levels):
        if not any(_busiest(solution) <= n <= at for solution, at in found):
            capacity = replace(program.basis.capacity, crews=np.full(len(program.basis.years), n))
            basis = replace(program.basis, settings=settings, capacity=capacity)
            if (solution := try_solve(replace(program, basis=basis))) is None:
                break
            found.append((solution, np.inf if n >= enough else n))
        feasible.append(n)
    table = pd.DataFrame(np.nan, index=levels, columns=["upgrades", "expected_cost", "gap"])
    over = {}
    for n in feasible:
        # Where a search was cut short, another level's plan may fit and be better.
        fitting = [s.chosen for s, _ in found if _busiest(s) <= n]
        best = max(fitting, key=lambda plan: (plan.total_cleared, plan.saving.sum()))
        cost = program.cost_no_plan - best.saving.sum()
        over[n] = program.over_no_plan - best.total_cleared
        # A plan that clears more says nothing of what this one could save.
        rivals = [s for s, at in found if at >= n and s.chosen.total_cleared <= best.total_cleared]
        most = min(s.chosen.saving.sum() + s.slack for s in rivals)
        slack = most - best.saving.sum()
        table.loc[n] = len(best), cost, slack / cost if slack > 0.01 and cost > 0 else 0
    table["worth_of_one_more"] = -table["expected_cost"].diff().shift(-1) + 0.0
    table["upgrades"] = table["upgrades"].astype("Int64")
    if program.choices.cleared is not None:
        table["unit_years_over"] = pd.Series(over, dtype="Int64")
    return table.loc[sorted(set(limits))].rename_axis("max_per_year").reset_index()


def _busiest(solution: Solution) -> int:
    return np.bincount(solution.chosen.year).max(initial=0)

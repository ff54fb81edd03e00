"""Build the program, let the user add to it, and solve it with HiGHS."""

from __future__ import annotations

import itertools
import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pulp

from abm.errors import InputError
from abm.planning.choices import Choices, cheapest_must_dos, drop_outranked
from abm.planning.conflict import OWN, describe_conflict
from abm.planning.hook import Hook, apply
from abm.planning.plan_model import PlanModel
from abm.planning.search import Found, Search
from abm.utility.basis import PlanningBasis

# In the search for the fewest unit-years over: what one counts for, and all dollars together.
_UNIT_YEAR, _ALL_DOLLARS = 1000.0, 100.0
_STATUSES = ("optimal", "within_gap", "time_limit")


@dataclass(frozen=True, eq=False)
class Program:
    """A planning problem. `over_no_plan` counts the unit-years over a limit with no plan."""

    choices: Choices
    basis: PlanningBasis
    cost_no_plan: float
    hook: Hook | None = None
    over_no_plan: int = 0


class Solution(NamedTuple):
    """The chosen upgrades. `slack` is the most dollars that any other plan could save.

    Where choices clear years of breaches, that is among the plans that clear as many, and
    `more_cleared` is the most further unit-years that any plan could clear.
    """

    chosen: Choices
    status: str
    slack: float
    more_cleared: int = 0


def solve(program: Program) -> Solution:
    """Return the best plan, or raise an `InputError` that names the limits in conflict."""
    solution = try_solve(program)
    if solution is not None:
        return solution
    choices = program.choices
    if program.hook is None:
        choices = cheapest_must_dos(choices, program.basis)
    model = _build(choices, program)
    search = _relax(model)
    labels, count = [], itertools.count(1)
    for constraint in model.problem.constraints():
        if constraint.name in model._labels:
            labels.append(model._labels[constraint.name])
        else:
            number, named = next(count), not (constraint.name or "_C").startswith("_C")
            labels.append((OWN, f"'{constraint.name}'" if named else f"no. {number}"))
    raise InputError(describe_conflict(search, labels))


def try_solve(program: Program) -> Solution | None:
    """Return None if no plan meets the limits."""
    choices, settings = program.choices, program.basis.settings
    if program.hook is None:
        choices = drop_outranked(choices, program.basis)
    if not len(choices):
        return Solution(choices, "optimal", 0)
    model = _build(choices, program)
    if choices.cleared is not None and choices.cleared.any():
        return _clear_then_save(model, choices, choices.cleared, program)
    found = _relax(model).run(program.cost_no_plan, settings.gap, settings.time_limit_s)
    return found and Solution(choices[_taken(model, found)], found.status, found.slack)


def _clear_then_save(
    model: PlanModel, choices: Choices, cleared: np.ndarray, program: Program
) -> Solution | None:
    """Find the most unit-years that can be cleared, then the cheapest plan that clears as many."""
    settings, problem, every = program.basis.settings, model.problem, np.arange(len(choices))
    stop, dollars = time.monotonic() + settings.time_limit_s, problem.objective.copy()
    # Dollars only break ties here, which gives the second search a good plan to start from.
    stakes = np.zeros(len(program.basis.capacity.deadline))
    np.maximum.at(stakes, choices.row, np.abs(choices.saving))
    tie_break = _ALL_DOLLARS * choices.saving / max(2 * stakes.sum(), 1)
    problem.setObjective(model._sum(every, -_UNIT_YEAR * cleared - tie_break))
    first = _relax(model).run(
        _UNIT_YEAR * program.over_no_plan + _ALL_DOLLARS,
        settings.gap,
        settings.time_limit_s / 2,
        negligible=_UNIT_YEAR - _ALL_DOLLARS - 1,
    )
    if first is None:
        return None
    most = choices[_taken(model, first)].total_cleared
    problem.addConstraint(model._sum(every, cleared) >= most, "limit_cleared")
    problem.setObjective(dollars)
    seconds = max(stop - time.monotonic(), 0)
    found = _relax(model).run(program.cost_no_plan, settings.gap, seconds, start=first.values)
    assert found is not None, "the first plan still fits"
    chosen = choices[_taken(model, found)]
    bound = most + int((first.slack + _ALL_DOLLARS) // _UNIT_YEAR)
    more = max(bound - chosen.total_cleared, 0)
    status = max(first.status if more else "optimal", found.status, key=_STATUSES.index)
    return Solution(chosen, status, found.slack, more)


def _taken(model: PlanModel, found: Found) -> np.ndarray:
    column = {variable.name: i for i, variable in enumerate(model.problem.variables())}
    return found.values[[column[variable.name] for variable in model._variables]] > 0.5


def _build(choices: Choices, program: Program) -> PlanModel:
    model = PlanModel(choices, program.basis)
    if program.hook:
        apply(program.hook, model)
    return model


def _relax(model: PlanModel) -> Search:
    # Interior point with crossover takes a fifth of the simplex method's time on a territory.
    relaxation = pulp.HiGHS(mip=False, msg=False, solver="ipm", presolve="off")
    model.problem.solve(relaxation)
    whole = np.array([variable.cat == pulp.LpInteger for variable in model.problem.variables()])
    return Search(model.problem.solverModel, whole)

"""Build the program, let the user add to it, and solve it with HiGHS."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pulp

from abm.errors import InputError
from abm.planning.choices import Choices, cheapest_must_dos, drop_outranked
from abm.planning.conflict import OWN, describe_conflict
from abm.planning.plan_model import PlanModel
from abm.planning.search import Search
from abm.scenario.terms import Terms

Hook = Callable[[PlanModel], Any]


@dataclass(frozen=True, eq=False)
class Program:
    choices: Choices
    terms: Terms
    cost_no_plan: float
    hook: Hook | None = None


class Solution(NamedTuple):
    """`slack` is the most dollars that any other plan could save over this one."""

    chosen: Choices
    status: str
    slack: float


def solve(program: Program) -> Solution:
    """Return the best plan, or raise an `InputError` that names the limits in conflict."""
    solution = try_solve(program)
    if solution is not None:
        return solution
    choices = program.choices
    if program.hook is None:
        choices = cheapest_must_dos(choices, program.terms)
    model, search = _load(choices, program)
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
    choices, settings = program.choices, program.terms.settings
    if program.hook is None:
        choices = drop_outranked(choices, program.terms)
    if not len(choices):
        return Solution(choices, "optimal", 0)
    model, search = _load(choices, program)
    found = search.run(program.cost_no_plan, settings.gap, settings.time_limit_s)
    if found is None:
        return None
    column = {variable.name: i for i, variable in enumerate(model.problem.variables())}
    taken = found.values[[column[variable.name] for variable in model._variables]] > 0.5
    return Solution(choices[taken], found.status, found.slack)


def _load(choices: Choices, program: Program) -> tuple[PlanModel, Search]:
    model = PlanModel(choices, program.terms)
    returned = program.hook(model) if program.hook else None
    # `a <= b` is an LpConstraint in PuLP 3, and an expression in PuLP 4.
    comparison = type(model._variables[0] <= 1)
    for constraint in returned if isinstance(returned, list | tuple | Iterator) else [returned]:
        if (
            isinstance(constraint, pulp.LpAffineExpression)
            and getattr(constraint, "sense", None) is None
        ):
            raise InputError("constraints: a sum was returned. Compare it with <=, >= or ==.")
        if isinstance(constraint, comparison):
            model.problem.addConstraint(constraint)
    if model.problem.sense != pulp.LpMinimize:
        raise InputError("constraints: the problem must stay one that minimises cost.")
    # Interior point with crossover takes a fifth of the simplex method's time on a territory.
    relaxation = pulp.HiGHS(mip=False, msg=False, solver="ipm", presolve="off")
    model.problem.solve(relaxation)
    whole = np.array([variable.cat == pulp.LpInteger for variable in model.problem.variables()])
    return model, Search(model.problem.solverModel, whole)

"""The mixed-integer program in PuLP, as a user's `constraints` function sees it."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pulp

from abm.errors import InputError
from abm.planning.choices import Choices
from abm.planning.constraints import all_limits
from abm.text import did_you_mean
from abm.utility.basis import PlanningBasis


class PlanModel:
    """The plan's optimisation problem, as your `constraints` function receives it.

    It has a variable for every transformer, year and size, which is 1 if that upgrade is made.

    Attributes:
        problem (pulp.LpProblem): Add your constraints to it. It holds the built-in limits, and
            minimises the expected cost less that of having no plan.

    Example:
        ```python
        def slow_start(model):
            model.problem += model.spend(year=[2025, 2026]) <= 5000

        results = abm.simulate(abm.example_feeder(transformers=20), "high", realizations=10)
        plan = abm.plan_upgrades(results, constraints=slow_start)
        ```
    """

    def __init__(self, choices: Choices, basis: PlanningBasis) -> None:
        self._choices, self._basis = choices, basis
        self.problem = pulp.LpProblem("upgrades", pulp.LpMinimize)
        self._variables = np.empty(len(choices), dtype=object)
        for i in range(len(choices)):
            self._variables[i] = self.problem.add_variable(f"upgrade_{i:09}", 0, 1, pulp.LpInteger)
        self.problem.setObjective(self._sum(np.arange(len(choices)), -choices.saving))
        self._labels = {}
        for i, limit in enumerate(all_limits(choices, basis)):
            self._labels[f"limit_{i}"] = limit.label
            total = self._sum(limit.which, limit.weights)
            self.problem.addConstraint(total <= float(limit.most), f"limit_{i}")

    @cached_property
    def choices(self) -> pd.DataFrame:
        """A row for each possible upgrade.

        It has the transformer's columns, `year`, `new_kva` with sizing, `cost` and
        `expected_saving` in dollars, and the binary `variable`.
        """
        choices, basis = self._choices, self._basis
        table = basis.transformers.iloc[choices.row].reset_index(drop=True)
        table["year"] = basis.years[choices.year]
        if basis.settings.sizing:
            table["new_kva"] = choices.new_kva
        return table.assign(
            cost=choices.price, expected_saving=choices.saving, variable=self._variables
        )

    def count(self, **where: Any) -> pulp.LpAffineExpression:
        """Count the upgrades made among some of the choices.

        Args:
            **where: Columns of `choices`, each with a value or a list of values, such as
                `year=2030`. With none, every upgrade counts.

        Returns:
            A PuLP expression, to compare with `<=`, `>=` or `==`.
        """
        return self._sum(self._select(where), 1)

    def spend(self, **where: Any) -> pulp.LpAffineExpression:
        """Add up the undiscounted cost of the upgrades made among some of the choices.

        Args:
            **where: Which choices, as in `count`.

        Returns:
            A PuLP expression in dollars.
        """
        which = self._select(where)
        return self._sum(which, self._choices.price[which])

    def _select(self, where: dict[str, Any]) -> np.ndarray:
        keep = np.ones(len(self.choices), dtype=bool)
        for name, wanted in where.items():
            if name not in self.choices:
                hint = did_you_mean(name, self.choices.columns)
                raise InputError(f"constraints: the choices have no column '{name}'.{hint}")
            values = pd.Index(list(wanted) if pd.api.types.is_list_like(wanted) else [wanted])
            for value in values[~values.isin(self.choices[name].unique())][:1]:
                raise InputError(f"constraints: no upgrade has {name} {value!r}. Check the value.")
            keep &= self.choices[name].isin(values).to_numpy()
        return np.flatnonzero(keep)

    def _sum(self, which: np.ndarray, weights: np.ndarray | float) -> pulp.LpAffineExpression:
        factors = np.broadcast_to(weights, len(which)).astype(float).tolist()
        # PuLP 4 builds from pairs with a function, and PuLP 3 with the class.
        build = getattr(pulp, "lpSum_vars_coefs", pulp.LpAffineExpression)
        return build(list(zip(self._variables[which], factors, strict=True)))

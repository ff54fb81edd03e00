"""The ledger: what spending, failures and breaches of the limits come to, in discounted dollars."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.physics.failure import failure_probability
from abm.scenario.plan import PlanSettings


@dataclass(frozen=True, eq=False)
class Costs:
    """The prices of what can go wrong, and the worth of a dollar in each year.

    Attributes:
        weights: What a dollar spent in each year counts for today.
        failure_cost: The dollars that a failure costs, at each transformer.
        breach_cost: The dollars for each year in which a unit passes a limit.
    """

    weights: np.ndarray
    failure_cost: np.ndarray
    breach_cost: float

    def dollars(self, *, spend: Any = 0, failure_dollars: Any = 0, breaches: Any = 0) -> Any:
        """Add up the lines of the ledger, undiscounted. `breaches` is a count of unit-years."""
        return spend + failure_dollars + self.breach_cost * breaches

    def total(self, **lines: Any) -> Any:
        """Return the present value of lines as in `dollars`, with years on their last axis."""
        return self.dollars(**lines) @ self.weights

    def unit_losses(self, failures: Any, breaches: Any = 0) -> np.ndarray:
        """Return the dollars that units lose to so many failures and breaches, [..., unit]."""
        return self.dollars(failure_dollars=failures * self.failure_cost, breaches=breaches)

    def losses_so_far(self, failure: np.ndarray, breaches: Any = 0) -> np.ndarray:
        """Return the present value of each unit's losses up to each year, [transformer, year].

        Args:
            failure: The cumulative chance of failure, [transformer, year].
            breaches: The chance of being in service and passing a limit in each year, likewise.
        """
        yearly = self.unit_losses(np.diff(failure, prepend=0).T, np.transpose(breaches)).T
        return np.cumsum(yearly * self.weights, axis=1)

    def new_unit_losses(
        self,
        ageing_years: np.ndarray,
        breaches: np.ndarray | None,
        hazard: Callable[[np.ndarray, np.ndarray], np.ndarray],
        *,
        installed_at: Literal["start", "end"],
    ) -> Iterator[np.ndarray]:
        """Yield the present value of what new units lose, for each year in which they could go in.

        Args:
            ageing_years: How much each would age in each year, [year, ..., transformer].
            breaches: The limits that each would pass, likewise. Needed if breaches have a cost.
            hazard: A function from thermal and calendar ages of that shape to cumulative hazards.
            installed_at: Whether an upgrade counts from its year's start, as a utility's does, or
                from its end, as in the paper's plan. Then the last year yields nothing.
        """
        weights = self.weights
        steps = -np.diff(weights, append=0)  # by parts, Σ ΔF × weight = Σ F × (weight − the next)
        service_years = np.arange(1.0, len(weights) + 1).reshape(-1, *[1] * (ageing_years.ndim - 1))
        for first in range(installed_at == "end", len(weights)):
            age_years = np.cumsum(ageing_years[first:], axis=0, dtype=float)
            failed = failure_probability(hazard(age_years, service_years[: len(age_years)]))
            breach_years: Any = 0
            if self.breach_cost:
                assert breaches is not None
                passing = (breaches[first:] > 0).astype(float)
                passing[1:] *= 1 - failed[:-1]
                breach_years = np.tensordot(weights[first:], passing, 1)
            yield self.unit_losses(np.tensordot(steps[first:], failed, 1), breach_years)

    def of_transformers(self, rows: Any) -> Costs:
        return replace(self, failure_cost=self.failure_cost[rows])


def make_costs(settings: PlanSettings, transformers: pd.DataFrame, years: np.ndarray) -> Costs:
    """Work out the costs for these transformers and calendar years."""
    failure_cost = amounts(transformers, "failure_cost")
    failure_cost[np.isnan(failure_cost)] = settings.failure_cost
    if settings.failure_cost_per_customer:
        customers = amounts(transformers, "customers")
        for name in transformers["transformer_id"][np.isnan(customers)][:1]:
            raise InputError(
                f"plan.failure_cost_per_customer is set, but transformer '{name}' has no count "
                "of customers. Give a `customers` column, or plan from a results folder."
            )
        failure_cost += settings.failure_cost_per_customer * customers
    return Costs(cost_weights(settings, years), failure_cost, settings.breach_cost)


def cost_weights(settings: PlanSettings, years: np.ndarray) -> np.ndarray:
    """Return what a dollar spent in each calendar year counts for in the first."""
    growth = (1 + settings.return_rate) ** np.arange(len(years), dtype=float)
    if settings.discounting == "ordinary":
        return 1 / growth
    if growth[-1] > 2:
        most = np.floor((2 ** (1 / (len(years) - 1)) - 1) * 1e4) / 1e4
        raise InputError(
            f"plan.return_rate = {settings.return_rate:g} turns costs negative from "
            f"{years[np.argmax(growth > 2)]}, since the paper weighs a cost n years on by "
            "2 - (1 + r)^n. Use ordinary discounting (--set plan.discounting=ordinary), or a "
            f"rate of at most {most:g}."
        )
    return 2 - growth


def amounts(transformers: pd.DataFrame, column: str) -> np.ndarray:
    """Read a column of numbers from 0 up, with NaN where it is blank or absent."""
    if column not in transformers:
        return np.full(len(transformers), np.nan)
    cells = transformers[column]
    values = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan, copy=True)
    bad = (cells.notna() & (cells != "")).to_numpy(bool) & ~((values >= 0) & (values <= 1e12))
    for _, row in transformers[bad].head(1).iterrows():
        raise InputError(
            f"transformer '{row['transformer_id']}' has {column} {row[column]}. "
            "Give a number from 0 to 1e12, or leave it blank."
        )
    return values

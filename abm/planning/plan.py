"""An upgrade plan, and what it is expected to bring."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.physics.failure import failure_probability
from abm.planning.alerts import find_alerts
from abm.planning.breaches import severities
from abm.planning.compliance import assess, breaches_no_plan, spared_breaches
from abm.planning.description import describe_plan
from abm.planning.energy import energy_costs
from abm.planning.replacement import replacement_hazard, stream

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from abm.planning.curves import Curves
    from abm.planning.solve import Program, Solution
    from abm.results.realization import Realization
    from abm.scenario.transformer import FailureSettings


class Outcome(NamedTuple):
    """What a plan is expected to bring in one realization, over all its years.

    Attributes:
        cost: Discounted dollars for upgrades and failures, and for breaches if they have a cost.
        failures: The expected number of failures.
        upgrades: The expected number carried out. One is dropped if its unit fails first.
    """

    cost: float
    failures: float
    upgrades: float


class Plan:
    """Which transformers to upgrade in which year. `abm.plan_upgrades` makes one.

    An upgrade takes effect at the end of its year.

    With `plan.breach_cost` or `plan.max_breach_probability`, the schedule has each upgrade's
    `reason`: failure risk, load, hot spot, fuse, voltage or must-do. `by_year` then has
    `expected_breaches` and `expected_breaches_no_plan`, the units in service that pass a limit.
    With the second setting it also has `units_over` that chance, and `units_over_no_plan`.

    Attributes:
        schedule (pandas.DataFrame): A row for each upgrade, by `year` and then by saving. It has
            the `transformer_id`, the undiscounted `cost` and the discounted `expected_saving`
            in dollars, and the chance that today's unit fails by that year (`risk_by_then`) or
            by the last (`risk_by_end`). With sizing it has `new_kva` and `replacement_risk`.
        by_year (pandas.DataFrame): Each `year`'s own `upgrades`, `spend`, `expected_failures` and
            `expected_failures_no_plan`. `spend` is undiscounted, with every upgrade carried out.
        over_limit (pandas.DataFrame | None): With `plan.max_breach_probability`, each
            `transformer_id` and `year` that the plan leaves over it, and its `breach_probability`.
        expected_cost (float): Discounted dollars for upgrades, failures and any cost of breaches,
            with the plan.
        expected_cost_no_plan (float): The same with no upgrades.
        status (str): `"optimal"`, `"within_gap"` if the search stopped at the setting `plan.gap`,
            or `"time_limit"` if this is the best plan found in the time allowed.
        gap (float): From 0 to 1. No plan costs less than `expected_cost` × (1 − `gap`),
            unless it leaves more unit-years over `plan.max_breach_probability`.
        settings (PlanSettings): The `plan` table that was used.
        synthetic (bool): Whether it rests on synthetic load, and so describes no real feeder.
        choice_count (int): How many combinations of transformer, year and size were weighed.
    """

    def __init__(self, curves: Curves, program: Program, solution: Solution) -> None:
        # The limits and the upgrades as arrays, for code that scores or explains a plan.
        self.basis = basis = program.basis
        self.chosen = chosen = solution.chosen
        self.alerts = find_alerts(curves.failure, basis, program.choices, chosen)
        self._program, self._solution = program, solution
        self._failure_settings = curves.scenario.failure
        self._mix = [(results.scenario.name, float(weight)) for results, weight in curves.mix]
        self.synthetic = any(results.feeder["synthetic"] for results, _ in curves.mix)
        self.choice_count = len(program.choices)
        self.settings = basis.settings
        self.status = solution.status
        self.expected_cost_no_plan = program.cost_no_plan
        self.expected_cost = max(self.expected_cost_no_plan - float(chosen.saving.sum()), 0.0)
        self.gap = min(solution.slack / self.expected_cost, 1.0) if self.expected_cost else 0.0
        later = np.zeros((len(chosen), len(basis.years)))
        if basis.settings.sizing and len(chosen):
            for realization, settings, share in stream(curves.mix):
                later += share * self._new_failures(realization, settings)
        kept = curves.breaches and assess(curves, curves.breaches, basis, chosen)
        self.over_limit = kept.over_limit if kept else None
        reasons = kept.reasons if kept else None
        self.schedule = self._work_orders(curves.failure, later.sum(axis=1), reasons)
        years = len(basis.years)
        self.by_year = pd.DataFrame(
            {
                "year": basis.years,
                "upgrades": np.bincount(chosen.year, minlength=years),
                "spend": np.bincount(chosen.year, chosen.price, minlength=years).astype(float),
                "expected_failures": self._old_failures(curves.failure).sum(0) + later.sum(0),
                "expected_failures_no_plan": np.diff(curves.failure, prepend=0).sum(axis=0),
                **(kept.by_year if kept else {}),
            }
        )

    def outcome(self, realization: Realization) -> Outcome:
        """Work out the plan's cost and failures in one future.

        Their means over the futures that the plan was made from are its expected values.

        Args:
            realization: From `Results.realization`, for the same transformers and years.

        Returns:
            The cost, failures and upgrades that are expected in that future.
        """
        basis, chosen = self.basis, self.chosen
        failure = realization.failure_probability
        if failure.shape != (len(basis.transformers), len(basis.years)):
            raise InputError("this realization has other transformers or years than the plan.")
        costs, failures = basis.costs, self._old_failures(failure)
        cost = costs.yearly_losses(failures.T).sum(axis=1) @ costs.weights
        if self.settings.sizing:
            later = self._new_failures(realization, self._failure_settings)
            failures[chosen.row] += later
            cost += costs.total(failure_dollars=costs.failure_cost[chosen.row] @ later)
        done = 1 - failure[chosen.row, chosen.year]
        cost += (chosen.price * done) @ costs.year_end_weights[chosen.year]
        if costs.breach_cost:
            cost += costs.total(
                breaches=self._breaches(realization, *severities(realization, basis))
            )
        if costs.energy_cost_per_kwh:
            energy = energy_costs(realization, basis)
            cost += energy.no_plan - energy.saved[chosen.row, chosen.option, chosen.year].sum()
        return Outcome(float(cost), float(failures.sum()), float(done.sum()))

    def summary(self) -> dict[str, Any]:
        """Return the totals, status and settings: the plan's part of `summary.json`."""
        return {
            "expected_cost": self.expected_cost,
            "expected_cost_no_plan": self.expected_cost_no_plan,
            "expected_failures": float(self.by_year["expected_failures"].sum()),
            "expected_failures_no_plan": float(self.by_year["expected_failures_no_plan"].sum()),
            **self._breach_totals(),
            "upgrades": len(self.schedule),
            "status": self.status,
            "gap": self.gap,
            "by_year": self.by_year.to_dict("records"),
            "plan_settings": self.settings.model_dump(mode="json"),
            **({"mix": [list(part) for part in self._mix]} if len(self._mix) > 1 else {}),
        }

    def describe(self) -> str:
        """Return the plan in a few plain lines.

        They begin with any transformers that are likely to fail before an upgrade can help.
        """
        return describe_plan(self)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each year's upgrades, and its expected failures with and without them.

        Args:
            ax: The matplotlib axes to draw on; a new figure's by default.

        Returns:
            The axes.
        """
        return import_module("abm.report.figures").plot_plan(self, ax=ax)

    def _repr_html_(self) -> str:
        return import_module("abm.report.notebook").plan_html(self)

    def __repr__(self) -> str:
        return (
            f"<Plan: {len(self.schedule):,} upgrades, expected cost ${self.expected_cost:,.0f} "
            f"against ${self.expected_cost_no_plan:,.0f} with none, {self.status}>"
        )

    def _breaches(self, realization: Realization, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        """Do as `breaches_no_plan` does, but with the plan."""
        settings = self._failure_settings
        spared = spared_breaches(realization, settings, self.basis, self.chosen, old, new)
        return np.maximum(breaches_no_plan(realization, old) - spared.sum(axis=0), 0)

    def _breach_totals(self) -> dict[str, Any]:
        totals: dict[str, Any] = self.by_year.filter(like="expected_breaches").sum().to_dict()
        if self.over_limit is not None:
            years = self.over_limit.groupby("transformer_id")["year"]
            totals |= {
                "unit_years_over": len(self.over_limit),
                "unit_years_over_no_plan": self._program.over_no_plan,
                "years_over": {name: own.tolist() for name, own in years},
            }
        return totals

    def _old_failures(self, failure: np.ndarray) -> np.ndarray:
        """Each year's failures of today's units, [transformer, year]."""
        yearly = np.diff(failure, prepend=0)
        yearly[self.chosen.row] *= np.arange(failure.shape[1]) <= self.chosen.year[:, None]
        return yearly

    def _new_failures(self, realization: Realization, settings: FailureSettings) -> np.ndarray:
        """Each year's failures of the planned replacements, [upgrade, year]."""
        chosen = self.chosen
        hazard = replacement_hazard(realization, settings, chosen.row, chosen.option, chosen.year)
        done = 1 - realization.failure_probability[chosen.row, chosen.year]
        return done[:, None] * np.diff(failure_probability(hazard), prepend=0)

    def _work_orders(
        self, failure: np.ndarray, new_risk: np.ndarray, reasons: np.ndarray | None
    ) -> pd.DataFrame:
        chosen, settings = self.chosen, self.settings
        every = self.basis.transformers
        units = every.iloc[chosen.row].reset_index(drop=True)
        year = self.basis.years[chosen.year]
        scaled = "rating_kva" in every and np.any(every["rating_kva"] != every.get("kva"))
        columns = {
            "year": year,
            "transformer_id": units["transformer_id"],
            "order_year": year - settings.lead_time_years if settings.lead_time_years else None,
            "kva": units.get("kva"),
            "rating_kva": units.get("rating_kva") if scaled else None,
            "new_kva": chosen.new_kva if settings.sizing else None,
            **{name: units.get(name) for name in ("customers", "bus", "x", "y", "feeder_id")},
            "cost": chosen.price,
            "risk_by_then": failure[chosen.row, chosen.year],
            "risk_by_end": failure[chosen.row, -1],
            "replacement_risk": new_risk if settings.sizing else None,
            "expected_saving": chosen.saving,
            "reason": reasons,
        }
        table = pd.DataFrame({name: cells for name, cells in columns.items() if cells is not None})
        order = ["year", "expected_saving", "transformer_id"]
        return table.sort_values(order, ascending=[True, False, True], ignore_index=True)

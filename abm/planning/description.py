"""A plan in plain words."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from abm.planning.alerts import ADVISE, open_years, past_start
from abm.scenario.plan import PlanSettings
from abm.text import counted

if TYPE_CHECKING:
    from abm.planning.plan import Plan

_NAMED = 10


def describe_plan(plan: Plan) -> str:
    """One point a line, beginning with the units that the plan cannot save."""
    past = past_start(plan.terms.years[0])
    return "\n".join([*plan.alerts.sentences(), *past, *plan_lines(plan), ADVISE])


def plan_lines(plan: Plan) -> list[str]:
    """The plan itself, for a reader who has been shown its alerts."""
    years, settings = plan.by_year["year"], plan.settings
    failures, unplanned = plan.by_year[["expected_failures", "expected_failures_no_plan"]].sum()
    if plan.schedule.empty:
        lines = [
            f"The plan is empty: {_why_empty(plan)}.",
            f"Expected failures by {years.iloc[-1]}: {_failures(failures)}, "
            f"at an expected cost of ${plan.expected_cost:,.0f}.",
        ]
    else:
        units = counted(len(plan.schedule), "transformer")
        lines = [
            f"Upgrade {units} by {plan.schedule['year'].max()}, "
            f"for ${plan.by_year['spend'].sum():,.0f}.",
            _first_upgrades(plan),
            f"Expected failures by {years.iloc[-1]}: {_failures(failures)} with the plan, "
            f"{_failures(unplanned)} without.",
            f"Expected cost, discounted: ${plan.expected_cost:,.0f} with the plan, "
            f"${plan.expected_cost_no_plan:,.0f} without.",
        ]
    if plan.status != "optimal":
        stop = "The search reached its time limit, and this is the best plan found. "
        lines.append(
            f"{stop * (plan.status == 'time_limit')}Optimality gap {100 * plan.gap:.2g} %: "
            f"no plan can save more than a further ${np.ceil(plan.gap * plan.expected_cost):,.0f}."
        )
    elif len(plan.schedule):
        lines.append("The plan is proven optimal (gap 0).")
    if settings.sizing and settings.upgrade_cost != PlanSettings().upgrade_cost:
        lines.append("With sizing, prices come from plan.size_costs, not plan.upgrade_cost.")
    return lines


def _why_empty(plan: Plan) -> str:
    if not len(open_years(plan.terms)):
        return "the limits allow no upgrade"
    if plan.alerts.urgent:
        return (
            "it comes too late for what needs action now, and no other upgrade within the limits "
            "is expected to save more than it costs"
        )
    return "no upgrade within the limits is expected to save more than it costs"


def _first_upgrades(plan: Plan) -> str:
    start, year = plan.by_year["year"].iloc[0], plan.schedule["year"].iloc[0]
    first = plan.schedule[plan.schedule["year"] == year]
    names = list(first["transformer_id"][:_NAMED])
    if "new_kva" in first:
        names = [f"{n} to {kva:g} kVA" for n, kva in zip(names, first["new_kva"], strict=False)]
    more = f" and {len(first) - _NAMED:,} more" if len(first) > _NAMED else ""
    when = f"In {year}" if year == start else f"First, in {year}"
    if year != start and not (plan.alerts.urgent or past_start(start)):
        when = f"None is due in {start}. {when}"
    return f"{when}: {', '.join(names)}{more}."


def _failures(count: float) -> str:
    if count < 0.001:
        return "under 0.001"
    return f"{count:,.1f}" if count >= 1 else f"{count:.2g}"

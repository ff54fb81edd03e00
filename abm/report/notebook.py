"""How results and plans show in a notebook, which styles plain tables itself."""

from __future__ import annotations

from typing import TYPE_CHECKING

from abm.report.html import render
from abm.report.utility_text import policy

if TYPE_CHECKING:
    from abm.planning import Plan
    from abm.results.results import Results

_ROWS = 10


def results_html(results: Results) -> str:
    return render(
        "notebook_results.html",
        results=results,
        policy=policy(results),
        years=results.scenario.calendar_years,
        riskiest=results.riskiest(_ROWS).to_dict("records"),
    )


def plan_html(plan: Plan) -> str:
    return render("notebook_plan.html", plan=plan, first=plan.schedule[:_ROWS].to_dict("records"))

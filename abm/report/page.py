"""Write `report.html` and its figures. The page's words are in `templates/report.html`."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from abm.planning import cost_curve
from abm.report import assumptions, canvas, figures, style
from abm.report.html import render
from abm.report.risk_map import MAP_INCHES, plot_map
from abm.results.intervals import margin

if TYPE_CHECKING:
    from abm.planning import Plan
    from abm.results.results import Results

_FIGURES = ("map", "risk", "curves", "adoption", "plan", "causes", "cost_curve")
REPORT_FILES = ("report.html", *(f"figures/{name}.png" for name in _FIGURES))
# These keep a territory's report small enough to mail.
MOST_ROWS = 5000
MOST_NAMED_A_YEAR = 40
MOST_FINDINGS = 40
# The curve solves the plan again at each point, which past this takes over a few seconds.
MOST_CHOICES_FOR_CURVE = 25_000


def write_report(results: Results, plan: Plan, folder: Path) -> None:
    """Write under `folder` those of `REPORT_FILES` that apply to these results."""
    page, pngs = build_report(results, plan)
    (folder / "figures").mkdir(parents=True, exist_ok=True)
    for name, png in pngs.items():
        (folder / "figures" / f"{name}.png").write_bytes(png)
    (folder / "report.html").write_bytes(page.encode())


def build_report(results: Results, plan: Plan) -> tuple[str, dict[str, bytes]]:
    """The page, and the PNG figures that it holds, by name."""
    too_large = plan.choice_count > MOST_CHOICES_FOR_CURVE
    curve = cost_curve(plan) if plan.choice_count and not too_large else None
    pngs = _draw(results, plan, curve)
    last = results.adoption.iloc[-1]
    risks = results.matrix("failure_probability")[:, -1]
    energy = results.ev_energy.assign(wanted_kwh=lambda t: t["home_kwh"] + t["unserved_kwh"])
    page = render(
        "report.html",
        results=results,
        plan=plan,
        years=results.scenario.calendar_years,
        totals=plan.by_year.sum(),
        margin=margin(results.standard_error, results.realizations - 1),
        likely=int((risks >= 0.5).sum()),
        watched=int((risks >= 0.01).sum()),
        causes=_causes(results),
        shares={
            style.technology_label(name.removesuffix("_share")): share
            for name, share in last.drop("year").items()
        },
        unserved=energy[energy["unserved_kwh"] > 0].to_dict("records"),
        energy=energy.sum(),
        by_year=_by_year(plan),
        curve=None if curve is None else curve.to_dict("records"),
        too_large=too_large,
        units=_units(results, plan),
        findings={
            level: [finding.message for finding in results.findings if finding.level == level]
            for level in ("warning", "repaired", "read")
        },
        most_findings=MOST_FINDINGS,
        assumptions=assumptions.assumptions(results, plan.settings),
        changed=assumptions.changed_settings(results, plan.settings),
        limits=assumptions.limits(results, plan.settings),
        pngs=pngs,
    )
    return page, pngs


def _draw(results: Results, plan: Plan, curve: pd.DataFrame | None) -> dict[str, bytes]:
    drawings = {
        k: partial(figures.plot_results, results, k) for k in ("risk", "curves", "adoption")
    }
    drawings["plan"] = partial(figures.plot_plan, plan)
    if "calendar_probability" in results.failure:
        drawings["causes"] = partial(figures.plot_causes, results)
    if curve is not None:
        drawings["cost_curve"] = partial(figures.plot_cost_curve, curve, plan)
    pngs = {name: canvas.axes_png(draw) for name, draw in drawings.items()}
    return {"map": canvas.axes_png(partial(plot_map, results, plan=plan), MAP_INCHES), **pngs}


def _causes(results: Results) -> dict[str, float]:
    names = [c for c in ("thermal", "calendar") if f"{c}_probability" in results.failure]
    return {name: results.matrix(f"{name}_probability")[:, -1].sum() for name in names}


def _by_year(plan: Plan) -> list[dict[str, Any]]:
    first = plan.schedule.groupby("year").head(MOST_NAMED_A_YEAR)
    named = {year: orders.to_dict("records") for year, orders in first.groupby("year")}
    return [row | {"orders": named.get(row["year"], [])} for row in plan.by_year.to_dict("records")]


def _units(results: Results, plan: Plan) -> list[dict[str, Any]]:
    """The riskiest first. Where not all fit, those in the plan are kept before the others."""
    orders = plan.schedule.set_index("transformer_id").filter(["year", "new_kva"])
    table = results.riskiest(None).join(orders.add_prefix("plan_"), on="transformer_id")
    kept = np.argsort(table["plan_year"].isna().to_numpy(), kind="stable")[:MOST_ROWS]
    table["margin"] = margin(table["standard_error"], results.realizations - 1)
    table = table.iloc[np.sort(kept)].astype(object)
    return table.where(table.notna(), None).to_dict("records")

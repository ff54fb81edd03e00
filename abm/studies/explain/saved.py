"""Find the results, and the plan that goes with them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from abm.errors import InputError
from abm.planning import Plan, plan_upgrades
from abm.reading.files import file_hash
from abm.results.folder import FILES, SCHEDULE, read_table
from abm.results.output import holds_advice, our_summary, read_summary
from abm.results.results import Results
from abm.results.settings import saved_plan_settings
from abm.scenario.plan import PlanSettings

if TYPE_CHECKING:
    from abm.studies.advise.advice import Advice


@dataclass(frozen=True, eq=False)
class SavedPlan:
    """What is kept of a plan on disk, and anything that a reader should know of its origin."""

    schedule: pd.DataFrame
    settings: PlanSettings
    status: str
    notes: tuple[str, ...] = ()

    def of(self, transformer_id: str) -> dict[str, Any] | None:
        rows = self.schedule[self.schedule["transformer_id"] == transformer_id]
        return rows.iloc[0].dropna().to_dict() if len(rows) else None


def open_advice(source: object) -> Advice | None:
    """Return the advice that `source` is or holds, or else None."""
    if isinstance(source, Results) or (isinstance(source, str | Path) and not holds_advice(source)):
        return None
    from abm.studies.advise.advice import Advice  # late: it needs Mesa and the kernels

    if isinstance(source, str | Path):
        return Advice.load(source)
    return source if isinstance(source, Advice) else None


def open_results(source: Results | str | Path) -> tuple[Results, Path | None]:
    """Also returns the folder whose plan is meant, if the results have one."""
    if isinstance(source, Results):
        home = source.store.path.parent.parent
        stored = (our_summary(home) or {}).get("realizations_folder")
        return source, home if stored and home / stored == source.store.path else None
    if not isinstance(source, str | Path):
        raise InputError(f"results: {source!r:.60} is neither Results nor a results folder.")
    folder = Path(source)
    origin = read_summary(folder).get("planned_from")
    if not origin:
        return Results.load(folder), folder
    table = Path(origin["file"])
    whole = table.is_file() and all(table.with_name(name).is_file() for name in FILES.values())
    if not whole or file_hash(table) != origin["sha256"]:
        raise InputError(
            f"{folder}: this holds only a plan, made from {table}, where that run's results are "
            "not to be found. Give the --out folder of `abm run`."
        )
    return Results.load(table.parent), folder


def find_plan(results: Results, folder: Path | None, plan: Plan | None) -> SavedPlan:
    if plan is not None:
        known = plan.schedule["transformer_id"].isin(results.transformers["transformer_id"])
        if not known.all() or list(plan.by_year["year"]) != list(results.scenario.calendar_years):
            raise InputError("plan: it has other transformers or years than these results.")
        return SavedPlan(plan.schedule, plan.settings, plan.status)
    summary = read_summary(folder) if folder else {}
    settings = saved_plan_settings(summary, folder) if folder else None
    if folder is None or settings is None:
        plan = plan_upgrades(results)
        return SavedPlan(plan.schedule, plan.settings, plan.status)
    file = folder / SCHEDULE
    if file.is_file() and file_hash(file) == summary["files"].get(file.name):
        return SavedPlan(read_table(file), settings, summary["status"])
    scenario = results.scenario.model_copy(update={"plan": settings})
    plan = plan_upgrades(replace(results, scenario=scenario))
    note = "schedule.csv was edited or removed, so this is the plan that its settings give."
    return SavedPlan(plan.schedule, settings, plan.status, (note,))

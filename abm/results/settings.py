"""The settings that results and their plan were made with."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from abm.results.output import SUMMARY
from abm.scenario.plan import PlanSettings
from abm.scenario.section import validate


def saved_plan_settings(summary: Mapping[str, Any], folder: Path) -> PlanSettings | None:
    """Those of the folder's plan, if it has one. After `abm plan` they differ from the run's."""
    saved = summary.get("plan_settings")
    return validate(PlanSettings, saved, str(folder / SUMMARY)) if saved else None


def flatten(
    table: Mapping[str, Any], prefix: str = "", *, whole_under: str | None = None
) -> Iterator[tuple[str, Any]]:
    """Yield each dotted key with its value. Tables under the prefix `whole_under` stay whole."""
    for key, value in table.items():
        if isinstance(value, Mapping) and value and prefix != whole_under:
            yield from flatten(value, f"{prefix}{key}.", whole_under=whole_under)
        else:
            yield prefix + key, value

"""Figures, the HTML report and the terminal summary."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from abm.planning import Plan
    from abm.results.results import Results

_FIGURES = ("map", "risk", "curves", "adoption", "plan", "causes", "cost_curve")
REPORT_FILES: tuple[str, ...] = ("report.html", *(f"figures/{name}.png" for name in _FIGURES))


def write_report(results: Results, plan: Plan, folder: Path) -> None:
    """Write under `folder` those of `REPORT_FILES` that apply to this study."""
    from abm.report.page import build_report

    page, figures = build_report(results, plan)
    (folder / "figures").mkdir(parents=True, exist_ok=True)
    for name, png in figures.items():
        (folder / "figures" / f"{name}.png").write_bytes(png)
    (folder / "report.html").write_bytes(page.encode())

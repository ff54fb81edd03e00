"""All that is known of one transformer."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from abm.report import explanation_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from abm.results.results import Results


@dataclass(frozen=True, kw_only=True, eq=False)
class RerunYear:
    """One year of one realization, with no upgrade.

    Attributes:
        rank: 1 if the transformer ages more in this realization than in any other.
        customers: a row a meter, with its measured load and its devices by `year`.
        hours: a row an hour, stamped with the dates of the measured year that repeats.
        worst_days: the hottest hour of each of the days that age it most.
    """

    realization: int
    rank: int
    year: int
    capacity_kw: float
    customers: pd.DataFrame
    hours: pd.DataFrame
    worst_days: pd.DataFrame

    @property
    def loads(self) -> list[str]:
        """The parts of `load_kw` that are ever drawn or generated, such as "base" and "ev"."""
        parts = [c for c in self.hours if c.endswith("_kw") and c != "load_kw"]
        return [c.removesuffix("_kw") for c in parts if c == "base_kw" or self.hours[c].any()]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Explanation:
    """What `abm.explain` returns. A part that could not be had is None, and `missing` says why.

    Attributes:
        facts: its row of `results.transformers`, and its `rank` by risk.
        order: its row of the schedule; None if it is not in the plan.
        reasons: the verdict in one sentence, then the grounds for it.
        risk: by year, its `failure` columns, quantiles over realizations, and mean devices.
        savings: the `expected_saving` of an upgrade in each year and size, and any `limit` on it.
        sizes: by `kva` and year, the risk of a new unit put in when the plan says, or else today.
        sizes_from: how many realizations `sizes` rests on.
    """

    results: Results
    transformer_id: str
    facts: dict[str, Any]
    order: dict[str, Any] | None
    reasons: list[str]
    risk: pd.DataFrame
    savings: pd.DataFrame | None
    sizes: pd.DataFrame | None
    sizes_from: int
    replay: RerunYear | None
    missing: list[str]

    def describe(self) -> str:
        """The explanation as text for a terminal."""
        return explanation_text.describe(self)

    def plot(self, kind: str = "risk", *, ax: Axes | None = None) -> Axes:
        """Draw `"risk"`, `"savings"`, `"sizes"`, `"devices"`, `"load"` or `"hot_spot"`."""
        from abm.report.explanation_figures import plot

        return plot(self, kind, ax)

    def save(self, folder: str | Path) -> tuple[Path, Path]:
        """Write a page and a figure, named after the transformer. Returns their paths."""
        from abm.report.explanation_page import save

        return save(self, Path(folder))

    def _repr_html_(self) -> str:
        from abm.report.html import render

        return render("notebook_text.html", text=self.describe())

    def __repr__(self) -> str:
        return f"<Explanation of {self.transformer_id!r}: {self.reasons[0]}>"

"""Explain what the advice says of one transformer, from the evidence that was kept with it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from abm.errors import InputError
from abm.report import evidence_text
from abm.studies.explain.unit import find_transformer
from abm.text import did_you_mean, quoted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from abm.studies.advise.advice import Advice
    from abm.studies.advise.evidence import Evidence

_NO_EVIDENCE = "An earlier release made this advice, and kept no evidence with it."


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AdviceExplanation:
    """What the advice says of one transformer and why, as `abm.explain` returns it for advice.

    Attributes:
        advice: The advice that it explains.
        transformer_id: Which transformer.
        facts: Its cells of `advice.fleet`, and of the work order, watch list or open orders if it
            is on one, without those that are blank. On the work order it has a `rank`, from 1.
        evidence: Its measured year: the peak week, the load duration curve, its limits in kW and
            its customers' parts of the peak. It is None if an earlier release made the advice.
        sizes: Its rows of `advice.sizes`; None unless sizes were weighed for it.
        missing: A sentence or two on anything that is left out.
    """

    advice: Advice
    transformer_id: str
    facts: dict[str, Any]
    evidence: Evidence | None
    sizes: pd.DataFrame | None
    missing: list[str]

    @property
    def reasons(self) -> list[str]:
        """The decision in one sentence, then the grounds for it."""
        return evidence_text.reasons(self)

    def describe(self) -> str:
        """Return the explanation as text for a terminal."""
        return evidence_text.describe(self)

    def plot(self, kind: str = "week", *, ax: Axes | None = None) -> Axes:
        """Draw one panel of the explanation.

        Args:
            kind: `"week"` for the measured peak week, `"duration"` for the load duration curve,
                `"customers"` for their parts of the peak, or `"costs"` for the cost at each size.
            ax: The matplotlib axes to draw on; a new figure's by default.

        Returns:
            The axes.
        """
        from abm.report.evidence_figures import plot

        return plot(self, kind, ax)

    def save(self, folder: str | Path) -> tuple[Path, Path]:
        """Write an HTML page and a PNG figure, named after the transformer.

        Args:
            folder: Where to write. Files that you made or edited there are not replaced.

        Returns:
            The paths of the page and of the figure.

        Raises:
            InputError: If there is no evidence to show, or the folder cannot be written.
        """
        from abm.report.explanation_page import save_evidence

        if self.evidence is None:
            raise InputError(" ".join(["there is no page to write.", *self.missing]))
        return save_evidence(self, Path(folder))

    def _repr_html_(self) -> str:
        from abm.report.html import render

        return render("notebook_text.html", text=self.describe())

    def __repr__(self) -> str:
        return f"<AdviceExplanation of {self.transformer_id!r}: {self.reasons[0]}>"


def explain_advice(advice: Advice, transformer_id: str) -> AdviceExplanation:
    """Gather one transformer's rows of the advice. It needs neither the futures nor the feeder."""
    fleet, weighed, bought = advice.fleet, advice.sizes, advice.open_orders
    if advice.survey is None or fleet is None or weighed is None or bought is None:
        return _without_evidence(advice, transformer_id)
    row = find_transformer(fleet, transformer_id)
    name = fleet["transformer_id"].iloc[row]
    facts = fleet.iloc[row].dropna().to_dict()
    sizes = weighed[weighed["transformer_id"] == name].reset_index(drop=True)
    return AdviceExplanation(
        advice=advice,
        transformer_id=name,
        facts=_cells(bought, name) | _listed(advice, name) | facts,
        evidence=advice.survey.evidence(row),
        sizes=sizes if len(sizes) else None,
        missing=[],
    )


def refuse_for_advice(options: Sequence[str]) -> None:
    """Refuse any options that were given for simulating a run's results again."""
    if options:
        raise InputError(
            f"leave out {', '.join(options)}: {'that is' if len(options) == 1 else 'those are'} "
            "for the results of `abm run`. Advice is explained from the evidence kept with it, "
            "and nothing is simulated again."
        )


def _without_evidence(advice: Advice, transformer_id: str) -> AdviceExplanation:
    """Such advice knows only the units on its lists."""
    listed = pd.concat([advice.work_order, advice.watch_list], ignore_index=True)
    ids = listed["transformer_id"].astype(str)
    if not ((ids == transformer_id) | ids.str.endswith(f"/{transformer_id}")).any():
        raise InputError(
            f"{quoted(transformer_id)} is on neither the work order nor the watch list."
            f"{did_you_mean(transformer_id, ids)} {_NO_EVIDENCE} Run `abm advise` again to "
            "explain any transformer."
        )
    name = ids[find_transformer(listed, transformer_id)]
    return AdviceExplanation(
        advice=advice,
        transformer_id=name,
        facts={"status": "watch"} | _listed(advice, name),
        evidence=None,
        sizes=None,
        missing=[f"{_NO_EVIDENCE} Run `abm advise` again for this unit's load, limits and sizes."],
    )


def _listed(advice: Advice, name: str) -> dict[str, Any]:
    ranked = advice.work_order.assign(rank=range(1, len(advice.work_order) + 1))
    return _cells(advice.watch_list, name) | _cells(ranked, name)


def _cells(table: pd.DataFrame, name: str) -> dict[str, Any]:
    rows = table[table["transformer_id"] == name]
    return rows.iloc[0].dropna().to_dict() if len(rows) else {}

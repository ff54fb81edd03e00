"""The feeder, with each transformer coloured and sized by its risk."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.patheffects import withStroke

from abm.report import canvas, formats, style
from abm.report.geometry import map_geometry

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from abm.planning import Plan
    from abm.results.results import Results

MAP_INCHES = (6.4, 5.6)
_NAMED = 5
_STROKES_A_PATH = 5000  # Agg refuses a path that touches too many cells


def plot_map(results: Results, ax: Axes, plan: Plan | None = None) -> Axes:
    """With a plan, its upgrades are ringed."""
    geometry = map_geometry(results.transformers, results.lines)
    risk, xy = results.matrix("failure_probability")[:, -1], geometry.xy
    x, y = xy.T
    ids, year = results.transformers["transformer_id"], results.scenario.calendar_years[-1]
    # Marks shrink as the map fills.
    scale = float(np.clip(min(np.sqrt(1000 / len(xy)), 1 + 30 / len(xy)), 0.1, 3))

    strokes = geometry.strokes()
    for start in range(0, len(strokes), _STROKES_A_PATH):
        points = strokes[start : start + _STROKES_A_PATH].reshape(-1, 2)
        ax.plot(*points.T, color=style.FAINT, linewidth=0.8 * scale**0.5, zorder=1)
    calm = risk < formats.WORTH_SHOWING
    if calm.any():
        label = f"Risk {formats.risk(0)}"
        size = 2 * scale**0.75
        ax.plot(*xy[calm].T, "o", color="#9AA3AD", ms=size, mew=0, label=label, zorder=2)
    order = np.argsort(risk, kind="stable")[calm.sum() :]
    top = float(min(max(risk.max(), 0.01), 1))
    areas = scale * (12 + 70 * risk / top)
    if len(order):
        dots = ax.scatter(
            x[order], y[order], areas[order], risk[order], cmap=style.RISK_COLOURS, vmin=0, vmax=top
        )
        dots.set(zorder=3, edgecolor=style.GREY, linewidth=0.3 * min(scale, 1))
        bar = ax.figure.colorbar(dots, ax=ax, shrink=0.6, label=f"Chance of failure by {year}")
        bar.formatter = canvas.percent_ticks()
    if plan is not None and len(plan.schedule):
        rows = ids.isin(plan.schedule["transformer_id"]).to_numpy()
        rings = ax.scatter(x[rows], y[rows], (np.sqrt(areas[rows]) + 3.5 * scale**0.5) ** 2)
        rings.set(facecolor="none", edgecolor=style.BLUE, linewidth=min(scale, 1), zorder=4)
        rings.set_label("Planned upgrade")
    if len(geometry.sources):
        size = 7 * min(scale**0.5, 1)
        ax.plot(*geometry.sources.T, "s", color=style.GREEN, ms=size, label="Feeder head", zorder=5)
    _name_the_riskiest(ax, xy, order[::-1][:_NAMED], ids.to_numpy())

    ax.set_aspect(geometry.aspect, adjustable="datalim")
    ax.margins(0.06)
    canvas.finish(ax, "Where the risk is", synthetic=results.feeder["synthetic"])
    ax.set(xticks=[], yticks=[])
    ax.spines[:].set_visible(False)
    if ax.get_legend_handles_labels()[0] or geometry.note:
        ax.legend(
            *ax.get_legend_handles_labels(),
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            ncols=3,
            frameon=False,
            fontsize=8.5,
            markerscale=max(scale**-0.5, 1),
            title=geometry.note.replace(". ", ".\n") or None,
            title_fontsize=8.5,
        )
    return ax


def _name_the_riskiest(ax: Axes, xy: np.ndarray, rows: np.ndarray, ids: np.ndarray) -> None:
    """A name that would cover a riskier unit's is left out."""
    reach = (np.nanmax(xy, axis=0) - np.nanmin(xy, axis=0)).max() * np.array([0.14, 0.04])
    named: list[int] = []
    for row in rows:
        if np.isfinite(xy[row]).all() and not (abs(xy[named] - xy[row]) <= reach).all(1).any():
            named.append(row)
            text = ax.annotate(
                style.literal(ids[row], 18), xy[row], xytext=(7, 6), textcoords="offset points"
            )
            text.set(fontsize=8, zorder=6, in_layout=False)
            text.set_path_effects([withStroke(linewidth=2.5, foreground="white")])

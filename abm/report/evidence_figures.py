"""The panels of the evidence for one transformer in the advice."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.report import canvas, evidence_text, explanation_figures, formats, style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from abm.studies.explain.advised import AdviceExplanation

_MOST_METERS = 10
_LIMIT_LOOKS: dict[str, dict[str, Any]] = {
    "rating": {"color": style.GREY, "linestyle": "--"},
    "load limit": style.LIMIT_LOOKS["overload"],
    "winter load limit": style.LIMIT_LOOKS["overload"] | {"color": style.SKY},
    "fuse": style.LIMIT_LOOKS["fuse"],
    "voltage limit": style.LIMIT_LOOKS["low_voltage"],
    "hot spot limit": style.LIMIT_LOOKS["overheat"],
}
_COSTS = {
    "price": ("Price", style.FAINT),
    "losses_cost": ("Losses", style.ORANGE),
    "risk_cost": ("Risk", style.VERMILION),
}


def kinds(story: AdviceExplanation) -> list[str]:
    return [kind for section in evidence_text.sections(story) for kind in section.figures]


def plot(story: AdviceExplanation, kind: str, ax: Axes | None) -> Axes:
    if kind not in (known := kinds(story)):
        choices = f"choose one of {', '.join(known)}." if known else "there is nothing to draw."
        raise InputError(" ".join([f"plot: {choices}", *story.missing]))
    ax = canvas.axes_or_new(ax)
    canvas.finish(ax, _PANELS[kind](story, ax), synthetic=story.advice.study.feeder["synthetic"])
    if kind == "customers":  # its bars lie on their sides
        ax.grid(False)
    else:  # in the room that each panel leaves at the top
        ax.legend(loc="upper center", ncols=3, fontsize=8.5, frameon=False, columnspacing=1.2)
    return ax


def sheet_png(story: AdviceExplanation) -> bytes:
    """Return every panel on one sheet."""
    panels = [partial(plot, story, kind) for kind in kinds(story)]
    return explanation_figures.sheet_of(panels, story.transformer_id, story.reasons[0])


def _week(story: AdviceExplanation, ax: Axes) -> str:
    evidence = story.evidence
    assert evidence is not None
    load_kw, limit_kw = evidence.week_kw, evidence.week_limit_kw
    edges, rating_kw = np.arange(len(load_kw) + 1), evidence.limits_kw["rating"]
    ax.stairs(load_kw, edges, fill=True, color=style.FAINT, label="Load")
    ax.stairs(load_kw, edges, baseline=None, color=style.INK, linewidth=0.8)
    # The line is the lowest of several limits, so it is named after those that set it.
    names = [
        name
        for name, kw in evidence.limits_kw.items()
        if name not in ("rating", "hot spot limit") and (abs(limit_kw - kw) < 0.01).any()
    ]
    # Against export they are drawn below the axis, unless the voltage limit is one: it has no say.
    side = -1 if evidence_text.peak_is_export(evidence) and "voltage limit" not in names else 1
    if (side * load_kw > limit_kw).any():
        within_kw, label = side * np.minimum(side * load_kw, limit_kw), "Over the limit"
        ax.stairs(load_kw, edges, baseline=within_kw, fill=True, color=style.VERMILION, label=label)
    label, look = names[0].capitalize(), _LIMIT_LOOKS[names[0]]
    if len(names) > 1:
        label, look = "Lowest limit", _LIMIT_LOOKS["load limit"]
    ax.stairs(side * limit_kw, edges, baseline=None, linewidth=1.3, label=label, **look)
    ax.axhline(side * rating_kw, linewidth=1, label="Rating", **_LIMIT_LOOKS["rating"])
    days = pd.date_range(evidence.week_start, periods=len(load_kw) // 24)
    ax.set_xticks(edges[::24], [])
    ax.set_xticks(edges[12::24], [f"{d:%a}\n{d.day} {d:%b}" for d in days], minor=True, size=8.5)
    ax.tick_params(axis="x", which="minor", length=0)
    ax.set_xlim(edges[0], edges[-1])
    drawn_kw = np.array([0, *load_kw, *side * limit_kw, side * rating_kw])
    _kw_axis(ax, drawn_kw.min(), drawn_kw.max())
    return "The week of the measured peak"


def _duration(story: AdviceExplanation, ax: Axes) -> str:
    evidence = story.evidence
    assert evidence is not None
    hours, load_kw = evidence.duration_hours, evidence.duration_kw
    ax.fill_between(hours, load_kw, color=style.FAINT, alpha=0.6, linewidth=0)
    ax.plot(hours, load_kw, color=style.INK, label="Load")
    top_kw = max(load_kw[0], story.facts["limit_kw"], evidence.limits_kw["load limit"])
    # A limit far above all the rest would flatten the curve. The table still has it.
    shown = {name: kw for name, kw in evidence.limits_kw.items() if kw <= 1.5 * top_kw}
    for name, kw in shown.items():
        label = evidence_text.limit_label(name, evidence)
        ax.axhline(kw, linewidth=1.2, label=label, **_LIMIT_LOOKS[name])
    ax.set(xscale="log", xlim=(1, hours[-1]), xlabel="Hours of the year at this load or more")
    ax.xaxis.set_major_formatter("{x:,.0f}")
    _kw_axis(ax, 0, max([top_kw, *shown.values()]))
    return "Load duration curve"


def _kw_axis(ax: Axes, low_kw: float, high_kw: float) -> None:
    low_kw = 1.05 * low_kw
    ax.set(ylabel="kW", ylim=(low_kw, high_kw + 0.38 * (high_kw - low_kw)))


def _customers(story: AdviceExplanation, ax: Axes) -> str:
    assert story.evidence is not None
    meters = story.evidence.customers
    names = [style.literal(name, 24) for name in meters["meter_id"][:_MOST_METERS]]
    kw, colours = meters["kw"].tolist(), [style.SKY] * len(names)
    if len(meters) > _MOST_METERS:
        names[-1], colours[-1] = f"{len(meters) - _MOST_METERS + 1:,} others", style.FAINT
        kw[_MOST_METERS - 1 :] = [sum(kw[_MOST_METERS - 1 :])]
    bars = ax.barh(range(len(kw)), kw, color=colours, height=0.6)
    ax.bar_label(bars, [f"{own:z,.1f}" for own in kw], padding=3, size=8.5)
    ax.set_yticks(range(len(kw)), names, size=8.5)
    ax.margins(x=0.12)
    ax.set(xlabel="kW in the peak hour", ylim=(max(len(kw), 4) - 0.4, -0.6))
    return "Each customer's part of the peak"


def _costs(story: AdviceExplanation, ax: Axes) -> str:
    sizes = story.sizes
    assert sizes is not None
    places, tops = np.arange(len(sizes)), sizes[[*_COSTS]].cumsum(axis=1)
    whole = tops.max(axis=1)
    # The risk of a size that is far too small would dwarf the sizes that matter, so it is cut off.
    highest = min(whole.max(), 2 * whole[sizes["carries"] | (whole == whole.min())].max())
    bottom = np.zeros(len(sizes))
    for name, (label, colour) in _COSTS.items():
        top = tops[name].clip(upper=highest).to_numpy()
        ax.bar(places, top - bottom, 0.6, bottom=bottom, color=colour, label=label)
        bottom = top
    for place in places[whole > highest]:
        said = style.literal(f"↑ {formats.about(sizes['cost_to_own'][place])}")
        ax.text(place, highest, said, ha="center", va="bottom", size=8)
    ax.bar(places, -sizes["credit"], 0.6, color=style.GREEN, label="Credit for life left")
    owning = sizes["cost_to_own"].where(whole <= highest)
    ax.plot(places, owning, "D", color=style.INK, ms=5, label="Cost to own")
    ax.axhline(0, color=style.INK, linewidth=0.8)
    labels = [
        f"{row['new_kva']:g} kVA\n{row['load_pu']:.0%}\n{evidence_text.size_verdict(row)}".strip()
        for row in sizes.to_dict("records")
    ]
    ax.set_xticks(places, labels, size=8.5)
    for tick, chosen in zip(ax.get_xticklabels(), sizes["chosen"], strict=True):
        tick.set_fontweight("bold" if chosen else "normal")
    ax.set(xlim=(-0.7, len(sizes) - 0.3), ylim=(-1.2 * sizes["credit"].max(), 1.4 * highest or 1))
    canvas.dollar_axis(ax, "")
    return "Cost and loading at each size"


_PANELS = {"week": _week, "duration": _duration, "customers": _customers, "costs": _costs}

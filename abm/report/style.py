"""Colours that colour-blind readers can tell apart, and the look that all figures share.

Nothing here touches matplotlib's `rcParams` or its backend.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from matplotlib import colormaps
from matplotlib.colors import ListedColormap

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette. Its yellow is left out, being too faint on white.
BLUE, ORANGE, GREEN = "#0072B2", "#E69F00", "#009E73"
VERMILION, SKY, PURPLE = "#D55E00", "#56B4E9", "#CC79A7"
INK, GREY, FAINT = "#1F2328", "#656D76", "#C9CED4"
SERIES = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY)
DASHES = ("-", "--", "-.", ":")

# Lightness falls steadily from low to high, so it reads in grey print too.
RISK_COLOURS = ListedColormap(colormaps["inferno_r"](range(25, 235)), name="risk")

# Each limit keeps its colour and dash in every figure.
LIMIT_LOOKS: dict[str, dict[str, Any]] = {
    "overload": {"color": BLUE, "linestyle": "-"},
    "overheat": {"color": VERMILION, "linestyle": "--"},
    "fuse": {"color": PURPLE, "linestyle": ":"},
    "low_voltage": {"color": GREEN, "linestyle": "-."},
}

SYNTHETIC = "SYNTHETIC load: no real feeder"
_TECHNOLOGIES = {
    "base": ("Base load", FAINT),
    "heat_pump": ("Heat pumps", ORANGE),
    "ev": ("EVs", BLUE),
}


def technology_label(technology: str) -> str:
    name = technology.replace("_", " ")
    return _TECHNOLOGIES.get(technology, (name[:1].upper() + name[1:],))[0]


def technology_colours(technologies: list[str]) -> dict[str, str]:
    """Base load, heat pumps and EVs keep their colours in every figure."""
    spare = (GREEN, PURPLE, SKY, VERMILION)
    others = [name for name in technologies if name not in _TECHNOLOGIES]
    colours = {name: spare[i % len(spare)] for i, name in enumerate(others)}
    return {name: colours.get(name) or _TECHNOLOGIES[name][1] for name in technologies}


def literal(text: object, most: int = 40) -> str:
    """A user's text as a label: short, on one line, and never read as mathematics."""
    shown = "".join(c if c.isprintable() else " " for c in str(text))
    shown = shown if len(shown) <= most else shown[: most - 1] + "…"
    # A legend leaves out any label that starts with an underscore.
    return " " * shown.startswith("_") + shown.replace("$", r"\$")


def tidy(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color=FAINT, linewidth=0.5, alpha=0.7)
    ax.set_axisbelow(True)


def mark_synthetic(ax: Axes) -> None:
    """Say so above the axes, where it covers no data and survives cropping to one panel."""
    if not any(text.get_text() == SYNTHETIC for text in ax.texts):
        ax.annotate(
            SYNTHETIC,
            (1, 1),
            xycoords="axes fraction",
            xytext=(0, 2),
            textcoords="offset points",
            ha="right",
            va="bottom",
            fontsize=7.5,
            color=GREY,
        )

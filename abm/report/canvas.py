"""Axes to draw on, and figures as PNG. The user's backend and `rcParams` are left as they are."""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import matplotlib.style
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator
from PIL import Image

from abm.report import model_range, style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SIZE_INCHES = (6.4, 3.8)


def axes_or_new(ax: Axes | None, size_inches: tuple[float, float] = SIZE_INCHES) -> Axes:
    """New axes are pyplot's, so that a notebook or `plt.show()` displays them."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size_inches, layout="constrained")[1]


def figure_png(
    draw: Callable[[Figure], Any], size_inches: tuple[float, float], dpi: int = 150
) -> bytes:
    """Draw off screen in matplotlib's default style, so that files look alike everywhere."""
    with matplotlib.style.context("default"), warnings.catch_warnings():
        # An id in a script that the font lacks is still whole in the tables.
        warnings.filterwarnings("ignore", "Glyph .* missing from font|Matplotlib currently does")
        figure = Figure(figsize=size_inches, dpi=dpi, layout="constrained")
        canvas, buffer = FigureCanvasAgg(figure), io.BytesIO()
        draw(figure)
        canvas.draw()
    # The page is opaque. Without its alpha, lighter compression is quicker and no larger.
    pixels = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    pixels.save(buffer, "png", dpi=(dpi, dpi), compress_level=3)
    return buffer.getvalue()


def axes_png(draw: Callable[[Axes], Any], size_inches: tuple[float, float] = SIZE_INCHES) -> bytes:
    return figure_png(lambda figure: draw(figure.add_subplot()), size_inches)


def finish(ax: Axes, title: str, *, synthetic: bool, legend: str | None = None) -> Axes:
    style.tidy(ax)
    ax.set_title(title, loc="left", fontsize=11, fontweight="bold", pad=14, y=1)  # y saves a search
    if synthetic:
        style.mark_synthetic(ax)
    if legend and ax.get_legend_handles_labels()[0]:
        ax.legend(loc=legend, fontsize=8.5, framealpha=0.85, edgecolor="none")  # type: ignore
    return ax


def year_axis(ax: Axes, years: Sequence[int]) -> None:
    ax.set_xlim(years[0] - 0.6, years[-1] + 0.6)
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    ax.xaxis.set_major_formatter("{x:.0f}")


def percent_ticks() -> FuncFormatter:
    return FuncFormatter(lambda share, _: f"{100 * share:.3g}%")


def percent_axis(ax: Axes, label: str, highest: float) -> None:
    """From 0, and never so short that next to nothing looks large."""
    top = max(min(1.12 * highest, 1.02), 0.01)
    ax.set_ylim(-0.015 * top, top)
    ax.yaxis.set_major_formatter(percent_ticks())
    ax.set_ylabel(label)


def dollar_axis(ax: Axes, label: str) -> None:
    def short(amount: float, _: Any) -> str:
        units = ((1e9, "bn"), (1e6, "M"), (1e3, "k"))
        size, unit = next((u for u in units if abs(amount) >= u[0]), (1, ""))
        return rf"{'−' * int(amount < 0)}\${abs(amount) / size:.4g}{unit}"

    ax.yaxis.set_major_formatter(FuncFormatter(short))
    ax.set_ylabel(label)


def shade_beyond(ax: Axes, end: float, edge: float) -> None:
    """Cover all from the `end` of the model's range to the axes' `edge`, and say why."""
    ax.axhspan(end, edge, facecolor="#EEF0F2", linewidth=0, zorder=2.5)
    words, place = model_range.BEYOND.capitalize(), ax.get_yaxis_transform()
    ax.text(0.01, (end + edge) / 2, words, transform=place, va="center", size=8.5, c=style.GREY)
    ax.set_ylim(**{"top" if edge > end else "bottom": edge})  # type: ignore[arg-type]


def lone_marker(points: Sequence[Any] | Any) -> str:
    """A line through one point is invisible without it."""
    return "o" if len(points) == 1 else ""

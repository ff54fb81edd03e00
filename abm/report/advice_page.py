"""The advice on one page. Its words are in `advice_text` and `templates/advice.html`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from abm.report import advice_text, canvas, style
from abm.report.html import render

if TYPE_CHECKING:
    from abm.studies.advise.advice import Advice

_MOST_ORDERS, _MOST_WATCHED, _MOST_CHANGES = 10, 5, 4


def advice_page(advice: Advice) -> str:
    changes = [] if advice.changes is None else advice.changes[:_MOST_CHANGES].to_dict("records")
    drawn = len(advice.forecast) > 0
    return render(
        "advice.html",
        advice=advice,
        results=advice.study,
        plan=advice.scenarios[0].plan,
        text=advice_text,
        orders=advice.work_order[:_MOST_ORDERS].to_dict("records"),
        watched=advice.watch_list[:_MOST_WATCHED].to_dict("records"),
        changes=changes,
        doubts=[own.message for own in advice.study.findings if own.level != "read"],
        png=drawn and canvas.figure_png(lambda figure: _draw(advice, figure), (9.5, 2.5)),
    )


def _draw(advice: Advice, figure: Figure) -> None:
    years = advice.scenarios[0].calendar_years
    table = advice.forecast.groupby("year").first().reindex(years).fillna(0)
    units, spend = figure.subplots(1, 2)
    for ax, name, title in (
        (units, "year_units", "Units to buy"),
        (spend, "year_spend", "Spend on upgrades"),
    ):
        low, high = table[f"{name}_p10"], table[f"{name}_p90"]
        ax.bar(years, high - low, bottom=low, color=style.SKY, alpha=0.45, label="10% to 90%")
        ax.plot(years, table[name], "o-", color=style.BLUE, markersize=3, label="Mean")
        ax.set_ylim(0, 1.3 * max(high.max(), table[name].max(), 1))
        canvas.year_axis(ax, years)
        canvas.finish(ax, title, synthetic=advice.study.feeder["synthetic"])
    units.legend(loc="upper left", ncols=2, fontsize=8.5, frameon=False)
    canvas.dollar_axis(spend, "")

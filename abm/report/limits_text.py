"""The limits that units pass, in words and small tables that every view shares."""

from __future__ import annotations

import calendar
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from abm.physics.breaches import BREACHES
from abm.report import model_range
from abm.scenario.limits import LIKELY

if TYPE_CHECKING:
    from abm.results.results import Results
    from abm.scenario import Scenario
    from abm.scenario.plan import PlanSettings

SHORT = {
    "overload": "Overload",
    "overheat": "Overheat",
    "fuse": "Fuse",
    "low_voltage": "Low voltage",
}
NONE_STORED = "These results were saved without limits. Run the study again to see them."


def labels(scenario: Scenario, *, fused: bool) -> dict[str, str]:
    """Each limit with its value. `fused` says that some unit is known to have its own fuse."""
    limits = scenario.limits
    winter = f" ({limits.winter_load_pu:.0%} in winter)" if limits.winter_load_pu else ""
    said = {
        "overload": f"Load over {limits.load_pu:.0%} of rating{winter}",
        "overheat": f"Hot spot over {limits.hot_spot_c:g} °C",
        "fuse": "Load that melts the fuse",
        "low_voltage": f"Voltage under {limits.min_voltage_pu:g} pu",
    }
    return {n: said[n] for n in BREACHES if n != "fuse" or fused or limits.fuse_pu}


def labels_of(results: Results) -> dict[str, str]:
    """Empty if the results have no limits."""
    if results.limits is None:
        return {}
    return labels(results.scenario, fused=results.limits["fuse_probability"].any())


def fleet_table(results: Results) -> pd.DataFrame:
    """The mean number of units past each limit, in the first year and the last."""
    names, years = labels_of(results), results.scenario.calendar_years
    rows = {
        label: [_count(count) for count in results.matrix(f"{name}_probability").sum(axis=0)]
        for name, label in names.items()
    }
    if names:
        lowest = results.matrix("min_voltage_pu").min(axis=0)
        rows["Worst unit's mean lowest voltage, pu"] = [
            model_range.voltage_cell(value) for value in lowest
        ]
    if (heads := results.head_peaks) is not None and len(heads) == len(years):
        rating_kva = heads["rating_kva"].iloc[0]
        rated = f" (rated {rating_kva:,.0f} kVA)" * bool(rating_kva > 0)
        peak_kva = heads["peak_kw"] / results.scenario.transformer.power_factor
        rows[f"Feeder head's peak, kVA{rated}"] = [f"{kva:,.0f}" for kva in peak_kva]
    if (lines := results.line_peaks) is not None and (known := lines["rating_kva"].count()):
        over = lines.groupby("year")["overload_probability"].sum()
        rows[f"Lines over their rating, of {known // len(years):,} rated"] = [*map(_count, over)]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=[f"In {y}" for y in years])
    return table.iloc[:, sorted({0, len(years) - 1})]


def unit_columns(results: Results) -> pd.DataFrame:
    """By `transformer_id`: the first year in which passing each limit is likely, and the like."""
    units = results.transformers
    table = pd.DataFrame(index=pd.Index(units["transformer_id"]))
    if not (names := labels_of(results)):
        return table
    for name in names:
        likely = results.matrix(f"{name}_probability").round(12) >= LIKELY
        year = likely.argmax(axis=1) + results.scenario.start_year
        table[f"{name}_year"] = pd.array(np.where(likely.any(axis=1), year, np.nan), dtype="Int64")
    return table.assign(
        limit_year=table.min(axis=1),
        min_voltage_pu=results.matrix("min_voltage_pu")[:, -1],
        usual_peak=list(map(usual_peak, units["worst_month"], units["worst_hour"])),
    )


def busiest_lines(results: Results, count: int) -> pd.DataFrame | None:
    """The rated lines that are most loaded in the last year, with that `load_pu`."""
    if (lines := results.line_peaks) is None:
        return None
    last = lines[(lines["year"] == lines["year"].max()) & (lines["rating_kva"] > 0)]
    rating_kw = last["rating_kva"] * results.scenario.transformer.power_factor
    return last.assign(load_pu=last["peak_kw"] / rating_kw).nlargest(count, "load_pu")


def usual_peak(month: int, hour: int) -> str:
    return f"{calendar.month_abbr[int(month)]} {int(hour):02}:00"


def caveats(scenario: Scenario) -> str:
    limits = scenario.limits
    own = limits.r_percent is not None and limits.x_percent is not None
    return (
        "Hourly means hide shorter peaks, so they understate every breach. A fuse counts only "
        "where fuse_pu is given. Unless a unit has its own values, voltage assumes "
        f"{limits.primary_voltage_pu:g} pu at the primary, a {limits.service_drop_percent:g}% "
        "drop in the service at rated load, and "
        f"{'the impedance that the scenario sets' if own else 'an impedance typical of its size'}."
    )


def ignored_by(plan: PlanSettings, results: Results) -> bool:
    """Whether some unit passes a limit, and the plan takes no account of that."""
    if plan.breach_cost or plan.max_breach_probability is not None:
        return False
    return any(results.matrix(f"{name}_probability").any() for name in labels_of(results))


def _count(mean: float) -> str:
    return "<1" if 0 < mean < 0.95 else f"{mean:,.0f}"

"""What upgrading one transformer would save in each year, and why the plan chose as it did."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from abm.planning.alerts import CHECK_DATA, act_now, soonest_first
from abm.planning.breaches import heeds_limits, mean_breaches
from abm.planning.choices import list_choices, sizes_on_offer
from abm.planning.compliance import LIMIT_NAMES
from abm.planning.curves import as_curves
from abm.report.formats import dollars, risk
from abm.scenario.limits import LIKELY
from abm.studies.explain.saved import SavedPlan
from abm.studies.explain.unit import TransformerResults
from abm.text import counted
from abm.utility.basis import PlanningBasis, make_basis
from abm.utility.capacity import OrderBook

_TIE_DOLLARS = 0.5


def savings_by_year(unit: TransformerResults, plan: SavedPlan) -> pd.DataFrame | None:
    """A row for each year and size: `cost`, `expected_saving`, and any limit that leaves no room.

    The savings are the planner's own. Room is what the rest of the plan leaves. With a highest
    chance of a breach, `years_cleared` counts the years that each upgrade brings within it.
    """
    settings, basis = plan.settings, _basis(unit, plan)
    if not unit.futures and (settings.sizing or heeds_limits(settings) or basis.costs.needs_energy):
        return None
    curves = as_curves(unit.alone).with_all_costs(basis)
    kva = sizes_on_offer(curves, basis)
    choices = list_choices(curves, basis, kva, everything=True)
    others = plan.schedule[plan.schedule["transformer_id"] != unit.name]
    book, due = OrderBook(basis, futures=1), others["year"].to_numpy(int) - basis.years[0]
    booked_kva, price = others.reindex(columns=["new_kva", "cost"]).to_numpy(float).T
    book.reserve(np.zeros(len(due), int), due, booked_kva, price)
    short, at = book.shortages(0, kva[0]), (choices.year, choices.option)
    deadline = plan.settings.must_do_by.get(unit.name, np.inf)
    limits = {
        "lead time": choices.year < basis.capacity.lead_years,
        "deadline": basis.years[choices.year] > deadline,
        "crew limit": short.crews[at],
        "budget": short.budget[at],
        "stock": short.stock[at],
    }
    table = pd.DataFrame(
        {
            "year": basis.years[choices.year],
            "new_kva": choices.new_kva if basis.settings.sizing else np.nan,
            "cost": choices.price,
            "expected_saving": choices.saving,
            "limit": np.select(list(limits.values()), list(limits), ""),
            **({} if choices.cleared is None else {"years_cleared": choices.cleared}),
        }
    )
    return table.sort_values(["year", "new_kva"], ignore_index=True)


def reasons(unit: TransformerResults, plan: SavedPlan, savings: pd.DataFrame | None) -> list[str]:
    """The verdict in one sentence, then the grounds for it."""
    failure, basis = unit.alone.matrix("failure_probability")[0], _basis(unit, plan)
    first, order = basis.capacity.earliest_year, plan.of(unit.name)
    urgent = failure[first] >= LIKELY
    said = _in_the_plan(unit, plan, savings, urgent=urgent)
    if urgent:
        if order is not None:
            said[0] = f"The plan upgrades it {_option(order)}, for {dollars(order['cost'])}."
        chance = (
            f"Its chance of failure is {risk(failure[first])} by the end of {basis.years[first]}, "
            "before any planned upgrade can take effect."
        )
        return ["It needs action now.", chance, CHECK_DATA, *said]
    year = basis.years[-1] if order is None else int(order["year"])
    if (by_then := failure[year - basis.years[0]]) >= LIKELY:
        when = "all the same" if order is None else "before that"
        said.insert(1, f"It is likely to fail {when}: its risk is {risk(by_then)} by {year}.")
    return said


def other_urgent_units(unit: TransformerResults, plan: SavedPlan) -> list[str]:
    """Name the other units that are likely to fail before any upgrade can help, if any."""
    basis, failure = _basis(unit, plan), unit.results.matrix("failure_probability")
    first, ids = (
        basis.capacity.earliest_year,
        unit.results.transformers["transformer_id"].to_numpy(),
    )
    urgent = (failure[:, first] >= LIKELY) & (ids != unit.name)
    names = soonest_first(ids[urgent], failure[urgent])
    return [f"{act_now(names, basis.years[first], 'other transformer')} {CHECK_DATA}"] * bool(names)


def _in_the_plan(
    unit: TransformerResults, plan: SavedPlan, savings: pd.DataFrame | None, *, urgent: bool
) -> list[str]:
    order, settings, years = plan.of(unit.name), plan.settings, unit.alone.failure["year"]
    failure = unit.alone.matrix("failure_probability")
    exposed = _basis(unit, plan).costs.losses_so_far(failure)[0, -1]
    said = [
        "It is not in the plan."
        if order is None
        else f"Upgrade it {_option(order)}, for {dollars(order['cost'])}.",
        f"Left alone until the end of {years.iloc[-1]}, its expected cost of failure is "
        f"{dollars(exposed)}, discounted.",
    ]
    said += _breaches(unit, plan)
    if unit.name in settings.exclude:
        said.append("plan.exclude keeps it out.")
    if unit.name in (*settings.must_do, *settings.must_do_by):
        deadline = settings.must_do_by.get(unit.name, years.iloc[-1])
        said.append(f"The plan's settings require its upgrade by {deadline}.")
    if savings is None:
        return said
    if "years_cleared" in savings and (savings["years_cleared"] > 0).any():
        said += _clearing(savings, plan, order, excluded=unit.name in settings.exclude)
        if order is None:
            return said
        # Dollars decide only among the choices that clear as many years.
        savings = savings[savings["years_cleared"] == _cleared_by(order, savings)]
        if savings.empty:
            return said
    best = savings.loc[savings["expected_saving"].idxmax()].to_dict()
    if order is None and best["expected_saving"] <= 0:
        if urgent:
            return [*said, "A planned upgrade comes at the end of its year, which is too late."]
        price = f"{'from ' * settings.sizing}{dollars(savings['cost'].min())}"
        return [*said, f"In no year would an upgrade ({price}) save more than it costs."]
    if order is None:
        said.append(
            f"An upgrade would pay: {_option(best)} it would save "
            f"{dollars(best['expected_saving'])} net."
        )
        if unit.name in settings.exclude:
            return said
        return [*said, _obstacle(savings[savings["expected_saving"] > 0], plan, "where it pays")]
    saving = order["expected_saving"]
    said.append(
        f"The upgrade is expected to save {dollars(saving)} more than it costs."
        if saving >= 0
        else f"The upgrade is expected to cost {dollars(-saving)} more than it saves."
    )
    better = savings[savings["expected_saving"] > saving + _TIE_DOLLARS]
    if better.empty:
        return [*said, _best_year(savings, order)]
    said.append(
        f"Taken alone it would be done {_option(best)}, saving "
        f"{dollars(best['expected_saving'] - saving)} more."
    )
    return [*said, _obstacle(better, plan, "that saves more")]


def _breaches(unit: TransformerResults, plan: SavedPlan) -> list[str]:
    """What its breaches would cost, and which limit drove its upgrade."""
    settings, said = plan.settings, []
    if settings.breach_cost and unit.futures:
        basis = _basis(unit, plan)
        breaches = mean_breaches([(unit.alone, 1)], basis)
        expected, cost = breaches.expected[0], basis.costs.total(breaches=breaches.severity[0])
        said.append(
            f"Its expected years past a limit, {expected.sum():.1f}, would cost a further "
            f"{dollars(cost)}."
        )
    if (reason := (plan.of(unit.name) or {}).get("reason")) in LIMIT_NAMES.values():
        said.append(f"The {reason} limit drove the upgrade.")
    return said


def _clearing(
    savings: pd.DataFrame, plan: SavedPlan, order: dict[str, Any] | None, *, excluded: bool
) -> list[str]:
    """How the plan's choice stands against the highest allowed chance of a breach."""
    cleared, most = _cleared_by(order, savings), int(savings["years_cleared"].max())
    allowed = f"the allowed {100 * (plan.settings.max_breach_probability or 0):g} % chance"
    if order is None:
        said = [f"An upgrade could bring {counted(most, 'year')} within {allowed} of a breach."]
    else:
        said = [
            f"The upgrade brings {counted(cleared, 'year')} within {allowed} of a breach"
            + f", where another could bring {most}" * (most > cleared)
            + ". Savings are compared among choices that bring as many."
        ]
    if most > cleared and not excluded:
        more = savings[savings["years_cleared"] > cleared]
        said.append(_obstacle(more, plan, "that does so" if order is None else "that brings more"))
    return said


def _cleared_by(order: dict[str, Any] | None, savings: pd.DataFrame) -> int:
    if order is None:
        return 0
    same_size = np.isclose(savings["new_kva"], order.get("new_kva", np.nan), equal_nan=True)
    return int(savings["years_cleared"][same_size & (savings["year"] == order["year"])].sum())


def _basis(unit: TransformerResults, plan: SavedPlan) -> PlanningBasis:
    """The plan's basis for this unit alone, without what names other units or their sizes."""
    sizes = tuple({*plan.settings.sizes_kva, *plan.settings.stock})
    alone: dict[str, Any] = {"must_do": (), "must_do_by": {}, "exclude": ()}
    settings, years = plan.settings.model_copy(update=alone), unit.alone.failure["year"]
    lenient = settings.model_copy(update={"sizes_kva": sizes})
    new_peak_pu = unit.alone.scenario.utility.new_peak_pu
    basis = make_basis(lenient, unit.alone.transformers, years.to_numpy(), new_peak_pu)
    return replace(basis, settings=settings, sizing=replace(basis.sizing, settings=settings))


def _option(row: dict[str, Any]) -> str:
    size = "" if pd.isna(row.get("new_kva")) else f" to {row['new_kva']:g} kVA"
    return f"in {int(row['year'])}{size}"


def _best_year(savings: pd.DataFrame, order: dict[str, Any]) -> str:
    loss = order["expected_saving"] - savings.groupby("year")["expected_saving"].max()
    sides = {
        -1: "A year sooner would save {} less, as the money is spent earlier.",
        1: "A year later would save {} less, as it may fail meanwhile.",
    }
    near = {step: loss.get(order["year"] + step, 0) for step in sides}
    said = [sides[step].format(dollars(lost)) for step, lost in near.items() if lost > _TIE_DOLLARS]
    return " ".join([f"No other year{' or size' * ('new_kva' in order)} saves more.", *said])


def _obstacle(wanted: pd.DataFrame, plan: SavedPlan, which: str) -> str:
    """Name the limits only if they do block every one of the `wanted` options."""
    if (wanted["limit"] != "").all():
        names = " and the ".join(wanted["limit"].unique())
        said = f"Every choice {which} is closed by the {names}."
        if len(plan.schedule) and wanted["limit"].isin(["crew limit", "budget", "stock"]).any():
            gain = "leaves the fewest unit-years over, and then " * ("years_cleared" in wanted)
            said += f" What room there is goes where it {gain}saves the most over the whole plan."
        return said
    if plan.status != "optimal":
        return "No limit stands in the way: the search stopped short of the best plan."
    return (
        "No built-in limit stands in the way. The plan had constraints of your own, or was made "
        "from other risks than these."
    )

"""What to replace now, and why."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from abm.physics.breaches import BREACHES
from abm.planning.breaches import heeds_limits
from abm.planning.compliance import LIMIT_NAMES
from abm.policies.adaptive import Adaptive
from abm.policies.sets import FutureSet
from abm.policies.stored_operations import StoredOperations
from abm.policies.training import ADAPTIVE, Training
from abm.report.formats import about, risk
from abm.rules.policies import Policy
from abm.scenario.limits import LIKELY
from abm.text import counted
from abm.utility.capacity import OrderBook
from abm.utility.sizing import size_to_carry

ORDER, WAITING = "order", "waiting"
FAILURE_RISK = "failure risk"
PLACE = ("feeder_id", "bus", "x", "y")
YEARS_AHEAD = 5
_DOUBTFUL_PU = 3.0
_CLOSE_DOLLARS = 500  # a smaller saving is within the regression's own noise


class Today:
    """The whole fleet before the first year. `failure` is cumulative, with no upgrades."""

    def __init__(self, trained: Training) -> None:
        self.trained, self.settings = trained, trained.settings
        self.basis = trained.basis_for(trained.policies[ADAPTIVE])
        self.units = self.basis.transformers
        self.failure = trained.risks.failure
        likeliest = max(trained.mix, key=lambda part: part[1])[0]
        self._opening = FutureSet(likeliest, range(1)).read(self.settings, years=1)
        self.fleet = self.operations().fleet()
        self.peak_kw = self.fleet.peak_kva[0] * likeliest.scenario.transformer.power_factor
        self.first_risk = np.maximum(self.failure[:, 0], self.fleet.risk(1)[0])
        self.kw_per_kva = likeliest.scenario.transformer.power_factor
        # The chance of passing each limit, [limit, transformer, year], in the next years only.
        self.breaches: Any = None
        if heeds_limits(self.settings.plan):
            near = self.settings.plan.lead_time_years + YEARS_AHEAD
            self.breaches = trained.risks.breaches[:, :, :near].swapaxes(0, 1)
        self.over_allowed = np.zeros(len(self.units), bool)
        if limit_policy := trained.limit_policy:
            self.over_allowed = limit_policy.excess(self.fleet, self.settings.utility)[0] > 0

    def operations(self) -> StoredOperations:
        return StoredOperations(self._opening, self.basis)

    def table(self, rows: np.ndarray, **columns: object) -> pd.DataFrame:
        """The units at `rows`: id and rating, then `columns`, then what is known of them."""
        units = self.units.iloc[rows].reset_index(drop=True)
        scaled = (self.units["kva"] != self.units["rating_kva"]).any()
        return pd.DataFrame(
            {
                "transformer_id": units["transformer_id"],
                "kva": self.basis.sizing.first_kva[rows],
                **columns,
                "peak_kw": self.peak_kw[rows].round(1),
                "customers": units["customers"],
                **({"nameplate_kva": units["kva"]} if scaled else {}),
                **{name: units[name] for name in PLACE if name in units},
            }
        )


def work_order(today: Today, policy: type[Policy]) -> pd.DataFrame:
    """The policy's orders, after every unit that is not likely to last the first year."""
    operations, fleet, basis = today.operations(), today.fleet, today.basis
    lead_years, last = basis.capacity.lead_years, len(basis.years) - 1
    operations.begin_year()
    operations.consult(policy)
    upgrades = operations.book.pending()
    ordered = (upgrades.last_done[0] == 0) | (upgrades.due[0] == lead_years)
    first_risk = today.first_risk
    urgent = first_risk >= LIKELY
    soon = basis.costs.unit_losses(today.failure[:, : lead_years + YEARS_AHEAD].mean(axis=1))
    rows = np.flatnonzero(ordered | urgent)
    if today.breaches is not None:
        passing = today.breaches.max(axis=0).mean(axis=1)
        soon += basis.costs.dollars(breaches=passing) + passing * today.over_allowed
    overload = urgent * fleet.peak_load_pu[0]
    rows = rows[np.lexsort((-soon[rows], -overload[rows], -(urgent * first_risk).round(2)[rows]))]
    needed_kva = size_to_carry(today.settings, fleet.rating_kva[0], fleet.peak_kva[0])
    new_kva = np.where(ordered, upgrades.kva[0], needed_kva)[rows]
    savings = np.zeros(len(ordered))
    if issubclass(policy, Adaptive):
        candidates = policy.candidates(fleet)
        savings[candidates.rows] = candidates.saving.max(axis=1)

    reasons, drivers = [], []
    for row, kva in zip(rows.tolist(), new_kva.tolist(), strict=True):
        said = [_state(today, row)]
        driver, chance = _driver(today, row)
        drivers.append(FAILURE_RISK if urgent[row] else driver)
        if urgent[row]:
            said += _urgency(today, row, first_risk[row], kva)
            said += [] if ordered[row] else [_obstacle(today, operations.book, row, kva)]
        elif driver in LIMIT_NAMES.values():
            said.append(
                f"Left alone, its chance of passing the {driver} limit in "
                f"{basis.years[lead_years]} is {risk(chance)}."
            )
            said += [_why_now(today, row, savings[row])]
        else:
            by = min(lead_years + YEARS_AHEAD - 1, last)
            near, far = (risk(today.failure[row, t]) for t in (by, last))
            chances = f"{near} by {basis.years[by]}"
            chances += f" and {far} by {basis.years[last]}" * (far != near)
            said += [f"Left alone, its chance of failing is {chances}."]
            said += [_why_now(today, row, savings[row])]
        reasons.append(" ".join(said))
    return today.table(
        rows,
        new_kva=new_kva,
        cost=today.basis.sizing.price(rows, new_kva),
        reason=pd.array(reasons, dtype="str"),
        driver=pd.array(drivers, dtype="str"),
        status=pd.array(np.where(ordered[rows], ORDER, WAITING), dtype="str"),
        in_service_year=pd.array(np.where(ordered[rows], fleet.year + lead_years, np.nan), "Int64"),
        first_year_risk=first_risk[rows].round(4),
    )


def limit_notes(today: Today, orders: pd.DataFrame) -> list[str]:
    """Say so if crews or money run out, since the work order may then be short of what pays."""
    basis, placed = today.basis, orders[orders["status"] == ORDER]
    arrival = basis.capacity.lead_years
    if arrival >= len(basis.years):
        return ["The lead time is as long as the study, so nothing can be ordered. Raise `years`."]
    book, price = OrderBook(basis, futures=1), placed["cost"].to_numpy()
    futures, due = np.zeros(len(placed), int), np.full(len(placed), arrival)
    book.reserve(futures, due, placed["new_kva"].to_numpy(), price)
    cheapest = basis.sizing.offered_prices.min(axis=1).argmin()
    short = book.shortages(cheapest, basis.sizing.offered_kva[cheapest])
    if short.crews[arrival].all():
        limit = "crews allow no {}upgrades in {} (plan.max_per_year)"
    elif short.budget[arrival].all():
        limit = "budget allows no {}upgrades in {} (plan.budget)"
    else:
        return []
    return [f"Your {limit.format('more ' * bool(len(placed)), basis.years[arrival])}."]


def _driver(today: Today, row: int) -> tuple[str, float]:
    """What calls for the order; and if that is a limit, the chance of passing it on arrival."""
    plan, basis = today.settings.plan, today.basis
    if today.basis.capacity.booked_year[row] == plan.lead_time_years:
        return "must-do", 0.0
    if today.breaches is None or plan.lead_time_years >= len(basis.years):
        return FAILURE_RISK, 0.0
    chances = today.breaches[:, row, plan.lead_time_years :]
    limit = int(chances.sum(axis=1).argmax())
    failing = (
        today.failure[row, : plan.lead_time_years + YEARS_AHEAD][-1] * basis.costs.failure_cost[row]
    )
    if basis.costs.dollars(breaches=chances[limit].sum()) > failing or today.over_allowed[row]:
        return LIMIT_NAMES[BREACHES[limit]], float(chances[limit, 0])
    return FAILURE_RISK, 0.0


def _state(today: Today, row: int) -> str:
    fleet = today.fleet
    said = (
        f"It peaks at {today.peak_kw[row]:,.0f} kW, {fleet.peak_load_pu[0, row]:.0%} of its rating"
    )
    if today.settings.failure.calendar_hazard and fleet.service_years[0, row] >= 1:
        said += f", and is {counted(round(fleet.service_years[0, row]), 'year')} old"
    return f"{said}."


def _urgency(today: Today, row: int, chance: float, new_kva: float) -> list[str]:
    year, lead_years = today.fleet.year, today.settings.plan.lead_time_years
    said = [f"Its chance of failing in {year} is {risk(chance)}."]
    if lead_years:
        said.append(
            f"A new unit cannot come before {year + lead_years}: use a spare, or move load off it."
        )
    if today.fleet.peak_kva[0, row] > 1.5 * new_kva:
        said.append("No size in plan.sizes_kva is large enough: split its load.")
    if today.fleet.peak_load_pu[0, row] >= _DOUBTFUL_PU:
        said.append("Check its rating and meters first: the load may be an error.")
    return said


def _obstacle(today: Today, book: OrderBook, row: int, kva: float) -> str:
    capacity, years = today.basis.capacity, len(today.basis.years)
    short = book.shortages(row, np.array([kva]))
    at = min(capacity.lead_years, years - 1), 0
    limits = {
        "plan.exclude keeps it out": capacity.excluded[row],
        "nothing could arrive within the study": capacity.lead_years >= years,
        "no crew is free (plan.max_per_year)": short.crews[at],
        "the year's budget does not cover it (plan.budget)": short.budget[at],
        "its size is out of stock (plan.stock)": short.stock[at],
        "its measured load alone does not call for it, so watch it closely": (
            today.fleet.risk(1)[0, row] < LIKELY
        ),
        "no larger size is on offer (plan.sizes_kva)": True,
    }
    return f"It is NOT ordered: {next(words for words, holds in limits.items() if holds)}."


def _why_now(today: Today, row: int, saving: float) -> str:
    if today.basis.capacity.booked_year[row] == today.settings.plan.lead_time_years:
        return "It is a must-do, and cannot wait."
    if today.over_allowed[row]:
        return "Its chance of passing a limit is predicted to be over the highest allowed."
    if not today.trained.learned:
        return f"It is past the threshold of the {today.trained.best_rule}."
    if saving < _CLOSE_DOLLARS:
        return "It is a close call: waiting a year is expected to cost only a little more."
    return f"Waiting a year is expected to cost about {about(round(saving, -2))} more."

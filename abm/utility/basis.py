"""The planning basis: one study's costs, sizes and capacity, with the upgrades already booked."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.scenario import Scenario
from abm.scenario.plan import PlanSettings
from abm.utility import yard
from abm.utility.actions import Orders
from abm.utility.capacity import NEVER, Capacity, OrderBook, make_capacity, rows_of
from abm.utility.costs import Costs, amounts, make_costs
from abm.utility.events import BOUGHT, OPEN_ORDER
from abm.utility.sizing import Sizing, is_rating, make_sizing, rank_sizes, rounded_kva
from abm.utility.yard import Spares


@dataclass(frozen=True, kw_only=True, eq=False)
class PlanningBasis:
    """The scenario's `plan` table, checked and worked out for some transformers and years.

    The fixed plan, the policies and the `Utility` agent all take their numbers from one of these.

    Attributes:
        settings: The `plan` table.
        transformers: A row for each, in the order of every array over transformers.
        years: The calendar years of the study.
    """

    settings: PlanSettings
    transformers: pd.DataFrame
    years: np.ndarray
    costs: Costs
    sizing: Sizing
    capacity: Capacity

    @cached_property
    def ids(self) -> list[str]:
        return self.transformers["transformer_id"].tolist()

    def of_transformers(self, rows: np.ndarray) -> PlanningBasis:
        """Return the same prices and yearly limits, for the transformers at `rows` only."""
        return replace(
            self,
            transformers=self.transformers.iloc[rows].reset_index(drop=True),
            costs=self.costs.of_transformers(rows),
            sizing=self.sizing.of_transformers(rows),
            capacity=self.capacity.of_transformers(rows),
        )

    def share(self, rows: np.ndarray) -> PlanningBasis:
        """Do as `of_transformers` does, but with only those transformers' part of the limits."""
        large_prices = self.sizing.prices(4 * self.sizing.first_kva[:, None])
        capacity = self.capacity.share(rows, float(np.median(large_prices)))
        return replace(self.of_transformers(rows), capacity=capacity)


def make_basis(
    settings: PlanSettings, transformers: pd.DataFrame, years: np.ndarray, new_peak_pu: float = 1
) -> PlanningBasis:
    """Return the basis for a fixed plan, in which nothing is booked."""
    sizing = make_sizing(settings, transformers, new_peak_pu)
    return PlanningBasis(
        settings=settings,
        transformers=transformers,
        years=years,
        costs=make_costs(sizing, transformers, years),
        sizing=sizing,
        capacity=make_capacity(settings, transformers, years),
    )


def basis_of(scenario: Scenario, transformers: pd.DataFrame) -> PlanningBasis:
    """Do as `make_basis` does, with a scenario's settings and years."""
    years = np.array(scenario.calendar_years)
    return make_basis(scenario.plan, transformers, years, scenario.utility.new_peak_pu)


def open_orders_basis(
    scenario: Scenario, transformers: pd.DataFrame, spares: Spares = ()
) -> PlanningBasis:
    """Return the basis with `spares` in its yard, and only the open orders booked."""
    basis = basis_of(scenario, transformers)
    capacity = replace(basis.capacity, spares=yard.stocked(scenario.plan, spares))
    book = OrderBook(replace(basis, capacity=capacity), futures=1)
    _book_open_orders(book)
    return replace(basis, capacity=book.as_booked())


def booked_basis(
    scenario: Scenario, transformers: pd.DataFrame, schedule: Iterable = (), spares: Spares = ()
) -> PlanningBasis:
    """Return the basis for a utility: its open orders, its `schedule`, and the other must-dos."""
    book = OrderBook(open_orders_basis(scenario, transformers, spares), futures=1)
    _book_schedule(book, schedule)
    _book_must_dos(book)
    return replace(book.basis, capacity=book.as_booked())


def after_open_orders(scenario: Scenario, transformers: pd.DataFrame) -> Scenario:
    """Return the scenario for a fixed plan that a utility with open orders could carry out.

    Their crews are taken out of its limits, and their units are left alone.
    """
    basis, plan = open_orders_basis(scenario, transformers), scenario.plan
    ordered = {basis.ids[row] for row in np.flatnonzero(basis.capacity.booked_year != NEVER)}
    if not ordered:
        return scenario
    left = {
        "max_per_year": tuple(basis.capacity.crews.astype(int).tolist()),
        "must_do": tuple(name for name in plan.must_do if name not in ordered),
        "must_do_by": {name: by for name, by in plan.must_do_by.items() if name not in ordered},
        "exclude": tuple(sorted({*plan.exclude, *ordered})),
    }
    return scenario.model_copy(update={"plan": plan.model_copy(update=left)})


def one_order(row: int, kva: float) -> Orders:
    """Return the order for an upgrade at one site of a single future."""
    return Orders(np.zeros(1, int), np.array([row]), np.array([kva]))


def _book_open_orders(book: OrderBook) -> None:
    """Book the orders that were placed before the study. One that is overdue goes in at once."""
    basis = book.basis
    kva, year = (amounts(basis.transformers, f"on_order_{name}") for name in ("kva", "year"))
    for row in np.flatnonzero(year > basis.years[-1])[:1]:
        raise InputError(
            f"open_orders.csv: '{basis.ids[row]}' is due in {year[row]:.0f}, after the study's "
            f"last year, {basis.years[-1]}. Correct its year, or raise `years`."
        )
    # An order from before the study whose size is already on the record has been carried out.
    done = (year < basis.years[0]) & (kva == amounts(basis.transformers, "kva"))
    rows = np.flatnonzero(np.isfinite(kva) & ~done)
    due = np.maximum(year[rows] - basis.years[0], 0).astype(int)
    book.book(Orders(0 * rows, rows, rounded_kva(kva[rows]), source=OPEN_ORDER), due)
    np.maximum(book.crews, 0, out=book.crews)  # they go in, even if the crews must work longer


def _book_schedule(book: OrderBook, schedule: Iterable) -> None:
    basis, capacity = book.basis, book.basis.capacity
    entries = [_checked(entry, basis.years[capacity.lead_years :].tolist()) for entry in schedule]
    rows = rows_of(basis.transformers, [name for name, _, _ in entries], "The utility's schedule")
    seen: set[int] = set()
    for row, (name, year, _) in zip(rows.tolist(), entries, strict=True):
        if row in seen or capacity.excluded[row]:
            raise InputError(
                f"The utility's schedule: '{name}' is there twice, or is in plan.exclude. "
                "Take it out of one place."
            )
        seen.add(row)
        if (deadline := capacity.deadline[row]) != NEVER and basis.years[deadline] < year:
            raise InputError(
                f"The utility's schedule has '{name}' in {year}, but plan.must_do_by needs it by "
                f"{basis.years[deadline]}. Change one of the two."
            )
    due = np.array([year - basis.years[0] for _, year, _ in entries], int)
    sizes_kva = np.array([kva for _, _, kva in entries], float)
    new = book.pending().due[0, rows] == NEVER  # an open order stands
    book.book(Orders(0 * rows[new], rows[new], sizes_kva[new]), due[new])
    for year in basis.years[book.overdrawn()[0]][:1]:
        raise InputError(
            "The utility's schedule needs more than plan.max_per_year, plan.budget or "
            f"plan.stock allow in {year}. Raise those, or move upgrades to other years."
        )


def _checked(entry: tuple, years: list[int]) -> tuple[str, int, float]:
    if isinstance(entry, tuple | list) and len(entry) == 3:
        name, year, kva = entry
        if np.isscalar(year) and year in years and is_rating(kva):
            return str(name), int(entry[1]), float(rounded_kva(kva))
    raise InputError(
        f"The utility's schedule has {entry!r:.60}. Give (transformer_id, year, kva), with a "
        "rating above 0 and a year of the study that leaves room for plan.lead_time_years."
    )


def _book_must_dos(book: OrderBook) -> None:
    """Book an upgrade for each must-do unit that the schedule has left out.

    The earliest deadline chooses first. Each takes the latest year with room, and the next size up
    that fits there, or else its own size. Strict sizing leaves out those that would not carry its
    peak, and books nothing if none would. One that must be ordered at once takes a spare if it can.
    """
    basis, capacity, sizing = book.basis, book.basis.capacity, book.basis.sizing
    rows = np.flatnonzero((capacity.deadline != NEVER) & (book.pending().due[0] == NEVER))
    for row in rows[np.argsort(capacity.deadline[rows], kind="stable")]:
        offered_kva, own_kva = sizing.offered_kva[row], sizing.first_kva[row]
        preference = rank_sizes(offered_kva, own_kva, needed_kva=0)
        ranked = np.argsort(-preference, kind="stable")[: np.count_nonzero(preference)]
        choices_kva = np.append(offered_kva[ranked], own_kva)
        choices_kva = choices_kva[sizing.carries(choices_kva, sizing.measured_peak_kva[row])]
        if not len(choices_kva):
            continue
        fits = ~book.shortages(row, choices_kva).any()[: capacity.deadline[row] + 1]
        fits[: capacity.lead_years] = False
        if not fits.any():
            raise InputError(
                f"The must-do '{basis.ids[row]}' fits in no year up to "
                f"{basis.years[len(fits) - 1]}. Raise plan.max_per_year, plan.budget or "
                "plan.stock, or shorten plan.lead_time_years."
            )
        due = np.flatnonzero(fits.any(axis=1))[-1]
        book.book(one_order(row, choices_kva[fits[due].argmax()]), due)
    pending = book.pending()
    at_once = (capacity.deadline != NEVER) & (pending.due[0] == capacity.lead_years)
    for row in np.flatnonzero(at_once & (pending.source[0] == BOUGHT)).tolist():
        bought = one_order(row, pending.kva[0, row])
        book.cancel(bought.futures, bought.rows)
        orders = book.from_yard(0, row, bought.kva[0]) or bought
        book.book(orders, book.due_years(0, orders))

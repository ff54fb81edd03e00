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
from abm.utility.actions import Orders
from abm.utility.capacity import NEVER, Capacity, OrderBook, make_capacity, rows_of
from abm.utility.costs import Costs, amounts, make_costs
from abm.utility.sizing import Sizing, is_rating, rank_sizes, rounded_kva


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
    settings: PlanSettings, transformers: pd.DataFrame, years: np.ndarray
) -> PlanningBasis:
    """Return the basis for a fixed plan, in which nothing is booked."""
    first_kva = rounded_kva(amounts(transformers, "rating_kva"))
    return PlanningBasis(
        settings=settings,
        transformers=transformers,
        years=years,
        costs=make_costs(settings, transformers, years),
        sizing=Sizing(settings, first_kva, amounts(transformers, "upgrade_cost")),
        capacity=make_capacity(settings, transformers, years),
    )


def booked_basis(
    scenario: Scenario, transformers: pd.DataFrame, schedule: Iterable = ()
) -> PlanningBasis:
    """Return the basis for a utility, with its `schedule` booked, and then the other must-dos."""
    basis = make_basis(scenario.plan, transformers, np.array(scenario.calendar_years))
    book = OrderBook(basis, futures=1)
    _book_schedule(book, schedule)
    _book_must_dos(book)
    return replace(basis, capacity=book.as_booked())


def one_order(row: int, kva: float) -> Orders:
    """Return the order for an upgrade at one site of a single future."""
    return Orders(np.zeros(1, int), np.array([row]), np.array([kva]))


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
    book.book(Orders(0 * rows, rows, np.array([kva for _, _, kva in entries], float)), due)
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
    that fits there, or else its own size.
    """
    basis, capacity, sizing = book.basis, book.basis.capacity, book.basis.sizing
    rows = np.flatnonzero((capacity.deadline != NEVER) & (book.pending().due[0] == NEVER))
    for row in rows[np.argsort(capacity.deadline[rows], kind="stable")]:
        offered_kva, own_kva = sizing.offered_kva[row], sizing.first_kva[row]
        preference = rank_sizes(offered_kva, own_kva, needed_kva=0)
        ranked = np.argsort(-preference, kind="stable")[: np.count_nonzero(preference)]
        choices_kva = np.append(offered_kva[ranked], own_kva)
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

"""What a utility has to work with: its limits, less the upgrades that are booked from the start."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.scenario import Scenario
from abm.scenario.terms import Terms, make_terms, rows_of

ROUNDING_DOLLARS = 1e-6
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class Remit:
    """`terms` has what is left of each limit. `due` is a year index by transformer, or −1.

    A booked unit leaves `terms.stock` in its own year, so that a dropped order can put it back.
    What is free in a year is the least that is left in that year or a later one.
    """

    terms: Terms
    due: np.ndarray
    kva: np.ndarray

    @cached_property
    def first_kva(self) -> np.ndarray:
        return self.terms.transformers["rating_kva"].to_numpy(float).round(6)

    def of_transformers(self, rows: np.ndarray) -> Remit:
        return Remit(self.terms.of_transformers(rows), self.due[rows], self.kva[rows])

    def sizes_kva(self) -> np.ndarray:
        """[transformer, size on offer]. A unit above the largest can only be renewed."""
        ladder, first = np.array(self.terms.settings.sizes_kva, float), self.first_kva[:, None]
        return np.where(first > ladder[-1], first, ladder)

    def price(self, rows: np.ndarray | int, kva: np.ndarray | float) -> np.ndarray:
        return self.terms.price_of(rows, kva, self.first_kva[rows])

    def share(self, rows: np.ndarray) -> Remit:
        """The part of a territory's limits that goes to one feeder, whose `rows` are in a run.

        It is in proportion to the feeder's transformers, but in whole upgrades, dealt out in turn
        so that a small feeder's year comes round too. The feeders' parts add up to the whole.
        """
        terms, ends = self.terms, np.array([[rows[0]], [rows[-1] + 1]]) / len(self.due)
        turn = (0.5 + _GOLDEN * np.arange(len(terms.years))) % 1

        def dealt(counts: np.ndarray) -> np.ndarray:
            return np.diff(np.floor(ends * counts + turn), axis=0)[0]

        # Money follows crews, since part of a unit's price would buy nothing.
        dear = np.median(self.price(np.arange(len(self.due)), 4 * self.first_kva))
        afforded = np.floor(terms.budget / max(dear, ROUNDING_DOLLARS))
        lots = np.maximum(np.minimum(terms.crew, afforded), 1)
        part, paid = dealt(lots) / lots, np.minimum(lots, terms.crew)
        free = {kva: np.minimum.accumulate(n[::-1])[::-1] for kva, n in terms.stock.items()}
        unlimited = np.isinf(terms.budget)
        own = replace(
            terms.of_transformers(rows),
            crew=dealt(paid) + dealt(terms.crew - paid),
            budget=np.where(unlimited, np.inf, part * np.where(unlimited, 0, terms.budget)),
            stock={kva: dealt(np.diff(n, prepend=0)).cumsum() for kva, n in free.items()},
        )
        return Remit(own, self.due[rows], self.kva[rows])


def make_remit(scenario: Scenario, transformers: pd.DataFrame, schedule: Iterable = ()) -> Remit:
    """Book a utility's `schedule`, and then each other must-do as late as the limits allow."""
    terms = make_terms(scenario.plan, transformers, np.array(scenario.calendar_years))
    remit = Remit(terms, np.full(len(transformers), -1), np.zeros(len(transformers)))
    years = terms.years[terms.settings.lead_time_years :].tolist()
    orders = [_checked(order, years) for order in schedule]
    rows = rows_of(transformers, [name for name, _, _ in orders], "The utility's schedule")
    for row, (name, year, kva) in zip(rows, orders, strict=True):
        if remit.due[row] >= 0 or terms.excluded[row]:
            raise InputError(
                f"The utility's schedule: '{name}' is there twice, or is in plan.exclude. "
                "Take it out of one place."
            )
        remit.due[row], remit.kva[row] = year - terms.years[0], kva
        if 0 <= terms.deadline[row] < remit.due[row]:
            raise InputError(
                f"The utility's schedule has '{name}' in {year}, but plan.must_do_by needs it by "
                f"{terms.years[terms.deadline[row]]}. Change one of the two."
            )
    stock = {kva: units.copy() for kva, units in terms.stock.items()}
    left = replace(terms, crew=terms.crew.copy(), budget=terms.budget.copy(), stock=stock)
    for row, price in zip(rows, remit.price(rows, remit.kva[rows]), strict=True):
        if not _take(left, remit.due[row], remit.kva[row], price):
            raise InputError(
                "The utility's schedule needs more than plan.max_per_year, plan.budget or "
                f"plan.stock allow in {terms.years[remit.due[row]]}. Raise those, or move upgrades "
                "to other years."
            )
    _book_must_dos(remit, left)
    return replace(remit, terms=left)


def is_rating(kva: Any) -> bool:
    return isinstance(kva, Real) and not isinstance(kva, bool) and 1e-3 <= float(kva) < np.inf


def _checked(order: tuple, years: list[int]) -> tuple[str, int, float]:
    if isinstance(order, tuple | list) and len(order) == 3:
        name, year, kva = order
        if np.isscalar(year) and year in years and is_rating(kva):
            return str(name), int(order[1]), round(float(kva), 6)
    raise InputError(
        f"The utility's schedule has {order!r:.60}. Give (transformer_id, year, kva), with a "
        "rating above 0 and a year of the study that leaves room for plan.lead_time_years."
    )


def _book_must_dos(remit: Remit, left: Terms) -> None:
    """The earliest deadline chooses first. Each gets the next size up that fits, or its own."""
    rows = np.flatnonzero((left.deadline >= 0) & (remit.due < 0))
    rows = rows[np.argsort(left.deadline[rows], kind="stable")]
    sizes = np.column_stack([remit.sizes_kva()[rows], remit.first_kva[rows]])
    prices, first = remit.price(rows[:, None], sizes), left.settings.lead_time_years
    for row, ladder, dollars in zip(rows, sizes.tolist(), prices.tolist(), strict=True):
        *others, same = zip(ladder, dollars, strict=True)
        offers = [*(offer for offer in others if offer[0] > same[0]), same]
        free = (left.crew >= 1) & (left.budget + ROUNDING_DOLLARS >= min(p for _, p in offers))
        years = first + np.flatnonzero(free[first : left.deadline[row] + 1])
        for year, (kva, price) in product(years[::-1], offers):
            if _take(left, year, kva, price):
                remit.due[row], remit.kva[row] = year, kva
                break
        else:
            name = left.transformers["transformer_id"].iloc[row]
            raise InputError(
                f"The must-do '{name}' fits in no year up to {left.years[left.deadline[row]]}. "
                "Raise plan.max_per_year, plan.budget or plan.stock, or shorten "
                "plan.lead_time_years."
            )


def _take(left: Terms, year: int, kva: float, price: float) -> bool:
    """Take one upgrade out of the limits, in place, if it fits."""
    shelf = left.stock.get(kva, np.ones(len(left.years)))[year:]
    if left.crew[year] < 1 or price > left.budget[year] + ROUNDING_DOLLARS or shelf.min() < 1:
        return False
    left.crew[year] -= 1
    left.budget[year] -= price
    shelf -= 1
    return True

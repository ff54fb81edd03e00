"""What a utility has to work with: its limits, less the upgrades that are booked from the start."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.scenario import Scenario
from abm.scenario.terms import Terms, make_terms, rows_of

ROUNDING_DOLLARS = 1e-6
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class Remit:
    """`terms` has what is left of each limit. `due` is a year index by transformer, or −1."""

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
        lots = np.minimum(
            terms.crew, np.maximum(np.floor(terms.budget / max(dear, ROUNDING_DOLLARS)), 1)
        )
        part = dealt(lots) / np.maximum(lots, 1)
        unlimited = np.isinf(terms.budget)
        own = replace(
            terms.of_transformers(rows),
            crew=dealt(lots) + dealt(terms.crew - lots),
            budget=np.where(unlimited, np.inf, part * np.where(unlimited, 0, terms.budget)),
            stock={kva: dealt(np.diff(n, prepend=0)).cumsum() for kva, n in terms.stock.items()},
        )
        return Remit(own, self.due[rows], self.kva[rows])


def make_remit(scenario: Scenario, transformers: pd.DataFrame, schedule: Iterable = ()) -> Remit:
    """Book a utility's `schedule`, and then each other must-do as late as the limits allow."""
    terms = make_terms(scenario.plan, transformers, np.array(scenario.calendar_years))
    remit = Remit(terms, np.full(len(transformers), -1), np.zeros(len(transformers)))
    first = terms.settings.lead_time_years
    orders = [_checked(order, terms.years[first:]) for order in schedule]
    rows = rows_of(transformers, [name for name, _, _ in orders], "The utility's schedule")
    for row, (name, year, kva) in zip(rows, orders, strict=True):
        if remit.due[row] >= 0 or terms.excluded[row]:
            raise InputError(
                f"The utility's schedule: '{name}' is there twice, or is in plan.exclude. "
                "Take it out of one place."
            )
        remit.due[row], remit.kva[row] = year - terms.years[0], kva
    if _net(remit) is None:
        raise InputError(
            "The utility's schedule needs more than plan.max_per_year, plan.budget or plan.stock "
            "allow. Raise those, or move upgrades to other years."
        )
    waiting = np.flatnonzero((terms.deadline >= 0) & (remit.due < 0))
    for row in waiting[np.argsort(terms.deadline[waiting], kind="stable")]:
        _book_must_do(remit, row)
    return replace(remit, terms=_net(remit) or terms)


def _checked(order: tuple, years: np.ndarray) -> tuple[str, int, float]:
    if isinstance(order, tuple | list) and len(order) == 3:
        name, year, kva = order
        if year in years.tolist() and isinstance(kva, Real) and 0 < float(kva) < np.inf:
            return str(name), int(year), float(kva)
    raise InputError(
        f"The utility's schedule has {order!r:.60}. Give (transformer_id, year, kva), with a "
        "rating above 0 and a year of the study that leaves room for plan.lead_time_years."
    )


def _book_must_do(remit: Remit, row: int) -> None:
    terms, sizes = remit.terms, remit.sizes_kva()[row]
    larger = sizes[sizes > remit.first_kva[row]]
    for year in range(terms.deadline[row], terms.settings.lead_time_years - 1, -1):
        for kva in (*larger, remit.first_kva[row]):
            remit.due[row], remit.kva[row] = year, kva
            if _net(remit) is not None:
                return
    name = terms.transformers["transformer_id"].iloc[row]
    raise InputError(
        f"The must-do '{name}' fits in no year up to {terms.years[terms.deadline[row]]}. "
        "Raise plan.max_per_year, plan.budget or plan.stock, or shorten plan.lead_time_years."
    )


def _net(remit: Remit) -> Terms | None:
    """The limits less the booked upgrades, or None if those do not fit."""
    rows = np.flatnonzero(remit.due >= 0)
    kva = remit.kva[rows]
    room = remit.terms.room_left(remit.due[rows], remit.price(rows, kva), kva)
    if (
        min(left.min() for left in (room.crew, room.budget, *room.stock.values()))
        < -ROUNDING_DOLLARS
    ):
        return None
    return replace(remit.terms, **room._asdict())

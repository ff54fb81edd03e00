"""Crews, budget, stock and lead time: how much a utility can do, and what is on order."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.kernels.compiling import inlined, kernel
from abm.scenario.plan import PlanSettings
from abm.text import did_you_mean
from abm.utility.actions import UPGRADE, Action, Orders
from abm.utility.sizing import rounded_kva

if TYPE_CHECKING:
    from abm.utility.basis import PlanningBasis

NEVER = -1  # in place of a year
_ROUNDING_DOLLARS = 1e-6
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, kw_only=True, eq=False)
class Capacity:
    """What is free for upgrades in each year, once those booked from the start are taken out.

    Attributes:
        crews: How many upgrades can go in, by year.
        budget: The dollars for them, by year. It is infinite where there is no limit.
        stock: For each limited size, the units delivered and not used by the end of each year.
        lead_years: The years from an order until the new unit goes in.
        deadline: By transformer, a must-do's latest year, and `NEVER` for the others.
        excluded: By transformer, whether `plan.exclude` keeps it out.
        booked_year: By transformer, the year of an upgrade booked from the start, or `NEVER`.
        booked_kva: That upgrade's size.
    """

    crews: np.ndarray
    budget: np.ndarray
    stock: Mapping[float, np.ndarray]
    lead_years: int
    deadline: np.ndarray
    excluded: np.ndarray
    booked_year: np.ndarray
    booked_kva: np.ndarray

    @property
    def open_years(self) -> np.ndarray:
        """The years that are past the lead time, and have crews and a budget."""
        years = np.flatnonzero((self.crews > 0) & (self.budget > 0))
        return years[years >= self.lead_years]

    @property
    def earliest_year(self) -> int:
        """The first of the `open_years`. If none is open, the lead time alone decides."""
        return int(min(self.open_years, default=min(self.lead_years, len(self.crews) - 1)))

    def holds(self, kva: np.ndarray, prices: np.ndarray) -> bool:
        """Tell whether the first year has room for all these upgrades together."""
        spare = [units[0] - (kva == size_kva).sum() for size_kva, units in self.stock.items()]
        units = min(spare, default=0) + 1  # as the last of them would find it
        return not any(_lacks(self.crews[0], self.budget[0], units, len(kva), prices.sum()))

    def of_transformers(self, rows: np.ndarray) -> Capacity:
        """Return the same yearly limits, for the transformers at `rows` only."""
        names = ("deadline", "excluded", "booked_year", "booked_kva")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def share(self, rows: np.ndarray, typical_price: float) -> Capacity:
        """Return the part of a territory's limits that goes to one feeder, at consecutive `rows`.

        It is in proportion to the feeder's transformers, but in whole upgrades, and the feeders'
        parts add up to the whole. With one crew and two equal feeders, each has it in about every
        other year.
        """
        ends = np.array([[rows[0]], [rows[-1] + 1]]) / len(self.deadline)
        # Each year rounds at another point. Steps of the golden ratio spread those most evenly.
        rounding = (0.5 + _GOLDEN * np.arange(len(self.crews))) % 1

        def whole_share(counts: np.ndarray) -> np.ndarray:
            return np.diff(np.floor(ends * counts + rounding), axis=0)[0]

        # Money follows crews, since part of a unit's price would buy nothing.
        afforded = np.floor(self.budget / max(typical_price, _ROUNDING_DOLLARS))
        lots = np.maximum(np.minimum(self.crews, afforded), 1)
        part, paid = whole_share(lots) / lots, np.minimum(lots, self.crews)
        deliveries = {kva: np.diff(_free_stock(n), prepend=0) for kva, n in self.stock.items()}
        unlimited = np.isinf(self.budget)
        return replace(
            self.of_transformers(rows),
            crews=whole_share(paid) + whole_share(self.crews - paid),
            budget=np.where(unlimited, np.inf, part * np.where(unlimited, 0, self.budget)),
            stock={kva: whole_share(units).cumsum() for kva, units in deliveries.items()},
        )


class Shortages(NamedTuple):
    """Which of the limits have no room for an order."""

    crews: Any
    budget: Any
    stock: Any

    def any(self) -> np.ndarray:
        return self.crews | self.budget | self.stock


def _lacks(crews: Any, budget: Any, units: Any, needed_crews: int, price: Any) -> tuple:
    """The one test of whether an order fits. It takes numbers or arrays, and gives `Shortages`."""
    return crews < needed_crews, budget + _ROUNDING_DOLLARS < price, units < 1


def affordable(dollars: float, prices: np.ndarray) -> float:
    """Return the most upgrades that a budget could buy at any of these prices."""
    return np.floor(dollars / prices.min() + 1e-9) if len(prices) and prices.min() else np.inf


@dataclass(eq=False)
class Pending:
    """One action's orders on their way. Arrays are [future, transformer].

    Attributes:
        due: The year in which the order falls due, or `NEVER` if there is none.
        kva: The size of the latest order.
        prebooked: Whether it was booked from the start, so that an earlier order may replace it.
        last_done: The last year in which such an order was carried out, or `NEVER`.
    """

    due: np.ndarray
    kva: np.ndarray
    prebooked: np.ndarray
    last_done: np.ndarray


class OrderBook:
    """The orders on their way in each future, and what they leave of each year's capacity.

    An order counts against the year in which it falls due. `crews`, `budget` and each size of
    `stock` are as in `Capacity`, but [future, year].
    """

    def __init__(self, basis: PlanningBasis, futures: int) -> None:
        capacity, each = basis.capacity, (futures, 1)
        self.basis = basis
        self.crews, self.budget = np.tile(capacity.crews, each), np.tile(capacity.budget, each)
        self.stock = {kva: np.tile(units, each) for kva, units in capacity.stock.items()}
        due, kva = np.tile(capacity.booked_year, each), np.tile(capacity.booked_kva, each)
        booked = Pending(due, kva, due != NEVER, np.full(due.shape, NEVER))
        self._pending: dict[Action, Pending] = {UPGRADE: booked}

    def pending(self, action: Action = UPGRADE) -> Pending:
        """Return the orders of one action."""
        if action not in self._pending:
            none = np.full(self.pending().due.shape, NEVER)
            self._pending[action] = Pending(none, np.zeros(none.shape), none != NEVER, none.copy())
        return self._pending[action]

    def may_order(self, year: int, action: Action = UPGRADE) -> np.ndarray:
        """Tell where an order may be placed in `year`, capacity aside, [future, transformer]."""
        pending, due = self.pending(action), year + action.lead_years(self.basis)
        free = (pending.due == NEVER) | (pending.prebooked & (pending.due > due))
        in_time = due < len(self.basis.years)
        return free & (pending.last_done != due) & action.applies(self.basis) & in_time

    def free_capacity(self, future: int, due: int) -> Capacity:
        """Return what one future has left for the year `due`, as a study of that year alone."""
        return replace(
            self.basis.capacity,
            crews=self.crews[future, due : due + 1],
            budget=self.budget[future, due : due + 1] + _ROUNDING_DOLLARS,
            stock={kva: _free_stock(n[future])[due : due + 1] for kva, n in self.stock.items()},
            lead_years=0,
            deadline=np.full(len(self.basis.capacity.deadline), NEVER),
        )

    def shortages(self, row: int, kva: np.ndarray, action: Action = UPGRADE) -> Shortages:
        """Tell what would stop an order at one site of the first future, [year due, size]."""
        pending, units = self.pending(action), np.full((len(self.basis.years), len(kva)), np.inf)
        for size_kva, left in self.stock.items() if action.uses_stock else ():
            left = left[0].copy()
            if pending.due[0, row] != NEVER and pending.kva[0, row] == size_kva:
                left[pending.due[0, row] :] += 1  # the order that it replaces frees its unit
            units[:, kva == size_kva] = _free_stock(left)[:, None]
        price = action.price(self.basis, np.array(row), kva)
        lacking = _lacks(
            self.crews[0, :, None], self.budget[0, :, None], units, action.crews, price
        )
        return Shortages(*np.broadcast_arrays(*lacking))

    def overdrawn(self) -> np.ndarray:
        """Tell where the orders need more than there is, [future, year]."""
        units = np.min([*self.stock.values(), np.full(self.crews.shape, np.inf)], axis=0)
        # Not even an order for nothing would fit. The test of stock asks for a unit, so lend one.
        return Shortages(*_lacks(self.crews, self.budget, units + 1, 0, 0)).any()

    def allocate(
        self,
        year: int,
        futures: np.ndarray,
        rows: np.ndarray,
        urgency: np.ndarray,
        preference: np.ndarray,
        action: Action = UPGRADE,
        kva: np.ndarray | None = None,
    ) -> Orders:
        """Choose which of some candidates get their order in `year`. Nothing is booked yet.

        The most urgent goes first, and each gets the size that it prefers most of those that fit.

        Args:
            year: The year of ordering.
            futures: Each candidate's future.
            rows: Each candidate's transformer.
            urgency: The higher, the sooner a candidate is served.
            preference: [candidate, size]. A size is taken only if this is above 0.
            action: What is ordered.
            kva: Those sizes, [candidate, size]. By default they are the ones on offer.
        """
        order = np.argsort(-urgency, kind="stable")
        futures, rows = futures[order], rows[order]
        due = min(year + action.lead_years(self.basis), len(self.basis.years) - 1)
        kva = self.basis.sizing.offered_kva[rows] if kva is None else rounded_kva(kva)[order]
        prices = action.price(self.basis, rows[:, None], kva)
        # The last column of `units` stands for all the sizes in free supply.
        units = np.full((len(self.crews), len(self.stock) + 1), np.inf)
        columns = np.full(kva.shape, len(self.stock))
        for column, (size_kva, left) in enumerate(self.stock.items() if action.uses_stock else ()):
            units[:, column], columns[kva == size_kva] = _free_stock(left)[:, due], column
        left_over = self.crews[:, due].copy(), self.budget[:, due].copy(), units
        size = _serve(futures, preference[order], prices, columns, action.crews, *left_over)
        taken = np.flatnonzero(size >= 0)
        return Orders(futures[taken], rows[taken], kva[taken, size[taken]], action)

    def book(self, orders: Orders, due: int | np.ndarray) -> None:
        """Enter orders that are known to fit, in the place of any that their sites had."""
        futures, rows, kva, action = orders
        self.cancel(futures, rows, action)
        pending = self.pending(action)
        pending.due[futures, rows], pending.kva[futures, rows] = due, kva
        price = action.price(self.basis, rows, kva)
        self.reserve(futures, np.full(len(rows), due), kva, price, action)

    def cancel(self, futures: np.ndarray, rows: np.ndarray, action: Action = UPGRADE) -> None:
        """Cancel any orders at these sites, and give back the capacity that they held."""
        pending = self.pending(action)
        ordered = pending.due[futures, rows] != NEVER
        if ordered.any():
            at = futures[ordered], rows[ordered]
            price = action.price(self.basis, at[1], pending.kva[at])
            self.reserve(at[0], pending.due[at], pending.kva[at], price, action, count=-1)
            pending.due[at], pending.prebooked[at] = NEVER, False

    def reserve(
        self,
        futures: np.ndarray,
        due: np.ndarray,
        kva: np.ndarray,
        price: np.ndarray,
        action: Action = UPGRADE,
        *,
        count: int = 1,
    ) -> None:
        """Take what orders use up out of the years in which they fall due; −1 gives it back."""
        np.subtract.at(self.crews, (futures, due), count * action.crews)
        np.subtract.at(self.budget, (futures, due), count * price)
        for size_kva, units in self.stock.items() if action.uses_stock else ():
            from_then = np.arange(units.shape[1]) >= due[kva == size_kva, None]
            np.subtract.at(units, futures[kva == size_kva], count * from_then)

    def deliver(self, year: int) -> Iterator[Orders]:
        """Take the orders that fall due in `year` out of the book, an action at a time."""
        for action, pending in self._pending.items():
            at = futures, rows = np.nonzero(pending.due == year)
            pending.due[at], pending.prebooked[at], pending.last_done[at] = NEVER, False, year
            if len(rows):
                yield Orders(futures, rows, pending.kva[at], action)

    def as_booked(self) -> Capacity:
        """Return the capacity of a utility that starts with the first future's upgrades booked."""
        return replace(
            self.basis.capacity,
            crews=self.crews[0],
            budget=self.budget[0],
            stock={kva: units[0] for kva, units in self.stock.items()},
            booked_year=self.pending().due[0],
            booked_kva=self.pending().kva[0],
        )


def _free_stock(left: np.ndarray) -> np.ndarray:
    """Return the units free to take in each year: the fewest left in it or in any later year."""
    return np.minimum.accumulate(left[..., ::-1], axis=-1)[..., ::-1]


_lacks_compiled = inlined(_lacks)


@kernel
def _serve(
    futures: np.ndarray,
    preference: np.ndarray,
    prices: np.ndarray,
    columns: np.ndarray,
    needed_crews: int,
    crews: np.ndarray,
    budget: np.ndarray,
    units: np.ndarray,
) -> np.ndarray:
    """Return each candidate's size, or −1, and use up `crews`, `budget` and `units`."""
    chosen = np.full(len(futures), -1)
    for i, future in enumerate(futures):
        best = 0.0
        for size in range(preference.shape[1]):
            left = crews[future], budget[future], units[future, columns[i, size]]
            short = _lacks_compiled(*left, needed_crews, prices[i, size])
            if preference[i, size] > best and not (short[0] or short[1] or short[2]):
                best, chosen[i] = preference[i, size], size
        if chosen[i] >= 0:
            crews[future] -= needed_crews
            budget[future] -= prices[i, chosen[i]]
            units[future, columns[i, chosen[i]]] -= 1
    return chosen


def make_capacity(
    settings: PlanSettings, transformers: pd.DataFrame, years: np.ndarray
) -> Capacity:
    """Check the plan's limits, and work them out for these transformers and calendar years."""
    excluded = np.zeros(len(transformers), dtype=bool)
    excluded[rows_of(transformers, settings.exclude, "plan.exclude")] = True
    return Capacity(
        crews=_each_year(settings.max_per_year, years, "max_per_year"),
        budget=_each_year(np.inf if settings.budget is None else settings.budget, years, "budget"),
        stock=_stock(settings, years),
        lead_years=settings.lead_time_years,
        deadline=_deadlines(settings, transformers, years),
        excluded=excluded,
        booked_year=np.full(len(transformers), NEVER),
        booked_kva=np.zeros(len(transformers)),
    )


def _each_year(value: Any, years: np.ndarray, key: str) -> np.ndarray:
    if isinstance(value, Mapping):
        named = sorted(value)
        if named[0] > years[0]:
            raise InputError(
                f"plan.{key} starts in {named[0]}, and the plan in {years[0]}. Give {years[0]} a "
                "value too. Each value holds until the next year named."
            )
        latest = np.searchsorted(named, years, "right") - 1
        return np.array([value[year] for year in named], float)[latest]
    listed = np.atleast_1d(np.array(value, dtype=float))
    return listed[np.minimum(np.arange(len(years)), len(listed) - 1)]


def _stock(settings: PlanSettings, years: np.ndarray) -> dict[float, np.ndarray]:
    stock = {}
    for kva, units in sorted(settings.stock.items()):
        if kva not in settings.sizes_kva:
            sizes = ", ".join(f"{size:g}" for size in settings.sizes_kva)
            raise InputError(f"plan.stock names {kva:g} kVA. Use one of plan.sizes_kva: {sizes}.")
        deliveries = (units, 0) if isinstance(units, int) else units
        stock[kva] = np.cumsum(_each_year(deliveries, years, f"stock.{kva:g}"))
    return stock


def _deadlines(settings: PlanSettings, transformers: pd.DataFrame, years: np.ndarray) -> np.ndarray:
    deadline = np.full(len(transformers), NEVER)
    deadline[rows_of(transformers, settings.must_do, "plan.must_do")] = len(years) - 1
    rows = rows_of(transformers, list(settings.must_do_by), "plan.must_do_by")
    for row, (name, year) in zip(rows, settings.must_do_by.items(), strict=True):
        if not years[0] <= year <= years[-1]:
            raise InputError(
                f"plan.must_do_by gives '{name}' the year {year}. "
                f"Use a year of the plan, {years[0]} to {years[-1]}."
            )
        deadline[row] = year - years[0]
    return deadline


def rows_of(transformers: pd.DataFrame, names: Sequence[str], key: str) -> np.ndarray:
    """Return the rows of the transformers with these ids. `key` names the list in an error."""
    ids = pd.Index(transformers["transformer_id"])
    rows = ids.get_indexer(list(names))
    if (rows < 0).any():
        name = names[int(np.argmin(rows))]
        hint = did_you_mean(name, ids) or ' Give a list of ids, such as ["T1", "T2"].'
        raise InputError(f"{key}: there is no transformer '{name}'.{hint}")
    return rows

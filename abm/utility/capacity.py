"""The order book: which upgrades are on their way, and what is left of each year's limits.

Arrays have a first axis of futures. An agent's book has one; tuning a policy fills many at once.
"""

from __future__ import annotations

import numpy as np

from abm.utility.basis import ROUNDING_DOLLARS, Remit


class OrderBook:
    """Years are indices. An upgrade counts against the limits of the year in which it goes in."""

    def __init__(self, remit: Remit, futures: int) -> None:
        terms, each = remit.terms, (futures, 1)
        self.remit, self.lead_years = remit, terms.settings.lead_time_years
        self.due, self.kva = np.tile(remit.due, each), np.tile(remit.kva, each)
        self.standing = self.due >= 0  # booked from the start, so an earlier order may replace it
        self.ids = terms.transformers["transformer_id"].tolist()
        self.sizes_kva = remit.sizes_kva()
        self.prices = remit.price(np.arange(len(self.ids))[:, None], self.sizes_kva)
        self.upgraded = np.full(self.due.shape, -1)
        self.crew, self.budget = np.tile(terms.crew, each), np.tile(terms.budget, each)
        self.stock = {kva: np.tile(units, each) for kva, units in terms.stock.items()}

    def may_order(self, year: int) -> np.ndarray:
        """The units that can be ordered in `year`, limits aside, [future, transformer]."""
        arrival = year + self.lead_years
        free = (self.due < 0) | (self.standing & (self.due > arrival))
        in_time = arrival < self.crew.shape[1]
        return free & (self.upgraded != arrival) & ~self.remit.terms.excluded & in_time

    def room(self, year: int) -> tuple[np.ndarray, np.ndarray, dict[float, np.ndarray]]:
        """The crews, dollars and units of each limited size that orders in `year` can use."""
        arrival = min(year + self.lead_years, self.crew.shape[1] - 1)
        stock = {kva: units[:, arrival:].min(axis=1) for kva, units in self.stock.items()}
        return self.crew[:, arrival].copy(), self.budget[:, arrival] + ROUNDING_DOLLARS, stock

    def allows(self, year: int, row: int, kva: float) -> bool:
        """Whether the first future can order this."""
        crew, budget, stock = self.room(year)
        if crew[0] < 1 or not self.may_order(year)[0, row]:
            return False
        if kva in stock:
            units = self.stock[kva][0].copy()
            if self.due[0, row] >= 0 and self.kva[0, row] == kva:  # its own booking comes free
                units[self.due[0, row] :] += 1
            if units[year + self.lead_years :].min() < 1:
                return False
        return bool(self.remit.price(row, kva) <= budget[0])

    def book(self, year: int, futures: np.ndarray, rows: np.ndarray, kva: np.ndarray) -> None:
        """Order in `year`. The caller has made sure that the orders fit."""
        self.drop(futures, rows)
        self.due[futures, rows], self.kva[futures, rows] = year + self.lead_years, kva
        self._draw(futures, rows, 1)

    def drop(self, futures: np.ndarray, rows: np.ndarray) -> None:
        """Cancel any orders for these units, and give back what they had taken of the limits."""
        ordered = self.due[futures, rows] >= 0
        futures, rows = futures[ordered], rows[ordered]
        self._draw(futures, rows, -1)
        self.due[futures, rows], self.standing[futures, rows] = -1, False

    def deliver(self, year: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The futures, rows and sizes of the upgrades that go in now."""
        futures, rows = np.nonzero(self.due == year)
        self.due[futures, rows], self.standing[futures, rows] = -1, False
        self.upgraded[futures, rows] = year
        return futures, rows, self.kva[futures, rows]

    def _draw(self, futures: np.ndarray, rows: np.ndarray, count: int) -> None:
        due, kva = self.due[futures, rows], self.kva[futures, rows]
        np.subtract.at(self.crew, (futures, due), count)
        np.subtract.at(self.budget, (futures, due), count * self.remit.price(rows, kva))
        for size, units in self.stock.items():
            from_then = np.arange(units.shape[1]) >= due[kva == size, None]
            np.subtract.at(units, futures[kva == size], count * from_then)

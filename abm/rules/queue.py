"""Go down a list of wanted upgrades, and take each one that the limits still allow."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from abm.kernels.compiling import kernel

if TYPE_CHECKING:
    from abm.utility.fleet import Fleet

# The future, the transformer's row and the new kVA of each upgrade.
Orders = tuple[np.ndarray, np.ndarray, np.ndarray]


def serve_in_order(
    fleet: Fleet, futures: np.ndarray, rows: np.ndarray, urgency: np.ndarray, liking: np.ndarray
) -> Orders:
    """Take the most urgent first, each at its best-liked size. `liking` is [wish, size].

    A size is never taken unless its liking is above 0.
    """
    book, order = fleet.book, np.argsort(-urgency, kind="stable")
    futures, rows = futures[order], rows[order]
    crew, budget, stock = book.room(fleet.years_done)
    ladder = fleet.settings.plan.sizes_kva
    shelves = np.column_stack([stock.get(kva, np.full(len(crew), np.inf)) for kva in ladder])
    size = _take(futures, liking[order], book.prices[rows], crew, budget, shelves)
    taken = size >= 0
    return futures[taken], rows[taken], book.sizes_kva[rows[taken], size[taken]]


@kernel
def _take(
    futures: np.ndarray,
    liking: np.ndarray,
    prices: np.ndarray,
    crew: np.ndarray,
    budget: np.ndarray,
    shelves: np.ndarray,
) -> np.ndarray:
    chosen = np.full(len(futures), -1)
    for wish, future in enumerate(futures):
        best = 0.0
        for size in range(liking.shape[1] if crew[future] >= 1 else 0):
            at_hand = prices[wish, size] <= budget[future] and shelves[future, size] >= 1
            if at_hand and liking[wish, size] > best:
                best, chosen[wish] = liking[wish, size], size
        if chosen[wish] >= 0:
            crew[future] -= 1
            budget[future] -= prices[wish, chosen[wish]]
            shelves[future, chosen[wish]] -= 1
    return chosen

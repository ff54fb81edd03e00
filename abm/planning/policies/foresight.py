"""The least that any policy could expect to cost, if it knew each future's load in advance.

It is a lower bound, not a policy. Only the luck of failure stays unknown. The limits need hold
only on average over that luck, stock, must-dos and a highest chance of breaches are left out, and
emergency units lose nothing.
"""

from __future__ import annotations

import numpy as np
from scipy import optimize, sparse

from abm.planning.policies.futures import Futures
from abm.scenario.terms import Terms


def foresight(futures: Futures, terms: Terms) -> np.ndarray:
    """`MEASURES` for each future, [future, measure]."""
    weights, kva = terms.weights[:, None], futures.option_kva
    rows = np.arange(len(kva))[:, None]
    prices = np.where(terms.on_offer(kva), terms.price_of(rows, kva, kva[:, :1]), np.inf)
    cheapest = prices.min(axis=1)
    # A new unit costs its risk, or else a second upgrade in the year when that is cheapest.
    losses = futures.new_unit_losses(terms)[:-1]
    losses[:, :, rows[:, 0], np.isfinite(kva).sum(axis=1) - 1] = 0  # or a size above these
    again = cheapest * weights[-1] / np.maximum(weights, 1e-9)
    losses = np.minimum(losses, again[:, None, :, None])
    upgrade = (prices + losses).min(axis=3) * weights[:, None]
    yearly = [futures.yearly_losses(terms) * weights[:, None], futures.risk, futures.breaches > 0]
    scores = []
    for future in range(futures.shape[0]):
        survival = futures.survival[:, future]
        # Dollars, failures and breaches from each year to the last, which an upgrade would spare.
        spared = np.cumsum([(survival * own[:, future])[::-1] for own in yearly], axis=1)[:, ::-1]
        outlay = survival * upgrade[:, future]
        saving = spared[0] - outlay
        saving[: terms.settings.lead_time_years], saving[:, terms.excluded] = 0, 0
        share = _best_shares(saving, survival, cheapest, terms)
        lost, failures, breaches = spared[:, 0].sum(axis=1) - (share * spared).sum(axis=(1, 2))
        scores.append([lost + (share * outlay).sum(), failures, (share * survival).sum(), breaches])
    return np.array(scores)


def _best_shares(
    saving: np.ndarray, survival: np.ndarray, price: np.ndarray, terms: Terms
) -> np.ndarray:
    """How much of each unit to upgrade in each year, [year, transformer]: a linear program."""
    share, units = np.zeros(saving.shape), np.arange(saving.shape[1])
    share[saving.argmax(axis=0), units] = saving.max(axis=0) > 0
    used = share * survival
    if (used.sum(axis=1) <= terms.crew).all() and (used @ price <= terms.budget).all():
        return share
    year, row = np.nonzero(saving > 0)
    count, choice = len(terms.years), np.arange(len(row))
    entries = np.concatenate([survival[year, row], survival[year, row] * price[row], 1 + 0 * row])
    place = np.concatenate([year, count + year, 2 * count + row]), np.tile(choice, 3)
    matrix = sparse.csr_array((entries, place), shape=(2 * count + len(units), len(row)))
    most = np.concatenate([terms.crew, terms.budget, np.ones(len(units))])
    limited = np.flatnonzero(np.isfinite(most))
    found = optimize.linprog(-saving[year, row], matrix[limited], most[limited])
    if not found.success:
        raise ArithmeticError(f"the foresight bound could not be solved: {found.message}")
    share[:] = 0
    share[year, row] = found.x
    return share

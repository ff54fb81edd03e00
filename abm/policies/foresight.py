"""The least that any policy could expect to cost, if it knew each future's load in advance.

It is a lower bound, not a policy. Only the luck of failure stays unknown. The limits need hold
only on average over that luck, stock, must-dos and a highest chance of breaches are left out, and
emergency units lose nothing.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from abm.policies.futures import Futures
from abm.utility.basis import PlanningBasis


def foresight(futures: Futures, basis: PlanningBasis) -> np.ndarray:
    """Return the bound on each of the `Scores`, [future, score]."""
    weights, kva = basis.costs.weights[:, None], futures.option_kva
    prices = np.where(basis.sizing.can_buy(kva), basis.sizing.prices(kva), np.inf)
    cheapest = prices.min(axis=1)
    # A new unit costs its risk, or else a second upgrade in the year when that is cheapest.
    losses = futures.new_unit_losses(basis.costs)[:-1]
    losses[:, :, np.arange(len(kva)), np.isfinite(kva).sum(axis=1) - 1] = 0  # or a size above these
    again = cheapest * weights[-1] / np.maximum(weights, 1e-9)
    losses = np.minimum(losses, again[:, None, :, None])
    upgrade = (prices + losses).min(axis=3) * weights[:, None]
    yearly = [
        futures.yearly_losses(basis.costs) * weights[:, None],
        futures.risk,
        futures.breaches > 0,
    ]
    scores = []
    for future in range(futures.shape[0]):
        survival = futures.survival[:, future]
        # Dollars, failures and breaches from each year to the last, which an upgrade would spare.
        spared = np.cumsum([(survival * own[:, future])[::-1] for own in yearly], axis=1)[:, ::-1]
        outlay = survival * upgrade[:, future]
        saving = spared[0] - outlay
        saving[: basis.capacity.lead_years], saving[:, basis.capacity.excluded] = 0, 0
        share = _best_shares(saving, survival, cheapest, basis)
        lost, failures, breaches = spared[:, 0].sum(axis=1) - (share * spared).sum(axis=(1, 2))
        scores.append([lost + (share * outlay).sum(), failures, (share * survival).sum(), breaches])
    return np.array(scores)


def _best_shares(
    saving: np.ndarray, survival: np.ndarray, price: np.ndarray, basis: PlanningBasis
) -> np.ndarray:
    """Solve for the share of each unit to upgrade in each year, [year, transformer]."""
    share, units = np.zeros(saving.shape), np.arange(saving.shape[1])
    share[saving.argmax(axis=0), units] = saving.max(axis=0) > 0
    used = share * survival
    if (used.sum(axis=1) <= basis.capacity.crews).all() and (
        used @ price <= basis.capacity.budget
    ).all():
        return share
    year, row = np.nonzero(saving > 0)
    count, choice = len(basis.years), np.arange(len(row))
    entries = np.concatenate([survival[year, row], survival[year, row] * price[row], 1 + 0 * row])
    place = np.concatenate([year, count + year, 2 * count + row]), np.tile(choice, 3)
    matrix = sparse.csr_array((entries, place), shape=(2 * count + len(units), len(row)))
    most = np.concatenate([basis.capacity.crews, basis.capacity.budget, np.ones(len(units))])
    limited = np.flatnonzero(np.isfinite(most))
    from scipy.optimize import linprog  # late: the advice does not need it

    found = linprog(-saving[year, row], matrix[limited], most[limited])
    if not found.success:
        raise ArithmeticError(f"the foresight bound could not be solved: {found.message}")
    share[:] = 0
    share[year, row] = found.x
    return share

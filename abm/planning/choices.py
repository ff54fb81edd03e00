"""Every upgrade that the plan may choose, with its expected saving."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from abm.errors import InputError
from abm.planning.breaches import severities
from abm.planning.curves import Curves
from abm.planning.replacement import simulated_sizes, stream, yearly_ageing
from abm.utility.basis import PlanningBasis


@dataclass(frozen=True, kw_only=True, eq=False)
class Choices:
    """Possible upgrades, one at each index.

    `row`, `option` and `year` are indices; `price` is undiscounted.

    With a highest chance of a breach, `cleared` counts the years that each brings within it. A plan
    then clears the most that it can, and only among such plans saves the most.
    """

    row: np.ndarray
    option: np.ndarray
    year: np.ndarray
    new_kva: np.ndarray
    price: np.ndarray
    saving: np.ndarray
    cleared: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.row)

    def __getitem__(self, which: np.ndarray) -> Choices:
        return Choices(**{name: a[which] for name, a in vars(self).items() if a is not None})

    @property
    def total_cleared(self) -> int:
        return 0 if self.cleared is None else int(self.cleared.sum())


def losses(curves: Curves, basis: PlanningBasis) -> np.ndarray:
    """Return the discounted losses up to each year with no upgrades, [transformer, year]."""
    breaches = 0 if curves.breaches is None else curves.breaches.severity
    return basis.costs.losses_so_far(curves.failure, breaches)


def sizes_on_offer(curves: Curves, basis: PlanningBasis) -> np.ndarray:
    """Return the kVA of each [transformer, option]. Without sizing there is one, of no size."""
    if not basis.settings.sizing:
        return np.zeros((len(curves.failure), 1))
    if not curves.mix:
        raise InputError(
            "plan.sizing needs the simulated risk of each size, which a failure table lacks. "
            "Plan from the folder of: abm run --set plan.sizing=true"
        )
    for results, _ in curves.mix:
        kva = simulated_sizes(results, basis.settings)
    return kva


def list_choices(
    curves: Curves, basis: PlanningBasis, kva: np.ndarray, *, everything: bool = False
) -> Choices:
    """List upgrades in order of id, so that row order cannot settle a tie.

    Every built-in limit but a must-do is a ceiling, so an upgrade that saves nothing, or no more
    than a cheaper size in free supply, is never needed, unless it clears more years of breaches.
    `everything` keeps those too.
    """
    price, offered = basis.sizing.prices(kva), basis.sizing.can_buy(kva)
    lost, highest = losses(curves, basis), basis.settings.max_breach_probability
    rows = np.argsort(basis.transformers["transformer_id"].to_numpy(), kind="stable")
    outlay = basis.costs.year_end_weights * (1 - curves.failure[rows])
    saving = (lost[:, -1:] - lost)[rows, None] - price[rows, :, None] * outlay[:, None]
    if curves.energy is not None:
        saving += curves.energy.saved[rows]
    kept = (basis.capacity.deadline[rows] >= 0)[:, None, None] | everything
    cleared = np.zeros(saving.shape, np.int16)
    if curves.breaches is not None and highest is not None:
        cleared[:] = curves.breaches.cleared(highest)[rows]
    if basis.settings.sizing:
        at, option = np.nonzero(((saving > 0) | (cleared > 0) | kept).any(axis=2) & offered[rows])
        saving[at, option] -= _replacement_losses(curves, basis, rows[at], option)
    useful = ((saving > 0) | (cleared > 0)) & ~basis.capacity.excluded[rows, None, None]
    useful[:, :, : basis.capacity.lead_years] = False
    for small in range(kva.shape[1] - 1):
        free = offered[rows, small] & ~np.isin(kva[rows, small], list(basis.capacity.stock))
        dearer = (price[rows, small + 1 :] >= price[rows, small, None]) & free[:, None]
        more = cleared[:, small + 1 :] - cleared[:, small, None]
        no_better = np.where(more == 0, saving[:, small + 1 :] <= saving[:, small, None], more < 0)
        useful[:, small + 1 :] &= ~(dearer[:, :, None] & no_better)
    at, option, year = np.nonzero((useful | kept) & offered[rows, :, None])
    row = rows[at]
    return Choices(
        row=row,
        option=option,
        year=year,
        new_kva=kva[row, option],
        price=price[row, option],
        saving=saving[at, option, year],
        cleared=None if curves.breaches is None or highest is None else cleared[at, option, year],
    )


def _replacement_losses(
    curves: Curves, basis: PlanningBasis, rows: np.ndarray, options: np.ndarray
) -> np.ndarray:
    """What new units are expected to lose, in discounted dollars, [unit, year it is put in]."""
    total = np.zeros((len(basis.years), len(rows)))
    for realization, settings, share in stream(curves.mix if len(rows) else ()):
        # The old unit's survival and the new one's risk come from the same load.
        standing = 1 - realization.failure_probability[rows]
        severity = severities(realization, basis)[1] if basis.costs.breach_cost else None
        by_year = basis.costs.of_transformers(rows).new_unit_losses(
            np.ascontiguousarray(yearly_ageing(realization)[rows, options].T),
            None if severity is None else severity[rows, options].T,
            partial(realization.new_unit_hazard, settings, rows),
            installed_at="end",
        )
        for year, lost in enumerate(by_year):
            total[year] += share * standing[:, year] * lost
    return total.T


def drop_outranked(choices: Choices, basis: PlanningBasis) -> Choices:
    """Of upgrades that draw alike on every limit, keep as many as the whole plan can hold.

    If a plan held one ranked lower, a better one would be unused and could take its place.
    """
    if not len(choices):
        return choices
    price = choices.price if np.isfinite(basis.capacity.budget).any() else np.zeros(len(choices))
    size = np.where(np.isin(choices.new_kva, list(basis.capacity.stock)), choices.new_kva, 0)
    # Sizes of one transformer can share a group, and take up this many of its places.
    places = basis.capacity.crews.sum() * (choices.option.max() + 1)
    merit = [-choices.saving] if choices.cleared is None else [-choices.saving, -choices.cleared]
    order = np.lexsort((*merit, size, price, choices.year))
    keys = np.column_stack([choices.year, price, size])[order]
    starts = np.r_[True, (keys[1:] != keys[:-1]).any(axis=1)]
    position = np.arange(len(order))
    rank = np.empty_like(order)
    rank[order] = position - np.maximum.accumulate(np.where(starts, position, 0))
    return choices[(rank < places) | (basis.capacity.deadline[choices.row] >= 0)]


def cheapest_must_dos(choices: Choices, basis: PlanningBasis) -> Choices:
    """The choices that decide whether any plan is possible.

    A must-do never needs a size that costs more than its cheapest in free supply.
    """
    choices = choices[basis.capacity.deadline[choices.row] >= 0]
    free = ~np.isin(choices.new_kva, list(basis.capacity.stock))
    least = np.full(len(basis.capacity.deadline), np.inf)
    np.minimum.at(least, choices.row[free], choices.price[free])
    return choices[choices.price <= least[choices.row]]

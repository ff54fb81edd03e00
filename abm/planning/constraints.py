"""The plan's constraints. Each function states one inequality over the choices u, 0 or 1."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm.planning.choices import Choices
from abm.utility.basis import PlanningBasis
from abm.utility.capacity import affordable

Label = tuple[str, str]


class Limit(NamedTuple):
    """Σ weights × u[which] ≤ most. `label` is the setting and its part, to name in a conflict."""

    label: Label | None
    which: np.ndarray
    weights: np.ndarray | float
    most: float


def once_each(choices: Choices) -> Iterator[Limit]:
    """Σ u ≤ 1 for each transformer. It has no label, since no setting can lift it."""
    for which in pd.Series(choices.row).groupby(choices.row, sort=False).indices.values():
        yield Limit(None, which, 1, 1)


def crew(choices: Choices, basis: PlanningBasis) -> Iterator[Limit]:
    """Σ u ≤ max_per_year in each year."""
    for t, (year, most) in enumerate(zip(basis.years, basis.capacity.crews, strict=True)):
        label = ("plan.max_per_year", f"{most:.0f} in {year}")
        yield Limit(label, np.flatnonzero(choices.year == t), 1, most)


def budget(choices: Choices, basis: PlanningBasis) -> Iterator[Limit]:
    """Σ price × u ≤ budget in each year."""
    for t in np.flatnonzero(np.isfinite(basis.capacity.budget)):
        which, most = np.flatnonzero(choices.year == t), basis.capacity.budget[t]
        label = ("plan.budget", f"${most:,.0f} in {basis.years[t]}")
        prices = choices.price[which]
        if len(which) and prices.min() > 0:
            # The same limit as a count, which at one price keeps the relaxation integral.
            yield Limit(label, which, 1, affordable(most, prices))
        if len(which) and prices.min() < prices.max():
            yield Limit(label, which, prices, most)


def stock(choices: Choices, basis: PlanningBasis) -> Iterator[Limit]:
    """Σ u of one size up to each year ≤ the units delivered by then."""
    for kva, delivered in basis.capacity.stock.items():
        for t in np.flatnonzero(np.diff(delivered, append=np.inf)):
            label = ("plan.stock", f"{delivered[t]:.0f} of {kva:g} kVA up to {basis.years[t]}")
            which = np.flatnonzero((choices.new_kva == kva) & (choices.year <= t))
            yield Limit(label, which, 1, delivered[t])


def lead_time(choices: Choices, basis: PlanningBasis) -> Iterator[Limit]:
    """Σ u ≤ 0 over the first years."""
    years = basis.capacity.lead_years
    yield Limit(("plan.lead_time_years", str(years)), np.flatnonzero(choices.year < years), 1, 0)


def excluded(choices: Choices, basis: PlanningBasis) -> Iterator[Limit]:
    """Σ u ≤ 0 for an excluded transformer."""
    for row in np.unique(choices.row[basis.capacity.excluded[choices.row]]):
        label = ("plan.exclude", f"'{basis.transformers['transformer_id'].iloc[row]}'")
        yield Limit(label, np.flatnonzero(choices.row == row), 1, 0)


def must_do(choices: Choices, basis: PlanningBasis) -> Iterator[Limit]:
    """Σ u ≥ 1 up to a must-do's latest year."""
    for row in pd.unique(choices.row[basis.capacity.deadline[choices.row] >= 0]):
        name, t = basis.transformers["transformer_id"].iloc[row], basis.capacity.deadline[row]
        key = "must_do_by" if name in basis.settings.must_do_by else "must_do"
        which = np.flatnonzero((choices.row == row) & (choices.year <= t))
        yield Limit((f"plan.{key}", f"'{name}' by {basis.years[t]}"), which, -1, -1)


def all_limits(choices: Choices, basis: PlanningBasis) -> list[Limit]:
    rules = (must_do, lead_time, excluded, stock, crew, budget)
    limits = [*once_each(choices), *(limit for rule in rules for limit in rule(choices, basis))]
    return [limit for limit in limits if len(limit.which)]

"""The plan's settings, checked and worked out for these transformers and years."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.scenario.plan import PlanSettings
from abm.text import did_you_mean

# Installed cost of a single-phase unit, from NREL DISCO's generic, undated cost table.
SIZE_COSTS = {10.0: 6300.0, 25.0: 6600.0, 50.0: 7000.0, 75.0: 7400.0, 100.0: 7800.0}
LIKELY = 0.5  # the chance from which a failure or a breach is called likely


class Room(NamedTuple):
    """The upgrades, the dollars and the units of each limited size still free in each year."""

    crew: np.ndarray
    budget: np.ndarray
    stock: dict[float, np.ndarray]


@dataclass(frozen=True, kw_only=True, eq=False)
class Terms:
    """Arrays run over years or over transformers.

    Attributes:
        weights: what a dollar spent in each year counts for.
        crew, budget: each year's limits; the budget is infinite where there is none.
        stock: for each limited size, the units delivered up to each year.
        deadline: index of a must-do's latest year, and -1 for other transformers.
    """

    settings: PlanSettings
    transformers: pd.DataFrame
    years: np.ndarray
    weights: np.ndarray
    failure_cost: np.ndarray
    own_upgrade_cost: np.ndarray
    crew: np.ndarray
    budget: np.ndarray
    stock: Mapping[float, np.ndarray]
    deadline: np.ndarray
    excluded: np.ndarray

    def room_left(self, year: np.ndarray, price: np.ndarray, new_kva: Any) -> Room:
        """What some upgrades leave of the limits. Each has a year index, a price and a size."""
        count, stock = len(self.years), {}
        for kva, delivered in self.stock.items():
            left = delivered - np.bincount(year, np.isclose(new_kva, kva), count).cumsum()
            # A unit taken in one year is missing from every later year's stock too.
            stock[kva] = np.minimum.accumulate(left[::-1])[::-1]
        crew = self.crew - np.bincount(year, minlength=count)
        return Room(crew, self.budget - np.bincount(year, price, count), stock)

    def on_offer(self, kva: np.ndarray) -> np.ndarray:
        """Which options can be bought. A size off the ladder can be, if it has none above it."""
        offered = np.isfinite(kva)
        if self.settings.sizing:
            offered[:, 0] = np.isin(kva[:, 0], self.settings.sizes_kva) | ~offered[:, 1]
        return offered

    def prices(self, new_kva: np.ndarray) -> np.ndarray:
        """Dollars for each upgrade in `new_kva`, [transformer, option].

        With sizing, a transformer's own `upgrade_cost` buys option 0, its present size, and a
        larger one adds the difference in list price.
        """
        return self.price_of(np.arange(len(new_kva))[:, None], new_kva, new_kva[:, :1])

    def price_of(self, rows: Any, new_kva: Any, first_kva: Any) -> np.ndarray:
        """Dollars to put `new_kva` at `rows`, which began with `first_kva`. They broadcast."""
        own, settings = self.own_upgrade_cost[rows], self.settings
        if not settings.sizing:
            return np.where(np.isnan(own), settings.upgrade_cost, own) + np.zeros(np.shape(new_kva))
        listed = list_price(settings, new_kva)
        more = np.maximum(own + listed - list_price(settings, first_kva), 0)
        return np.where(np.isnan(own), listed, more)

    def of_transformers(self, rows: np.ndarray) -> Terms:
        """The same limits and costs, for the transformers at `rows` only."""
        names = ("failure_cost", "own_upgrade_cost", "deadline", "excluded")
        table = self.transformers.iloc[rows].reset_index(drop=True)
        return replace(self, transformers=table, **{n: getattr(self, n)[rows] for n in names})


def make_terms(settings: PlanSettings, transformers: pd.DataFrame, years: np.ndarray) -> Terms:
    failure_cost = _dollars(transformers, "failure_cost")
    failure_cost[np.isnan(failure_cost)] = settings.failure_cost
    if settings.failure_cost_per_customer:
        customers = _dollars(transformers, "customers")
        for name in transformers["transformer_id"][np.isnan(customers)][:1]:
            raise InputError(
                f"plan.failure_cost_per_customer is set, but transformer '{name}' has no count "
                "of customers. Give a `customers` column, or plan from a results folder."
            )
        failure_cost += settings.failure_cost_per_customer * customers
    excluded = np.zeros(len(transformers), dtype=bool)
    excluded[rows_of(transformers, settings.exclude, "plan.exclude")] = True
    budget = np.inf if settings.budget is None else settings.budget
    return Terms(
        settings=settings,
        transformers=transformers,
        years=years,
        weights=cost_weights(settings, years),
        failure_cost=failure_cost,
        own_upgrade_cost=_dollars(transformers, "upgrade_cost"),
        crew=_each_year(settings.max_per_year, years, "max_per_year"),
        budget=_each_year(budget, years, "budget"),
        stock=_stock(settings, years),
        deadline=_deadlines(settings, transformers, years),
        excluded=excluded,
    )


def cost_weights(settings: PlanSettings, years: np.ndarray) -> np.ndarray:
    growth = (1 + settings.return_rate) ** np.arange(len(years), dtype=float)
    if settings.discounting == "ordinary":
        return 1 / growth
    if growth[-1] > 2:
        most = np.floor((2 ** (1 / (len(years) - 1)) - 1) * 1e4) / 1e4
        raise InputError(
            f"plan.return_rate = {settings.return_rate:g} turns costs negative from "
            f"{years[np.argmax(growth > 2)]}, since the paper weighs a cost n years on by "
            "2 - (1 + r)^n. Use ordinary discounting (--set plan.discounting=ordinary), or a "
            f"rate of at most {most:g}."
        )
    return 2 - growth


def list_price(settings: PlanSettings, kva: np.ndarray) -> np.ndarray:
    """Straight lines between the listed sizes, with the last one carried on upward."""
    sizes, dollars = np.array(sorted((settings.size_costs or SIZE_COSTS).items())).T
    slope = max((dollars[-1] - dollars[-2]) / (sizes[-1] - sizes[-2]), 0)
    return np.interp(kva, sizes, dollars) + slope * np.maximum(kva - sizes[-1], 0)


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
    deadline = np.full(len(transformers), -1)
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
    ids = pd.Index(transformers["transformer_id"])
    rows = ids.get_indexer(list(names))
    if (rows < 0).any():
        name = names[int(np.argmin(rows))]
        hint = did_you_mean(name, ids) or ' Give a list of ids, such as ["T1", "T2"].'
        raise InputError(f"{key}: there is no transformer '{name}'.{hint}")
    return rows


def _dollars(transformers: pd.DataFrame, column: str) -> np.ndarray:
    """A column of numbers from 0 up, with NaN where it is blank or absent."""
    if column not in transformers:
        return np.full(len(transformers), np.nan)
    cells = transformers[column]
    values = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan, copy=True)
    bad = (cells.notna() & (cells != "")).to_numpy(bool) & ~((values >= 0) & (values <= 1e12))
    for _, row in transformers[bad].head(1).iterrows():
        raise InputError(
            f"transformer '{row['transformer_id']}' has {column} {row[column]}. "
            "Give a number from 0 to 1e12, or leave it blank."
        )
    return values

"""The adaptive policy: upgrade a unit when waiting is predicted to cost more than a new one."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cache
from typing import Any, ClassVar, NamedTuple

import numpy as np

from abm.planning.breaches import heeds_limits
from abm.planning.choices import Choices
from abm.planning.constraints import affordable
from abm.planning.policies.trees import Trees
from abm.planning.solve import Program, solve
from abm.rules.policies import Policy, Threshold
from abm.rules.queue import Orders, serve_in_order
from abm.scenario.terms import list_price
from abm.utility.fleet import Fleet

# Typical devices. These only shape the inputs, so they need not match the scenario.
_EV_KVA, _HEAT_PUMP_KVA = 8.0, 2.8
_TINY = 1e-12
_LEAST_CHANCE = 0.02  # a regression cannot tell a smaller one from none
# An input, and whether the prediction must rise with it (1) or is free (0).
Inputs = list[tuple[np.ndarray, int]]


class Wishes(NamedTuple):
    """The upgrades that are predicted to pay. `saving` is [wish, size], in the year's dollars."""

    futures: np.ndarray
    rows: np.ndarray
    saving: np.ndarray


class Adaptive(Policy):
    """`abm.advise` and `abm.evaluate_policies` learn its two models.

    Attributes:
        waiting: By year of arrival, a regression for what putting the upgrade off would cost.
        new_risk: A regression for what a new unit of some size will lose, as a share of `stake`.
        exact: Whether to solve for the best set of orders where ranking them might miss it.
    """

    waiting: ClassVar[Mapping[int, Any]] = {}
    new_risk: ClassVar[Any] = None
    exact: ClassVar[bool] = True

    @classmethod
    def orders(cls, fleet: Fleet) -> Orders:
        wishes = cls.wishes(fleet)
        in_order = ranked(fleet, wishes)
        if not cls.exact or not len(wishes.rows):
            return in_order
        parts = []
        for future in np.unique(wishes.futures).tolist():
            own = Wishes(*(column[wishes.futures == future] for column in wishes))
            if _ranking_is_exact(fleet, own):
                parts.append([column[in_order[0] == future] for column in in_order])
            else:
                parts.append(list(_best_set(fleet, own)))
        futures, rows, kva = map(np.concatenate, zip(*parts, strict=True))
        return futures, rows, kva

    @classmethod
    def wishes(cls, fleet: Fleet) -> Wishes:
        """Return each unit's predicted saving at each size, for those where some size pays."""
        book, lead_years = fleet.book, fleet.settings.plan.lead_time_years
        # Outside the years that it learned, it takes the nearest.
        year = min(max(fleet.year + lead_years, min(cls.waiting)), max(cls.waiting))
        waiting = predict(cls.waiting[year], waiting_inputs(fleet)) + usual_price(fleet)
        # Whatever the regression makes of a rare case, the load already seen is a floor.
        lasts = 1 - fleet.risk(lead_years)
        fails_then = (fleet.risk(lead_years + 1) - (1 - lasts)) / np.maximum(lasts, _TINY)
        waiting = np.maximum(waiting, fails_then * fleet.failure_cost)
        at = np.nonzero(book.may_order(fleet.years_done) & (waiting > book.prices.min(axis=1)))
        sizes, rating_kva = book.sizes_kva[at[1]], fleet.rating_kva[at][:, None]
        wish, size = np.nonzero(
            (sizes > rating_kva) | (sizes == rating_kva) & ~fleet.is_new[at][:, None]
        )
        losses = np.full(sizes.shape, np.inf)
        inputs = new_unit_inputs(
            fleet, (at[0][wish], at[1][wish]), sizes[wish, size], max(cls.waiting) + 1 - year
        )
        losses[wish, size] = predict(cls.new_risk, inputs) * stake(fleet)[at[1][wish]]
        if not fleet.settings.plan.sizing:  # at one price for all, the largest would always win
            listed = losses + list_price(fleet.settings.plan, sizes)
            losses[listed > listed.min(axis=1, keepdims=True)] = np.inf
        saving = waiting[at][:, None] - book.prices[at[1]] - losses
        saving = np.maximum(saving, 0) * lasts[at][:, None]
        pays = saving.max(axis=1) > 0
        return Wishes(at[0][pays], at[1][pays], saving[pays])


class WithinLimits(Threshold):
    """Upgrade a unit whose predicted chance of passing a limit is over the highest allowed.

    Attributes:
        chance: A regression for that chance, in the year when an order would arrive.
    """

    chance: ClassVar[Any] = None
    # One more car must not take the new unit straight back over the limit.
    tuned: ClassVar[Mapping[str, Any]] = {"new_peak_pu": 0.6, "last_year": None}

    @classmethod
    def excess(cls, fleet: Fleet, rule: Any) -> np.ndarray:
        allowed = fleet.settings.plan.max_breach_probability
        chance = predict(cls.chance, waiting_inputs(fleet))
        # Under half load, what is wrong is the supply or the wires, and no size would cure it.
        over = (chance > max(1 if allowed is None else allowed, _LEAST_CHANCE)) & (
            fleet.peak_load_pu > 0.5
        )
        return over * (chance.clip(0, 1).round(1) + 0.01 * fleet.peak_load_pu)


def stake(fleet: Fleet) -> np.ndarray:
    """About the most dollars that a unit could lose."""
    return fleet.failure_cost + 10 * fleet.settings.plan.breach_cost + _TINY


def ranked(fleet: Fleet, wishes: Wishes) -> Orders:
    """The largest savings first, up to the limits."""
    futures, rows, saving = wishes
    return serve_in_order(fleet, futures, rows, saving.max(axis=1), saving)


def usual_price(fleet: Fleet) -> np.ndarray:
    """That of the next size up. The regression learns the cost of waiting less this."""
    book = fleet.book
    above = np.searchsorted(fleet.settings.plan.sizes_kva[:-1], fleet.rating_kva, "right")
    return book.prices[np.arange(len(book.prices)), above]


def waiting_inputs(fleet: Fleet) -> Inputs:
    everywhere, dollars = (...,), fleet.failure_cost
    return [
        *_load_inputs(fleet, everywhere, fleet.rating_kva),
        (np.log(fleet.age_years + _TINY), 1),
        (np.log(fleet.ageing_years + _TINY), 1),
        (np.log(fleet.risk(5) * dollars + _TINY), 1),
        (fleet.service_years, 0),
        (dollars / (usual_price(fleet) + 1), 0),
        *((added / fleet.rating_kva, 0) for added in fleet.new_devices.values()),
        ((fleet.breaches > 0) * heeds_limits(fleet.settings.plan), 1),
    ]


def new_unit_inputs(fleet: Fleet, at: tuple, kva: np.ndarray, years_left: int) -> Inputs:
    return [*_load_inputs(fleet, at, kva), (np.array(years_left), 1)]


def _load_inputs(fleet: Fleet, at: tuple, kva: np.ndarray) -> Inputs:
    """The load on a unit of size `kva`, what its homes could add, and how fast homes are adding."""
    peak_kva, without = fleet.peak_kva[at], fleet.homes_without
    cars, pumps = without["ev"][at], without["heat_pump"][at]
    gained = (np.broadcast_to(share, fleet.peak_kva.shape) for share in fleet.share_gained.values())
    return [
        (kva, 0),
        (fleet.measured_peak_kva[at] / kva, 0),
        (peak_kva / kva, 1),
        (cars / kva, 1),
        (pumps / kva, 1),
        ((peak_kva + np.minimum(cars, 1) * _EV_KVA) / kva, 1),
        ((peak_kva + pumps * _HEAT_PUMP_KVA) / kva, 1),
        # Cars seldom all charge at once.
        ((peak_kva + np.sqrt(cars) * _EV_KVA + pumps * _HEAT_PUMP_KVA) / kva, 1),
        *((share[at], 1) for share in gained),
    ]


def as_matrix(inputs: Inputs) -> np.ndarray:
    """[..., input], with each input's values side by side in memory."""
    columns = np.stack(np.broadcast_arrays(*(values for values, _ in inputs)), dtype=np.float32)
    return np.moveaxis(columns, 0, -1)


def predict(regression: Any, inputs: Inputs) -> np.ndarray:
    matrix = as_matrix(inputs)
    if not matrix.size:
        return np.zeros(matrix.shape[:-1])
    with nullcontext() if isinstance(regression, Trees) else one_thread():
        return regression.predict(matrix.reshape(-1, matrix.shape[-1])).reshape(matrix.shape[:-1])


def one_thread() -> AbstractContextManager:
    """Workers already fill the cores, and sums must not depend on how many there are."""
    return _thread_pools().limit(limits=1, user_api="openmp")


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _ranking_is_exact(fleet: Fleet, wishes: Wishes) -> bool:
    """True if the most upgrades that the limits could allow all fit at their best sizes."""
    book, future = fleet.book, wishes.futures[0]
    crew, budget, stock = book.room(fleet.years_done)
    prices = book.prices[wishes.rows]
    most = int(min(crew[future], affordable(budget[future], prices[wishes.saving > 0])))
    top = np.argsort(-wishes.saving.max(axis=1), kind="stable")[:most]
    size = wishes.saving[top].argmax(axis=1)
    kva = book.sizes_kva[wishes.rows[top], size]
    in_stock = all((kva == own).sum() <= units[future] for own, units in stock.items())
    return in_stock and prices[top, size].sum() <= budget[future]


def _best_set(fleet: Fleet, wishes: Wishes) -> Orders:
    """The plan's own PuLP model, for one year, with the predicted savings."""
    book, future = fleet.book, wishes.futures[:1]
    crew, budget, stock = book.room(fleet.years_done)
    whole, kva = book.remit.terms, book.sizes_kva[wishes.rows]
    terms = replace(
        whole,
        settings=whole.settings.model_copy(update={"lead_time_years": 0}),
        years=np.array([fleet.year]),
        crew=crew[future],
        budget=budget[future],
        stock={size: units[future] for size, units in stock.items()},
        deadline=np.full(len(whole.deadline), -1),
    )
    # Prices rise with size, so a size is no use unless it beats the smaller ones in free supply.
    free = np.where(np.isin(kva, list(stock)), 0, wishes.saving)
    beaten = np.pad(np.maximum.accumulate(free, axis=1), [(0, 0), (1, 0)])[:, :-1]
    wish, size = np.nonzero(wishes.saving > beaten)
    choices = Choices(
        row=wishes.rows[wish],
        option=size,
        year=np.zeros(len(wish), int),
        new_kva=kva[wish, size],
        price=book.prices[wishes.rows[wish], size],
        saving=wishes.saving[wish, size],
    )
    chosen = solve(Program(choices, terms, float(wishes.saving.max(axis=1).sum()))).chosen
    return future.repeat(len(chosen)), chosen.row, chosen.new_kva

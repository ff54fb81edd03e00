"""Learn the adaptive policy, by regression backwards from the last year.

When to upgrade is an optimal stopping problem: risk jumps when one home buys a car, so waiting to
see is worth money. In each training future, the cost of waiting in year t is that year's expected
failure cost, and then whatever the policy already learned for later years goes on to cost. That
is regressed on what the utility knew at the time. A shadow price for each year and scenario
stands for scarce crews and money, and so pulls work forward.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from abm.planning.policies import adaptive
from abm.planning.policies.adaptive import Adaptive, Inputs, WithinLimits
from abm.planning.policies.fast_route import FastRoute, play
from abm.planning.policies.futures import Futures
from abm.planning.policies.trees import MOST_LEAVES, quickened
from abm.rules.policies import Policy
from abm.rules.queue import Orders
from abm.scenario.terms import Terms
from abm.utility.basis import Remit
from abm.utility.fleet import Fleet

_TREES = {
    "learning_rate": 0.2,
    "max_leaf_nodes": MOST_LEAVES,
    "min_samples_leaf": 60,
    "max_bins": 127,
}
_WAITING_TREES, _NEW_RISK_TREES = 35, 60
_MOST_ROWS = 120_000
_MOST_ROUNDS = 5
_SETTLED_SHARE = 0.03  # of a typical price: a smaller move of the shadow prices ends the rounds
_WORTH_LEARNING_RISK = 1e-5
_FEWEST_FAILURES = 20  # in all the training futures together


class Lesson(NamedTuple):
    """One set of futures, with what the utility would see each year if it never acted."""

    futures: Futures
    new_losses: np.ndarray
    fleets: list[Fleet]


def make_lesson(futures: Futures, remit: Remit) -> Lesson:
    bare = Remit(remit.terms, np.full(len(remit.due), -1), remit.kva)
    route, fleets = FastRoute(futures, bare), []
    for _ in remit.terms.years:
        fleets.append(route.fleet())
        route.run_year(failures=False)
    return Lesson(futures, futures.new_unit_losses(remit.terms), fleets)


class Learned(NamedTuple):
    """A policy, and its costs in the futures kept back to check on, before it learned on those."""

    policy: type[Adaptive]
    costs: list[np.ndarray]

    def beats(self, rival_costs: Sequence[np.ndarray], weights: Sequence[float]) -> bool:
        """Whether it costs less than a rival in those sets of futures, by over a standard error."""
        excess = [ours - theirs for ours, theirs in zip(self.costs, rival_costs, strict=True)]
        shares = np.divide(weights, sum(weights))
        variance = shares**2 @ [own.var(ddof=1) / len(own) for own in excess]
        return bool(shares @ [own.mean() for own in excess] + variance**0.5 < 0)


def learn(learning: Sequence[Lesson], checking: Sequence[Lesson], remit: Remit) -> Learned | None:
    """None if there is too little to learn from."""
    terms, everything = remit.terms, [*learning, *checking]
    failures = sum(own.futures.at_stake(terms).sum() for own in everything)
    in_time = terms.settings.lead_time_years < len(terms.years)
    if not (checking and in_time and failures >= _FEWEST_FAILURES):
        return None
    new_risk = _learn_new_risk(learning, terms)
    shadow = np.zeros((len(learning), len(terms.years)))
    weights = np.array([own.futures.weight for own in checking])
    rounds = []
    for _ in range(_MOST_ROUNDS):
        policy = _backwards(learning, shadow, remit, new_risk)
        quick = policy.using(exact=False)
        costs = [play(own.futures, remit, quick).scores[:, 0] for own in checking]
        rounds.append((weights @ [own.mean() for own in costs], costs, shadow))
        wanted = [
            _scarcity(policy, own.futures, remit, row)
            for own, row in zip(learning, shadow, strict=True)
        ]
        move = (wanted - shadow) / 2  # halved, or it swings from too early to too late
        if np.abs(move).max() <= _SETTLED_SHARE * np.median(
            learning[0].fleets[0].book.prices[:, 0]
        ):
            break
        shadow = shadow + move
    _, costs, shadow = min(rounds, key=lambda found: found[0])
    return Learned(_backwards(everything, np.tile(shadow, (2, 1)), remit, new_risk), costs)


def learn_to_keep_limits(lessons: Sequence[Lesson], remit: Remit) -> type[WithinLimits] | None:
    """The policy that holds `plan.max_breach_probability`, if that is set."""
    settings, samples = remit.terms.settings, []
    if settings.max_breach_probability is None:
        return None
    for futures, _, fleets in lessons:
        for year, fleet in enumerate(fleets[: len(fleets) - settings.lead_time_years]):
            passes = futures.breaches[year + settings.lead_time_years] > 0
            samples.append((adaptive.waiting_inputs(fleet), passes * 1.0, _weights(futures, year)))
    if not samples:
        return None
    return WithinLimits.using(chance=_fit(samples, _NEW_RISK_TREES, "squared_error"))


def _backwards(
    lessons: Sequence[Lesson], shadow: np.ndarray, remit: Remit, new_risk: Any
) -> type[Adaptive]:
    """Costs here are per unit of each year's weight, so that they compare with prices."""
    terms, lead_years = remit.terms, remit.terms.settings.lead_time_years
    weights = np.maximum(terms.weights, 1e-9)
    losses = [own.futures.yearly_losses(terms) for own in lessons]
    regressions: dict[int, Any] = {}
    policy = Adaptive.using(waiting=regressions, new_risk=new_risk)
    to_come = [np.zeros(own.futures.shape) for own in lessons]
    for year in reversed(range(lead_years, len(terms.years))):
        discount = weights[min(year + 1, len(weights) - 1)] / weights[year]
        samples = []
        for i, (futures, new_losses, fleets) in enumerate(lessons):
            risk, fleet = futures.risk[year], fleets[year - lead_years]
            largest = np.isfinite(futures.option_kva).sum(axis=1) - 1
            again = new_losses[year + 1][:, np.arange(len(largest)), largest]
            later = risk * again + (1 - risk) * to_come[i]
            to_come[i] = losses[i][year] + discount * later
            target = to_come[i] - shadow[i, year] - adaptive.usual_price(fleet)
            samples.append((adaptive.waiting_inputs(fleet), target, _weights(futures, year)))
        regressions[int(terms.years[year])] = _fit(samples, _WAITING_TREES, "squared_error")
        for i, (futures, new_losses, fleets) in enumerate(lessons):
            fleet = fleets[year - lead_years]
            at, rows, saving = policy.wishes(fleet)
            size = saving.argmax(axis=1)
            option, larger = futures.option_of(rows, fleet.book.sizes_kva[rows, size])
            lost = np.where(larger, 0, new_losses[year, at, rows, option])
            to_come[i][at, rows] = fleet.book.prices[rows, size] + lost + shadow[i, year]
    return policy


def _weights(futures: Futures, year: int) -> np.ndarray:
    """A unit counts as far as it is still there."""
    return futures.survival[year] * futures.weight / futures.shape[0]


def _learn_new_risk(lessons: Sequence[Lesson], terms: Terms) -> Any:
    samples, rng = [], np.random.default_rng(0)
    for futures, new_losses, fleets in lessons:
        # Places are picked by their risk over all futures, so as not to pick unlucky futures.
        at_stake = futures.at_stake(terms).mean(axis=0) + _WORTH_LEARNING_RISK
        offered = np.isfinite(futures.option_kva)
        for year, fleet in enumerate(fleets):
            chance = (_weights(futures, year) * at_stake)[:, :, None] * offered
            wanted = _MOST_ROWS * futures.weight / len(fleets)
            chance *= wanted / max(chance.sum(), 1e-300)
            at, rows, option = np.nonzero(rng.random(chance.shape) < chance)
            kva = futures.option_kva[rows, option]
            inputs = adaptive.new_unit_inputs(fleet, (at, rows), kva, len(fleets) - year)
            # The target is a small probability, whose relative error matters: hence Poisson loss.
            target = new_losses[year, at, rows, option] / adaptive.stake(fleet)[rows] + 1e-6
            samples.append((inputs, target, np.maximum(chance[at, rows, option], 1)))
    return _fit(samples, _NEW_RISK_TREES, "poisson")


def _fit(samples: Sequence[tuple[Inputs, np.ndarray, np.ndarray]], trees: int, loss: str) -> Any:
    from sklearn.ensemble import HistGradientBoostingRegressor

    rising = [rises for _, rises in samples[0][0]]
    matrix = np.concatenate([adaptive.as_matrix(x).reshape(-1, len(rising)) for x, _, _ in samples])
    target, weight = np.concatenate([(y.ravel(), w.ravel()) for _, y, w in samples], axis=1)
    # Rows are drawn by weight, since the library bins weighted rows slowly.
    chance = (weight + 1e-300) / (weight + 1e-300).max()
    chance *= min(_MOST_ROWS / chance.sum(), 1)
    kept = np.random.default_rng(0).random(len(chance)) < chance
    kept[chance.argmax()] = True
    regression = HistGradientBoostingRegressor(
        loss=loss,
        max_iter=trees,
        monotonic_cst=rising,
        early_stopping=False,
        random_state=0,
        **_TREES,
    )
    with adaptive.one_thread():
        return quickened(regression.fit(matrix[kept], target[kept]), matrix)


def _scarcity(
    policy: type[Adaptive], futures: Futures, remit: Remit, shadow: np.ndarray
) -> np.ndarray:
    """By year, the mean worth of room for one more upgrade: the best saving that found none."""
    worth, lead_years = np.zeros(len(shadow)), remit.terms.settings.lead_time_years

    class Noting(Policy):
        @classmethod
        def orders(cls, fleet: Fleet) -> Orders:
            wishes = policy.wishes(fleet)
            orders = adaptive.ranked(fleet, wishes)
            left = np.zeros(futures.shape)
            left[wishes.futures, wishes.rows] = wishes.saving.max(axis=1)
            left[orders[:2]] = 0
            if (year := fleet.years_done + lead_years) < len(worth):
                best = left.max(axis=1)  # net of the present shadow price
                worth[year] = np.where(best > 0, best + shadow[year], 0).mean()
            return orders

    play(futures, remit, Noting)
    return worth

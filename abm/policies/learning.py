"""Learn the adaptive policy, by regression backwards from the last year.

When to upgrade is an optimal stopping problem: risk jumps when one home buys a car, so waiting to
see is worth money. In each training future, the cost of waiting in year t is that year's expected
failure cost, and then whatever the policy already learned for later years goes on to cost. That
is regressed on what the utility knew at the time. A shadow price for each year and scenario
stands for scarce crews and money, and so pulls work forward.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from abm.policies import adaptive
from abm.policies.adaptive import Adaptive, Inputs, WithinLimits
from abm.policies.effort import Effort
from abm.policies.futures import Futures
from abm.policies.stored_operations import StoredOperations, play
from abm.policies.trees import BinnedInputs, Trees
from abm.rules.policies import Policy
from abm.utility.actions import Orders
from abm.utility.basis import PlanningBasis
from abm.utility.capacity import NEVER
from abm.utility.fleet import Fleet

_WAITING_TREES, _NEW_RISK_TREES = 35, 60
_SETTLED_SHARE = 0.03  # of a typical price: a smaller move of the shadow prices ends the rounds
_WORTH_LEARNING_RISK = 1e-5
_FEWEST_FAILURES = 20  # in all the training futures together


class TrainingSet(NamedTuple):
    """One set of futures, with what the utility would see each year if it never acted."""

    futures: Futures
    new_losses: np.ndarray
    fleets: list[Fleet]


def make_training_set(futures: Futures, basis: PlanningBasis) -> TrainingSet:
    unbooked = replace(basis.capacity, booked_year=np.full(futures.shape[1], NEVER))
    fleets: list[Fleet] = []
    idle = StoredOperations(futures, replace(basis, capacity=unbooked), failures=False)
    idle.run(Policy, watch=fleets.append)
    return TrainingSet(futures, futures.new_unit_losses(basis.costs), fleets)


class Learned(NamedTuple):
    """A learned policy, with what it cost in the validation futures before it saw them."""

    policy: type[Adaptive]
    costs: list[np.ndarray]

    def beats(self, rival_costs: Sequence[np.ndarray], weights: Sequence[float]) -> bool:
        """Tell whether it beats a rival in the validation futures by over a standard error."""
        excess = [ours - theirs for ours, theirs in zip(self.costs, rival_costs, strict=True)]
        shares = np.divide(weights, sum(weights))
        variance = shares**2 @ [own.var(ddof=1) / len(own) for own in excess]
        return bool(shares @ [own.mean() for own in excess] + variance**0.5 < 0)


def learn(
    learning: Sequence[TrainingSet],
    checking: Sequence[TrainingSet],
    basis: PlanningBasis,
    effort: Effort,
) -> Learned | None:
    """Learn from `learning`, and validate on `checking`. Return None if too little fails."""
    everything = [*learning, *checking]
    failures = sum(own.futures.at_stake(basis.costs).sum() for own in everything)
    in_time = basis.capacity.lead_years < len(basis.years)
    if not (checking and in_time and failures >= _FEWEST_FAILURES):
        return None
    new_risk = _learn_new_risk(learning, basis, effort.rows_a_fit)
    shadow = np.zeros((len(learning), len(basis.years)))
    weights = np.array([own.futures.weight for own in checking])
    rounds = []
    samples = _yearly_samples(learning, basis, effort.rows_a_fit)
    for number in range(1, effort.rounds + 1):
        policy = _backwards(learning, samples, shadow, basis, new_risk)
        quick = policy.using(exact=False)
        costs = [play(own.futures, basis, quick).scores.cost for own in checking]
        rounds.append((weights @ [own.mean() for own in costs], costs, shadow))
        if number == effort.rounds:
            break
        wanted = [
            _scarcity(policy, own.futures, basis, row)
            for own, row in zip(learning, shadow, strict=True)
        ]
        move = (wanted - shadow) / 2  # halved, or it swings from too early to too late
        if np.abs(move).max() <= _SETTLED_SHARE * np.median(basis.sizing.offered_prices[:, 0]):
            break
        shadow = shadow + move
    _, costs, shadow = min(rounds, key=lambda found: found[0])
    samples = _yearly_samples(everything, basis, effort.rows_a_fit)
    return Learned(_backwards(everything, samples, np.tile(shadow, (2, 1)), basis, new_risk), costs)


def learn_to_keep_limits(
    training_sets: Sequence[TrainingSet], basis: PlanningBasis, effort: Effort
) -> type[WithinLimits] | None:
    """Learn the policy that holds `plan.max_breach_probability`, if that is set."""
    settings, inputs, weights, passes = basis.settings, [], [], []
    if settings.max_breach_probability is None:
        return None
    for futures, _, fleets in training_sets:
        for year, fleet in enumerate(fleets[: len(fleets) - settings.lead_time_years]):
            inputs.append(adaptive.waiting_inputs(fleet))
            weights.append(_weights(futures, year))
            passes.append(1.0 * (futures.breaches[year + settings.lead_time_years] > 0))
    if not inputs:
        return None
    sample = _Sample.draw(inputs, weights, effort.rows_a_fit)
    return WithinLimits.using(chance=sample.fit(passes, _NEW_RISK_TREES))


class _Sample(NamedTuple):
    """The rows that a regression is fitted to, out of several arrays laid end to end."""

    kept: np.ndarray
    inputs: BinnedInputs

    @classmethod
    def draw(cls, inputs: Sequence[Inputs], weights: Sequence[np.ndarray], most: int) -> _Sample:
        """Draw about `most` rows, or fewer, with chances in proportion to their weights."""
        rising, weight = [rises for _, rises in inputs[0]], np.concatenate(weights, axis=None)
        chance = (weight + 1e-300) / (weight + 1e-300).max()
        chance *= min(most / chance.sum(), 1)
        kept = np.random.default_rng(0).random(len(chance)) < chance
        kept[chance.argmax()] = True
        matrix = np.concatenate([adaptive.as_matrix(x).reshape(-1, len(rising)) for x in inputs])
        return cls(kept, BinnedInputs.of(matrix[kept], rising))

    def fit(self, targets: Sequence[np.ndarray], trees: int, *, poisson: bool = False) -> Trees:
        target = np.concatenate(targets, axis=None)[self.kept]
        return self.inputs.fit(target, trees, poisson=poisson)


def _yearly_samples(
    training_sets: Sequence[TrainingSet], basis: PlanningBasis, most: int
) -> dict[int, _Sample]:
    """Return the rows for each year in which an order can arrive. Every round uses the same."""
    lead_years, samples = basis.capacity.lead_years, {}
    for year in range(lead_years, len(basis.years)):
        inputs = [adaptive.waiting_inputs(own.fleets[year - lead_years]) for own in training_sets]
        weights = [_weights(own.futures, year) for own in training_sets]
        samples[year] = _Sample.draw(inputs, weights, most)
    return samples


def _backwards(
    training_sets: Sequence[TrainingSet],
    samples: Mapping[int, _Sample],
    shadow: np.ndarray,
    basis: PlanningBasis,
    new_risk: Trees,
) -> type[Adaptive]:
    """Fit each year's cost of waiting, from the last year back.

    Costs are in each year's own dollars, so that they compare with prices.
    """
    lead_years = basis.capacity.lead_years
    weights = np.maximum(basis.costs.weights, 1e-9)
    losses = [own.futures.yearly_losses(basis.costs) for own in training_sets]
    regressions: dict[int, Trees] = {}
    policy = Adaptive.using(waiting=regressions, new_risk=new_risk)
    to_come = [np.zeros(own.futures.shape) for own in training_sets]
    for year in reversed(range(lead_years, len(basis.years))):
        discount = weights[min(year + 1, len(weights) - 1)] / weights[year]
        targets = []
        for i, (futures, new_losses, fleets) in enumerate(training_sets):
            risk, fleet = futures.risk[year], fleets[year - lead_years]
            largest = np.isfinite(futures.option_kva).sum(axis=1) - 1
            again = new_losses[year + 1][:, np.arange(len(largest)), largest]
            later = risk * again + (1 - risk) * to_come[i]
            to_come[i] = losses[i][year] + discount * later
            targets.append(to_come[i] - shadow[i, year] - adaptive.usual_price(fleet))
        regressions[int(basis.years[year])] = samples[year].fit(targets, _WAITING_TREES)
        for i, (futures, new_losses, fleets) in enumerate(training_sets):
            fleet = fleets[year - lead_years]
            at, rows, saving = policy.candidates(fleet)
            size = saving.argmax(axis=1)
            option, larger = futures.option_of(rows, basis.sizing.offered_kva[rows, size])
            lost = np.where(larger, 0, new_losses[year, at, rows, option])
            to_come[i][at, rows] = basis.sizing.offered_prices[rows, size] + lost + shadow[i, year]
    return policy


def _weights(futures: Futures, year: int) -> np.ndarray:
    """Weigh each unit and future by the chance that the unit is still in service."""
    return futures.survival[year] * futures.weight / futures.shape[0]


def _learn_new_risk(training_sets: Sequence[TrainingSet], basis: PlanningBasis, most: int) -> Trees:
    inputs, targets, weights, rng = [], [], [], np.random.default_rng(0)
    for futures, new_losses, fleets in training_sets:
        # Places are picked by their risk over all futures, so as not to pick unlucky futures.
        at_stake = futures.at_stake(basis.costs).mean(axis=0) + _WORTH_LEARNING_RISK
        offered = np.isfinite(futures.option_kva)
        for year, fleet in enumerate(fleets):
            chance = (_weights(futures, year) * at_stake)[:, :, None] * offered
            wanted = most * futures.weight / len(fleets)
            chance *= wanted / max(chance.sum(), 1e-300)
            at, rows, option = np.nonzero(rng.random(chance.shape) < chance)
            kva = futures.option_kva[rows, option]
            inputs.append(adaptive.new_unit_inputs(fleet, (at, rows), kva, len(fleets) - year))
            # The target is a small probability, whose relative error matters: hence Poisson loss.
            targets.append(new_losses[year, at, rows, option] / adaptive.stake(fleet)[rows] + 1e-6)
            weights.append(np.maximum(chance[at, rows, option], 1))
    return _Sample.draw(inputs, weights, most).fit(targets, _NEW_RISK_TREES, poisson=True)


def _scarcity(
    policy: type[Adaptive], futures: Futures, basis: PlanningBasis, shadow: np.ndarray
) -> np.ndarray:
    """Return what one more upgrade would be worth each year: the best saving left unserved."""
    worth, lead_years = np.zeros(len(shadow)), basis.capacity.lead_years

    class Noting(Policy):
        @classmethod
        def orders(cls, fleet: Fleet) -> Orders:
            candidates = policy.candidates(fleet)
            orders = adaptive.ranked(fleet, candidates)
            left = np.zeros(futures.shape)
            left[candidates.futures, candidates.rows] = candidates.saving.max(axis=1)
            left[orders.futures, orders.rows] = 0
            if (year := fleet.years_done + lead_years) < len(worth):
                best = left.max(axis=1)  # net of the present shadow price
                worth[year] = np.where(best > 0, best + shadow[year], 0).mean()
            return orders

    play(futures, basis, Noting)
    return worth

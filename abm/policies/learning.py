"""Learn the adaptive policy, by regression backwards from the last year.

When to upgrade is an optimal stopping problem: risk jumps when one home buys a car, so waiting to
see is worth money. In each training future, the cost of waiting in year t is that year's expected
failure cost, and then whatever the policy already learned for later years goes on to cost. That
is regressed on what the utility knew at the time. A shadow price for each year and scenario
stands for scarce crews and money, and so pulls work forward.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from abm.policies import adaptive, learned_rule
from abm.policies.adaptive import Adaptive, Inputs, WithinLimits
from abm.policies.effort import Effort
from abm.policies.futures import Futures
from abm.policies.learned_rule import LearnedRule
from abm.policies.paths import PathCosts
from abm.policies.stored_operations import play
from abm.policies.trees import BinnedInputs, Trees
from abm.rules.policies import Policy
from abm.utility.actions import Orders
from abm.utility.basis import PlanningBasis
from abm.utility.fleet import Fleet

_WAITING_TREES, _NEW_RISK_TREES = 35, 60
_SETTLED_SHARE = 0.03  # of a typical price: a smaller move of the shadow prices ends the rounds
_WORTH_LEARNING_RISK = 1e-5
_FEWEST_FAILURES = 20  # in all the training futures together


class Learned(NamedTuple):
    """A learned policy, with what it cost in the validation futures before it saw them.

    `shadow` has each year's shadow price, by the scenario's name.
    """

    policy: type[Policy]
    costs: list[np.ndarray]
    shadow: dict[str, np.ndarray]

    def beats(self, rival_costs: Sequence[np.ndarray], weights: Sequence[float]) -> bool:
        """Tell whether it beats a rival in the validation futures by over a standard error."""
        excess = [ours - theirs for ours, theirs in zip(self.costs, rival_costs, strict=True)]
        shares = np.divide(weights, sum(weights))
        variance = shares**2 @ [own.var(ddof=1) / len(own) for own in excess]
        return bool(shares @ [own.mean() for own in excess] + variance**0.5 < 0)


def learn(
    learning: Sequence[PathCosts],
    checking: Sequence[PathCosts],
    basis: PlanningBasis,
    effort: Effort,
) -> Learned | None:
    """Learn from `learning`, and validate on `checking`. Return None if too little fails."""
    everything = [*learning, *checking]
    failures = sum(own.futures.at_stake(basis.costs).sum() for own in everything)
    in_time = basis.capacity.lead_years < len(basis.years)
    if not (checking and in_time and failures >= _FEWEST_FAILURES):
        return None
    new_risk, most = _learn_new_risk(learning, basis, effort.rows_a_fit), effort.rows_a_fit
    shadow = np.zeros((len(learning), len(basis.years)))
    weights = np.array([own.futures.weight for own in checking])
    rounds = []
    samples = _yearly_samples(learning, basis, new_risk, most)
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
    samples = _yearly_samples(everything, basis, new_risk, most)
    policy = _backwards(everything, samples, np.tile(shadow, (2, 1)), basis, new_risk)
    names = (own.futures.scenario.name for own in learning)
    return Learned(policy, costs, dict(zip(names, shadow, strict=True)))


def _is_paired(basis: PlanningBasis) -> bool:
    """Tell whether to learn `LearnedRule`. `Adaptive` knows only the paper's sizing and costs."""
    return basis.sizing.is_strict or not basis.costs.is_plain


def learn_to_keep_limits(
    training_sets: Sequence[PathCosts], basis: PlanningBasis, effort: Effort
) -> type[WithinLimits] | None:
    """Learn the policy that holds `plan.max_breach_probability`, if that is set."""
    settings, inputs, weights, passes = basis.settings, [], [], []
    if settings.max_breach_probability is None:
        return None
    for futures, fleets in ((own.futures, own.fleets) for own in training_sets):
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
    training_sets: Sequence[PathCosts], basis: PlanningBasis, new_risk: Trees, most: int
) -> dict[int, tuple[_Sample, list[np.ndarray]]]:
    """Return the rows for each year in which an order can arrive. Every round uses the same.

    With them comes, for each set, what is taken off the cost of waiting before that is regressed.
    """
    lead_years, paired, samples = basis.capacity.lead_years, _is_paired(basis), {}
    inputs = learned_rule.saving_inputs if paired else adaptive.waiting_inputs
    for year in range(lead_years, len(basis.years)):
        fleets = [own.fleets[year - lead_years] for own in training_sets]
        weights = [_weights(own.futures, year) for own in training_sets]
        sample = _Sample.draw([*map(inputs, fleets)], weights, most)
        if paired:
            kept = np.split(sample.kept, np.cumsum([own.size for own in weights[:-1]], dtype=int))
            pairs = zip(training_sets, kept, strict=True)
            samples[year] = sample, [_cost_to_order(*own, year, new_risk) for own in pairs]
        else:
            samples[year] = sample, [*map(adaptive.usual_price, fleets)]
    return samples


def _cost_to_order(paths: PathCosts, kept: np.ndarray, year: int, new_risk: Trees) -> np.ndarray:
    """Return the `known_losses`, plus on the `kept` paths what the chosen size costs."""
    fleet, sizing = paths.fleets[year - paths.basis.capacity.lead_years], paths.basis.sizing
    at = np.nonzero(kept.reshape(paths.futures.shape))
    preference = LearnedRule.using(new_risk=new_risk).preference(fleet, None, at)
    size = np.where(preference.any(axis=1), preference.argmax(axis=1), -1)
    dollars = learned_rule.known_losses(fleet)
    dollars[at] += paths.owning(year, at[0], at[1], sizing.offered_kva[at[1], size])
    return dollars


def _backwards(
    training_sets: Sequence[PathCosts],
    samples: Mapping[int, tuple[_Sample, list[np.ndarray]]],
    shadow: np.ndarray,
    basis: PlanningBasis,
    new_risk: Trees,
) -> type[Policy]:
    """Fit each year's regression, from the last year back."""
    regressions: dict[int, Trees] = {}
    policy: type[Policy] = Adaptive.using(waiting=regressions, new_risk=new_risk)
    if _is_paired(basis):
        policy = LearnedRule.using(saving=regressions, new_risk=new_risk)
    to_come = [np.zeros(own.futures.shape) for own in training_sets]
    for year, (sample, offsets) in reversed(samples.items()):  # type: ignore[call-overload]
        to_come = [own.waiting(year, to_come[i]) for i, own in enumerate(training_sets)]
        targets = [to_come[i] - shadow[i, year] - own for i, own in enumerate(offsets)]
        regressions[int(basis.years[year])] = sample.fit(targets, _WAITING_TREES)
        for i, own in enumerate(training_sets):
            own.follow(policy, year, shadow[i, year], to_come[i])
    return policy


def _weights(futures: Futures, year: int) -> np.ndarray:
    """Weigh each unit and future by the chance that the unit is still in service."""
    return futures.survival[year] * futures.weight / futures.shape[0]


def _learn_new_risk(training_sets: Sequence[PathCosts], basis: PlanningBasis, most: int) -> Trees:
    inputs, targets, weights, rng = [], [], [], np.random.default_rng(0)
    for paths in training_sets:
        futures, fleets = paths.futures, paths.fleets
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
            lost = paths.new_losses[year, at, rows, option] + paths.energy(year, at, rows, kva)
            lost = lost - learned_rule.no_load_cost(basis, year, rows, kva)
            targets.append(lost / adaptive.stake(fleet)[rows] + 1e-6)
            weights.append(np.maximum(chance[at, rows, option], 1))
    return _Sample.draw(inputs, weights, most).fit(targets, _NEW_RISK_TREES, poisson=True)


def _scarcity(
    policy: Any, futures: Futures, basis: PlanningBasis, shadow: np.ndarray
) -> np.ndarray:
    """Return what one more upgrade would be worth each year: the best saving left unserved."""
    worth, lead_years = np.zeros(len(shadow)), basis.capacity.lead_years

    class Noting(Policy):
        @classmethod
        def orders(cls, fleet: Fleet) -> Orders:
            wanted = policy.requests(fleet)
            orders = fleet.book.allocate(fleet.years_done, *wanted)
            left = np.zeros(futures.shape)
            left[wanted.futures, wanted.rows] = wanted.urgency * wanted.preference.any(axis=1)
            left[orders.futures, orders.rows] = 0
            if (year := fleet.years_done + lead_years) < len(worth):
                best = left.max(axis=1)  # net of the present shadow price
                worth[year] = np.where(best > 0, best + shadow[year], 0).mean()
            return orders

    play(futures, basis, Noting)
    return worth

"""Make every policy from one set of futures: tune the rules, and learn the adaptive one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from operator import call
from typing import Any

import numpy as np

from abm.errors import InputError
from abm.montecarlo.workers import Workers
from abm.planning.curves import Mix
from abm.planning.plan import Plan
from abm.planning.upgrades import plan_upgrades
from abm.policies.futures import Futures
from abm.policies.learning import Learned, learn, learn_to_keep_limits, make_training_set
from abm.policies.sets import FutureSet, places_to_learn_on, rows_at_stake, training_sets
from abm.policies.stored_operations import play
from abm.policies.tuning import (
    ForecastSizes,
    Tuned,
    forecast_sizes,
    tune_ageing_rule,
    tune_peak_rule,
)
from abm.results.stored_run import StoredRun
from abm.rules.policies import Policy
from abm.scenario import Scenario
from abm.utility.basis import PlanningBasis, booked_basis

RUN_TO_FAILURE, PEAK, AGEING = "run to failure", "peak rule", "ageing rule"
PLAN, ADAPTIVE, FORESIGHT = "plan", "adaptive", "foresight"


class Training:
    """Every built-in policy, made from one mix of futures under the limits of `settings`.

    Attributes:
        policies: each policy, by name.
        words: the settings of each tuned rule, in words.
        stored: the mix, without its tables.
        rows, sets: the transformers at stake, and the futures that were learned from. If they
            are too many to hold, a sample of the transformers stands for them in tuning and
            learning, with its part of the limits.
        best_rule: the name of the simple rule that cost least on those.
        limit_policy: the one that goes first to hold `plan.max_breach_probability`, if set.
        learned: false if the adaptive policy has fallen back on that rule.
    """

    def __init__(
        self, mix: Mix, settings: Scenario, say: Callable[[str], Any], workers: Workers
    ) -> None:
        self.mix, self.settings, self.workers = mix, settings, workers
        self._transformers = mix[0][0].transformers.reset_index(drop=True)
        self.must_dos = self._must_dos()

        say("Choosing sizes")
        self.stored = [(StoredRun.of(results), weight) for results, weight in mix]
        whole = self.basis_for(Policy.using(schedule=self.must_dos))
        self.rows, lowest_pu = rows_at_stake(self.stored, whole, workers)
        basis = self.basis_at_stake = whole.of_transformers(self.rows)
        learning, checking = training_sets(self.stored, len(self.rows))
        self.sets = [*learning, *checking]
        self.sizes = forecast_sizes(self.sets, self.rows, basis, settings, workers)

        say("Tuning the simple rules, and learning when waiting pays")
        rows, sample = self.rows, places_to_learn_on(self.stored, len(self.rows))
        if sample is not None:
            others = np.setdiff1d(np.arange(len(rows)), sample)
            ahead = basis.of_transformers(np.concatenate([sample, others]))
            rows, basis = rows[sample], ahead.share(np.arange(len(sample)))
        training = _TrainingJobs(learning, checking, rows, basis, settings)
        jobs: list[Any] = [training.learn, partial(training.tune, self.sizes, lowest_pu)]
        stores = [own.run.store for own in self.sets]
        (learned, limit_policy), (tuned, self.best_rule, rival_costs) = workers.map(
            call, jobs, stores
        )

        self.learned = bool(learned and learned.beats(rival_costs, [s.weight for s in checking]))
        self.words = {name: own.words for name, own in tuned.items()}
        made: dict[str, type[Policy]] = {RUN_TO_FAILURE: Policy}
        made |= {name: own.rule for name, own in tuned.items()}
        made[ADAPTIVE] = learned.policy if self.learned else made[self.best_rule]
        limit_policy = self.limit_policy = limit_policy and limit_policy.using(
            forecast_kva=self.sizes
        )
        self.policies = {
            name: own.using(schedule=self.must_dos, first=None if own is Policy else limit_policy)
            for name, own in made.items()
        }

    def basis_for(self, policy: Any) -> PlanningBasis:
        return booked_basis(self.settings, self._transformers, policy.schedule)

    def plan(self, weights: list[float] | None = None) -> Plan:
        """Return the fixed plan for the mix, or for other `weights` of the same scenarios."""
        mix = (
            self.mix
            if weights is None
            else [(r, w) for (r, _), w in zip(self.mix, weights, strict=True)]
        )
        return plan_upgrades(mix, changes={"plan": self.settings.plan.model_dump(mode="json")})

    def following(self, plan: Plan) -> type[Policy]:
        """Return a utility that carries out each of a plan's upgrades at the start of its year."""
        schedule = plan.schedule
        ids, years = schedule["transformer_id"].tolist(), schedule["year"].tolist()
        if "new_kva" in schedule:
            sizes = schedule["new_kva"].tolist()
        else:
            present = self._transformers.set_index("transformer_id")["rating_kva"]
            pairs = zip(ids, years, strict=True)
            sizes = [self.sizes.get(name, {}).get(year, present[name]) for name, year in pairs]
        return Policy.using(schedule=tuple(zip(ids, years, sizes, strict=True)))

    def _must_dos(self) -> tuple:
        """Return the bookings for must-do units.

        Usually there are none, because the utility books them. If the limits are so tight that it
        cannot, they are taken from the optimal plan.
        """
        try:
            self.basis_for(Policy)
        except InputError:
            self.sizes = ForecastSizes()
            named = {*self.settings.plan.must_do, *self.settings.plan.must_do_by}
            return tuple(own for own in self.following(self.plan()).schedule if own[0] in named)
        return ()


@dataclass(frozen=True, eq=False)
class _TrainingJobs:
    """The two jobs that hold all the futures at once. Neither needs the other's outcome."""

    learning: Sequence[FutureSet]
    checking: Sequence[FutureSet]
    rows: np.ndarray
    basis: PlanningBasis
    settings: Scenario

    @cached_property
    def futures(self) -> list[Futures]:
        return [own.read(self.settings, self.rows) for own in (*self.learning, *self.checking)]

    def tune(
        self, sizes: ForecastSizes, lowest_pu: float
    ) -> tuple[dict[str, Tuned], str, list[np.ndarray]]:
        """Return the tuned rules, the best one's name, and its costs in the validation futures."""
        futures, basis = self.futures, self.basis
        tuned = {
            PEAK: tune_peak_rule(futures, basis, sizes, lowest_pu),
            AGEING: tune_ageing_rule(futures, basis, sizes),
        }
        best = min(tuned, key=lambda name: tuned[name].cost)
        checking = futures[len(self.learning) :]
        return tuned, best, [play(own, basis, tuned[best].rule).scores.cost for own in checking]

    def learn(self) -> tuple[Learned | None, type[Policy] | None]:
        """Return the adaptive policy, and the one that keeps to the limits."""
        training_sets, cut = (
            [make_training_set(own, self.basis) for own in self.futures],
            len(self.learning),
        )
        learned = learn(training_sets[:cut], training_sets[cut:], self.basis)
        return learned, learn_to_keep_limits(training_sets, self.basis)

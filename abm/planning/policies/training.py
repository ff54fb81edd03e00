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
from abm.planning.policies.fast_route import play
from abm.planning.policies.futures import Futures
from abm.planning.policies.learning import Learned, learn, learn_to_keep_limits, make_lesson
from abm.planning.policies.sets import FutureSet, places_to_learn_on, rows_at_stake, training_sets
from abm.planning.policies.tuning import (
    Sizes,
    Tuned,
    forecast_sizes,
    tune_ageing_rule,
    tune_peak_rule,
)
from abm.planning.upgrades import plan_upgrades
from abm.results.stored_run import StoredRun
from abm.rules.policies import Policy
from abm.scenario import Scenario
from abm.utility.basis import Remit, make_remit

RUN_TO_FAILURE, PEAK, AGEING = "run to failure", "peak rule", "ageing rule"
PLAN, ADAPTIVE, FORESIGHT = "plan", "adaptive", "foresight"


class Training:
    """`policies` are by name, and `words` describe the tuned ones. Limits are those of `settings`.

    Attributes:
        stored: the mix, without its tables.
        rows, sets: the transformers at stake, and the futures that were learned from. If they
            are too many to hold, a sample of the transformers stands for them in tuning and
            learning, with its part of the limits.
        best_rule: the name of the simple rule that cost least on those.
        keeper: the policy that goes first to hold `plan.max_breach_probability`, if that is set.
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
        whole = self.remit(Policy.using(schedule=self.must_dos))
        self.rows, lowest_pu = rows_at_stake(self.stored, whole, workers)
        remit = self.remit_at_stake = whole.of_transformers(self.rows)
        learning, checking = training_sets(self.stored, len(self.rows))
        self.sets = [*learning, *checking]
        self.sizes = forecast_sizes(self.sets, self.rows, remit, settings, workers)

        say("Tuning the simple rules, and learning when waiting pays")
        rows, sample = self.rows, places_to_learn_on(self.stored, len(self.rows))
        if sample is not None:
            others = np.setdiff1d(np.arange(len(rows)), sample)
            ahead = remit.of_transformers(np.concatenate([sample, others]))
            rows, remit = rows[sample], ahead.share(np.arange(len(sample)))
        course = _Course(learning, checking, rows, remit, settings)
        jobs: list[Any] = [course.learn, partial(course.tune, self.sizes, lowest_pu)]
        stores = [own.run.store for own in self.sets]
        (learned, keeper), (tuned, self.best_rule, rival_costs) = workers.map(call, jobs, stores)

        self.learned = bool(learned and learned.beats(rival_costs, [s.weight for s in checking]))
        self.words = {name: own.words for name, own in tuned.items()}
        made: dict[str, type[Policy]] = {RUN_TO_FAILURE: Policy}
        made |= {name: own.rule for name, own in tuned.items()}
        made[ADAPTIVE] = learned.policy if self.learned else made[self.best_rule]
        keeper = self.keeper = keeper and keeper.using(forecast_kva=self.sizes)
        self.policies = {
            name: own.using(schedule=self.must_dos, first=None if own is Policy else keeper)
            for name, own in made.items()
        }

    def remit(self, policy: Any) -> Remit:
        return make_remit(self.settings, self._transformers, policy.schedule)

    def plan(self, weights: list[float] | None = None) -> Plan:
        """The fixed plan for the mix, or for other `weights` of the same scenarios."""
        mix = (
            self.mix
            if weights is None
            else [(r, w) for (r, _), w in zip(self.mix, weights, strict=True)]
        )
        return plan_upgrades(mix, changes={"plan": self.settings.plan.model_dump(mode="json")})

    def following(self, plan: Plan) -> type[Policy]:
        """A utility that carries out each upgrade at the start of its year."""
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
        """Nothing, since a utility books its own; but where they fit only just, the plan's."""
        try:
            self.remit(Policy)
        except InputError:
            self.sizes = Sizes()
            named = {*self.settings.plan.must_do, *self.settings.plan.must_do_by}
            return tuple(own for own in self.following(self.plan()).schedule if own[0] in named)
        return ()


@dataclass(frozen=True, eq=False)
class _Course:
    """The two jobs that hold all the futures at once. Neither needs the other's outcome."""

    learning: Sequence[FutureSet]
    checking: Sequence[FutureSet]
    rows: np.ndarray
    remit: Remit
    settings: Scenario

    @cached_property
    def futures(self) -> list[Futures]:
        return [own.read(self.settings, self.rows) for own in (*self.learning, *self.checking)]

    def tune(
        self, sizes: Sizes, lowest_pu: float
    ) -> tuple[dict[str, Tuned], str, list[np.ndarray]]:
        """The rules by name, the best one's name, and its costs in the futures to check on."""
        futures, remit = self.futures, self.remit
        tuned = {
            PEAK: tune_peak_rule(futures, remit, sizes, lowest_pu),
            AGEING: tune_ageing_rule(futures, remit, sizes),
        }
        best = min(tuned, key=lambda name: tuned[name].cost)
        checking = futures[len(self.learning) :]
        return tuned, best, [play(own, remit, tuned[best].rule).scores[:, 0] for own in checking]

    def learn(self) -> tuple[Learned | None, type[Policy] | None]:
        """The adaptive policy, and the one that keeps to the limits."""
        lessons, cut = [make_lesson(own, self.remit) for own in self.futures], len(self.learning)
        learned = learn(lessons[:cut], lessons[cut:], self.remit)
        return learned, learn_to_keep_limits(lessons, self.remit)

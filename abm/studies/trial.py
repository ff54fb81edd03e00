"""The simulations behind `evaluate` and `advise`: futures to learn from, and others to score on."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from abm.agents import Utility
from abm.agents.machinery.parameters import only_for, parameter_values
from abm.agents.machinery.roster import checked_rules
from abm.errors import InputError
from abm.feeder.territory import as_territory
from abm.montecarlo.feeder_cache import FeederCache
from abm.montecarlo.sample_size import SampleSize
from abm.montecarlo.simulate import Simulation
from abm.montecarlo.summary import TerritorySummary
from abm.montecarlo.workers import Workers, is_large
from abm.planning import check_plan_settings
from abm.planning.curves import shares
from abm.policies.scoring import Scored, as_simulated, check_design, on_stored_loads
from abm.policies.training import Training
from abm.results.results import Results
from abm.results.set_aside import SetAside
from abm.results.stored_run import StoredRun
from abm.rules import POLICIES
from abm.scenario import Scenario, as_scenario
from abm.utility.basis import booked_basis


def as_scenarios(given: Any) -> list[Scenario]:
    scenarios = [
        as_scenario(own) for own in (given if isinstance(given, list | tuple) else [given])
    ]
    if not scenarios:
        raise InputError("there is no scenario. Give one or more, such as: low medium high")
    return scenarios


class Trial:
    """Making one checks every input. Limits and costs are the first scenario's.

    Attributes:
        own: the user's utilities by name, from `agents` and from the scenario's `utility.policy`.
    """

    def __init__(
        self,
        feeder: Any,
        scenarios: list[Scenario],
        *,
        weights: Sequence[float] | None,
        realizations: int,
        seed: int,
        workers: int | None,
        scheduler: Any = None,
        agents: Iterable[type],
        progress: bool | None,
        say: Callable[[str], Any] | None = None,
    ) -> None:
        self.sample_size = SampleSize(realizations)
        self.realizations, self.seed = realizations, seed
        self.progress, self.say = progress, say or (lambda step: None)
        asked = Workers(workers, scheduler)
        self._where: dict[str, Any] = {"workers": workers, "scheduler": scheduler}
        weights = [1] * len(scenarios) if weights is None else weights
        if len(weights) != len(scenarios):
            raise InputError(
                f"there are {len(weights)} weights for {len(scenarios)} scenarios. "
                "Give one for each."
            )
        self.weights = shares(weights)
        check_design([each.name for each in scenarios], [realizations])
        first = scenarios[0]
        for other in scenarios[1:]:
            if other.calendar_years != first.calendar_years:
                raise InputError(
                    f"scenarios '{first.name}' and '{other.name}' cover different years. "
                    "Give them the same `start_year` and `years`."
                )
        rules = checked_rules(agents)
        for scenario in scenarios:
            parameter_values(rules, scenario)
        self.rules = [rule for rule in rules if not issubclass(rule, Utility)]
        self.own: dict[str, Any] = {}
        for rule in (rule for rule in rules if rule not in self.rules):
            self.own[
                rule.__name__ + "'" * sum(r.__name__ == rule.__name__ for r in self.own.values())
            ] = rule
        if first.utility.policy in POLICIES:
            self.own[f"utility.policy = {first.utility.policy}"] = POLICIES[first.utility.policy]
        shared = {
            "plan": first.plan,
            "utility": first.utility.model_copy(update={"policy": "none"}),
        }
        self.scenarios = [each.model_copy(update=shared) for each in scenarios]
        cache = FeederCache(as_territory(feeder))  # all simulations share one reading
        self._training = [self._with_sizes(cache, each, seed) for each in self.scenarios]
        self._summaries = [run.check(**self._where) for run in self._training]
        self.summary = self._summaries[0]
        check_plan_settings(self.scenarios[0], self.summary.transformers)
        for schedule in filter(None, (own.schedule for own in self.own.values())):
            booked_basis(self.scenarios[0], self.summary.transformers, schedule)
        self._held_out: dict[int, StoredRun] = {}
        self._helpers = Workers()  # those that read the futures
        if is_large(len(self.summary.transformers), realizations):
            self._helpers = replace(asked, uses_main=not self.summary.many_feeders).at_once()

    def train(self) -> Training:
        """Only the first scenario's tables stay in memory, so it is simulated last."""
        found: list[Results] = []
        for run in reversed(self._training):
            self.say(f"Simulating futures to learn from: {run.scenario.name}")
            found.insert(0, run.run(self.sample_size, **self._where))
            if run is not self._training[0]:
                found[0] = SetAside.of(found[0])
        mix = [*zip(found, self.weights.tolist(), strict=True)]
        self.trained = Training(mix, self.scenarios[0], self.say, self._helpers)
        return self.trained

    def held_out(self, number: int) -> StoredRun:
        """A scenario's futures from the next seed, with no utility."""
        if number not in self._held_out:
            self.say(f"Simulating new futures: {self.scenarios[number].name}")
            run = self._with_sizes(self._summaries[number], self.scenarios[number], self.seed + 1)
            self._held_out[number] = run.fill(self.realizations, **self._where)
        return self._held_out[number]

    def play(self, number: int, policies: Mapping[str, Any]) -> dict[str, Scored]:
        """Simulate those same futures with each policy, by name, as their utility.

        A territory's feeders are simulated apart, so their agents could not share crews. Our own
        policies are played on its stored loads instead.
        """
        played = {}
        if self.summary.many_feeders:
            ours = {name: own for name, own in policies.items() if own not in self.own.values()}
            run = self.held_out(number)
            self.say(f"Scoring on new futures of {self.scenarios[number].name}")
            played = on_stored_loads(self.trained, run, ours)
            del self._held_out[number]  # its files are large
        return played | {
            name: self._as_agent(number, name, policy)
            for name, policy in policies.items()
            if name not in played
        }

    def _as_agent(self, number: int, name: str, policy: Any) -> Scored:
        scenario, yours = self.scenarios[number], policy in self.own.values()
        self.say(f"Scoring on new futures of {scenario.name}: {name}")
        if yours and self.trained.must_dos and not policy.schedule:
            policy = type(policy.__name__, (policy,), {"schedule": self.trained.must_dos})
        run = self._simulation(
            self._summaries[number], scenario, self.seed + 1, [*self.rules, policy]
        )
        stored = run.fill(self.realizations, **self._where)
        # One feeder is read in a moment.
        readers = self._helpers if self.summary.many_feeders else Workers()
        return as_simulated(stored, self.trained.basis_for(policy), readers)

    def _with_sizes(
        self, feeders: FeederCache | TerritorySummary, scenario: Scenario, seed: int
    ) -> Simulation:
        plan = scenario.plan.model_copy(update={"sizing": True})
        return self._simulation(
            feeders, scenario.model_copy(update={"plan": plan}), seed, self.rules
        )

    def _simulation(
        self,
        feeders: FeederCache | TerritorySummary,
        scenario: Scenario,
        seed: int,
        agents: list[type],
    ) -> Simulation:
        return Simulation(
            feeders,
            only_for(agents, scenario),
            seed=seed,
            agents=agents,
            progress=self.progress,
        )

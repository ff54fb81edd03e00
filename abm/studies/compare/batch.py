"""Simulate and score several scenarios, doing nothing twice."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from abm.agents.machinery.roster import checked_rules
from abm.feeder.territory import as_territory
from abm.montecarlo.feeder_cache import FeederCache
from abm.montecarlo.reporters import Reporters
from abm.montecarlo.resume import what_is_simulated
from abm.montecarlo.sample_size import SampleSize
from abm.montecarlo.simulate import Simulation
from abm.planning import check_plan_settings
from abm.scenario import Scenario
from abm.studies.compare.scores import Score, score


class ScenarioBatch:
    """Scenarios to simulate together. All are checked first, so that a bad one fails at once."""

    def __init__(
        self,
        feeder: Any,
        scenarios: Sequence[Scenario],
        *,
        seed: int,
        agents: Iterable[type],
        progress: bool | None,
        workers: int | None,
        reporters: Reporters | None = None,
    ) -> None:
        cache, agents = FeederCache(as_territory(feeder)), checked_rules(agents)
        self._groups: dict[str, tuple[Simulation, dict[int, Scenario]]] = {}
        for place, scenario in enumerate(scenarios):
            key = _key(scenario, whole_plan=False)
            alike = self._groups[key][0] if key in self._groups else None
            if alike and alike.uses_plan and alike.scenario.plan != scenario.plan:
                key = _key(scenario, whole_plan=True)
            if key not in self._groups:
                run = Simulation(
                    cache,
                    scenario,
                    seed=seed,
                    agents=agents,
                    reporters=reporters,
                    progress=progress,
                )
                run.check(workers=workers)
                self._groups[key] = run, {}
            run, members = self._groups[key]
            if not run.utility:
                check_plan_settings(scenario, run.transformers)
            members[place] = scenario
            self.fingerprints = run.summary.fingerprints

    def scores(self, sample_size: SampleSize, workers: int | None) -> Iterator[tuple[int, Score]]:
        """Yield each scenario's place in the list, and its score."""
        for key in list(self._groups):
            run, members = self._groups.pop(key)
            results = run.run(sample_size, workers=workers)
            by_plan: dict[str, Score] = {}
            for place, scenario in members.items():
                own = dataclasses.replace(results, scenario=scenario)
                if (terms := scenario.plan.model_dump_json()) not in by_plan:
                    by_plan[terms] = score(own)
                yield place, by_plan[terms]._replace(results=own)


def _key(scenario: Scenario, *, whole_plan: bool) -> str:
    return json.dumps(what_is_simulated(scenario, whole_plan))

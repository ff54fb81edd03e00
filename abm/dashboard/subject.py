"""What a dashboard or an animation is about: one feeder, a scenario, rules and a seed."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from functools import lru_cache
from inspect import getattr_static
from pathlib import Path

import numpy as np

from abm.agents import Meter, Utility
from abm.agents.machinery.parameters import parameter_values
from abm.agents.machinery.roster import checked_rules, choose_classes
from abm.engine.nameplates import unit_table
from abm.engine.prepared import prepare
from abm.errors import InputError
from abm.feeder.feeder import Feeder
from abm.feeder.territory import Territory, as_territory
from abm.model import FeederModel
from abm.montecarlo.summary import line_table
from abm.report.geometry import map_geometry
from abm.rules import Social, around
from abm.scenario import Scenario, as_scenario
from abm.text import did_you_mean


class Subject:
    """The checked inputs, with the map's shapes. Nothing changes it, so all pages share one."""

    def __init__(
        self,
        feeder: Feeder | Territory,
        scenario: Scenario | str | Path,
        *,
        seed: int = 1,
        agents: Iterable[type] = (),
        feeder_id: str | None = None,
    ) -> None:
        if not isinstance(seed, int | np.integer):
            raise InputError(f"seed: {seed!r:.60} is not a whole number. Give one, such as 1.")
        self.scenario, self.seed, rules = as_scenario(scenario), seed, checked_rules(agents)
        # Utilities are kept apart, because picking another policy leaves them out.
        self.utilities = tuple(dict.fromkeys(rule for rule in rules if issubclass(rule, Utility)))
        self.agents = tuple(rule for rule in rules if rule not in self.utilities)
        # So are the rules that decide who adopts, which would hide any other adoption model.
        self.deciders = tuple(rule for rule in self.agents if _decides(rule))
        territory = as_territory(feeder)
        name = _chosen(territory, feeder_id)
        chosen, count = territory.feeders[name](), len(territory.feeders)
        self.name = name if count == 1 else f"{name} (1 of {count:,} feeders in {territory.name})"
        self.several_feeders = count > 1

        self._prepared = prepare(chosen, self.scenario)
        self.feeder = self._prepared.feeder
        # Few are kept, because each holds a year of hourly load for every transformer.
        self._other_prepared = lru_cache(maxsize=2)(
            lambda text: prepare(self.feeder, Scenario.model_validate_json(text))
        )
        self.units = unit_table(self.feeder, self.scenario)
        self.geometry = map_geometry(self.units, line_table(self.feeder))
        in_force = around(rules, self._prepared.rules)
        self.technologies = list(choose_classes(in_force).devices)
        parameter_values(in_force, self.scenario)  # refuses a bad one before tables are left out

    @property
    def own_network(self) -> bool:
        """Whether the social network is the user's, from a file or a class."""
        return any(map(_gives_a_network, (*self.agents, *self._prepared.rules)))

    def varied(self, seed: int, own_rules: bool) -> Subject:
        """The same with another seed, and with or without the user's `deciders`."""
        other = copy.copy(self)
        other.seed = seed
        other.agents = tuple(r for r in self.agents if own_rules or r not in self.deciders)
        return other

    def model(
        self, scenario: Scenario, *first_rules: type, kind: type[FeederModel] = FeederModel
    ) -> FeederModel:
        """Realization 0 of `simulate` with this seed. `first_rules` must bring any utility."""
        own = scenario == self.scenario
        prepared = self._prepared if own else self._other_prepared(scenario.model_dump_json())
        agents = (*first_rules, *self.agents)
        return kind(prepared, rng=self.seed, agents=agents, record_agents=False)


def _decides(rule: type) -> bool:
    hooks = ("adoption_chance", "will_adopt")
    return issubclass(rule, Meter) and any(getattr(rule, h) is not getattr(Meter, h) for h in hooks)


def _gives_a_network(rule: type) -> bool:
    if not issubclass(rule, Social):
        return False
    return rule.ties is not None or getattr_static(rule, "network") is not vars(Social)["network"]


def _chosen(territory: Territory, feeder_id: str | None) -> str:
    names = list(territory.feeders)
    if feeder_id is None:
        return names[0]
    if str(feeder_id) not in names:
        listed = ", ".join(names[:10]) + (", …" if len(names) > 10 else "")
        raise InputError(
            f"'{territory.name}' has no feeder '{feeder_id}'."
            f"{did_you_mean(str(feeder_id), names)} It has: {listed}."
        )
    return str(feeder_id)

"""Two ways to find a model's agents: Mesa's sets, filled on demand, and faster lists by class."""

from __future__ import annotations

import sys
from collections.abc import Collection
from typing import Any

import mesa

from abm.agents.machinery.base import DeviceBase, FeederAgent, UtilityBase
from abm.agents.machinery.overrides import HOOKS, class_overrides, has_hook

_AGENTS_NUMBER_THEMSELVES = hasattr(mesa.Agent, "_ids")  # in Mesa 3.3; later, the model does it


def _when_filled(member: Any) -> Any:
    def get(model: LateSetsModel) -> Any:
        model._fill_sets()
        return member.__get__(model)

    return property(get, getattr(member, "fset", None), doc=member.__doc__)


class LateSetsModel(mesa.Model):
    """A Mesa model that fills its sets of agents when one is first read, which most runs never do.

    From then on, Mesa keeps them up to date as usual.
    """

    agents = _when_filled(mesa.Model.agents)
    agent_types = _when_filled(mesa.Model.agent_types)
    agents_by_type = _when_filled(mesa.Model.agents_by_type)

    def __init__(self, rng: int) -> None:
        self._waiting: list[mesa.Agent] | None = []
        self.agent_ids = iter(range(1, sys.maxsize))  # `itertools.count` will stop pickling
        super().__init__(rng=rng)

    def register_agent(self, agent: mesa.Agent) -> None:
        if not (_AGENTS_NUMBER_THEMSELVES and isinstance(agent, FeederAgent)):
            agent.unique_id = next(self.agent_ids)  # Mesa 3.3 counts plain agents apart from ours
        if self._waiting is None:
            super().register_agent(agent)
        else:
            self._waiting.append(agent)

    def deregister_agent(self, agent: mesa.Agent) -> None:
        self._fill_sets()
        super().deregister_agent(agent)

    def remove_all_agents(self) -> None:
        """Remove every agent, as in Mesa. A feeder refuses, since its meters must stay."""
        self._fill_sets()
        super().remove_all_agents()

    if hasattr(mesa.Model, "observe"):

        def observe(self, *args: Any, **kwargs: Any) -> None:
            """Subscribe to Mesa's signals, which tell of the agents that are made from now on."""
            self._fill_sets()
            super().observe(*args, **kwargs)  # type: ignore[misc]

    def _fill_sets(self) -> None:
        waiting, self._waiting = self._waiting, None
        for agent in waiting or ():
            unique_id = agent.unique_id
            super().register_agent(agent)
            agent.unique_id = unique_id


class AgentsByClass:
    """A feeder's agents in a list for each class, which is much faster to walk than Mesa's sets.

    Pick classes with `kinds_of`, `devices` or `overriding`, and then pass them to `agents`.
    """

    def __init__(self) -> None:
        self._agents: dict[type, list[Any]] = {}
        # By class, the hooks that belong to other kinds of agent.
        self._lacks: dict[type, set[str]] = {}

    def add(self, agent: Any) -> None:
        if (same_class := self._agents.get(type(agent))) is not None:
            same_class.append(agent)
        elif isinstance(agent, FeederAgent):
            self._agents[type(agent)] = [agent]
            self._lacks[type(agent)] = {name for name in HOOKS if not has_hook(type(agent), name)}

    def remove(self, agent: Any) -> None:
        if isinstance(agent, FeederAgent):
            self._agents[type(agent)].remove(agent)

    def kinds_of(self, kind: type) -> list[type]:
        return [cls for cls in self._agents if issubclass(cls, kind)]

    def devices(self, technology: str) -> list[type]:
        kinds = self.kinds_of(DeviceBase)
        return [cls for cls in kinds if getattr(cls, "technology", None) == technology]

    def overriding(self, methods: Collection[str], *, built_in_too: bool) -> list[type]:
        """Return the classes that override any of these methods, or else all that have one.

        A hook on the wrong kind of agent does not count. Nor does the utility, which has no hours.
        """
        found = [
            cls
            for cls, lacks in self._lacks.items()
            for name in methods
            if name not in lacks
            and (class_overrides(cls, name) or (built_in_too and name in HOOKS))
        ]
        return [cls for cls in dict.fromkeys(found) if not issubclass(cls, UtilityBase)]

    def agents(self, classes: list[type]) -> list[Any]:
        found = []
        for cls in classes:
            found += self._agents[cls]
        return found

"""The model's agents by class, in plain lists, which are much faster to walk than Mesa's sets."""

from collections.abc import Collection
from typing import Any

from abm.agents.machinery.base import FeederAgent
from abm.agents.machinery.bookkeeping import DeviceBase, UtilityBase
from abm.agents.machinery.overrides import class_overrides


class Census:
    """Pick classes with `kinds_of`, `devices` or `overriding`, then ask for `agents`."""

    def __init__(self) -> None:
        self._agents: dict[type, list[Any]] = {}

    def add(self, agent: Any) -> None:
        if type(agent) in self._agents:
            self._agents[type(agent)].append(agent)
        elif isinstance(agent, FeederAgent):
            self._agents[type(agent)] = [agent]

    def remove(self, agent: Any) -> None:
        if isinstance(agent, FeederAgent):
            self._agents[type(agent)].remove(agent)

    def kinds_of(self, kind: type) -> list[type]:
        return [cls for cls in self._agents if issubclass(cls, kind)]

    def devices(self, technology: str) -> list[type]:
        kinds = self.kinds_of(DeviceBase)
        return [cls for cls in kinds if getattr(cls, "technology", None) == technology]

    def overriding(self, methods: Collection[str]) -> list[type]:
        found = [cls for cls in self._agents for name in methods if class_overrides(cls, name)]
        # The utility has no hours.
        return [cls for cls in dict.fromkeys(found) if not issubclass(cls, UtilityBase)]

    def agents(self, classes: list[type]) -> list[Any]:
        found = []
        for cls in classes:
            found += self._agents[cls]
        return found

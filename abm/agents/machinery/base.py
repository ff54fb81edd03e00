"""What all agents share: a place, the scenario, and random numbers of their own."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, overload

import mesa
import numpy as np

from abm.agents.machinery.overrides import built_in, class_overrides
from abm.errors import InputError
from abm.kernels.streams import first_uniform, purpose_key, stream_key, uniforms

if TYPE_CHECKING:
    from abm.feeder.graph import Node
    from abm.model import FeederModel
    from abm.scenario import Scenario


class _IdsOnTheModel:
    """Mesa 3.3 counts ids in a global dict, which would keep every finished model alive."""

    def __getitem__(self, model: FeederModel) -> Iterator[int]:
        return model.agent_ids


@built_in
class FeederAgent(mesa.Agent):
    """The base of every agent in a feeder."""

    model: FeederModel
    """The model that the agent lives in."""
    node: Node
    """Its node in `model.graph`, such as `("meter", "007")`. A device has its meter's."""
    stream_id: int
    """The number that keys its random draws. It follows from its id, not from its row."""
    load_kw: float = 0.0
    """Its load in the hour just stepped. It is kept up only while stepping hour by hour."""
    patches: dict[str, Any] | None = None
    """The methods that were assigned to this one agent, by name."""

    _table: Any = None  # with `_slot`, where its `Number`s are kept
    _slot: int
    _columns: tuple[Any, ...]  # the `Number`s of its class
    _early: Mapping[str, float] = MappingProxyType({})  # numbers set before `__init__` ran
    _ids: Any = _IdsOnTheModel()
    _yearly_rng: tuple[int, np.random.Generator] | None = None
    _profile_kw: list[float]  # what `hourly_kw()` gave, while the year is stepped hour by hour

    @classmethod
    def create_agents(cls, model: Any, n: int, *args: Any, **kwargs: Any) -> Any:
        """Refuse Mesa's way of making many agents, since ours each need a place on the graph."""
        raise InputError(
            f"{cls.__name__}.create_agents: each of these agents needs a place on the feeder, so "
            "the model makes them. Pass the class in agents=[...], and add a device with "
            "meter.adopt(technology). For a plain mesa.Agent, create_agents works as usual."
        )

    @property
    def settings(self) -> Scenario:
        """The scenario that is being simulated."""
        return self.model.settings

    @property
    def year(self) -> int:
        """The calendar year that is being simulated."""
        return self.model.year

    def step(self) -> None:
        """Act once a year, after adoption and before the year's hours. By default, do nothing."""

    @overload
    def uniform(self, purpose: str, *, yearly: bool = True) -> float: ...
    @overload
    def uniform(self, purpose: str, size: int, *, yearly: bool = True) -> np.ndarray: ...
    def uniform(self, purpose: str, size: int | None = None, *, yearly: bool = True) -> Any:
        """Draw between 0 and 1. Asking again for the same purpose gives the same draws.

        Draws are fixed by the seed, realization, purpose, agent and year, so two scenarios on one
        seed meet the same luck.

        Args:
            purpose: Any name for the decision, such as `"works from home"`.
            size: How many draws to make. By default there is one.
            yearly: If false, the draws are the same in every year, as for a lasting trait.

        Returns:
            One number, or an array of shape (size,).
        """
        if not isinstance(purpose, str):
            raise TypeError('uniform draws from 0 to 1. First name its purpose, such as "delay".')
        year = self.model.year if yearly else 0
        if size is None:
            return first_uniform(self.model.run_key, purpose_key(purpose), self.stream_id, year)
        return uniforms(self.model.run_key, purpose_key(purpose), self.stream_id, year, size)

    def stream(self, purpose: str, *, yearly: bool = True) -> np.random.Generator:
        """Return a new NumPy generator for other distributions. The arguments are `uniform`'s."""
        year = self.model.year if yearly else 0
        key = stream_key(self.model.run_key, purpose_key(purpose), self.stream_id, year)
        return np.random.default_rng(key)

    @property
    def rng(self) -> np.random.Generator:
        """Mesa's usual generator, but this agent's own, and started afresh each year."""
        if self._yearly_rng is None or self._yearly_rng[0] != self.model.year:
            self._yearly_rng = (self.model.year, self.stream("rng"))
        return self._yearly_rng[1]

    def overrides(self, method: str) -> bool:
        """Tell whether a rule has replaced this agent's method of that name."""
        return class_overrides(type(self), method) or method in (self.patches or ())

"""What all agents share: an id, the scenario, and random numbers of their own."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, overload

import mesa
import numpy as np

from abm.agents.machinery.overrides import built_in, class_overrides
from abm.physics.streams import first_uniform, purpose_key, stream_key, uniforms

if TYPE_CHECKING:
    from abm.feeder.graph import Node
    from abm.model import FeederModel
    from abm.scenario import Scenario


class _IdsOnTheModel:
    """Mesa 3.3 counts ids in a global dict, which would keep every finished model alive."""

    def __getitem__(self, model: FeederModel) -> Iterator[int]:
        return model.agent_ids


class FeederAgent(mesa.Agent):
    """An agent at a `node` of the model's graph."""

    model: FeederModel
    node: Node
    stream_id: int
    patches: dict[str, Any] | None = None
    _table: Any = None  # with `_slot`, where its columns are kept
    _slot: int
    _early: Mapping[str, float] = MappingProxyType({})  # columns set before `__init__` ran
    _ids: Any = _IdsOnTheModel()
    _yearly_rng: tuple[int, np.random.Generator] | None = None

    load_kw: float = 0.0
    """The load in the hour just stepped. It is kept up only while stepping hour by hour."""

    @property
    def settings(self) -> Scenario:
        return self.model.settings

    @property
    def year(self) -> int:
        return self.model.year

    @built_in
    def step(self) -> None:
        """Act once a year, after adoption and before the year's hours."""

    @overload
    def uniform(self, purpose: str, *, yearly: bool = True) -> float: ...
    @overload
    def uniform(self, purpose: str, size: int, *, yearly: bool = True) -> np.ndarray: ...
    def uniform(self, purpose: str, size: int | None = None, *, yearly: bool = True) -> Any:
        """Draws between 0 and 1, fixed by seed, realization, purpose, this agent and the year.

        Asking again gives the same draws. With `yearly=False` they are the same in every year.
        """
        year = self.model.year if yearly else 0
        if size is None:
            return first_uniform(self.model.run_key, purpose_key(purpose), self.stream_id, year)
        return uniforms(self.model.run_key, purpose_key(purpose), self.stream_id, year, size)

    def stream(self, purpose: str, *, yearly: bool = True) -> np.random.Generator:
        """A new NumPy generator, keyed like `uniform`, for any other distribution."""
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
        """True if this agent's `method` is not the built-in one."""
        return class_overrides(type(self), method) or method in (self.patches or ())

"""A customer, who has a measured load and decides what to add to it."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from abm.agents.machinery.base import FeederAgent
from abm.agents.machinery.overrides import built_in
from abm.agents.machinery.state import Column

if TYPE_CHECKING:
    from abm.agents.device import Device
    from abm.agents.transformer import Transformer
    from abm.model import FeederModel


class Meter(FeederAgent):
    """Each year and for each technology, the model calls the four adoption methods in order.

    Attributes:
        devices: the agents that it has adopted during the simulation.
        mean_kw, winter_mean_kw: of its measured load.
    """

    mean_kw = Column()
    winter_mean_kw = Column()
    base_kw: float = 0.0
    _profile_kw: list[float]

    def __init__(self, model: FeederModel, row: int, transformer: Transformer) -> None:
        super().__init__(model)
        facts = model.prepared.meters[row]
        self.row = row
        self.node = facts.node
        self.meter_id = facts.node[1]
        self.stream_id = facts.stream_id
        self.transformer = transformer
        self.devices: list[Device] = []
        self._owned = facts.owned
        model.meter_table.seat(self, row)

    @cached_property
    def attributes(self) -> dict[str, Any]:
        """Its row of `meters.csv`."""
        return self.model.prepared.meters[self.row].attributes.copy()

    def __repr__(self) -> str:
        return f"meter '{self.meter_id}'"

    @property
    def owned(self) -> Mapping[str, int]:
        """How many it has of each technology, those in its measured load included."""
        return MappingProxyType(self._owned)

    def has(self, technology: str) -> bool:
        return technology in self._owned

    @built_in
    def is_occupied(self, technology: str) -> bool:
        """Someone lives here: in winter for a heat pump, over the year for anything else."""
        return getattr(self, self._occupancy_column(technology)) >= self.model.occupied_kw

    @built_in
    def can_adopt(self, technology: str) -> bool:
        """An occupied home may add one of each device."""
        return technology not in self._owned and self.is_occupied(technology)

    @built_in
    def adoption_weight(self, technology: str) -> float:
        """How keen this meter is, relative to the others. It moves who adopts, not how many."""
        return 1.0

    @built_in
    def will_adopt(self, technology: str, probability: float) -> bool:
        """Decide, given this meter's part of the year's growth."""
        return self.model.adoption_draws.item(self.row) < probability

    def adopt(self, technology: str) -> Device:
        """Install a device. Override this to choose which."""
        return self.model.device_types[technology](self)

    @built_in
    def hourly_kw(self) -> np.ndarray:
        """This year's base load: the measured year, repeated."""
        return self.model.prepared.load_kw[self.row].astype(float)

    @built_in
    def substep(self, hour: int) -> None:
        """One hour, after this meter's devices have taken theirs."""
        self.base_kw = self._profile_kw[hour]
        self.load_kw = self.base_kw + sum([device.load_kw for device in self.devices])

    @staticmethod
    def _occupancy_column(technology: str) -> str:
        return "winter_mean_kw" if technology == "heat_pump" else "mean_kw"

    def _count(self, technology: str, change: int) -> int:
        """Note a device that is installed or removed. Returns how many there were."""
        before = self._owned.get(technology, 0)
        self._owned = {**self._owned, technology: before + change}  # the first is shared
        if not before + change:
            del self._owned[technology]
        self.model.ownership[technology][self.row] = before + change
        return before

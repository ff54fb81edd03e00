"""Agents' numbers, held side by side so that a kernel can take them all at once.

To an agent, a `Number` is an ordinary attribute. A subclass may still hide one with a constant or
a property of its own; the table then asks those agents one by one.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from abm.agents.machinery.overrides import BuiltIn
from abm.agents.machinery.rule_errors import checked, checked_each, read_each
from abm.kernels.compiling import kernel, lean_kernel

if TYPE_CHECKING:
    from abm.model import FeederModel


class Number(BuiltIn):
    """A number of each agent, with the limits that it must be within when the model reads it."""

    def __init__(self, *, low: float = -math.inf, high: float = math.inf) -> None:
        self.low, self.high = low, high

    def __set_name__(self, owner: Any, name: str) -> None:
        earlier = vars(owner).get("_columns", ())
        self.name, self.index, owner._columns = name, len(earlier), (*earlier, self)

    def __get__(self, agent: Any, owner: type | None = None) -> Any:
        if agent is None:
            return self
        if agent._table is None:
            if self.name in agent._early:
                return agent._early[self.name]
            raise AttributeError(f"{self.name} is not set until super().__init__ has run")
        return agent._table.values.item(agent._slot, self.index)

    def __set__(self, agent: Any, value: float) -> None:
        if agent._table is None:
            agent._early = {**agent._early, self.name: value}
        else:
            agent._table.values[agent._slot, self.index] = value


@kernel
def _taken(values: np.ndarray, slots: np.ndarray, first: int, end: int) -> np.ndarray:
    taken = np.empty((len(slots), end - first))
    for index in range(end - first):
        for place in range(len(slots)):
            taken[place, index] = values[np.uint64(slots[place]), np.uint64(first + index)]
    return taken


@lean_kernel
def _put(values: np.ndarray, slots: np.ndarray, first: int, rows: np.ndarray) -> None:
    for place in range(len(slots)):
        for index in range(np.uint64(first), np.uint64(values.shape[1])):
            values[np.uint64(slots[place]), index] = rows[place, index]


@lean_kernel
def _first_outside(values: np.ndarray, limits: np.ndarray, first: int) -> tuple[int, int]:
    for index in range(values.shape[1]):
        low, high = limits[0, first + index], limits[1, first + index]
        for place in range(len(values)):
            if not low <= values[place, index] <= high:
                return place, index
    return -1, -1


class Table:
    """Holds the `Number`s of all agents of one kind: a row (slot) an agent, a column a number."""

    def __init__(self, model: FeederModel, kind: Any, values: np.ndarray | None = None) -> None:
        self.model, self.kind = model, kind
        self.columns: tuple[Number, ...] = kind._columns
        self.index = {column.name: column.index for column in self.columns}
        self.values = (
            np.zeros((0, len(self.columns))) if values is None else np.array(values, order="C")
        )
        self.agents: list[Any] = [None] * len(self.values)
        limits = [[c.low for c in self.columns], [c.high for c in self.columns]]
        self._limits = np.clip(limits, -1e300, 1e300)

    def attach(self, agent: Any, slot: int) -> None:
        self.agents[slot], agent._table, agent._slot = agent, self, slot
        if agent._early:
            for name, value in agent._early.items():
                setattr(agent, name, value)

    def add_slot(self, values: np.ndarray) -> None:
        self.values = np.vstack([self.values, values])
        self.agents.append(None)

    def read(self, slots: np.ndarray | None = None) -> np.ndarray:
        """Return a checked copy of the rows at `slots`, or by default of all rows."""
        return self._read(slots, 0, len(self.columns))

    def column(self, name: str, slots: np.ndarray | None = None) -> np.ndarray:
        index = self.index[name]
        return self._read(slots, index, index + 1)[:, 0]

    def _read(self, slots: np.ndarray | None, first: int, end: int) -> np.ndarray:
        slots = np.arange(len(self.agents)) if slots is None else slots
        columns, values = self.columns[first:end], _taken(self.values, slots, first, end)
        for column, places, agents in self._hidden(columns, slots):
            stated = read_each(agents, column.name)
            values[places, column.index - first] = checked_each(agents, column.name, stated)
        place, index = _first_outside(values, self._limits, first)
        if place >= 0:
            bad, agent = columns[index], self.agents[slots[place]]
            checked(agent, bad.name, values[place, index], 1, bad.low, bad.high)
        return values

    def write(self, slots: np.ndarray, values: np.ndarray, first: int) -> None:
        """Set the columns from `first` on, from rows like those that `read` gives."""
        _put(self.values, slots, first, values)
        for column, places, agents in self._hidden(self.columns[first:], slots):
            for agent, value in zip(agents, values[places, column.index].tolist(), strict=True):
                setattr(agent, column.name, value)

    def _hidden(
        self, columns: Sequence[Number], slots: np.ndarray
    ) -> Iterator[tuple[Number, list[int], list[Any]]]:
        """Yield each column that a rule's class overrides, with its agents and their places."""
        for cls in self.model.by_class.kinds_of(self.kind):
            if hidden := [c for c in columns if getattr(cls, c.name, None) is not c]:
                agents = [self.agents[slot] for slot in slots.tolist()]
                places = [place for place, agent in enumerate(agents) if type(agent) is cls]
                for column in hidden:
                    yield column, places, [agents[place] for place in places]


class DeviceTable(Table):
    """A table that grows as devices are adopted. It also has their transformers and stream ids."""

    def __init__(self, model: FeederModel, kind: Any) -> None:
        super().__init__(model, kind)
        self.transformer_rows, self.stream_ids = np.zeros((2, 0), np.int64)
        # The last year that was run, and by slot the state from which it began.
        self._opening: tuple[int | None, np.ndarray] = None, np.zeros((0, 0))

    def add(self, device: Any, **numbers: float) -> None:
        """Give a device its row and first numbers. Those that a rule's class sets still win."""
        slot = len(self.agents)
        if slot == len(self.values):
            more = max(slot, 256)
            self.values = np.concatenate([self.values, np.zeros((more, len(self.columns)))])
            self.transformer_rows = np.resize(self.transformer_rows, slot + more)
            self.stream_ids = np.resize(self.stream_ids, slot + more)
        values, index = self.values, self.index
        for name, number in numbers.items():
            values[slot, index[name]] = number
        self.transformer_rows[slot] = device.transformer.row
        self.stream_ids[slot] = device.stream_id
        self.agents.append(None)
        self.attach(device, slot)

    def remove(self, device: Any) -> None:
        self.transformer_rows[device._slot] = -1

    def open_year(self, state: slice) -> None:
        """Keep these columns as they are before the year's hours."""
        slots = self.in_service()
        values = np.full((len(self.agents), len(self.columns[state])), np.nan)
        values[slots] = self._read(slots, state.start, state.stop)
        self._opening = self.model.year, values

    def opening(self, slot: int) -> np.ndarray | None:
        """Return what `open_year` kept of a device, as a view, or None if it was not in service."""
        year, values = self._opening
        is_kept = year == self.model.year and slot < len(values) and values[slot, 0] >= -math.inf
        return values[slot] if is_kept else None

    def in_service(self, leaving_out: Sequence[Any] = ()) -> np.ndarray:
        """Return the slots of the devices that have not been removed."""
        wanted = self.transformer_rows[: len(self.agents)] >= 0
        wanted[self.slots_of(leaving_out)] = False
        return np.flatnonzero(wanted)

    def slots_of(self, agents: Sequence[Any]) -> list[int]:
        return [agent._slot for agent in agents if agent._table is self]


def numbers_of(agent: Any) -> list[float] | None:
    return None if agent._table is None else agent._table.values[agent._slot].tolist()

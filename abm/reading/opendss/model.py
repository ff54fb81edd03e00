"""All that is read of a model, before it becomes tables."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import networkx as nx

from abm.reading.opendss import electrical
from abm.reading.opendss.conductors import Load, ServiceTransformer, Wiring
from abm.reading.opendss.customers import Premises
from abm.reading.opendss.elements import CompiledCircuit


@dataclass(frozen=True)
class Service:
    """A transformer, or a bank of them, and the loads that it feeds."""

    name: str
    bus: str
    units: list[ServiceTransformer]
    loads: list[Load]
    premises: list[Premises]
    drop_percent: float

    def row(self, places: dict[str, tuple[float, float]]) -> dict[str, object]:
        x, y = places.get(self.bus, (math.nan, math.nan))
        r_percent, x_percent = electrical.impedance_percent(self.units)
        return {
            "transformer_id": self.name,
            "kva": sum(unit.kva for unit in self.units),
            "bus": self.bus,
            "x": x,
            "y": y,
            "customers": sum(site.customers for site in self.premises),
            "phases": min(3, sum(unit.phases for unit in self.units)),
            "r_percent": r_percent,
            "x_percent": x_percent,
            "service_drop_percent": self.drop_percent,
            "impedance_from": "opendss",
        }


class Model(NamedTuple):
    built: CompiledCircuit
    wiring: Wiring
    primary: nx.Graph
    services: list[Service]

    def phase_kv(self) -> dict[str, float]:
        return electrical.phase_kv(self.wiring, (u for s in self.services for u in s.units))

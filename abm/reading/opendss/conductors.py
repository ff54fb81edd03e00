"""The conductors of an OpenDSS circuit, and which of them the source reaches.

Connections are followed phase by phase, since phases that part and meet again form no loop.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import networkx as nx

from abm.errors import InputError
from abm.reading.opendss.circuit import Circuit

Node = tuple[str, int]  # a bus, and a conductor's number there
SOURCE = ""  # the bus behind every voltage source
LOW_VOLTAGE_KV = 1.0
_PHASES = (1, 2, 3)
_UNSTATED_AMPS = 400  # what OpenDSS gives a line with no rating


@dataclass(frozen=True)
class Unit:
    """A transformer from above 1 kV to 1 kV or less. Its nodes leave out opened conductors."""

    name: str
    kva: float
    bank: str
    phases: int
    primary: list[Node]
    secondary: list[Node]
    kvas: list[float]  # of each winding
    primary_kv: float
    secondary_kv: float
    z_percent: complex  # on its own kVA, with the halves of a centre tap loaded alike

    @property
    def windings(self) -> int:
        return len(self.kvas)


@dataclass(frozen=True)
class Line:
    """`phases` counts its closed phase conductors. `amps` is NaN if the model gives no rating."""

    name: str
    buses: tuple[str, str]
    phases: int
    node: Node  # one that it touches
    amps: float


@dataclass(frozen=True)
class Load:
    name: str
    kw: float
    nodes: list[Node]


@dataclass
class Wiring:
    """`wires` holds every closed conductor, and is cut at the service transformers."""

    wires: nx.Graph = field(default_factory=nx.Graph)
    units: list[Unit] = field(default_factory=list)
    loads: list[Load] = field(default_factory=list)
    lines: list[Line] = field(default_factory=list)
    other_transformers: list[str] = field(default_factory=list)
    opened: list[str] = field(default_factory=list)
    switches: set[str] = field(default_factory=set)

    def join(self, element: str, one: list[Node | None], other: list[Node | None]) -> None:
        pairs = zip(one, other, strict=False)
        self.wires.add_edges_from(((a, b) for a, b in pairs if a and b and a != b), element=element)

    def primary(self) -> nx.Graph:
        """The conductors that the source reaches without passing a service transformer."""
        sources = [node for node in self.wires if node[0] == SOURCE]
        reached = set().union(*(nx.node_connected_component(self.wires, s) for s in sources))
        live = nx.Graph()
        live.add_edges_from(e for e in self.wires.edges(data=True) if e[0] in reached)
        return live


def read_wiring(circuit: Circuit) -> Wiring:
    wiring, dss = Wiring(), circuit.dss
    stated = re.search(rf"(?i)\bnorm\w*\s*=\W*{_UNSTATED_AMPS}\b", "\n".join(circuit.script))
    for kind in ("vsource", "line", "reactor", "capacitor", "transformer", "autotrans", "load"):
        for name, terminals in _elements(circuit, kind, wiring.opened):
            element = f"{kind.title()}.{name}"
            if kind == "vsource":
                behind: list[Node | None] = [n and (SOURCE, n[1]) for n in terminals[0]]
                wiring.join(element, behind, terminals[0])
            elif kind == "load":
                wiring.loads.append(Load(name, _numbers(dss, "kw")[0], _closed(terminals[0])))
            elif kind in ("transformer", "autotrans"):
                _add_transformer(wiring, dss, element, terminals)
            elif len(terminals) == 2:
                wiring.join(element, *terminals)
                if kind == "line" and dss.Properties.Value("switch").lower() in ("yes", "true"):
                    wiring.switches.add(element)
                live = [(a, b) for a, b in zip(*terminals, strict=True) if a and b and a[1] <= 3]
                if kind == "line" and live and live[0][0][0] != live[0][1][0]:
                    amps = dss.CktElement.NormalAmps()
                    amps = amps if amps > 0 and (stated or amps != _UNSTATED_AMPS) else math.nan
                    buses = (live[0][0][0], live[0][1][0])
                    wiring.lines.append(Line(name, buses, len(live), live[0][0], amps))
    return wiring


def refuse_loops(primary: nx.Graph, switches: set[str], file: str) -> None:
    """Raise if a phase can be followed round a ring. Neutrals are meshed by design."""
    phases = nx.Graph(
        (a, b, edge)
        for a, b, edge in primary.edges(data=True)
        if a[1] in _PHASES and b[1] in _PHASES and not edge.get("induced")
    )
    for ring in sorted(nx.cycle_basis(phases), key=len):
        if len({bus for bus, _ in ring}) > 2:
            steps = zip(ring, [*ring[1:], ring[0]], strict=True)
            elements = list(dict.fromkeys(phases.edges[step]["element"] for step in steps))
            # The cure is most likely at a switch, so a long ring shows those first.
            shown = sorted(elements, key=lambda name: name not in switches)
            more = f" and {len(shown) - 12:,} more" if len(shown) > 12 else ""
            raise InputError(
                f"{file}: there is a loop through {', '.join(shown[:12])}{more}. A feeder is "
                f"radial: open the switch that is normally open, as in 'Open {shown[0]} 1'."
            )


def _add_transformer(
    wiring: Wiring, dss: Any, element: str, terminals: list[list[Node | None]]
) -> None:
    name, phases = element.partition(".")[2], dss.CktElement.NumPhases()
    kv, kva = _numbers(dss, "kvs"), _numbers(dss, "kvas")
    high = kv.index(max(kv))
    others = [winding for winding in range(len(kv)) if winding != high]
    # A lone phase has two ends. More phases have a neutral, which is no phase.
    ends = [nodes[: max(phases, 2)] for nodes in terminals]
    if kv[high] > LOW_VOLTAGE_KV >= max(kv[winding] for winding in others):
        secondary = [node for winding in others for node in _closed(ends[winding])]
        bank = dss.Properties.Value("bank")
        z_percent = _impedance_percent(dss, high) * kva[high] / (kva[0] or math.nan)
        if phases == 2 and "delta" in dss.Properties.Value("conns").lower():
            z_percent *= 2  # load between its two wires is on one coil, which has half of the kVA
        rated = (kva, kv[high], kv[others[0]], z_percent)
        unit = Unit(name, kva[high], bank, phases, _closed(ends[high]), secondary, *rated)
        wiring.units.append(unit)
        return
    wiring.other_transformers.append(name)
    fed = _closed(ends[high])
    for winding in others:
        wiring.join(element, ends[high], ends[winding])
        # A winding can have more live ends than the one that feeds it.
        for node, partner in zip(ends[winding], ends[high], strict=True):
            if phases == 1 and fed and node and not partner and node != fed[0]:
                wiring.wires.add_edge(fed[0], node, element=element, induced=True)


def _impedance_percent(dss: Any, high: int) -> complex:
    """From winding `high` to the others together, on the first winding's kVA.

    Each half of a centre-tapped secondary carries half of the load. In the star equivalent that
    gives Zh + (Zl + Zt) / 4, which is (Zhl + Zht) / 2 − Zlt / 4.
    """
    r = _numbers(dss, "%rs")
    if len(r) == 2:
        return complex(sum(r), _numbers(dss, "xhl")[0])
    if len(r) > 3:
        return complex(math.nan, math.nan)
    x = _numbers(dss, "xscarray")[::-1]  # each is between the two windings other than its own
    return complex(r[high] + (sum(r) - r[high]) / 4, (sum(x) - x[high]) / 2 - x[high] / 4)


def _elements(
    circuit: Circuit, kind: str, opened: list[str]
) -> Iterator[tuple[str, list[list[Node | None]]]]:
    """Make each element active, and yield its conductors by terminal: None if open or earthed."""
    element = circuit.dss.CktElement
    for name in circuit.names.get(kind, {}).values():
        circuit.dss.Circuit.SetActiveElement(f"{kind}.{name}")
        phases, conductors = element.NumPhases(), element.NumConductors()
        enabled, terminals = element.Enabled(), []
        whole = enabled
        for terminal, text in enumerate(element.BusNames(), 1):
            bus, *given = text.lower().split(".")
            numbers = [int(n) if n.isdecimal() else 0 for n in given]
            numbers += [n + 1 if n < phases else 0 for n in range(len(numbers), conductors)]
            closed = [enabled] * conductors
            if element.IsOpen(terminal, 0):
                whole = False
                closed = [enabled and not element.IsOpen(terminal, c + 1) for c in range(phases)]
                closed += [any(closed)] * (conductors - phases)
            pairs = zip(numbers, closed, strict=False)
            terminals.append([(bus, n) if n and shut else None for n, shut in pairs])
        if not whole:
            opened.append(f"{kind.title()}.{name}")
        yield name, terminals


def _closed(nodes: list[Node | None]) -> list[Node]:
    return [node for node in nodes if node]


def _numbers(dss: Any, name: str) -> list[float]:
    cells = dss.Properties.Value(name).strip("[]").replace(",", " ").split()
    return [float(f"{float(cell):.12g}") for cell in cells]

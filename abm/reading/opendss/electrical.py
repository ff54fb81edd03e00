"""Impedances, service drops and line ratings, from what `conductors` found in a model."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

import networkx as nx
import numpy as np

from abm.reading.opendss.conductors import Line, Load, ServiceTransformer, Wiring
from abm.reading.opendss.elements import BusNode, CompiledCircuit
from abm.scenario.limits import LEAST_DROP_PERCENT, LEAST_IMPEDANCE_PERCENT, MOST_PERCENT

_AT_POWER_FACTOR = complex(0.9, -math.sqrt(1 - 0.9**2))  # the scenarios' default


def impedance_percent(bank: Sequence[ServiceTransformer]) -> tuple[float, float]:
    """Resistance and reactance on the bank's total kVA, if its units are loaded alike."""
    total_kva = sum(unit.kva for unit in bank) or math.nan
    z = sum(unit.z_percent * unit.kva for unit in bank) / total_kva
    return _usable(z.real, LEAST_IMPEDANCE_PERCENT), _usable(z.imag, LEAST_IMPEDANCE_PERCENT)


def secondary_kv(bank: Sequence[ServiceTransformer]) -> tuple[float, float]:
    """The rated kV from a live wire to the neutral, and between two live wires."""
    unit = max(bank, key=lambda unit: unit.windings)
    kv, live = unit.secondary_kv, {node for unit in bank for node in unit.secondary if node[1] <= 3}
    if unit.phases > 1:
        return kv / math.sqrt(3), kv
    if unit.windings > 2:
        return kv, 2 * kv
    if sum(node[1] <= 3 for node in unit.secondary) > 1:
        return kv / 2, kv
    return kv, kv * (math.sqrt(3) if len({unit.primary[0] for unit in bank}) > 1 else len(live))


def shares(loads: Sequence[Load]) -> np.ndarray:
    """How a transformer's load is taken to divide: as the model's kW do, or else evenly."""
    kw = np.array([max(load.kw, 0.0) for load in loads])
    return kw / kw.sum() if kw.any() else np.full(len(kw), 1 / max(len(kw), 1))


def phase_kv(wiring: Wiring, units: Iterable[ServiceTransformer]) -> dict[str, float]:
    """Each primary bus's kV to neutral: that of the service transformers at its voltage level."""
    levels = nx.utils.UnionFind()
    for one, other, elements in wiring.wires.edges(data="elements"):
        if any(name.startswith(("Line.", "Reactor.", "Capacitor.")) for name in elements):
            levels.union(one[0], other[0])
    rated = defaultdict(list)
    for unit in units:
        between_phases = unit.phases > 1 or sum(node[1] <= 3 for node in unit.primary) > 1
        kv = unit.primary_kv / (math.sqrt(3) if between_phases else 1)
        rated[levels[unit.primary[0][0]]].append(kv)
    usual = {level: float(np.median(values)) for level, values in rated.items()}
    return {bus: usual[levels[bus]] for bus in list(levels) if levels[bus] in usual}


def line_ratings_kva(lines: Iterable[Line], kv: dict[str, float]) -> dict[frozenset[str], float]:
    """For each pair of buses, what the lines between them carry at their `normamps`."""
    ratings: dict[frozenset[str], float] = defaultdict(float)
    for line in lines:
        ratings[frozenset(line.buses)] += line.amps * line.phases * kv.get(line.buses[0], math.nan)
    return {ends: round(kva, 1) for ends, kva in ratings.items() if 1 <= kva <= 1e7}


class ServiceWires:
    """The low-voltage lines of a circuit."""

    def __init__(self, built: CompiledCircuit, wiring: Wiring, primary: nx.Graph) -> None:
        self._wires = wiring.wires
        self._lines: dict[BusNode, list[tuple[Line, np.ndarray]]] = defaultdict(list)
        high = {bus for bus, _ in primary}
        for line in (line for line in wiring.lines if line.buses[0] not in high):
            y = np.array(built.admittances.get(line.name, []), float).view(complex)
            count = math.isqrt(y.size) // 2
            if count and np.isfinite(y).all():
                z = np.linalg.pinv(-y.reshape(2 * count, -1)[:count, count:])
                self._lines[line.node].append((line, z))

    def drop_percent(self, bank: Sequence[ServiceTransformer], loads: Sequence[Load]) -> float:
        """The drop to the worst-served load at rated load; NaN if no line leads to a load."""
        start, graph = bank[0].secondary[0][0], self._below(bank)
        if start not in graph:
            return math.nan
        paths = nx.single_source_shortest_path(graph, start)
        routes = [list(nx.utils.pairwise(paths.get(load.nodes[0][0], []))) for load in loads]
        if not any(routes):
            return math.nan
        carried: dict[tuple[str, str], float] = defaultdict(float)
        for route, kva in zip(routes, shares(loads) * sum(u.kva for u in bank), strict=True):
            for step in route:
                carried[step] += kva
        kv = secondary_kv(bank)
        drops = {
            s: kva * _percent_per_kva(graph.edges[s]["lines"], *kv) for s, kva in carried.items()
        }
        return _usable(max(sum(drops[s] for s in route) for route in routes), LEAST_DROP_PERCENT)

    def _below(self, bank: Sequence[ServiceTransformer]) -> nx.Graph:
        """The buses and lines of one secondary. Another may use other phases of the same buses."""
        live = [n for unit in bank for n in unit.secondary if n[1] <= 3 and n in self._wires]
        graph = nx.Graph()
        for node in sorted({n for end in live for n in nx.descendants(self._wires, end)} | {*live}):
            for line, z in self._lines.get(node, ()):
                graph.add_edge(*line.buses)
                graph.edges[line.buses].setdefault("lines", []).append((line.phases, z))
        return graph


def _percent_per_kva(
    lines: list[tuple[int, np.ndarray]], neutral_kv: float, across_kv: float
) -> float:
    """Of lines in parallel, each with its count of phases and its matrix of ohms."""
    carries = 0.0
    for phases, z in lines:
        own, mutual = np.trace(z[:phases, :phases]) / phases, z[0, 1] if len(z) > 1 else 0
        if phases >= 3:
            ohm, kv = own - (z[0, 1] + z[0, 2] + z[1, 2]) / 3, across_kv
        elif phases == 2:
            ohm, kv = 2 * (own - mutual), across_kv
        else:  # back through a neutral wire, or through the earth
            ohm, kv = own + (z[1, 1] - 2 * mutual if len(z) > 1 else 0), neutral_kv
        carries += 10 * kv**2 / max((ohm * _AT_POWER_FACTOR).real, 1e-12)
    return 1 / carries if carries else math.nan


def _usable(percent: float, least: float) -> float:
    """0 for a value too small to matter, and NaN for one that no real equipment has."""
    if not 0 <= percent <= MOST_PERCENT:
        return math.nan
    return round(float(percent), 4) if percent >= least else 0.0

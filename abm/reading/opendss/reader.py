"""Service transformers, their loads, lines and coordinates from an OpenDSS model."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import networkx as nx
import pandas as pd

from abm.errors import InputError
from abm.feeder.findings import Finding, Level
from abm.reading.assets.network import Network
from abm.reading.opendss import electrical
from abm.reading.opendss.circuit import Circuit
from abm.reading.opendss.conductors import SOURCE, Load, Unit, Wiring, read_wiring, refuse_loops
from abm.reading.opendss.script import script_lines

_NEW_CIRCUIT = re.compile(r"""new\s+(object\s*=\s*)?["']?circuit\.""", re.IGNORECASE)


@dataclass(frozen=True)
class Service:
    """A transformer, or a bank of them, and the loads that it feeds."""

    name: str
    bus: str
    units: list[Unit]
    loads: list[Load]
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
            "customers": len(self.loads),
            "phases": min(3, sum(unit.phases for unit in self.units)),
            "r_percent": r_percent,
            "x_percent": x_percent,
            "service_drop_percent": self.drop_percent,
            "impedance_from": "opendss",
        }


class Model(NamedTuple):
    """All that was read of a model. Its circuit is closed."""

    circuit: Circuit
    wiring: Wiring
    primary: nx.Graph
    services: list[Service]

    def phase_kv(self) -> dict[str, float]:
        return electrical.phase_kv(self.wiring, (u for s in self.services for u in s.units))


def find_master(folder: str | Path) -> Path | None:
    """Return the master file in `folder` or, if that has no `.dss` file, in a folder inside it."""
    folder = Path(folder)
    for pattern in ("*", "*/*"):
        scripts = [
            path
            for path in sorted(folder.glob(f"{pattern}.[dD][sS][sS]"))
            if path.is_file() and not any(p[0] == "." for p in path.relative_to(folder).parts)
        ]
        masters = (
            [path for path in scripts if path.stem.lower() == "master"]
            or [path for path in scripts if "master" in path.stem.lower()]
            or [p for p in scripts if any(_NEW_CIRCUIT.match(line) for _, line in script_lines(p))]
            or scripts
        )
        if len(masters) > 1:
            names = [path.relative_to(folder).as_posix() for path in masters]
            raise InputError(
                f"{folder}: the OpenDSS master file could be any of {_some(names)}. "
                f"Name it with the setting opendss.master, as in --set opendss.master={names[0]}"
            )
        if masters:
            return masters[0]
    return None


def read_model(master: Path) -> Model:
    circuit = Circuit(master)
    try:
        circuit.read(master)
        if "vsource" not in circuit.names:
            raise InputError(
                f"{master.name}: there is no 'New Circuit' line in it or in the files it "
                "redirects to. Name the master file with the setting opendss.master."
            )
        wiring = read_wiring(circuit)
        primary = wiring.primary()
        refuse_loops(primary, wiring.switches, master.name)
        wires = electrical.ServiceWires(circuit, wiring, primary)
    finally:
        circuit.close()
    services = _services(wiring, primary, wires, master.name)
    if not services:
        raise InputError(
            f"{master.name}: the source reaches no service transformer (from above 1 kV to 1 kV "
            "or less). Add them to the model, or list them in transformers.csv instead."
        )
    return Model(circuit, wiring, primary, services)


def read_opendss(master: str | Path) -> Network:
    """Read a model. No program is started, no file is written and no power flow is solved.

    Ids are the model's names, as it spells them. Each load is a meter, with its `nominal_kw`.
    The lines are the live primary network, pointing away from the source.
    """
    master = Path(master).resolve()
    circuit, wiring, primary, services = model = read_model(master)
    buses = nx.Graph(sorted((a[0], b[0]) for a, b in primary.edges))
    tree = list(nx.bfs_edges(buses, SOURCE))
    places = _places(circuit.places, tree, services)
    meters = [(load.name, s.name, load.kw) for s in services for load in s.loads]
    # Several sources hang from one bus, so that each of them is on a line.
    lines = [(a or "(source)", b) for a, b in tree if a or buses.degree(SOURCE) > 1]
    rated = electrical.line_ratings_kva(wiring.lines, model.phase_kv())
    ratings = {"rating_kva": [rated.get(frozenset(ends), math.nan) for ends in lines]}
    placed = [(bus, *places[bus]) for _, bus in tree if bus in places]
    borrowed = [s.name for s in services if s.bus not in circuit.places and circuit.places]
    return Network(
        transformers=pd.DataFrame([s.row(places) for s in services]),
        meters=pd.DataFrame(meters, columns=["meter_id", "transformer_id", "nominal_kw"]),
        lines=pd.DataFrame(lines, columns=["from_bus", "to_bus"]).assign(
            **ratings if rated else {}
        ),
        buses=pd.DataFrame(placed, columns=["bus", "x", "y"]),
        findings=tuple(_findings(master.name, circuit, wiring, primary, services, borrowed)),
        files=list(circuit.files),
    )


def _services(
    wiring: Wiring, primary: nx.Graph, wires: electrical.ServiceWires, file: str
) -> list[Service]:
    """Group the live units with the loads on their secondaries. Units that share one are a bank."""
    units = [u for u in wiring.units if u.secondary and any(n in primary for n in u.primary)]
    loads = [load for load in wiring.loads if load.nodes and load.nodes[0] not in primary]
    joined = nx.utils.UnionFind()
    for nodes in (*wiring.wires.edges, *(u.secondary for u in units), *(x.nodes for x in loads)):
        # Node 4 and up are neutrals, which neighbouring secondaries share.
        joined.union(*([node for node in nodes if node[1] <= 3] or nodes[:1]))
    banks, fed = defaultdict(list), defaultdict(list)
    for unit in units:
        banks[joined[unit.secondary[0]]].append(unit)
    for load in loads:
        fed[joined[load.nodes[0]]].append(load)

    services, taken = [], {unit.name.lower() for unit in wiring.units}
    for secondary, bank in banks.items():
        bank.sort(key=lambda unit: unit.name)
        bus_of_phase: dict[int, str] = {}
        for unit in bank:
            bus, phase = unit.primary[0]
            if bus_of_phase.setdefault(phase, bus) != bus:
                raise InputError(
                    f"{file}: there is a loop through the joined secondaries of transformers "
                    f"{_some(u.name for u in bank)}. A feeder is radial: open the tie between them."
                )
        name, label = bank[0].name, bank[0].bank
        if len(bank) > 1 and label and label.lower() not in taken:
            name = label
            taken.add(label.lower())
        bus = next(node[0] for node in bank[0].primary if node in primary)
        services.append(
            Service(name, bus, bank, fed[secondary], wires.drop_percent(bank, fed[secondary]))
        )
    return services


def _places(
    given: dict[str, tuple[float, float]], tree: list[tuple[str, str]], services: list[Service]
) -> dict[str, tuple[float, float]]:
    """Put a bus with no coordinates at its transformer's secondary, or else at the bus upstream."""
    places = {bus: xy for bus, xy in given.items() if math.isfinite(sum(xy))}
    for service in services:
        if (secondary := service.units[0].secondary[0][0]) in places:
            places.setdefault(service.bus, places[secondary])
    for upstream, bus in tree:
        if upstream in places:
            places.setdefault(bus, places[upstream])
    return places


def _findings(
    file: str,
    circuit: Circuit,
    wiring: Wiring,
    primary: nx.Graph,
    services: list[Service],
    borrowed: list[str],
) -> Iterator[Finding]:
    live_units = {unit.name: unit.kva for s in services for unit in s.units}
    served = {load.name for s in services for load in s.loads}
    yield Finding(
        "read",
        "opendss",
        f"{file}: {len(services):,} service transformers of {sum(live_units.values()):,.10g} kVA "
        f"in all, and {len(served):,} loads on them.",
    )
    unserved = [load for load in wiring.loads if load.name not in served]
    on_primary = {load.name: None for load in unserved if any(n in primary for n in load.nodes)}
    kinds = ("generator", "pvsystem", "storage")
    generation = [name for kind in kinds for name in circuit.names.get(kind, {}).values()]
    lists: list[tuple[Level, str, str, Iterable[str]]] = [
        ("read", "commands", "commands that were not run", sorted(circuit.skipped)),
        (
            "read",
            "other_transformers",
            "regulators and other units that are not service transformers",
            wiring.other_transformers,
        ),
        ("read", "open", "open or disabled elements", wiring.opened),
        ("read", "generation", "generators, PV systems and storage, left out", generation),
        (
            "read",
            "banks",
            "banks whose units share a secondary, each taken as one transformer of their total kVA",
            (s.name for s in services if len(s.units) > 1),
        ),
        (
            "repaired",
            "coordinates",
            "transformers whose bus has no coordinates, placed at a nearby bus if one has",
            borrowed,
        ),
        ("warning", "skipped_lines", "lines that were skipped and may matter", circuit.doubts),
        (
            "warning",
            "dead_transformers",
            "service transformers that are disabled or cut off from the source, left out",
            (unit.name for unit in wiring.units if unit.name not in live_units),
        ),
        (
            "warning",
            "dead_loads",
            "loads that are disabled or cut off from the source, left out",
            (load.name for load in unserved if load.name not in on_primary),
        ),
        (
            "warning",
            "impedance",
            "transformers whose impedance is not usable, so that a typical one is taken",
            (s.name for s in services if math.isnan(sum(electrical.impedance_percent(s.units)))),
        ),
        ("warning", "primary_loads", "loads on no service transformer, left out", on_primary),
    ]
    for level, code, what, listed in lists:
        if names := tuple(listed):
            ids = () if code in ("commands", "skipped_lines") else names
            message = f"{file}: {what} ({len(names):,}): {_some(names)}."
            yield Finding(level, f"opendss_{code}", message, ids)


def _some(names: Iterable[str]) -> str:
    listed = list(names)
    separator = "; " if any("," in name for name in listed) else ", "
    return separator.join(listed[:5]) + (f" and {len(listed) - 5:,} more" if listed[5:] else "")

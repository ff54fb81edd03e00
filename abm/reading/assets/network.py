"""A feeder without its load and weather: from tables, or from an OpenDSS model."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import networkx as nx
import pandas as pd

from abm.errors import InputError
from abm.feeder.graph import SUBSTATION, build_graph
from abm.reading import files
from abm.reading.assets import equipment
from abm.reading.notes import Notes
from abm.reading.settings import FeederSettings
from abm.reading.tables.words import KnownIds
from abm.text import quoted

_NO_METERS = pd.DataFrame({"meter_id": [], "transformer_id": []})


@dataclass(frozen=True, eq=False)
class Network:
    transformers: pd.DataFrame
    meters: pd.DataFrame | None = None
    lines: pd.DataFrame | None = None
    buses: pd.DataFrame | None = None
    files: list[Path] = field(default_factory=list)
    unplaced: set[str] = field(default_factory=set)  # meters on no transformer


def find_topology(path: Path, settings: FeederSettings) -> Path:
    """Return the table of transformers, or else the OpenDSS master file."""
    if path.is_file():
        return path
    if settings.opendss.master:
        return files.named(path, settings.opendss.master, "opendss.master")
    table = files.find(path, "transformers", settings.transformers.file)
    # Models often keep their scripts in files such as Transformers.txt.
    if table is None or (table.suffix.lower() == ".txt" and not settings.transformers.file):
        from abm.reading.opendss.reader import find_master

        table = find_master(path) or table
    if table is None:
        raise InputError(files.missing(path, "transformers"))
    return table


def is_model(topology: Path, settings: FeederSettings) -> bool:
    return bool(settings.opendss.master) or topology.suffix.lower() == ".dss"


def read_network(folder: Path, topology: Path, settings: FeederSettings, notes: Notes) -> Network:
    model = is_model(topology, settings)
    if model:
        from abm.reading.opendss.reader import read_opendss

        found = read_opendss(topology)
        notes.extend(found.findings)
        network = Network(
            found.transformers, found.meters, found.lines, found.buses, [*found.files]
        )
    else:
        frame = equipment.open_table(topology, "transformers", settings, notes)
        network = Network(equipment.read_transformers(frame), files=[topology])
    for table in ("meters",) if model else ("meters", "lines", "buses"):
        if path := files.find(folder, table, getattr(settings, table).file, scripts=model):
            network.files.append(path)
            frame = equipment.open_table(path, table, settings, notes)
            if table == "meters":
                meters, unplaced = equipment.read_meters(frame, network.transformers, settings)
                network = replace(network, meters=meters, unplaced=unplaced)
            elif table == "lines":
                network = replace(
                    network, lines=equipment.read_lines(frame) if frame.has_rows else None
                )
            else:
                network = replace(
                    network, buses=equipment.read_buses(frame) if frame.has_rows else None
                )
    _join_buses(network, notes)
    return network


def split_network(network: Network) -> dict[str, Network]:
    """One network for each `feeder_id`, with the lines that lead to its transformers."""
    transformers, meters, lines, buses = (
        network.transformers,
        network.meters,
        network.lines,
        network.buses,
    )
    if (blank := transformers["feeder_id"].isna()).any():
        name = transformers["transformer_id"][blank].iloc[0]
        raise InputError(
            f"{network.files[0]}: transformer {quoted(name)} has no feeder_id. Fill it in."
        )
    feeder_of = transformers.set_index("transformer_id")["feeder_id"]
    meter_rows = (
        {} if meters is None else meters.groupby(meters["transformer_id"].map(feeder_of)).indices
    )
    graph = build_graph(transformers, _NO_METERS, lines)
    line_rows, bus_rows = {}, {}
    if lines is not None:
        line_rows = {
            frozenset(ends): i
            for i, ends in enumerate(zip(lines["from_bus"], lines["to_bus"], strict=True))
        }
    if buses is not None:
        bus_rows = {bus: i for i, bus in enumerate(buses["bus"])}
    parts = {}
    for name, own in transformers.groupby("feeder_id", sort=True):
        part = Network(own, None if meters is None else meters.iloc[meter_rows.get(name, [])])
        if lines is not None and line_rows:
            edges = _edges_to(graph, own["transformer_id"])
            part = replace(part, lines=lines.iloc[sorted(line_rows[edge] for edge in edges)])
            if buses is not None:
                rows = {bus_rows[bus] for edge in edges for bus in edge if bus in bus_rows}
                part = replace(part, buses=buses.iloc[sorted(rows)])
        parts[str(name)] = part
    return parts


def _edges_to(graph: nx.DiGraph, transformers: pd.Series) -> set[frozenset[str]]:
    edges: set[frozenset[str]] = set()
    heads = set()
    for name in transformers:
        bus = next(graph.predecessors(("transformer", name)))
        while (upstream := next(graph.predecessors(bus))) != SUBSTATION:
            if (edge := frozenset((upstream[1], bus[1]))) in edges:
                break
            edges.add(edge)
            bus = upstream
        else:
            heads.add(bus)
    # A transformer on the first bus needs a line too.
    for head in heads:
        below = [frozenset((head[1], name)) for kind, name in graph[head] if kind == "bus"]
        if edges.isdisjoint(below):
            edges.add(below[0])
    return edges


def _join_buses(network: Network, notes: Notes) -> None:
    """Check the lines before any load is read, and place transformers at their buses."""
    transformers, lines, buses = network.transformers, network.lines, network.buses
    if lines is not None and len(lines):
        if "bus" in transformers:
            known = KnownIds([*lines["from_bus"], *lines["to_bus"]])
            spelt = transformers["bus"].map(known.find, na_action="ignore")
            transformers["bus"] = spelt.astype("str").fillna(transformers["bus"])
        heads = [name for _, name in build_graph(transformers, _NO_METERS, lines)[SUBSTATION]]
        if len(heads) > (transformers["feeder_id"].nunique() if "feeder_id" in transformers else 1):
            text = "The lines are in separate parts, each taken to be fed from the substation at"
            notes.tally("warning", "islands", text, heads)
    if buses is not None and "bus" in transformers and not {"x", "y"} & {*transformers.columns}:
        for axis in "xy":
            transformers[axis] = transformers["bus"].map(buses.set_index("bus")[axis])

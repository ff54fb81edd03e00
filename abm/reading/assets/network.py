"""A feeder without its load and weather, and its parts by `feeder_id`."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.feeder.findings import Finding
from abm.feeder.graph import SUBSTATION, build_graph
from abm.feeder.purchases import orders_for
from abm.text import some


@dataclass(frozen=True, eq=False)
class Network:
    """The tables of a `Feeder`, each None until a file has given it."""

    transformers: pd.DataFrame
    meters: pd.DataFrame | None = None
    lines: pd.DataFrame | None = None
    buses: pd.DataFrame | None = None
    open_orders: pd.DataFrame | None = None
    spares: pd.DataFrame | None = None
    files: list[Path] = field(default_factory=list)  # every file that was read
    findings: tuple[Finding, ...] = ()  # about an OpenDSS model
    unplaced: set[str] = field(default_factory=set)  # meters on no transformer
    left_out: set[str] = field(default_factory=set)  # ids on bad rows, and of what hangs on them
    # Where a model's loads are not its meters: each `load`, `meter_id`, and the meter's `share`.
    load_shares: pd.DataFrame | None = None

    def graph(self) -> nx.DiGraph:
        """The radial graph down to the transformers, without the meters."""
        no_meters = pd.DataFrame({"meter_id": [], "transformer_id": []})
        return build_graph(self.transformers, no_meters, self.lines)

    def by_load(self, series: Collection[str]) -> "Network":
        """With a model's loads in place of its meters, if the series are named after those."""
        if self.load_shares is None or self.meters is None:
            return self
        loads = self.load_shares.drop_duplicates("load")[["load", "transformer_id"]]
        if loads["load"].isin([*series]).mean() <= self.meters["meter_id"].isin([*series]).mean():
            return self
        return replace(self, meters=loads.rename(columns={"load": "meter_id"}))

    def shared_out(self, loads: pd.Series, load_kw: np.ndarray) -> tuple[pd.DataFrame, np.ndarray]:
        """From a row of kW for each of a model's `loads`: its meters, and a row for each."""
        assert self.load_shares is not None and self.meters is not None
        shares = self.load_shares
        sources = pd.Index(loads).get_indexer(pd.Index(shares["load"]))
        rows = pd.Index(self.meters["meter_id"]).get_indexer(pd.Index(shares["meter_id"]))
        meter_kw = np.zeros((len(self.meters), load_kw.shape[1]), load_kw.dtype)
        for row, source, share in zip(rows, sources, shares["share"], strict=True):
            meter_kw[row] += share * load_kw[source]
        return self.meters, meter_kw


def split_network(network: Network) -> dict[str, Network]:
    """One network for each `feeder_id`, with the lines that lead to its transformers.

    Each has its own open orders, and the first has all the spares.
    """
    transformers, meters = network.transformers, network.meters
    lines, buses = network.lines, network.buses
    if (blank := transformers["feeder_id"].isna()).any():
        names = some(transformers["transformer_id"][blank].tolist(), 200)
        raise InputError(f"{network.files[0]}: transformer {names} has no feeder_id. Fill it in.")
    feeder_of = transformers.set_index("transformer_id")["feeder_id"]
    meter_rows = (
        {} if meters is None else meters.groupby(meters["transformer_id"].map(feeder_of)).indices
    )
    graph = network.graph()
    line_rows, bus_rows = {}, {}
    if lines is not None:
        line_rows = {
            frozenset(ends): i
            for i, ends in enumerate(zip(lines["from_bus"], lines["to_bus"], strict=True))
        }
    if buses is not None:
        bus_rows = {bus: i for i, bus in enumerate(buses["bus"])}
    parts: dict[str, Network] = {}
    for name, own in transformers.groupby("feeder_id", sort=True):
        part = Network(
            own,
            None if meters is None else meters.iloc[meter_rows.get(name, [])],
            open_orders=orders_for(network.open_orders, own["transformer_id"]),
            spares=None if parts else network.spares,
        )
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

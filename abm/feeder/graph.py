"""The radial graph: substation, buses, transformers, meters."""

import networkx as nx
import pandas as pd

from abm.errors import InputError

# A node is (kind, id), since a bus, a transformer and a meter may share a name.
Node = tuple[str, str]
SUBSTATION: Node = ("substation", "")


def build_graph(
    transformers: pd.DataFrame, meters: pd.DataFrame, lines: pd.DataFrame | None
) -> nx.DiGraph:
    """Return a frozen tree whose edges point away from the substation."""
    graph = nx.DiGraph()
    graph.add_node(SUBSTATION)
    ids = transformers["transformer_id"].tolist()
    parents = [SUBSTATION] * len(ids)
    if lines is not None and len(lines):
        network, heads = line_network(lines)
        for head in heads:
            graph.add_edge(SUBSTATION, ("bus", head))
            graph.add_edges_from((("bus", a), ("bus", b)) for a, b in nx.bfs_edges(network, head))
        buses = transformers["bus"].tolist() if "bus" in transformers else ids
        parents = [("bus", bus) for bus in buses]
        for name, parent in zip(ids, parents, strict=True):
            if parent not in graph:
                raise InputError(
                    f"transformers.csv: the bus of transformer '{name}' is on no line in "
                    "lines.csv. Correct its 'bus' column, or add the line."
                )
    graph.add_edges_from((p, ("transformer", t)) for p, t in zip(parents, ids, strict=True))
    pairs = zip(meters["transformer_id"].tolist(), meters["meter_id"].tolist(), strict=True)
    graph.add_edges_from((("transformer", t), ("meter", m)) for t, m in pairs)
    return nx.freeze(graph)


def line_network(lines: pd.DataFrame) -> tuple[nx.Graph, list[str]]:
    """Return the lines, whichever way their rows point, and where each connected set is fed."""
    starts, ends = lines["from_bus"].tolist(), lines["to_bus"].tolist()
    network = nx.Graph(sorted(zip(starts, ends, strict=True)))
    parts = list(nx.connected_components(network))
    if network.number_of_edges() > len(network) - len(parts):
        loop = [start for start, _ in nx.find_cycle(network)]
        shown = " - ".join([*loop[:12], *(["..."] if len(loop) > 12 else []), loop[0]])
        raise InputError(
            f"lines.csv: the lines form a loop ({shown}). "
            "A feeder is radial: remove the line that is normally open."
        )
    fed = set(ends)
    return network, [min(buses - fed or buses) for buses in parts]

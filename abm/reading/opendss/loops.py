"""Refuse a loop in the primary, with an opening that leaves every customer supplied."""

from collections.abc import Iterator

import networkx as nx

from abm.errors import InputError
from abm.reading.opendss.conductors import SOURCE, Wiring
from abm.reading.opendss.elements import BusNode

_PHASES = (1, 2, 3)
_MOST_LOOPS, _MOST_SHOWN = 10, 12
Step = tuple[BusNode, BusNode]


def refuse_loops(wiring: Wiring, primary: nx.Graph, file: str) -> None:
    """Raise if a phase can be followed round a ring. Neutrals are meshed by design."""
    if not (ring := _ring(primary)):
        return
    elements = dict.fromkeys(name for step in ring for name in primary.edges[step]["elements"])
    shown = sorted(elements, key=lambda name: name not in wiring.switches)
    more = f" and {len(shown) - _MOST_SHOWN:,} more" if len(shown) > _MOST_SHOWN else ""
    left, commands = primary.copy(), []
    for _ in range(_MOST_LOOPS):
        commands += _open(ring, left, wiring)
        if not (ring := _ring(left)):
            break
    advice = " and ".join(f"'{command}'" for command in commands)
    raise InputError(
        f"{file}: there is a loop through {', '.join(shown[:_MOST_SHOWN])}{more}. A feeder is "
        f"radial: open what is normally open. Adding {advice} would cut no customer off, "
        + ("but further loops would remain." if ring else "and leave no loop.")
    )


def _ring(primary: nx.Graph) -> list[Step]:
    phases = nx.Graph(
        (a, b)
        for a, b, induced in primary.edges(data="induced")
        if a[1] in _PHASES and b[1] in _PHASES and not induced
    )
    rings = (ring for ring in nx.cycle_basis(phases) if len({bus for bus, _ in ring}) > 2)
    ring: list[BusNode] = min(rings, key=len, default=[])
    return list(nx.utils.pairwise(ring, cyclic=True)) if ring else []


def _open(ring: list[Step], primary: nx.Graph, wiring: Wiring) -> list[str]:
    """Take a safe opening out of `primary`, and return the commands that make it."""
    ends = [*(unit.primary for unit in wiring.units), *(load.nodes for load in wiring.loads)]
    needed = {node for nodes in ends for node in nodes if node in primary}

    def rank(step: Step) -> tuple[bool, bool, int, list[str]]:
        names = list(primary.edges[step]["elements"])
        lines = all(name.startswith("Line.") for name in names)
        conductors = sum(len(wiring.conductors[name]) for name in names)
        return not wiring.switches.issuperset(names), not lines, conductors, names

    steps = sorted(ring, key=rank)
    for step in steps:
        names = primary.edges[step]["elements"]  # several, if they are in parallel
        cut = [pair for name in names for pair in wiring.conductors[name]]
        if needed <= set(_reached(nx.restricted_view(primary, [], cut))):
            primary.remove_edges_from(cut)
            return [f"Open {_spelt(name)} 1" for name in names]
    # Every element is some other phase's only path. One conductor of a ring never is.
    names = primary.edges[steps[0]]["elements"]
    primary.remove_edge(*steps[0])
    return [f"Open {_spelt(name)} 1 {conductor}" for name, conductor in names.items()]


def _reached(wires: nx.Graph) -> Iterator[BusNode]:
    for layer in nx.bfs_layers(wires, [node for node in wires if node[0] == SOURCE]):
        yield from layer


def _spelt(element: str) -> str:
    return f'"{element}"' if {*element} & {*" \t,=!"} else element

"""Each year's coincident peak at the feeder head and on every line."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakKeyDictionary

import networkx as nx
import numpy as np

from abm.feeder.feeder import Feeder
from abm.feeder.graph import SUBSTATION, Node
from abm.feeder.lines import line_ends
from abm.kernels.coincidence import ADD, MERGE_NEXT, NOTE, START, sum_up

if TYPE_CHECKING:
    from abm.model import FeederModel


class LineTree(NamedTuple):
    """How to sum a feeder's loads. Lines that carry the same transformers share one peak."""

    steps: np.ndarray
    places: np.ndarray  # of the head's peak, then of each line's; 0 holds a peak of nothing


_trees: WeakKeyDictionary[Feeder, LineTree] = WeakKeyDictionary()


def line_tree(feeder: Feeder) -> LineTree:
    if feeder not in _trees:
        _trees[feeder] = _plan_sums(feeder)
    return _trees[feeder]


def peaks_kw(model: FeederModel) -> np.ndarray:
    """Return last year's peak at the head, then on each line. It needs `limits.lines` set."""
    steps, places = line_tree(model.prepared.feeder)
    found = np.zeros(places.max() + 1, np.float32)
    sums = np.empty((steps[:, 1].max() + 1, model.hours), np.float32)
    sum_up(steps, model.thermal_state.peaks.kept_kw, sums, found)
    return found[places]


def worst_hour(model: FeederModel) -> tuple[int, np.ndarray]:
    """Return the hour in which the feeder drew most last year, and each transformer's kW then."""
    load_kw = model.thermal_state.peaks.kept_kw
    hour = int(load_kw.sum(axis=0, dtype=float).argmax())
    return hour, load_kw[:, hour].astype(float)


def _plan_sums(feeder: Feeder) -> LineTree:
    """Take each bus's largest branch first, so that n transformers need at most log2(n) sums."""
    graph = feeder.graph
    rows = {("transformer", t): i for i, t in enumerate(feeder.transformers["transformer_id"])}
    served: dict[Node, int] = {}
    for node in nx.dfs_postorder_nodes(graph, SUBSTATION):
        served[node] = 1 if node in rows else sum(served[child] for child in graph[node])
    steps: list[tuple[int, int, int]] = []
    place: dict[Node, int] = {}
    noted, waiting = 0, [("open", SUBSTATION, 0)]
    while waiting:
        task, node, slot = waiting.pop()
        if task == "merge":
            steps.append((MERGE_NEXT, slot, 0))
            continue
        branches = [child for child in graph[node] if child not in rows and served[child]]
        if task == "open":
            waiting.append(("close", node, slot))
            branches.sort(key=served.__getitem__)
            for branch in branches[:-1]:
                waiting += [("merge", node, slot), ("open", branch, slot + 1)]
            waiting += [("open", branch, slot) for branch in branches[-1:]]
            continue
        own = [rows[child] for child in graph[node] if child in rows]
        steps += [(ADD if i or branches else START, slot, row) for i, row in enumerate(own)]
        if own or len(branches) > 1:
            place[node] = noted = noted + 1
            steps.append((NOTE, slot, noted))
        else:
            place[node] = place[branches[0]]
    ends = [SUBSTATION, *(("bus", bus) for _, bus in line_ends(feeder))]
    return LineTree(np.array(steps, np.int64), np.array([place.get(node, 0) for node in ends]))

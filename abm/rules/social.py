"""Homes copy their friends, on a social network that has nothing to do with the wires."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import networkx as nx
import numpy as np

from abm.agents import Meter
from abm.errors import RuleError
from abm.rules.diffusion import normal, table_of
from abm.text import some

if TYPE_CHECKING:
    from abm.model import FeederModel


class Social(Meter):
    """A meter with friends. Subclass it for a rule of your own, or to give your own `network`."""

    ties: ClassVar[list[tuple[str, str]] | None] = None  # from `adoption.network.file`

    @classmethod
    def network(cls, model: FeederModel) -> nx.Graph:
        """Return a networkx graph of meter ids, once a realization. By default: a small world.

        An edge's `weight` counts. In a directed graph, an edge leads to the home that is copied.
        """
        return small_world(model) if cls.ties is None else nx.Graph(cls.ties)

    def share_of_friends(self, technology: str) -> float:
        """Return the share of its friends who had the device last year; 0 if it has none."""
        return self.model.once_a_year(_shares_of_friends)[technology][self.row]


class WordOfMouth(Social):
    """A meter that adopts on its own, or by copying its friends.

    Its yearly chance is `p` + `q` × the share of its friends who had the device last year. The
    two come from `rules.word_of_mouth.<technology>`.
    """

    def adoption_chance(self, technology: str) -> float:
        talk = table_of(self.model, "word_of_mouth", technology)
        if talk is None:
            return super().adoption_chance(technology)
        return min(talk.p + talk.q * self.share_of_friends(technology), 1.0)


class Threshold(Social):
    """A meter that waits until enough of its friends have the device.

    Each home's threshold is a lasting normal draw, from `rules.threshold.<technology>`. One of 0
    or less waits for nobody.
    """

    def adoption_chance(self, technology: str) -> float:
        wait = table_of(self.model, "threshold", technology)
        if wait is None:
            return super().adoption_chance(technology)
        enough = self.share_of_friends(technology) >= wait.mean + wait.spread * self.caution
        return wait.chance if enough else 0.0

    @cached_property
    def caution(self) -> float:
        """How many standard deviations its threshold is over the mean. It is drawn once."""
        return normal.inv_cdf(self.uniform("threshold", yearly=False))


def social_network(model: FeederModel) -> nx.Graph:
    """Return who is friends with whom in this realization.

    Args:
        model: A model, with or without a social rule.

    Returns:
        The graph of meter ids that the social rules use. An edit to its ties counts from the next
            year in which the meters have not yet decided.
    """
    model.once(_handed_out).add(True)
    return model.once(_network)


def _handed_out(model: FeederModel) -> set[bool]:
    """It is empty until a rule has been given the graph, which it may then edit."""
    return set()


def small_world(model: FeederModel) -> nx.Graph:
    """Watts and Strogatz's ring, with the homes in a random order. The nodes keep that order."""
    ring = sorted(_first_homes(model), key=lambda meter: meter.uniform("friends", yearly=False))
    ids, shape = [meter.meter_id for meter in ring], model.settings.adoption.network
    if len(ids) <= shape.friends:
        return nx.complete_graph(ids)
    seed = int(ring[0].stream("rewiring", yearly=False).integers(2**32))
    graph = nx.watts_strogatz_graph(len(ids), shape.friends, shape.rewiring, seed=seed)
    return nx.relabel_nodes(graph, dict(enumerate(ids)))


def _first_homes(model: FeederModel) -> list[Meter]:
    return model.meters[: len(model.feeder.meters)]


def _kept(model: FeederModel) -> dict[str, nx.Graph]:
    """Return a store for the graphs. It outlasts a new home, so that old friends stay friends."""
    return {}


def _network(model: FeederModel) -> nx.Graph:
    """Each new home makes friends at random among the homes that the feeder began with."""
    kept, first = model.once(_kept), _first_homes(model)
    if not kept:
        kept["first"] = _first_network(model)
    if len(model.meters) == len(first):
        return kept["first"]
    if "grown" not in kept:
        kept["grown"] = kept["first"].copy()  # a rule's graph may serve other realizations
    graph, friends = kept["grown"], min(model.settings.adoption.network.friends, len(first))
    for home in (home for home in model.meters[len(first) :] if home.meter_id not in graph):
        rows = home.stream("friends", yearly=False).choice(len(first), friends, replace=False)
        graph.add_node(home.meter_id)
        graph.add_edges_from((home.meter_id, first[row].meter_id) for row in rows)
    return graph


def _first_network(model: FeederModel) -> nx.Graph:
    kind = model.roster.meter if issubclass(model.roster.meter, Social) else Social
    graph, ids = kind.network(model), [meter.meter_id for meter in model.meters]
    if not isinstance(graph, nx.Graph):
        raise RuleError(f"Rule {kind.__name__}.network gave {graph!r:.40}. Give a networkx graph.")
    if strangers := set(graph).difference(ids):
        examples = some(sorted(map(str, strangers)))
        if kind.ties is None and len(strangers) == len(graph):
            raise RuleError(
                f"Rule {kind.__name__}.network: its nodes ({examples}) are not meter ids, which "
                "are text. Rename them with networkx.relabel_nodes."
            )
        model.warn(
            f"The social network names homes that are not on feeder '{model.feeder.name}': "
            f"{examples}. Their ties are left out. Correct the ids if they are misspelt."
        )
    first = ids[: len(model.feeder.meters)]
    if strangers or not all(map(graph.has_node, first)):
        graph = graph.subgraph(ids).copy()
        graph.add_nodes_from(first)
    return graph


def _friends(model: FeederModel) -> Any:
    """Return the ties as a sparse matrix, with a row and a column for each meter."""
    ids = [meter.meter_id for meter in model.meters]
    ties = nx.to_scipy_sparse_array(model.once(_network), ids, dtype=float)
    if not (np.isfinite(ties.data) & (ties.data >= 0)).all():
        raise RuleError("The social network has a weight under 0, or NaN. Give each 0 or more.")
    return ties


def _shares_of_friends(model: FeederModel) -> dict[str, list[float]]:
    ties = _friends(model) if model.once(_handed_out) else model.once(_friends)
    everyone = np.maximum(ties.sum(axis=1), 1e-300)
    return {
        technology: (ties @ (model.ownership[technology] > 0) / everyone).tolist()
        for technology in model.device_types
    }

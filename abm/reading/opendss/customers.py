"""Who a transformer's loads stand for: two legs may be one home, and one load several."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import pandas as pd

from abm.reading import size_limits
from abm.reading.opendss.conductors import Load, ServiceTransformer
from abm.reading.opendss.electrical import secondary_kv

_LEG_ENDING = re.compile(r"(?i)([-_ ](12|ab|240v?|(120v?_?|l|leg)?[12ab])|[12ab])$")


class Premises(NamedTuple):
    """Loads that have their customers in common."""

    loads: list[Load]

    @property
    def customers(self) -> int:
        return max(0, *(load.customers for load in self.loads))


def premises(bank: Sequence[ServiceTransformer], loads: Sequence[Load]) -> list[Premises]:
    """Join the loads that are on opposite legs of a centre tap, at one bus."""
    neutral_kv, across_kv = secondary_kv(bank)
    at_bus = defaultdict(list)
    for load in loads:
        at_bus[load.nodes[0][0]].append(load)
    joined: dict[str, list[Load]] = {}
    if math.isclose(across_kv, 2 * neutral_kv):
        joined = {x.name: home for here in at_bus.values() for home in _homes(here) for x in home}
    groups = (joined.get(load.name, [load]) for load in loads)
    return [Premises(group) for group in {group[0].name: group for group in groups}.values()]


def meter_tables(
    served: Iterable[tuple[str, Premises]], file: str
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the meters, and the `share` of each `load` that is each meter's."""
    served = list(served)
    taken = {load.name.lower() for _, site in served for load in site.loads}
    count = sum(site.customers for _, site in served)
    size_limits.check(file, count, size_limits.METERS_IN_MEMORY, "customers", "Check its NumCust.")

    def free(name: str) -> str:
        while name.lower() in taken:
            name += "_"
        taken.add(name.lower())
        return name

    meters, shares = [], []
    for transformer, site in served:
        name, stems = site.loads[0].name, {_stem(load) for load in site.loads}
        if len(site.loads) > 1 and len(stems) == 1 and all(stems) and stems.isdisjoint(taken):
            name = free(_LEG_ENDING.sub("", name))
        homes = max(site.customers, 1)  # a load with no customer still loads its transformer
        kw = sum(load.kw for load in site.loads) / homes
        for meter in [name] if homes == 1 else [free(f"{name}-{i + 1}") for i in range(homes)]:
            meters.append((meter, transformer, kw))
            shares += [(load.name, meter, transformer, 1 / homes) for load in site.loads]
    return (
        pd.DataFrame(meters, columns=["meter_id", "transformer_id", "nominal_kw"]),
        pd.DataFrame(shares, columns=["load", "meter_id", "transformer_id", "share"]),
    )


def _homes(loads: list[Load]) -> Iterator[list[Load]]:
    """Of one bus's loads. Names decide only who goes with whom, where there is a choice."""
    on: dict[tuple[int, ...], list[Load]] = defaultdict(list)
    for load in loads:
        on[tuple(sorted({node for _, node in load.nodes if node <= 3}))].append(load)
    legs = sorted(nodes for nodes in on if len(nodes) == 1)
    if len(legs) != 2:
        return
    first, second, across = on[legs[0]], on[legs[1]], on[legs[0] + legs[1]]
    pairs = []
    for load in list(first):
        if partner := _take(second, load):
            first.remove(load)
            pairs.append([load, *partner, *_take(across, load)])
    yield from pairs
    yield from map(list, zip(first, second, strict=False))


def _take(loads: list[Load], like: Load) -> list[Load]:
    """Remove and return the first of these that has the other's name, but for its leg."""
    stem = _stem(like)
    return next(([loads.pop(i)] for i, load in enumerate(loads) if _stem(load) == stem), [])


def _stem(load: Load) -> str:
    return _LEG_ENDING.sub("", load.name).lower()

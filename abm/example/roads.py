"""A made-up rural road map: a tree of poles, with places for transformers along it."""

import heapq
import math
from collections import defaultdict
from itertools import product

import numpy as np
import pandas as pd

from abm.example.recipe import between, recipe, stream

_MAIN_ROAD_HEADINGS = (0.15, 2.3, -1.75)  # radians from east, leaving the substation


def draw_roads(transformers: int, *, seed: int) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Return sites (`bus`, `x`, `y`), lines and buses. Coordinates are km from the substation."""
    roads, rng = recipe()["roads"], stream(seed, "roads")
    poles = _Poles(rng)
    poles.grow(math.ceil(transformers * roads["poles_per_transformer"]) + 1)
    xy, parent = np.array(poles.xy) * roads["span_km"], np.array(poles.parent)

    density = np.ones(len(xy))
    for centre in rng.choice(xy, len(xy) // roads["poles_per_village"]):
        near = np.hypot(*(xy - centre).T) < roads["village_radius_km"]
        density[near] = roads["village_density"]
    density[0] = 0
    sites = np.sort(rng.choice(len(xy), transformers, replace=False, p=density / density.sum()))
    across = np.array(poles.heading)[sites] + rng.choice([-1, 1], transformers) * np.pi / 2
    setback_km = between(rng, roads["setback_km"], transformers)[:, None]
    site_xy = xy[sites] + setback_km * np.column_stack([np.cos(across), np.sin(across)])

    # A line ends at its last transformer.
    needed = np.zeros(len(xy), bool)
    needed[sites] = True
    for pole in range(len(xy) - 1, 0, -1):
        needed[parent[pole]] |= needed[pole]
    kept = np.flatnonzero(needed)
    bus = np.empty(len(xy), object)
    bus[kept] = ["substation", *numbered("B", len(kept) - 1)]
    lines = pd.DataFrame({"from_bus": bus[parent[kept[1:]]], "to_bus": bus[kept[1:]]}, dtype=str)
    return _places(bus[sites], site_xy), lines, _places(bus[kept], xy[kept])


def numbered(prefix: str, count: int) -> list[str]:
    """Return ids from 1 up, padded so that they sort in order."""
    width = max(4, len(str(count)))
    return [f"{prefix}{number:0{width}}" for number in range(1, count + 1)]


def _places(bus: np.ndarray, xy: np.ndarray) -> pd.DataFrame:
    x, y = xy.round(3).T + 0.0
    return pd.DataFrame({"bus": bus.tolist(), "x": x, "y": y})


class _Poles:
    """Poles one unit apart. Roads wander, fork at right angles, and stop short of each other."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self.xy = [(0.0, 0.0)]
        self.parent = [0]
        self.heading = [0.0]
        self.cells: dict[tuple[int, int], list[int]] = defaultdict(list)
        # Roads still to build: a random place in the queue, rank, first pole and heading.
        self.waiting: list[tuple[float, int, int, float]] = []

    def grow(self, count: int) -> None:
        for heading in _MAIN_ROAD_HEADINGS:
            # A small feeder gets short main roads, which leaves poles for its side roads.
            self._build(0, 0, heading, min(count, len(self.xy) + math.ceil(count / 9)))
        while len(self.xy) < count:
            if not self.waiting:
                self._fork(1, int(self.rng.integers(len(self.xy))))
            _, rank, pole, heading = heapq.heappop(self.waiting)
            self._build(rank, pole, heading, count)

    def _build(self, rank: int, pole: int, heading: float, limit: int) -> None:
        roads, rng = recipe()["roads"], self.rng
        course, curve = heading, 0.0
        for span in range(min(rng.integers(*roads["spans"][rank]), limit - len(self.xy))):
            curve = 0.7 * curve + rng.normal(0, roads["bend"][rank])
            heading += curve + 0.06 * (course - heading)
            x, y = self.xy[pole]
            east, north = math.cos(heading), math.sin(heading)
            if pole and self._crowded(x + 2 * east, y + 2 * north, 1.0 if span < 2 else 1.9):
                return
            self.xy.append((x + east, y + north))
            self.parent.append(pole)
            self.heading.append(heading)
            pole = len(self.xy) - 1
            self.cells[int((x + east) // 2), int((y + north) // 2)].append(pole)
            if span > 1 and rng.random() < roads["forks"][rank]:
                self._fork(1 if rng.random() < roads["side_road_share"][rank] else 2, pole)

    def _fork(self, rank: int, pole: int) -> None:
        turn = math.copysign(math.pi / 2, self.rng.normal()) + self.rng.normal(0, 0.2)
        heapq.heappush(self.waiting, (self.rng.random(), rank, pole, self.heading[pole] + turn))

    def _crowded(self, x: float, y: float, reach: float) -> bool:
        return any(
            math.dist((x, y), self.xy[pole]) < reach
            for across, up in product((-1, 0, 1), repeat=2)
            for pole in self.cells.get((int(x // 2) + across, int(y // 2) + up), ())
        )

"""The recipe that all synthetic data is made from, and its random streams."""

import hashlib
import tomllib
from functools import cache
from typing import Any

import numpy as np

from abm.bundled import bundled


@cache
def recipe() -> dict[str, Any]:
    """Return the contents of `data/example_feeder.toml`."""
    return tomllib.loads((bundled("data") / "example_feeder.toml").read_text(encoding="utf-8"))


def stream(seed: int, *key: str) -> np.random.Generator:
    """Return a generator that depends on the seed and the key, never on what was drawn before."""
    digest = hashlib.sha256("\0".join([str(seed), *key]).encode(errors="replace")).digest()
    return np.random.Generator(np.random.PCG64(int.from_bytes(digest[:16])))


def between(rng: np.random.Generator, bounds: list[float], count: int) -> np.ndarray:
    """Draw uniformly between a recipe's pair of bounds."""
    return rng.uniform(bounds[0], bounds[1], count)


def winter(day_of_year: np.ndarray) -> np.ndarray:
    """Return a cosine that is 1 at the coldest time of year and -1 at the warmest."""
    return np.cos(2 * np.pi * (day_of_year - recipe()["weather"]["coldest_day"]) / 365)

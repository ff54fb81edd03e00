"""The synthetic example feeder, made from a seed and the recipe in `data/`."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.example.base_load import synthetic_load_kw
from abm.example.homes import draw_homes
from abm.example.recipe import between, recipe, stream
from abm.example.roads import draw_roads, numbered
from abm.example.weather import synthetic_weather
from abm.feeder.feeder import Feeder, hourly_air_c

# The largest needs about 6 GB for its load. Anything larger should be a territory of many feeders.
_FEWEST, _MOST = 5, 100_000


def example_feeder(*, seed: int | None = None, transformers: int | None = None) -> Feeder:
    """Make a synthetic rural feeder, with roads, homes, load and weather. None of it is measured.

    Args:
        seed: A whole number from 0 up. Another seed gives other roads, homes and weather with the
            same statistics. By default the feeder is the one that the docs use.
        transformers: How many, from 5 to 100,000. The default is the paper's 1,386. The mix of
            sizes is always the paper's.

    Returns:
        A feeder marked `synthetic`. The same arguments always give the same one.

    Raises:
        InputError: If an argument is not a whole number in its range.

    Examples:
        ```python
        import abm

        feeder = abm.example_feeder(transformers=50)
        print(feeder.transformers["kva"].value_counts())
        ```
    """
    seed = _whole("seed", seed, 0, 2**63 - 1)
    count = _whole("transformers", transformers, _FEWEST, _MOST)
    rng = stream(seed, "fleet")
    sizes = _sizes(count, rng)
    kva = np.array([size["kva"] for size in sizes], float)
    customers = np.array([_customers(size, rng) for size in sizes])
    sites, lines, buses = draw_roads(count, seed=seed)
    units = pd.DataFrame({"transformer_id": numbered("T", count), "kva": kva})
    units = units.join(sites).assign(customers=customers)

    ids = numbered("M", customers.sum())
    serves = np.repeat([size.get("serves", "") for size in sizes], customers)
    meters = pd.DataFrame(
        {"meter_id": ids, "transformer_id": units["transformer_id"].repeat(customers).tolist()}
    ).join(draw_homes(ids, serves, seed=seed))
    busy_kw = kva.repeat(customers) * between(rng, recipe()["business_kw_per_kva"], len(ids))
    sized = meters.assign(nominal_kw=np.where(serves == "business", busy_kw, np.nan))

    start, weather = synthetic_weather(seed=seed)
    load_kw = synthetic_load_kw(sized, start, hourly_air_c(weather), seed=seed)
    peak_kw = np.array([kw.sum(axis=0).max() for kw in np.split(load_kw, customers.cumsum()[:-1])])
    return Feeder(
        transformers=units.assign(kva=_relieved(kva, peak_kw)),
        meters=meters,
        load_kw=load_kw,
        start=start,
        weather=weather,
        lines=lines,
        buses=buses,
        name="synthetic example",
        synthetic=True,
        source={"example": {"seed": seed, "transformers": count}},
    )


def _whole(name: str, value: int | None, least: int, most: int) -> int:
    if value is None:
        return recipe()[name]
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= value <= most:
        raise InputError(
            f"example feeder: {name} is {value!r}. Give a whole number from {least} to {most:,}."
        )
    return int(value)


def _sizes(count: int, rng: np.random.Generator) -> list[dict[str, Any]]:
    """Share `count` among the recipe's sizes by largest remainder, and shuffle them."""
    sizes = recipe()["sizes"]
    listed = np.array([size["count"] for size in sizes])
    whole, remainder = np.divmod(listed * count, listed.sum())
    whole[np.argsort(-remainder, kind="stable")[: count - whole.sum()]] += 1
    return [sizes[index] for index in rng.permutation(np.arange(len(sizes)).repeat(whole))]


def _relieved(kva: np.ndarray, peak_kw: np.ndarray) -> np.ndarray:
    """Swap sizes to relieve the worst overloads, as a utility would have. The mix is kept."""
    kva, least_kva = kva.copy(), peak_kw / recipe()["most_peak_kw_per_kva"]
    for unit in np.flatnonzero(kva < least_kva):
        spare = np.flatnonzero((kva >= least_kva[unit]) & (least_kva <= kva[unit]))
        if len(spare):
            other = spare[np.lexsort((peak_kw[spare], kva[spare]))[0]]
            kva[[unit, other]] = kva[[other, unit]]
    return kva


def _customers(size: dict[str, Any], rng: np.random.Generator) -> int:
    chances = size.get("homes", [1.0])
    return 1 + int(np.searchsorted(np.cumsum(chances)[:-1], rng.random()))

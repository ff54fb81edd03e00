"""`physics.base_load.adjusted_load_kw` for every meter, summed by transformer."""

from typing import NamedTuple

import numpy as np

from abm.kernels.compiling import lean_kernel
from abm.kernels.elementary import larger, smaller
from abm.kernels.lanes import TILE, prefetch, read, write
from abm.physics.base_load import Slopes


class WeatherChange(NamedTuple):
    """How a simulated year differs from the measured one. Arrays follow the measured calendar."""

    new_day: np.ndarray  # for each measured day, the simulated day that takes its load
    change_k: np.ndarray  # [curve, hour]: the simulated day's `degrees_k` less the measured day's
    growth: float  # the factor on load


@lean_kernel
def fill_transformers(
    base_kw: np.ndarray,
    rows: np.ndarray,
    first: np.ndarray,
    meters: np.ndarray,
    measured_kw: np.ndarray,
    slopes: Slopes,
    move: WeatherChange,
) -> None:
    """Fill these `rows` of `base_kw`, which is [transformer, hour], with a simulated year's load.

    Transformer `t` serves `meters[first[t] : first[t + 1]]`.
    """
    for row in rows:
        total_kw = base_kw[row]
        if first[row] == first[row + 1]:
            for hour in range(len(total_kw)):
                total_kw[hour] = 0
        for place in range(first[row], first[row + 1]):
            m, ahead_kw = meters[place], measured_kw[meters[min(place + 1, len(meters) - 1)]]
            own_kw, heating, cooling = measured_kw[m], slopes.kw_per_k[m, 0], slopes.kw_per_k[m, 1]
            colder_k, hotter_k = (
                move.change_k[slopes.curve[m, 0]],
                move.change_k[slopes.curve[m, 1]],
            )
            is_first = place == first[row]
            for day in range(len(move.new_day)):
                shift = 24 * (move.new_day[day] - day)
                for part in range(0, 24, TILE):
                    hour = 24 * day + part
                    was_kw = read(own_kw, hour, TILE)
                    kw = was_kw + heating * read(colder_k, hour, TILE)
                    kw = larger(kw + cooling * read(hotter_k, hour, TILE), smaller(was_kw, 0))
                    kw = larger(kw, 0) * move.growth + smaller(kw, 0)
                    if not is_first:
                        kw = kw + read(total_kw, hour + shift, TILE)
                    write(total_kw, hour + shift, kw)
                for hour in (24 * day, 24 * day + 12):  # what comes next, a cache line at a time
                    prefetch(ahead_kw, hour)
                    if is_first:
                        prefetch(total_kw, len(total_kw) + hour)

"""Measured load, moved to other weather.

Each day of the new weather takes the load of a like measured day, and every measured day is taken
once, so that no customer's peak is lost or counted twice. What difference in temperature is left
is made up along the meter's own heating and cooling slopes.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from abm.kernels.compiling import lean_kernel
from abm.kernels.elementary import f32, larger, smaller
from abm.kernels.lanes import TILE, prefetch, read, write

# The temperatures at which a meter's heating, or its cooling, may begin.
_HEATING_BELOW_C, _COOLING_ABOVE_C = (6.0, 10.0, 14.0, 18.0), (15.0, 18.0, 21.0, 24.0)
# Heating is straight, as by resistance, or bent, as by a pump whose COP halves over this many K.
_BEND_K = 25.0
HEATING_CURVES = 2 * len(_HEATING_BELOW_C)
CURVES = HEATING_CURVES + len(_COOLING_ABOVE_C)
# Two days are as unlike for 2 K between them as for 30 days, or as for half of a weekend's effect.
_KELVIN, _DAYS, _WEEKEND = 2.0, 30.0, 2.0
_FEWEST_DAYS = 10  # of heating or cooling, for a slope to be fitted


class Slopes(NamedTuple):
    """Both are [meter, 2], for heating and for cooling. `curve` is a row of `degrees_k`."""

    kw_per_k: np.ndarray
    curve: np.ndarray


class Move(NamedTuple):
    """From the measured year to another. Both arrays are in the order of the measured days."""

    new_day: np.ndarray  # the day that takes each one's load
    change_k: np.ndarray  # that day's `degrees_k` less its own
    growth: float


def felt_c(air_c: np.ndarray) -> np.ndarray:
    """The temperature that a building answers to: half this hour's, half the last 24 hours'."""
    before = np.concatenate([air_c[1:24], air_c])
    return (air_c + np.convolve(before, np.full(24, 1 / 24), "valid")) / 2


def degrees_k(air_c: np.ndarray) -> np.ndarray:
    """Each hour's degrees of heating, straight and then bent, and of cooling: [curve, hour]."""
    felt = felt_c(air_c).astype(f32)
    below = np.maximum(np.array(_HEATING_BELOW_C, f32)[:, None] - felt, 0)
    above = np.maximum(felt - np.array(_COOLING_ABOVE_C, f32)[:, None], 0)
    return np.concatenate([below, below * (1 + below / f32(_BEND_K)), above])


def fit_slopes(load_kw: np.ndarray, degrees: np.ndarray, weekend: np.ndarray) -> Slopes:
    """Fit each meter by least squares, with no slope under 0, beside its usual daily shapes.

    Args:
        load_kw: Shape (meters, hours).
        degrees: `degrees_k` in those hours.
        weekend: Whether each of their days is a Saturday or a Sunday.
    """
    by_day = degrees.reshape(CURVES, -1, 24).astype(float)
    by_day[by_day.any(axis=2).sum(axis=1) < _FEWEST_DAYS] = 0
    for days in (weekend, ~weekend):
        by_day[:, days] -= by_day[:, days].sum(axis=1, keepdims=True) / max(days.sum(), 1)
    x = by_day.reshape(CURVES, -1)
    # Not by BLAS, whose last bits depend on its threads. The ridge keeps flat weather solvable.
    xx = np.einsum("ih,jh->ij", x, x) + 1e-3 * np.eye(CURVES)
    xy = np.array([np.einsum("ih,h->i", x, kw.astype(float)) for kw in load_kw]).reshape(-1, CURVES)
    best = Slopes(np.zeros((len(xy), 2), f32), np.zeros((len(xy), 2), np.int64))
    most = np.zeros(len(xy))
    for pair in product(range(HEATING_CURVES), range(HEATING_CURVES, CURVES)):
        moments, y = xx[np.ix_(pair, pair)], xy[:, pair]
        alone = y / moments.diagonal()
        for slopes in (np.linalg.solve(moments, y.T).T, alone * (1, 0), alone * (0, 1)):
            explained = (slopes * y).sum(axis=1)
            better = (slopes >= 0).all(axis=1) & (explained > most)
            most[better], best.kw_per_k[better] = explained[better], slopes[better]
            best.curve[better] = pair
    return best


def unlikeness(air_c: np.ndarray, measured_c: np.ndarray, weekend: np.ndarray) -> np.ndarray:
    """A score for each day of `air_c` and each measured day, on one calendar. 0 is the same day."""
    new, old = (felt_c(c).reshape(-1, 24).mean(axis=1) for c in (air_c, measured_c))
    apart = abs(np.arange(len(old))[:, None] - np.arange(len(old)))
    season = np.minimum(apart, len(old) - apart) / _DAYS
    day_type = _WEEKEND * (weekend[:, None] != weekend)
    return ((new[:, None] - old) / _KELVIN) ** 2 + season**2 + day_type**2


def pair_days(unlike: np.ndarray) -> np.ndarray:
    """Give each row of `unlikeness` a column of its own, with the least total score."""
    from scipy.optimize import linear_sum_assignment  # late: it is slow to import

    return linear_sum_assignment(unlike)[1]


@lean_kernel
def fill_transformers(
    base_kw: np.ndarray,
    rows: np.ndarray,
    first: np.ndarray,
    meters: np.ndarray,
    measured_kw: np.ndarray,
    slopes: Slopes,
    move: Move,
) -> None:
    """Fill these `rows`. Transformer `t` serves `meters[first[t] : first[t + 1]]`.

    The slopes never make a meter export, or export more, and growth leaves exports as they are.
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

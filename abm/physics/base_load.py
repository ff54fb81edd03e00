"""How a meter's measured load responds to other weather. This is an addition to the paper's model.

Each day of the new weather takes the load of a similar measured day, and every measured day is
taken once, so that no customer's peak is lost or counted twice. The difference in temperature that
remains is made up along the meter's own heating and cooling slopes, from a degree-hour regression.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

# The balance points that are tried: the temperatures at which heating, or cooling, may begin.
_HEATING_BELOW_C, _COOLING_ABOVE_C = (6.0, 10.0, 14.0, 18.0), (15.0, 18.0, 21.0, 24.0)
# Heating is linear, as by resistance, or curved, as by a pump whose COP halves over this many K.
_COP_HALVING_K = 25.0
HEATING_CURVES = 2 * len(_HEATING_BELOW_C)
CURVES = HEATING_CURVES + len(_COOLING_ABOVE_C)
# The scales of the three terms of `unlikeness`.
_KELVIN, _DAYS, _WEEKEND = 2.0, 30.0, 2.0
_FEWEST_DAYS = 10  # of heating or cooling, for a slope to be fitted


class Slopes(NamedTuple):
    """Each meter's response to weather. Both arrays are [meter, 2], for heating and for cooling.

    Attributes:
        kw_per_k: The load that one more degree of heating or cooling adds.
        curve: The row of `degrees_k` in which those degrees are counted.
    """

    kw_per_k: np.ndarray
    curve: np.ndarray


def felt_c(air_c: np.ndarray) -> np.ndarray:
    """Return the temperature in °C that a building responds to, given its thermal mass.

    It is the average of this hour's air and the mean of the last 24 hours. One hour at 24 °C,
    after a day at 0 °C, is felt as (24 + 1) / 2:

    >>> print(felt_c(np.append(np.zeros(24), 24.0))[-1])
    12.5
    """
    before = np.concatenate([air_c[1:24], air_c])
    return (air_c + np.convolve(before, np.full(24, 1 / 24), "valid")) / 2


def degrees_k(air_c: np.ndarray) -> np.ndarray:
    """Return each hour's heating and cooling degrees in kelvin, as [curve, hour].

    With T the `felt_c`, there are three curves for each of four balance points, in this order:

        linear heating  d = max(balance point − T, 0)
        curved heating  d × (1 + d / 25 K)
        cooling         max(T − balance point, 0)

    >>> degrees_k(np.full(24, 13.0))[:, 0].astype(float).round(2).tolist()
    [0.0, 0.0, 1.0, 5.0, 0.0, 0.0, 1.04, 6.0, 0.0, 0.0, 0.0, 0.0]
    """
    felt = felt_c(air_c).astype(np.float32)
    below = np.maximum(np.array(_HEATING_BELOW_C, np.float32)[:, None] - felt, 0)
    above = np.maximum(felt - np.array(_COOLING_ABOVE_C, np.float32)[:, None], 0)
    return np.concatenate([below, below * (1 + below / np.float32(_COP_HALVING_K)), above])


def fit_slopes(load_kw: np.ndarray, degrees: np.ndarray, weekend: np.ndarray) -> Slopes:
    """Fit each meter's response to weather by least squares, with no slope under 0.

        load = usual load at that hour + heating slope × degrees + cooling slope × degrees

    Weekdays and weekends each have their own usual loads. Every pair of a heating and a cooling
    curve is tried, and the pair that explains most is kept.

    Args:
        load_kw: Shape (meters, hours).
        degrees: `degrees_k` in those hours.
        weekend: Whether each of their days is a Saturday or a Sunday.

    >>> degrees = degrees_k(np.repeat(np.linspace(-10, 12, 28), 24))
    >>> load_kw = 1.0 + 0.2 * degrees[[1]]
    >>> slopes = fit_slopes(load_kw, degrees, weekend=np.arange(28) % 7 >= 5)
    >>> print(slopes.kw_per_k[0, 0].round(3), slopes.curve[0, 0])
    0.2 1
    """
    by_day = degrees.reshape(CURVES, -1, 24).astype(float)
    by_day[by_day.any(axis=2).sum(axis=1) < _FEWEST_DAYS] = 0
    for days in (weekend, ~weekend):
        by_day[:, days] -= by_day[:, days].sum(axis=1, keepdims=True) / max(days.sum(), 1)
    x = by_day.reshape(CURVES, -1)
    # Not by BLAS, whose last bits depend on its threads. The ridge keeps flat weather solvable.
    xx = np.einsum("ih,jh->ij", x, x) + 1e-3 * np.eye(CURVES)
    xy = np.array([np.einsum("ih,h->i", x, kw.astype(float)) for kw in load_kw]).reshape(-1, CURVES)
    best = Slopes(np.zeros((len(xy), 2), np.float32), np.zeros((len(xy), 2), np.int64))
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
    """Return how much each day of `air_c` differs from each measured day, as [day, measured day].

        score = (difference in mean `felt_c` / 2 K)² + (days apart / 30)²

    It is 4 more if only one of the two is at a weekend. Both years lie on the same calendar.

    >>> score = unlikeness(np.full(8760, 4.0), np.zeros(8760), weekend=np.zeros(365, bool))
    >>> print(score[0, 30].round(3))
    5.0
    """
    new, old = (felt_c(c).reshape(-1, 24).mean(axis=1) for c in (air_c, measured_c))
    apart = abs(np.arange(len(old))[:, None] - np.arange(len(old)))
    season = np.minimum(apart, len(old) - apart) / _DAYS
    day_type = _WEEKEND * (weekend[:, None] != weekend)
    return ((new[:, None] - old) / _KELVIN) ** 2 + season**2 + day_type**2


def pair_days(unlike: np.ndarray) -> np.ndarray:
    """Return a different measured day for each new day, with the least total `unlikeness`.

    >>> pair_days(np.array([[1.0, 2.0], [1.0, 9.0]])).tolist()
    [1, 0]
    """
    from scipy.optimize import linear_sum_assignment  # late: it is slow to import

    return linear_sum_assignment(unlike)[1]


def adjusted_load_kw(measured_kw: np.ndarray, change_kw: np.ndarray, growth: float) -> np.ndarray:
    """Return a meter's load in other weather and a later year: (measured + change) × growth.

    The change never makes a meter export, or export more, and growth leaves exports as they are.

    Args:
        measured_kw: Its measured load, which is negative while it exports.
        change_kw: Each of its `Slopes` times the change in that curve's `degrees_k`, summed.
        growth: The factor by which load has grown since it was measured.

    >>> adjusted_load_kw(np.array([2.0, 0.5, -3.0]), np.array([1.0, -1.0, 1.0]), 1.5).tolist()
    [4.5, 0.0, -2.0]
    """
    kw = np.maximum(measured_kw + change_kw, np.minimum(measured_kw, 0))
    return np.maximum(kw, 0) * growth + np.minimum(kw, 0)

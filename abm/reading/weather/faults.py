"""Find the values in a long record that could be weather somewhere, but not there and then."""

import numpy as np

from abm.reading.gaps import runs

_SEASON_DAYS = 10  # on each side of a date
_SEASON_K, _ONE_YEAR_K, _BESIDE_K = 3.0, 15.0, 6.0
_STUCK_DAYS = 7


def suspect(by_day: np.ndarray, year: np.ndarray, day: np.ndarray) -> dict[str, np.ndarray]:
    """Mark doubtful values, by what is wrong with them.

    Args:
        by_day: A row for each day in turn: 24 hours, or the minimum and maximum. NaN is a gap.
        year: Each row's year, from 0.
        day: Each row's day in a leap year, from 0.
    """
    spikes = _spikes(by_day, year, day) | _spikes(-by_day, year, day)
    same = np.append(False, (by_day[1:] == by_day[:-1]).all(axis=1))
    stuck = np.zeros(by_day.shape, bool)
    for start, length in zip(*runs(same), strict=True):
        stuck[start : start + length] = length >= _STUCK_DAYS
    crossed = np.zeros(by_day.shape, bool)
    if by_day.shape[1] == 2:
        crossed[by_day[:, 0] > by_day[:, 1]] = True
    return {
        "a value is far beyond the days beside it and that season in every other year": spikes,
        "the temperatures have not changed for a week or more": stuck & ~spikes,
        "the minimum is above the maximum": crossed & ~spikes & ~stuck,
    }


def _spikes(by_day: np.ndarray, year: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Values well above both neighbouring days, and above all that other years reach near then."""
    highest = np.fmax.reduce(by_day, axis=1)
    table = np.full((year[-1] + 1, 366), np.nan)
    table[year, day] = highest
    shifts = range(-_SEASON_DAYS, _SEASON_DAYS + 1)
    season = np.fmax.reduce([np.roll(table, shift, axis=1) for shift in shifts])
    others = np.array(
        [np.fmax.reduce(np.delete(season, y, 0), initial=np.nan) for y in range(len(season))]
    )
    beside = np.pad(highest, 1, constant_values=np.nan)
    # Few years show little of what can happen, so their margin is wider.
    margin_k = _SEASON_K + _ONE_YEAR_K / np.maximum(np.isfinite(season).sum(axis=0), 1)
    usual_c, beside_c = others[year, day], np.fmax(beside[:-2], beside[2:])
    usual_c = np.where(np.isnan(usual_c), beside_c, usual_c)
    bound = np.fmax(usual_c + margin_k[day], beside_c + _BESIDE_K)
    return by_day > bound[:, None]

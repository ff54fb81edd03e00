"""A transformer's peak loads in a year, and how far they pass the limits of each size."""

from typing import Any, NamedTuple

import numpy as np

from abm.kernels.compiling import inlined, lean_kernel
from abm.kernels.elementary import larger, smaller
from abm.kernels.lanes import NARROW, WIDE, filled, largest, read, total

# The capacity at which no hour would pass the load limit, the highest load toward the customers,
# the hour of the year in which that comes, and the root of the load's mean square.
NEEDED_KW, FORWARD_KW, FORWARD_HOUR, RMS_KW = range(4)
_THIRD_OF_A_DAY = 8  # what is left of whole days when they are taken `NARROW` hours at a time


class Peaks(NamedTuple):
    """The seasons of the load limit, and the arrays that `note_peaks` fills."""

    edges: np.ndarray  # the hours that bound the seasons, which are whole days
    limit_pu: np.ndarray  # in each season
    found: np.ndarray  # for each transformer: NEEDED_KW, FORWARD_KW, FORWARD_HOUR, RMS_KW
    kept_kw: np.ndarray  # each transformer's hourly load, or no rows if that is not wanted
    seasons_kw: np.ndarray  # each season's peak in either direction, of the last load noted
    # [transformer, size]: the load in either direction at which the fuse melts, that toward the
    # customers at which the voltage is too low, and the energy over those and the load limit.
    fuse_kw: np.ndarray
    low_voltage_kw: np.ndarray
    over_limit_kwh: np.ndarray


def new_peaks(daily_limit_pu: np.ndarray, transformers: int, sizes: int = 1) -> Peaks:
    changes = np.diff(daily_limit_pu, prepend=np.nan)
    changes[::61] = 1  # so that there is less to search for the peak's hour
    days = np.flatnonzero(changes)
    edges = 24 * np.append(days, len(daily_limit_pu))
    kept_kw = np.zeros((0, edges[-1]), np.float32)
    found, seasons_kw = np.zeros((transformers, 4)), np.zeros(len(days))
    fuse_kw, low_voltage_kw = np.full((2, transformers, sizes), np.inf)
    by_size = fuse_kw, low_voltage_kw, np.zeros((transformers, sizes))
    return Peaks(edges, daily_limit_pu[days], found, kept_kw, seasons_kw, *by_size)


@inlined
def extremes_kw(load_kw: np.ndarray, start: int, end: int) -> tuple[Any, Any, Any]:
    """Return the peak toward the customers, that in either direction, and the sum of squares.

    The hours must be whole days.
    """
    high_kw = low_kw = read(load_kw, end - NARROW, NARROW)
    squares, rest = filled(0, NARROW), start + (end - start) // NARROW * NARROW
    for hour in range(start, rest, NARROW):
        kw = read(load_kw, hour, NARROW)
        high_kw, low_kw, squares = larger(high_kw, kw), smaller(low_kw, kw), squares + kw * kw
    last_kw = read(load_kw, end - _THIRD_OF_A_DAY, _THIRD_OF_A_DAY)
    squared = total(squares) + (rest < end) * total(last_kw * last_kw)
    return largest(high_kw), largest(larger(high_kw, 0 - low_kw)), squared


@lean_kernel
def note_peaks(load_kw: np.ndarray, peaks: Peaks, row: int) -> float:
    """Record the peaks of a transformer's `stretches.padded` load, and return its largest |kW|."""
    forward_kw, peak_kw, needed_kw, hour, squares = -np.inf, 0.0, 0.0, 0, 0.0
    for season in range(len(peaks.limit_pu)):
        start = peaks.edges[season]
        high_kw, either_kw, own_squares = extremes_kw(load_kw, start, peaks.edges[season + 1])
        peaks.seasons_kw[season], squares = either_kw, squares + own_squares
        if high_kw > forward_kw:
            forward_kw, hour = high_kw, start
        peak_kw = larger(either_kw, peak_kw)
        needed_kw = larger(either_kw / peaks.limit_pu[season], needed_kw)
    last = peaks.edges[-1] - 1
    while hour + WIDE <= last and largest(read(load_kw, hour, WIDE)) < forward_kw:
        hour += WIDE
    while hour < last and load_kw[hour] < forward_kw:
        hour += 1
    found = peaks.found[row]
    found[NEEDED_KW], found[FORWARD_KW], found[FORWARD_HOUR] = needed_kw, forward_kw, hour
    found[RMS_KW] = np.sqrt(squares / peaks.edges[-1])
    if len(peaks.kept_kw):
        kept_kw = peaks.kept_kw[row]
        for i in range(len(kept_kw)):
            kept_kw[i] = load_kw[i]
    return peak_kw


@lean_kernel
def note_overloads(load_kw: np.ndarray, peaks: Peaks, row: int, capacity_kw: np.ndarray) -> None:
    """Add up the energy over each size's limits, for the load that `note_peaks` has just seen."""
    for size in range(len(capacity_kw)):
        kwh = 0.0
        for season in range(len(peaks.limit_pu)):
            either_kw = min(peaks.limit_pu[season] * capacity_kw[size], peaks.fuse_kw[row, size])
            forward_kw = min(either_kw, peaks.low_voltage_kw[row, size])
            if peaks.seasons_kw[season] > forward_kw:
                over = none = filled(0, _THIRD_OF_A_DAY)
                for hour in range(peaks.edges[season], peaks.edges[season + 1], _THIRD_OF_A_DAY):
                    kw = read(load_kw, hour, _THIRD_OF_A_DAY)
                    over = over + larger(larger(kw - forward_kw, 0 - either_kw - kw), none)
                kwh += total(over)
        peaks.over_limit_kwh[row, size] = kwh

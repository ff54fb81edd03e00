"""A transformer's peak loads in a year, in kW, from which limits are checked at any size."""

from typing import Any, NamedTuple

import numpy as np

from abm.kernels.compiling import inlined, lean_kernel
from abm.kernels.elementary import larger, smaller
from abm.kernels.lanes import NARROW, WIDE, largest, read

# The capacity at which no hour would pass the load limit, the highest load toward the customers,
# and the hour of the year in which that comes.
NEEDED_KW, FORWARD_KW, FORWARD_HOUR = range(3)


class Peaks(NamedTuple):
    """The seasons of the load limit, and the arrays that `note_peaks` fills."""

    edges: np.ndarray  # the hours that bound the seasons, which are whole days
    limit_pu: np.ndarray  # in each season
    found: np.ndarray  # for each transformer: NEEDED_KW, FORWARD_KW, FORWARD_HOUR
    kept_kw: np.ndarray  # each transformer's hourly load, or no rows if that is not wanted


def new_peaks(daily_limit_pu: np.ndarray, transformers: int) -> Peaks:
    changes = np.diff(daily_limit_pu, prepend=np.nan)
    changes[::61] = 1  # so that there is less to search for the peak's hour
    days = np.flatnonzero(changes)
    edges = 24 * np.append(days, len(daily_limit_pu))
    kept_kw = np.zeros((0, edges[-1]), np.float32)
    return Peaks(edges, daily_limit_pu[days], np.zeros((transformers, 3)), kept_kw)


@inlined
def extremes_kw(load_kw: np.ndarray, start: int, end: int) -> tuple[Any, Any]:
    """Return the peak toward the customers, and that in either direction, over a day or more."""
    high_kw = low_kw = read(load_kw, end - NARROW, NARROW)
    for hour in range(start, end - NARROW, NARROW):
        kw = read(load_kw, hour, NARROW)
        high_kw, low_kw = larger(high_kw, kw), smaller(low_kw, kw)
    return largest(high_kw), largest(larger(high_kw, 0 - low_kw))


@lean_kernel
def note_peaks(load_kw: np.ndarray, peaks: Peaks, row: int) -> float:
    """Record the peaks of a transformer's `stretches.padded` load, and return its largest |kW|."""
    forward_kw, peak_kw, needed_kw, hour = -np.inf, 0.0, 0.0, 0
    for season in range(len(peaks.limit_pu)):
        start = peaks.edges[season]
        high_kw, either_kw = extremes_kw(load_kw, start, peaks.edges[season + 1])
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
    if len(peaks.kept_kw):
        kept_kw = peaks.kept_kw[row]
        for i in range(len(kept_kw)):
            kept_kw[i] = load_kw[i]
    return peak_kw

"""What limits need to know of a transformer's load in a year, whatever the unit's size."""

from typing import NamedTuple

import numpy as np

from abm.physics.elementary import f32, kernel, larger
from abm.physics.year import DAYS

# The capacity at which no hour would pass the load limit, the highest load toward the customers,
# and the hour of the year in which that comes.
NEEDED_KW, FORWARD_KW, FORWARD_HOUR = range(3)


class Peaks(NamedTuple):
    """`found` is [transformer, 3]. `kept_kw` has each one's grid of load, or else is empty."""

    per_limit: np.ndarray  # one over each day's load limit in pu; 0 past the year's end
    found: np.ndarray
    kept_kw: np.ndarray


@kernel
def note_peaks(load_kw: np.ndarray, days: int, peaks: Peaks, row: int, spare: np.ndarray) -> None:
    """`load_kw` and `spare`, which is overwritten, are [hour of day, day]."""
    highest, needed = spare[0], spare[1]
    for day in range(DAYS):  # with the hours inside, they unroll and the days vectorise
        high = either_way = load_kw[0, day]
        for hour in range(24):
            high = larger(high, load_kw[hour, day])
            either_way = larger(either_way, abs(load_kw[hour, day]))
        highest[day], needed[day] = high, either_way * peaks.per_limit[day]
    needed_kw, worst_day, forward_kw = f32(0), 0, highest[0]
    for day in range(days):
        # Branches, which are seldom taken, are quicker here than a chain of maxima.
        if needed[day] > needed_kw:
            needed_kw = needed[day]
        if highest[day] > forward_kw:
            worst_day, forward_kw = day, highest[day]
    hour = 0
    while hour < 23 and load_kw[hour, worst_day] < forward_kw:
        hour += 1
    found = peaks.found[row]
    found[NEEDED_KW], found[FORWARD_KW], found[FORWARD_HOUR] = (
        needed_kw,
        forward_kw,
        24 * worst_day + hour,
    )
    if len(peaks.kept_kw):
        kept, flat = peaks.kept_kw[row].reshape(-1), load_kw.reshape(-1)
        for i in range(24 * DAYS):
            kept[i] = flat[i]

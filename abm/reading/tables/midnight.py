"""Whether 00:00 opens its date or closes it, as it does in files that give 24:00 that way."""

from collections.abc import Iterable

import numpy as np

from abm.reading.tables.sheet import Sheet
from abm.reading.tables.stamps import DAY

DaysAndMinutes = tuple[np.ndarray, ...]  # the minutes count from midnight


def closes_its_date(
    sheet: Sheet, day: np.ndarray, minute: np.ndarray, ends: Iterable[DaysAndMinutes] | None
) -> bool:
    """Tell by the order of the first rows, or else by where the record begins and ends.

    Args:
        sheet: The table.
        day: The dates of its first rows.
        minute: Their times of day.
        ends: The same for every row, if the times stand apart from the dates and end intervals.
    """
    # 00:15 to 23:45 and then 00:00 under the same date, oldest or newest first.
    for days, minutes in ((day, minute), (day[::-1], minute[::-1])):
        at = np.flatnonzero((minutes[1:] == 0) & (minutes[:-1] != 0))
        late = (days[at] == days[at + 1]) & (minutes[at] >= DAY - 60)
        in_order = 4 * (np.diff(minutes) < 0).sum() <= len(minutes) + 2  # and not so by chance
        if minutes[0] > 0 and len(at) and late.mean() > 0.9 and in_order:
            return True
    if ends is None or minute.max() >= DAY or (day[0] < day[-1] and minute[day == day[0]].min()):
        return False
    # Rows that were sorted again have lost that order. But a record of whole days then begins with
    # the 00:00 of its first date, and has none after its last.
    seen: dict[int, tuple[int, int]] = {}
    for days, minutes in ends:
        for date in (days.min(), days.max()):
            own = np.append(minutes[days == date], seen.get(date, ()))
            seen[date] = (own.min(), own.max())
    (opening, _), (earliest, latest) = seen[min(seen)], seen[max(seen)]
    if opening != 0 or (earliest == 0 and latest < DAY - 60):
        return False
    sheet.notes.tally(
        "warning",
        "late_midnight",
        "An end time of 00:00 was read as 24:00, since the first date has one and none follows the "
        "last",
        [sheet.path.name],
        advice="If it ends the day before, remove the first date's rows for 00:00.",
    )
    return True

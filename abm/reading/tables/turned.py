"""Tables whose dates run across the page, turned to have a row for each reading."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from abm.reading.tables.cells import Batch, Rows, flags
from abm.reading.tables.numbers import is_number
from abm.reading.tables.stamps import has_time
from abm.reading.tables.time_words import CLOCK_NAME, SUMMARY, is_written_date, names_a_date
from abm.reading.tables.words import key

_UNIT = re.compile(r"(?i)\b[km]?wh?\b")
_CLOCK = re.compile(r"\s*\d\d?:\d\d")


def dates_across(row: list[str], below: Rows) -> int:
    """How many of a row's first cells are dates over numbers, if it can be a turned header."""
    dates = sum(
        is_written_date(cell) and any(is_number(under[i]) for under in below if i < len(under))
        for i, cell in enumerate(row[:30])
    )
    enough = dates > 1 or (dates and _CLOCK.match(below[-1][0]))
    return dates if enough and not is_written_date(row[0]) else 0


class Unpivot:
    """Gives each cell under a date a row: that row's other cells, the date, and the value."""

    def __init__(self, header: list[str], units: list[str], below: Rows) -> None:
        # A header that only looks like a date is kept as one, to be refused and not lost.
        first = next(i for i, name in enumerate(header) if is_written_date(name))
        self._dated = [i for i in range(first, len(header)) if re.search(r"\d.*\d", header[i])]
        self._dates = pa.array([header[i] for i in self._dated])
        self._kept = [
            i
            for i in sorted({*range(len(header))} - {*self._dated})
            if i < first or (header[i] and not re.search(SUMMARY, header[i]))
        ]
        self.header = [header[i] for i in self._kept]
        stated = {units[i] for i in self._dated} | {*_UNIT.findall(header[0])}
        cells = [row[0].strip() for row in below]
        corner = _UNIT.sub("", header[0])
        if any(map(_CLOCK.match, cells)):
            named = CLOCK_NAME.search(key(corner)) or names_a_date(corner)
            self.header[0] = corner if named else "Time"
        elif key(corner):
            self.header[0] = corner
        else:
            timed = any(has_time(header[i]) for i in self._dated[:3])
            self.header[0] = "Meter" if timed or len(cells) < 23 else "Hour"
        self.header += ["Date", " ".join(["Value", *sorted(stated - {""})])]

    def __call__(self, batch: Batch) -> tuple[Batch, int]:
        """Return the turned rows, and how many rows such as Max were left out."""
        sums = flags(pc.match_substring_regex(batch.column(0), SUMMARY))
        batch = batch.rows(np.flatnonzero(~sums)) if sums.any() else batch
        date, row = np.divmod(np.arange(len(self._dated) * len(batch)), max(len(batch), 1))
        columns = [batch.column(i).take(row) for i in self._kept]
        columns += [self._dates.take(date), batch.columns(self._dated)]
        return Batch(pa.concat_arrays(columns), batch.lines[row]), int(sums.sum())

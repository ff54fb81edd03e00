"""A file with a column a meter, whose times are read once and whose readings need no sorting."""

from collections.abc import Callable, Iterator
from copy import copy

import numpy as np

from abm.reading import size_limits
from abm.reading.loads import spill
from abm.reading.loads.hourly import Hourly
from abm.reading.loads.sheet_intake import SheetIntake
from abm.reading.loads.shortcut import Shortcut
from abm.reading.loads.store import ArrayStore
from abm.reading.tables.totals import without_totals
from abm.reading.tables.typed import Parquet
from abm.reading.tables.typed_cells import TypedBatch, widened

_BLOCK_CELLS = 2_000_000

# All but the values of a column's readings, and a way to go through every column's values.
_Table = tuple[np.ndarray, Callable[[], Iterator[np.ndarray]]]


class Columns(spill.Spill):
    """Stands in for the spill, since the file itself has the readings meter by meter."""

    def __init__(self, feed: SheetIntake, table: _Table) -> None:
        vars(self).update(vars(feed.intake.spill))  # it knows the meters, and has no readings
        self._feed, (self._blank, self._values) = feed, table
        self._factor = float(feed.measures.column_units[1, 0, 0])
        self._lines = np.arange(1, len(self._blank) + 1)

    @classmethod
    def of(cls, feed: SheetIntake, advance: Callable[[float], None]) -> "Columns | None":
        """Take in a read's only sheet. Return None if it must be read a reading at a time."""
        # With both ends given, a row could be a period's total.
        if not feed.is_one_column_a_meter() or feed.layout.times.has_ends:
            return None
        table = _left_in_the_file(feed) or _gathered(feed, advance)
        feed.finish()
        return cls(feed, table)

    def by_meter(self) -> Iterator[tuple[str, str, np.ndarray]]:
        for meter, index, values in self._columns():
            yield meter, self.files[0], self._readings(index, values, counting=False)

    def hourly(self, shortcut: Shortcut) -> Iterator[tuple[str, Hourly | None]]:
        """Yield each meter's hours, and count its readings."""
        for meter, index, values in self._columns():
            if hourly := shortcut.of_values(values, self._factor):
                self.count += len(values)
            else:
                readings = self._readings(index, values, counting=True)
                self.count += len(readings)
                hourly = shortcut.of_readings(meter, self.files[0], readings)
            yield meter, hourly

    def _columns(self) -> Iterator[tuple[str, int, np.ndarray]]:
        places = [column.index for column in self._feed.layout.values]
        return zip(self.ids, places, self._values(), strict=True)

    def _readings(self, index: int, values: np.ndarray, *, counting: bool) -> np.ndarray:
        if np.isinf(values).any():  # the rows name the place
            for batch in self._feed.sheet.batches(counting=False):
                self._feed.sheet.read_numbers(batch, [index])
        values = self._feed.without_marks(widened(values), self._lines, counting=counting)
        there = np.flatnonzero(~np.isnan(values))
        readings = spill.take(self._blank, there)
        readings["value"] = values[there] * self._factor
        return readings


def _left_in_the_file(feed: SheetIntake) -> _Table | None:
    """Read only the times of a Parquet file, if every row has one and its values are numbers."""
    sheet, source = copy(feed.sheet), feed.sheet.source
    places = [column.index for column in feed.layout.values]
    if not (
        isinstance(source, Parquet)
        and isinstance(sheet.first, TypedBatch)
        and source.has_numbers_in(places)
        and source.rows <= size_limits.METER_READINGS
    ):
        return None
    sheet.source = source.without(places)
    batches = list(without_totals(sheet, feed.layout.times.date, counting=False))
    if sum(map(len, batches)) < source.rows:
        return None
    blank = np.concatenate([feed.blank_readings(batch) for batch in batches])
    return blank, lambda: source.numbers(places, _at_once(len(blank)))


def _gathered(feed: SheetIntake, advance: Callable[[float], None]) -> _Table:
    """Read any file's rows, and keep their values in blocks of a row a meter."""
    store, blanks, meters = ArrayStore(), [np.zeros(0, spill.READING)], len(feed.layout.values)
    blocks, rows = [], 0
    for batch in feed.batches(advance):
        blocks.append((store.put(feed.values(batch)), rows, rows := rows + len(batch)))
        blanks.append(feed.blank_readings(batch))
        size_limits.check(feed.sheet, rows, size_limits.METER_READINGS, "readings", spill.TOO_MANY)

    def columns() -> Iterator[np.ndarray]:
        for first in range(0, meters, _at_once(rows)):
            values = np.empty((min(_at_once(rows), meters - first), rows))
            for number, start, end in blocks:
                part = np.empty((len(values), end - start))
                store.get(number, first * (end - start), part.ravel())
                values[:, start:end] = part
            yield from values

    return np.concatenate(blanks), columns


def _at_once(rows: int) -> int:
    return max(_BLOCK_CELLS // max(rows, 1), 1)

"""Find the columns that say when, and read them."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from abm.errors import InputError
from abm.reading.notes import set_it
from abm.reading.settings import SeriesSettings
from abm.reading.tables.cells import BadCell, Batch, Memo
from abm.reading.tables.date_clues import order_by_clues
from abm.reading.tables.midnight import closes_its_date
from abm.reading.tables.periods import are_periods, parse_period
from abm.reading.tables.sheet import Sheet
from abm.reading.tables.stamps import (
    DAY,
    NO_OFFSET,
    NO_TIME,
    OrderNeeded,
    guess_stamp,
    has_time,
    order_shown,
    parse_clock,
    parse_stamp,
)
from abm.reading.tables.time_words import (
    CLERICAL,
    CLOCK_NAME,
    EDGES,
    OTHER_NAME,
    QUARTER,
    UTC,
    is_written_date,
    names_a_date,
)
from abm.reading.tables.totals import without_totals
from abm.reading.tables.words import find_columns, key, phrase
from abm.text import some

TIME_ROLES = ("timestamp", "date", "time", "start", "end")
_TIME_OF_DAY = re.compile(r"(?i)[012]?\d:\d\d(:\d\d)?( ?[ap]m)?( ?- ?\d\d?:\d\d)?")


class Times(NamedTuple):
    day: np.ndarray
    minute: np.ndarray
    offset: np.ndarray


class DateOrder:
    """Day or month first: as set, or as shown by a date in this file or in those beside it."""

    def __init__(
        self, settings: SeriesSettings, fellows: Callable[[], Iterable[Sheet]] = tuple
    ) -> None:
        self.settings = settings
        self.of_fellows = cache(lambda: next(filter(None, map(self.of_sheet, fellows())), None))
        self.readers = cache(self._reader)

    def of_sheet(self, sheet: Sheet) -> str | None:
        columns = TimeColumns(sheet, self).dates
        for batch in sheet.batches(counting=False):
            for text in (text for column in columns for text in batch.distinct(column)):
                if order := order_shown(text):
                    return order
        return None

    def _reader(self, order: str | None, table: str, periods: bool) -> Memo:
        if periods:
            return Memo(partial(parse_period, order=order, table=table, dated=True))
        return Memo(partial(parse_stamp, order=order, table=table))


class TimeColumns:
    """A sheet's date and time columns.

    Attributes:
        edge: "start" or "end", if the header says which end of its interval a stamp marks.
        used: every column about time, read or not.
        numbered: whether times are bare numbers. It is known after the first `read`.
    """

    def __init__(self, sheet: Sheet, order: DateOrder, skip: Collection[int] = ()) -> None:
        self.sheet, self._orders = sheet, order
        self._order: str | None = order.settings.date_order
        mapped = {k: v for k, v in order.settings.columns.items() if k in TIME_ROLES}
        self._roles = {i: role for role, (i,) in find_columns(sheet.header, {}, mapped).items()}
        free = {i: key(name) for i, name in enumerate(sheet.header) if i not in skip}
        named = {name: i for i, name in free.items()}
        self._parts = [named[part] for part in ("year", "month", "day") if part in named]
        self._minute = next((named[n] for n in ("minute", "minutes", "min") if n in named), None)
        self._half = named.get("ampm")
        self.dates, self.clocks = self._classify(free)
        self.used = {*self.dates, *self.clocks, *self._parts, self._minute, self._half}
        self._quarter = self._quarter_column(free)
        if "timestamp" in mapped:
            self.clocks = [i for i in self.clocks if i in self._roles]
        self.dates = [i for i in self.dates if i in self._roles] or self.dates
        if not self.dates and len(self._parts) < 3:
            raise self._no_dates(named)
        self._main = self._pair("start")
        self.date = self._main[0]
        self.edge = next(filter(None, map(self._edge, reversed(self._main))), None)
        end = self._pair("end")
        self._end = end if end != self._main and "end" in map(self._edge, end) else None
        last = self._main[1] if self._main[1] is not None else self.date
        self._periods = None
        if last is not None and are_periods(sheet.first.distinct(last)[:200]):
            self._periods, self.edge, self._end = last, "start", self._main
        self._clock_readers: dict[int, Memo] = {}
        self.numbered = False
        self._late_midnight: bool | None = None

    @property
    def dates_only(self) -> bool:
        date, clock = self._main
        cells = [] if date is None else self.sheet.first.distinct(date)[:200]
        return clock is None and not any(map(has_time, cells))

    @property
    def has_ends(self) -> bool:
        return self._end is not None

    @property
    def in_utc(self) -> bool:
        """Whether a header, a title or a column of time zones says so."""
        sheet = self.sheet
        zones = [i for i, name in enumerate(sheet.header) if key(name) in ("timezone", "tz")]
        texts = [sheet.label(i) for i in self._main if i is not None]
        if not any("local" in text.lower() for text in texts):
            texts += [text for i in zones for text in sheet.first.distinct(i)[:1]]
            titles = (" ".join(row) for row in sheet.titles)
            texts += [title for title in titles if re.search(r"(?i)times? ?(zone|are|in)", title)]
            texts += [cell for row in sheet.titles for cell in row if UTC.fullmatch(cell.strip())]
        return any(map(UTC.search, texts))

    def read(self, batch: Batch) -> Times:
        times = self._read(batch, *self._main)
        if self._late_midnight is None:
            self._late_midnight = self._midnight_ends_the_day(times)
        if self._late_midnight:
            times.minute[times.minute == 0] = DAY
        return times

    def read_ends(self, batch: Batch) -> Times | None:
        """When each interval ends, if the sheet gives both ends."""
        return self._read(batch, *self._end, end=True) if self._end else None

    def _classify(self, free: dict[int, str]) -> tuple[list[int], list[int]]:
        dates, clocks, first = [], [], self.sheet.first
        stems = Counter(re.sub(r"\d", "", name) for name in free.values())
        for i, name in free.items():
            if stems[re.sub(r"\d", "", name)] > 20:
                continue  # Hour 1 to Hour 24 hold readings
            dated = i in self._roles or names_a_date(self.sheet.header[i])
            timed = i in self._roles or (CLOCK_NAME.search(name) and not OTHER_NAME.search(name))
            if not (dated or timed) or not (cells := first.distinct(i)):
                continue
            if any((s := guess_stamp(cell)) and s.day > 0 for cell in cells[:5]):
                dates.append(i)
            elif re.match(r"\d\d?:\d\d|1[89]..-", cells[0]) or (
                timed and re.match(r"(?i)(he? ?)?\d", cells[0]) and len(cells) > 1
            ):
                clocks.append(i)
        # In any language, cells may show what their header does not.
        near = dict.fromkeys([*list(free)[:8], *list(free)[-1:]])
        rest = {i: first.distinct(i)[:3] for i in near if i not in (*dates, *clocks)}
        if not dates and len(self._parts) < 3:
            dates = [i for i, cells in rest.items() if cells and all(map(is_written_date, cells))]
            dates = self._both_ends(dates[:2]) or dates[:1]
        if not clocks and not any(has_time(c) for i in dates for c in first.distinct(i)[:200]):
            unnamed = (i for i in rest if len(rest[i]) > 1 and not OTHER_NAME.search(free[i]))
            clocks = [i for i in unnamed if all(map(_TIME_OF_DAY.fullmatch, rest[i]))]
        return dates, clocks

    def _both_ends(self, pair: list[int]) -> list[int]:
        """Return two columns of dates if headers, or stamps an interval apart, show them so."""
        if {*map(self._edge, pair)} == {*EDGES}:
            return pair
        stamps = [_instant(self.sheet.first.distinct(i)[0]) or 0 for i in pair]
        if len(pair) < 2 or abs(stamps[1] - stamps[0]) not in (5, 10, 15, 30, 60):
            return []
        self._roles |= dict(zip(pair[:: 1 if stamps[0] < stamps[1] else -1], EDGES, strict=True))
        return pair

    def _quarter_column(self, free: dict[int, str]) -> int | None:
        """A column that counts the quarters of the hour in another one, 1 to 4."""
        for i in self.clocks if len(self.clocks) > 1 else ():
            if QUARTER.search(free[i]) and {*self.sheet.first.distinct(i)} == {*"1234"}:
                self.clocks.remove(i)
                return i
        return None

    def _no_dates(self, named: dict[str, int]) -> InputError:
        sheet = self.sheet
        for i in (*self._roles, *(named[n] for n in ("timestamp", "date") if n in named)):
            sheet.read(sheet.first, i, Memo(partial(parse_stamp, order="mdy", table=sheet.table)))
        return InputError(
            f"{sheet}: there is no column 'timestamp' or 'date' with dates in it. Its columns "
            f"are {some(sheet.header, 8)}. " + set_it(f"{sheet.table}.columns.timestamp", "NAME")
        )

    def _edge(self, column: int | None) -> str | None:
        if column is None or self._roles.get(column) in EDGES:
            return self._roles.get(column)  # type: ignore[arg-type]
        name = phrase(self.sheet.label(column))
        return next((edge for edge, pattern in EDGES.items() if pattern.search(name)), None)

    def _pair(self, edge: str) -> tuple[int | None, int | None]:
        """The date column and any time column that best give this edge."""

        def rank(i: int) -> tuple[int, ...]:
            name = key(self.sheet.header[i])
            odd = i in counts and bool(re.search("interval|period|slot", name))
            order = (edge, None).index(self._edge(i)) if self._edge(i) in (edge, None) else 2
            utc, clerical = bool(UTC.search(self.sheet.label(i))), bool(CLERICAL.search(name))
            return (
                i not in self._roles,
                clerical,
                utc,
                odd,
                i in bare,
                order,
                name not in TIME_ROLES,
            )

        first = self.sheet.first
        counts = {i for i in self.clocks if ":" not in first.distinct(i)[0]}
        bare = {i for i in self.dates if not any(map(has_time, first.distinct(i)[:200]))}
        date = min(self.dates, key=rank, default=None)
        tied = [i for i in self.dates if date is not None and rank(i) == rank(date)]
        if edge == "start" and len({_instant(first.distinct(i)[0]) for i in tied}) > 1:
            raise InputError(
                f"{self.sheet}: columns {some([self.sheet.header[i] for i in tied])} could each "
                "say when. "
                + set_it(
                    f"{self.sheet.table}.columns.{'date' if date in bare else 'timestamp'}", "NAME"
                )
            )
        if date is not None and date not in bare:
            ends = [i for i in self.clocks if edge == "end" == self._edge(i) != self._edge(date)]
            return date, ends[0] if ends else None
        return date, min(self.clocks, key=rank, default=None)

    def _read(self, batch: Batch, date: int | None, clock: int | None, end: bool = False) -> Times:
        half = slice(-3, None) if end else slice(3)  # a period is two stamps
        if date is None:
            parts = [self.sheet.read(batch, i, self.sheet.numbers) for i in self._parts]
            days = pd.to_datetime(
                dict(zip(("year", "month", "day"), parts, strict=True)), errors="coerce"
            )
            if days.isna().any():
                line = batch.lines[days.isna().argmax()]
                raise InputError(f"{self.sheet.place(line)}: there is no such date. Correct it.")
            day = days.to_numpy("M8[D]").astype(np.int32)
            minute, offset = np.full_like(day, NO_TIME), np.full_like(day, NO_OFFSET)
        elif (minutes := batch.minutes(date)) is not None:
            (day, minute), offset = np.divmod(minutes, DAY), np.full_like(minutes, NO_OFFSET)
        else:
            stamps = partial(self._stamps, periods=date == self._periods)
            day, minute, offset = self.sheet.read(batch, date, stamps).T[half]
        if clock is not None:
            if clock not in self._clock_readers:
                self._clock_readers[clock] = self._clock_reader(clock)
            minute, own = self.sheet.read(batch, clock, self._clock_readers[clock]).T[half][-2:]
            offset = np.where(own == NO_OFFSET, offset, own)
            if self.numbered and self._minute is not None:
                extra = self.sheet.read(batch, self._minute, self.sheet.numbers)
                minute = minute + np.nan_to_num(extra).astype(np.int32)
            elif self.numbered and self._quarter is not None:
                quarter = self.sheet.read(batch, self._quarter, Memo(_quarter))
                hours = map(_bare_number, self.sheet.first.distinct(clock))
                minute = minute + 15 * (quarter - (1 if 0 in hours else 4))
        if self._half is not None:
            minute = minute % 720 + 720 * self.sheet.read(batch, self._half, Memo(_afternoon))
        return Times(day, minute, offset)

    def _stamps(self, cells: pa.Array, periods: bool) -> np.ndarray:
        try:
            return self._orders.readers(self._order, self.sheet.table, periods)(cells)
        except OrderNeeded:
            self._order = self._orders.of_sheet(self.sheet) or self._orders.of_fellows()
        sheet, why = self.sheet, ""
        if not self._order:
            batches = sheet.batches(counting=False)
            texts = {text for batch in batches for i in self.dates for text in batch.distinct(i)}
            self._order, why = order_by_clues(texts, sheet.titles, not self.dates_only) or (
                None,
                "",
            )
        stamps = self._orders.readers(self._order, sheet.table, periods)(cells)
        text = f"Dates have the {'day' if self._order == 'dmy' else 'month'} first"
        if why:
            advice = "If not: " + set_it(f"{sheet.table}.date_order", "mdy (or dmy)")
            text = f"{text}, {why}"
            sheet.notes.tally("repaired", "date_order", text, [sheet.path.name], advice=advice)
        else:
            sheet.notes.tally("read", "date_order", text, [sheet.path.name])
        return stamps

    def _clock_reader(self, column: int) -> Memo:
        """Bare numbers are hours, parts of a day, HHMM, or the day's intervals counted from 1."""
        if column == self._periods:
            return Memo(partial(parse_period, order=None, table="", dated=False))
        seen = np.array([_bare_number(cell) for cell in self.sheet.first.distinct(column)])
        if np.isnan(seen).all():
            return Memo(parse_clock)
        self.numbered, most = True, np.nanmax(seen)
        step = (
            {48: 30, 50: 30, 96: 15, 100: 15, 288: 5, 300: 5}.get(most) if len(seen) > 40 else None
        )
        step = step or (DAY if most <= 1 and (seen % 1).any() else 60 if most <= 25 else None)

        def minutes(text: str) -> tuple[int, int]:
            number = _bare_number(text)
            if np.isnan(number):
                return parse_clock(text)
            if step is None and most >= 100:
                return parse_clock(f"{number:04.0f}")
            if step is None or number * step > DAY + 60:
                raise BadCell("is not an hour, or an interval of the day. Write it like 18:00.")
            return round(number * step), NO_OFFSET

        return Memo(minutes)

    def _midnight_ends_the_day(self, times: Times) -> bool:
        date, clock = self._main
        ends = (getattr(self._orders.settings, "stamp", None) or self.edge) == "end"
        rows = without_totals(self.sheet, date, counting=False)
        whole = (self._read(batch, date, clock)[:2] for batch in rows)
        sure = ends and clock is not None
        return self._periods is None and closes_its_date(
            self.sheet, *times[:2], whole if sure else None
        )


def _instant(text: str) -> int | None:
    stamp = guess_stamp(text)
    if stamp is None:
        return None
    return stamp.day * DAY + max(stamp.minute, 0) - stamp.offset * (stamp.offset != NO_OFFSET)


def _quarter(text: str) -> int:
    if text.strip() not in ("1", "2", "3", "4"):
        raise BadCell("is not a quarter of an hour, 1 to 4. Correct it.")
    return int(text)


def _afternoon(text: str) -> bool:
    if key(text) not in ("am", "pm"):
        raise BadCell("is not AM or PM. Correct it.")
    return key(text) == "pm"


def _bare_number(text: str) -> float:
    match = re.fullmatch(r"(?i)(?:he? ?)?(\d+(?:[.,]\d+)?)[*xab]?", text.strip())
    return float(match[1].replace(",", ".")) if match else np.nan

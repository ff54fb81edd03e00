"""Turn the rows of meter files into readings on the local clock."""

import re
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from abm.errors import InputError
from abm.reading import clock
from abm.reading.loads import spill, vocabulary
from abm.reading.loads.labels import Channel, channel_in, label
from abm.reading.loads.layout import Layout
from abm.reading.loads.period_totals import LONG_MINUTES, PeriodTotals, too_long
from abm.reading.loads.slots import hour_25_repeats
from abm.reading.loads.vocabulary import UNITS, unit_in
from abm.reading.notes import Notes, set_it
from abm.reading.settings import LoadSettings
from abm.reading.tables.cells import BadCell, Batch, Memo
from abm.reading.tables.stamps import DAY, NO_OFFSET, NO_TIME
from abm.reading.tables.times import Times
from abm.reading.tables.totals import without_totals
from abm.reading.tables.words import KnownIds, clean_text, key
from abm.reading.weather.stated_clock import skips_an_hour, stated_clock
from abm.text import quoted, some

DELIVERED, NET = 0, 2
NO_READING = (-999, -9999, -99999, -999999)
LARGEST = 1e12
_JOIN = "\x1f"
_LAYOUTS = {"wide": "a column a meter", "long": "a reading a row", "day_per_row": "a day a row"}


class Intake:
    """What all the files of one read share: meters, channels, and the readings so far."""

    def __init__(self, settings: LoadSettings, known: KnownIds, notes: Notes) -> None:
        self.settings, self.known, self.notes = settings, known, notes
        self.spill = spill.Spill()
        self.offsets: set[int] = set()
        self.end_votes: list[bool] = []  # one a file whose header names neither end
        self.unused: dict[str, None] = {}  # headers
        self.transformer_of: dict[str, str] = {}  # if the rows say, and no table of meters does
        self.headers: set[str] = set()
        self.hour_25_repeats = False  # as some header suggests
        self.channel_names: list[Channel] = [("delivered", ""), ("received", ""), ("net", "")]

    def meter(self, name: str, file: str) -> int:
        found = self.known.find(name) or name
        if found != name:
            self.notes.tally("repaired", "id_spelling", "Ids matched despite case or '.0'", [found])
        return self.spill.meter(found, file)

    def channel(self, channel: Channel | None) -> tuple[int, float]:
        """A channel's number, and a sign that is NaN if it is to be left out."""
        meaning, name = channel or ("delivered", "")
        if meaning == "ignore":
            return 0, np.nan
        channel = meaning, name * (meaning != "net")
        if channel not in self.channel_names:
            if len(self.channel_names) > 255:
                raise InputError("The loads have over 250 channels. Ignore some in loads.channels.")
            self.channel_names.append(channel)
        return self.channel_names.index(channel), -1 if meaning == "received" else 1


class SheetIntake:
    """Feeds one sheet to an `Intake`."""

    def __init__(self, layout: Layout, intake: Intake) -> None:
        self.layout, self.intake, self.settings = layout, intake, intake.settings
        self.sheet, self.notes, self.file = layout.sheet, intake.notes, layout.sheet.path.name
        self._meters, self._row_units = Memo(self._meter), Memo(self._row_unit, float)
        self._row_channels = Memo(self._row_channel, float)
        self._row_flags = Memo(lambda t: spill.REGISTER * ("register" in label(t).senses), np.uint8)
        self._units_read: set[str] = set()
        self._channels_met: dict[str | None, dict[str, bool]] = {}  # by unit: is its meaning known?
        self._places, self._totals = Memo(self._place), PeriodTotals(self.sheet)
        intake.unused |= dict.fromkeys(layout.unused)
        intake.headers.update(self.sheet.header if self.settings.roles else ())
        intake.hour_25_repeats |= bool(layout.slot_minutes) and hour_25_repeats(self.sheet.header)
        # "Contract: 10 kW" and "Total kWh, 950" say nothing of the readings.
        rows = (" ".join(row).lower().strip() for row in self.sheet.titles)
        figure = rf"({vocabulary.NOT_THE_READING.pattern}|total)\D*(?!(19|20)\d\d\b)\d+(?![\d/-])"
        titles = " ".join(row for row in rows if "unit" in row or not re.search(figure, row))
        titles = re.sub(r"\d ?[a-z]+", "", titles)
        facts, names = self.sheet.facts, ("unit", *vocabulary.SYNONYMS["unit"])
        stated = (unit_in(text) for name, text in facts.items() if name.endswith(names))
        hints = (*stated, unit_in(titles, strict=True), unit_in(self.file, strict=True))
        self._hint = next(filter(None, hints), None)
        self._stated = stated_clock(self.sheet, layout.times)
        self._zone = self.settings.timezone or self._stated.zone
        self._offset: int | None = None  # of stamps that have none, once the first rows are seen
        self._edge = self.settings.stamp or layout.times.edge
        self._clock = self.settings.clock or ("utc" if self._stated.kind == "utc" else None)
        self._span: list[int] = []
        self._written: list[int] = []
        self._saw_2400 = False
        columns = layout.values
        units = [column.unit for column in columns]
        self._suffixes = {unit.lower(): 1.0 for unit in units if unit}
        self.column_units = np.array([self._unit(unit) for unit in units]).T[..., None]
        self._column_channels = np.array([intake.channel(c.channel) for c in columns]).T[..., None]
        verbatim = spill.SURE * self.sheet.verbatim
        self._column_flags = np.array([[c.flags or verbatim] for c in columns], np.uint8)
        self._column_meters = np.array(0)
        if "meter_id" not in layout.roles:
            own = "" if layout.kind == "wide" else layout.meter_of_file()
            meters = [intake.meter(c.meter or own, str(self.sheet)) for c in columns]
            self._column_meters = np.array(meters)[:, None]

    def run(self, advance: Callable[[float], None]) -> None:
        for batch in self.batches(advance):
            self._add(batch)
        self._totals.finish()
        self.finish()

    def batches(self, advance: Callable[[float], None]) -> Iterator[Batch]:
        date, owner = self.layout.times.date, self.layout.roles.get("meter_id", 0)
        return without_totals(self.sheet, date, owner, advance)

    def is_one_column_a_meter(self) -> bool:
        """Whether each column is all of one meter's load, and all are in the same unit."""
        return bool(
            self.layout.kind == "wide"
            and not self.layout.roles
            and len(self.intake.spill.ids) == len(self.layout.values)
            and (self.column_units == self.column_units[:, :1]).all()
            and (self._column_channels[..., 0].T == (DELIVERED, 1)).all()
            and (self._column_flags == spill.SURE * self.sheet.verbatim).all()
        )

    def blank_readings(self, batch: Batch) -> np.ndarray:
        """All but the values of these rows' readings, where there is one column a meter."""
        time, offset, minutes, flags = self._when(batch)
        readings: np.ndarray = np.zeros(len(batch), spill.READING)
        readings["time"], readings["offset"], readings["minutes"] = time, offset, minutes
        readings["flags"] = int(self.column_units[0, 0, 0]) | flags | self._column_flags[0]
        return readings

    def finish(self) -> None:
        """Note what the sheet has shown, once all of its times are read."""
        if self._span:
            # To the nearest five minutes, since some files end an hour at 00:59.
            first, last = (5 * round(t / 5) % DAY for t in (min(self._span), max(self._span)))
            written = min(self._written) % DAY, max(self._written) % DAY
            # In summer, starts in standard time run from 01:00 to 00:00 on the local clock.
            spans = [written] if self._clock == "standard" else [(first, last)]
            spans += [written] * bool(first)
            shown = any(0 < first <= 60 and last == 0 for first, last in spans)
            self.intake.end_votes.append(self._saw_2400 or shown)
        units = " and ".join(sorted(self._units_read)) or "no stated unit (kW, if hourly)"
        edge = f", stamped at the {self._edge}" if self._edge else ""
        text = f"Loads with {_LAYOUTS[self.layout.kind]}, in {units}{edge}"
        self.notes.tally("read", "loads_layout", text, [self.file])

    def _believe_clock(self, time: np.ndarray) -> int:
        """Return the offset that the file states for bare stamps. The user's settings win."""
        stated, zone = self._stated, self._zone
        if zone and not self.settings.timezone:
            text = f"The local clock is that of {zone}, as the file states"
            self.notes.tally("read", "stated_clock", text, [self.file])
        if self.settings.clock or stated.kind != "standard" or not zone:
            return NO_OFFSET
        advice = set_it("loads.clock", "local (or standard)")
        if skips_an_hour(time, zone):
            text = "Loads state a fixed clock, but skip the hour in spring, so they are local"
            self.notes.tally("warning", "clock_guessed", text, [self.file], advice=advice)
            return NO_OFFSET
        fixed = "standard time" if stated.offset is None else f"UTC{stated.offset / 60:+g}"
        text = f"Loads were moved from {fixed}, which the file states, to the clock of {zone}"
        self.notes.tally("repaired", "stated_clock", text, [self.file], advice=advice)
        self._clock = "standard"
        return NO_OFFSET if stated.offset is None else stated.offset

    def _add(self, batch: Batch) -> None:
        sheet, roles = self.sheet, self.layout.roles
        value = self.values(batch)
        meter = self._column_meters
        (kind, factor), (channel, sign) = self.column_units, self._column_channels
        said = self._column_flags
        if "meter_id" in roles:
            meter = sheet.read(batch, roles["meter_id"], self._meters)
        if "transformer_id" in roles:
            self._places(self._joined(batch, "meter_id", "transformer_id"))
        if "multiplier" in roles:
            value = self._multiplied(batch, value)
        if "unit" in roles:
            own_kind, own_factor = sheet.read(batch, roles["unit"], self._row_units).T
            blank = own_factor == 0
            kind, factor = np.where(blank, kind, own_kind), np.where(blank, factor, own_factor)
        if "channel" in roles or "unit" in roles:
            own_channel, own_sign = self._row_channels(self._joined(batch, "channel", "unit")).T
            plain = (channel == DELIVERED) & ~np.isnan(sign) | np.isnan(own_sign)
            channel, sign = np.where(plain, own_channel, channel), np.where(plain, own_sign, sign)
        if "channel" in roles:
            said = np.where(said, said, sheet.read(batch, roles["channel"], self._row_flags))
        if (sign != 1).any():
            value = np.where(sign < 0, -np.abs(value), value * sign)
        time, offset, minutes, flags = self._when(batch)
        value = self._totals.without(batch, meter, value, minutes)
        self.intake.spill.add(
            meter,
            value * factor,
            time=time,
            offset=offset,
            minutes=minutes,
            channel=channel,
            flags=kind.astype(np.uint8) | flags | said,
        )

    def _joined(self, batch: Batch, *roles: str) -> pa.Array:
        """The cells of two columns as one text, so that each different pair is read once."""
        places = map(self.layout.roles.get, roles)
        cells = ("" if i is None else batch.column(i) for i in places)
        return pc.binary_join_element_wise(*cells, _JOIN)

    def _multiplied(self, batch: Batch, value: np.ndarray) -> np.ndarray:
        """Some exports have applied each meter's multiplier, and some have not."""
        column, wanted = self.layout.roles["multiplier"], self.settings.multiply
        if wanted is False:
            return value
        factor = self.sheet.read(batch, column, self.sheet.numbers)
        factor = np.where(factor > 0, factor, 1)
        name = self.sheet.header[column]
        if wanted or "multiplier" in self.settings.columns:
            self.notes.tally("read", "multiplier", "Readings were multiplied by", [name])
            return value * factor
        if (factor != 1).any():
            self.notes.tally(
                "warning",
                "multiplier",
                "Readings were taken to include the meter's multiplier already",
                [name],
                advice="Do they? " + set_it("loads.multiply", "true (or false, if they do)"),
            )
        return value

    def values(self, batch: Batch) -> np.ndarray:
        """A row of readings for each value column."""
        columns = [column.index for column in self.layout.values]
        value = self.sheet.read_numbers(batch, columns, self._suffixes)
        return self.without_marks(value, batch.lines).reshape(len(columns), -1)

    def without_marks(
        self, value: np.ndarray, lines: np.ndarray, *, counting: bool = True
    ) -> np.ndarray:
        """Refuse what is far too large, and blank in place the marks for no reading."""
        if (huge := np.abs(value) > LARGEST).any():
            line = lines[huge.argmax() % len(lines)]
            raise InputError(
                f"{self.sheet.place(line)}: {value[huge][0]:g} is no load. Correct it."
            )
        if (value <= max(NO_READING)).any() and (marks := np.isin(value, NO_READING)).any():
            # In watts, a roof can really send out 999.
            marks &= (value != -999) | self._units_read.isdisjoint({"W", "Wh"})
            value[marks] = np.nan
            text = "Marks such as -9999 taken as missing"
            files = [self.file] * int(counting and marks.any())
            self.notes.tally(
                "repaired", "missing_marks", text, files, amount=marks.sum(), unit="reading"
            )
        return value

    def _when(self, batch: Batch) -> tuple[np.ndarray, np.ndarray, np.ndarray | int, np.ndarray]:
        layout = self.layout
        day, minute, offset = layout.times.read(batch)
        minute = np.where(minute == NO_TIME, 0, minute)
        if self._edge is None and not self._span and not layout.slot_minutes:
            if minute.min() > 0 and minute.max() >= DAY:
                self._edge = "end"
            elif minute.min() == 0 and layout.times.numbered:
                self._edge = "start"
        edge, minutes = self._edge, self._lengths(batch)
        if layout.slot_minutes:
            minute = np.array([[column.minute] for column in layout.values])
            edge, minutes, extra = "start", layout.slot_minutes, minute >= DAY
        else:
            extra = minute > DAY
        time = day * DAY + minute
        if (ends := layout.times.read_ends(batch)) and not layout.slot_minutes:
            edge, (time, minutes) = "start", self._between(batch, time, offset, ends)
        shape = time.shape
        offset = np.broadcast_to(offset, shape).ravel()
        if self._offset is None:
            bare = (offset == NO_OFFSET).any()
            self._offset = self._believe_clock(time.ravel()) if bare else NO_OFFSET
        if self._offset != NO_OFFSET:
            offset = np.where(offset == NO_OFFSET, self._offset, offset)
        written, zone = time.ravel(), self._zone
        time, offset = clock.to_local(written, offset, zone, self._clock, self.sheet, "loads")
        if zone == self.settings.timezone:
            self.intake.offsets.update(pd.unique(offset).tolist())
        if edge is None:
            self._span += [int(time.min()), int(time.max())]
            self._written += [int(written.min()), int(written.max())]
            self._saw_2400 |= bool(minute.min() > 0 and minute.max() >= DAY)
        flags = {"start": spill.STARTS, "end": spill.ENDS, None: 0}[edge]
        if (layout.slot_minutes or layout.times.numbered) and offset[0] == NO_OFFSET:
            flags |= spill.NUMBERED
        return time.reshape(shape), offset.reshape(shape), minutes, extra * spill.EXTRA | flags

    def _lengths(self, batch: Batch) -> np.ndarray | int:
        if self.settings.interval_minutes or "duration" not in self.layout.roles:
            return self.settings.interval_minutes or 0
        return self.sheet.read(batch, self.layout.roles["duration"], Memo(_duration_minutes))

    def _between(
        self, batch: Batch, start: np.ndarray, offset: np.ndarray, ends: Times
    ) -> tuple[np.ndarray, np.ndarray]:
        """The start and length of readings whose rows give both ends."""
        minutes = ends.day * DAY + np.maximum(ends.minute, 0) - start
        minutes -= np.where(
            (offset != NO_OFFSET) & (ends.offset != NO_OFFSET), ends.offset - offset, 0
        )
        minutes += minutes % 5 == 4  # 00:00 to 00:59
        minutes += DAY * (minutes < -DAY / 2)  # 23:45 to 00:00
        for i in np.flatnonzero((minutes <= 0) | ((minutes > 60) & (minutes < LONG_MINUTES))):
            near = [
                change
                for change in clock.changes(self._zone, start[i], start[i])
                if abs(change.minute - start[i]) <= 60 and change.repeats == (minutes[i] <= 0)
            ]
            if not near or not -60 < minutes[i] <= 120:
                raise too_long(self.sheet, batch.lines[i], minutes[i])
            minutes[i] += 60 if near[0].repeats else -60
            # As in 02:00 to 01:15: the start is still on the old clock.
            if near[0].repeats and start[i] == near[0].minute + 60:
                start[i] -= 60
        return start, minutes

    def _meter(self, text: str) -> int:
        if not (name := clean_text(text, self.sheet.verbatim)):
            raise BadCell("is not a meter id. Fill it in, or remove the row.")
        return self.intake.meter(name, str(self.sheet))

    def _place(self, pair: str) -> int:
        meter, _, transformer = (clean_text(t, self.sheet.verbatim) for t in pair.rpartition(_JOIN))
        transformer = self.intake.known.find(transformer) or transformer
        meter = self.intake.known.find(meter) or meter
        if (before := self.intake.transformer_of.setdefault(meter, transformer)) != transformer:
            raise InputError(
                f"{self.sheet}: meter {quoted(meter)} is on {some([before, transformer])}. "
                "Give each meter one transformer, in meters.csv."
            )
        return 0

    def _unit(self, stated: str | None) -> tuple[int, float]:
        unit = self.settings.unit or stated or self._hint
        if stated and unit != stated:
            text = f"Values marked {stated} were read as {unit}, as loads.unit says"
            self.notes.tally("warning", "unit_overridden", text, [self.file])
        if unit:
            self._units_read.add(unit)
        return UNITS[unit] if unit else (0, 1.0)

    def _row_unit(self, text: str) -> tuple[int, float]:
        if not text.strip():
            return 0, 0
        if _is_not_load(text):
            return self._left_out(text)
        if not unit_in(text) and self.layout.roles["unit"] == self.layout.roles.get("channel"):
            return 0, 0
        if not unit_in(text) and not self.settings.unit:
            raise BadCell(f"is not one of {some(list(UNITS), 6)}. " + set_it("loads.unit", "kWh"))
        return self._unit(unit_in(text))

    def _row_channel(self, pair: str) -> tuple[int, float]:
        """A row's channel is in its own column, or with its unit, as in "kWh received"."""
        text, _, unit = pair.rpartition(_JOIN)
        if _is_not_load(unit):
            return 0, np.nan
        channel = channel_in(text, self.settings.channels)
        if channel is None and (channel := channel_in(unit, self.settings.channels)):
            text = unit
        if channel is None and key(text):  # T1 is a tariff, under the header "Import"
            whole = label(f"{self.layout.values[0].name} {text}")
            channel = ("delivered", whole.part) if whole.part and not whole.subject else None
        # A sheet's only channel in a unit is its load, whatever it is called.
        met = self._channels_met.setdefault(unit_in(unit) if unit != text else None, {})
        if key(text):
            met[text.strip()] = bool(channel or unit_in(text))
        if len(met) > 1 and (unknown := [name for name in met if not met[name]]):
            raise InputError(
                f"{self.sheet}: channel {some(unknown[:1])} could be delivered, received, "
                "net, or one to ignore. " + set_it(f"loads.channels.{key(unknown[0])}", "delivered")
            )
        if channel and channel[0] == "ignore":
            return self._left_out(text)
        if channel and channel[0] == "received":
            self.notes.tally("read", "received", "Subtracted as power sent to the grid", [text])
        return self.intake.channel(channel)

    def _left_out(self, text: str) -> tuple[int, float]:
        self.notes.tally("read", "ignored_channels", "Rows left out as not electric load", [text])
        return 0, np.nan


def _is_not_load(unit: str) -> bool:
    return "other" in label(unit).senses or key(unit) in ("v", "a", "m3")


def _duration_minutes(text: str) -> int:
    """Read 15, 900 (seconds), "15 min", PT15M or 0:15. Anything else is left to the stamps."""
    numbers = [int(part) for part in re.findall("[0-9]+", text)]
    minutes = 60 * numbers[0] + numbers[1] if ":" in text and len(numbers) > 1 else sum(numbers[:1])
    minutes = minutes // 60 if minutes >= 300 and minutes % 300 == 0 else minutes
    return minutes if 5 <= minutes <= 60 else 0

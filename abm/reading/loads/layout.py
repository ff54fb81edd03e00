"""Work out from a sheet's header and first rows which columns hold whose readings."""

import re
from dataclasses import dataclass
from itertools import combinations
from urllib.parse import unquote

from abm.errors import InputError
from abm.reading.loads import vocabulary
from abm.reading.loads.slots import find_slots
from abm.reading.loads.value_columns import choose_columns
from abm.reading.loads.vocabulary import channel_in, names_a_value, unit_in
from abm.reading.notes import set_it
from abm.reading.settings import LoadSettings
from abm.reading.tables import formats
from abm.reading.tables.numbers import MISSING
from abm.reading.tables.sheet import Sheet
from abm.reading.tables.times import TIME_ROLES, DateOrder, TimeColumns
from abm.reading.tables.words import KnownIds, check_mapping, clean_text, find_columns, key
from abm.text import safe_file_name, some

_NOT_A_METER = re.compile(r"(grand)?total(kwh?)?|sum|index|unnamed\d+|weekday|dayofweek|dst(flag)?")


@dataclass(frozen=True)
class ValueColumn:
    index: int
    meter: str | None = None  # in a wide sheet
    minute: int | None = None  # in a sheet with a day a row
    unit: str | None = None
    channel: tuple[str, str] | None = None


class Layout:
    """`kind` is wide, long or day_per_row. `roles` has the meter, unit, channel and duration."""

    def __init__(
        self, sheet: Sheet, settings: LoadSettings, known: KnownIds, order: DateOrder
    ) -> None:
        self.sheet, self.settings, self.known = sheet, settings, known
        ours = (*vocabulary.SYNONYMS, *TIME_ROLES, *vocabulary.VALUE_ROLES)
        check_mapping(sheet, "loads", sheet.header, settings.columns, ours)
        self._lower_ids()
        meters = {i for i, name in enumerate(sheet.header) if i and name in known.ids}
        self.times = TimeColumns(sheet, order, meters)
        taken = meters | self.times.used
        self.roles = self._roles(["" if i in taken else n for i, n in enumerate(sheet.header)])
        if len(meters) > 1 and "meter_id" in self.roles and "meter_id" not in settings.columns:
            ids = sheet.first.distinct(self.roles["meter_id"])[:200]
            if not self.times.dates_only and not any(known.find(clean_text(i)) for i in ids):
                del self.roles["meter_id"]  # a row number or a site, beside a column a meter
        taken = self.times.used | {*self.roles.values()}
        free = [i for i in range(len(sheet.header)) if i not in taken]
        self.slot_minutes = 0
        self.unused: list[str] = []
        self.kind, self.values = "day_per_row", self._slots(free)
        if not self.values and settings.layout != "day_per_row":
            self.kind, self.values = self._long_or_wide(free, meters)
        if not self.values:
            raise InputError(
                f"{sheet}: there is no column of readings among {some(sheet.header, 8)}. "
                + set_it("loads.columns.value", "NAME")
            )

    def meter_of_file(self) -> str:
        """The id of a sheet's one meter: in its file's name or folder, or above its header."""
        stem = formats.stem(self.sheet.path)
        above = [
            clean_text(cells[1])
            for row in self.sheet.titles
            if len(cells := [c for c in re.split(r"[:\t]", "\t".join(row)) if c.strip()]) > 1
            and key(cells[0]) in vocabulary.METER_NAMES
        ]
        parents = [parent.name for parent in self.sheet.path.parents[:3]]
        for folder in parents:  # of a partitioned data set, such as meter_id=M1
            column, _, name = folder.partition("=")
            if name and key(column) in vocabulary.SYNONYMS["meter_id"]:
                return unquote(name)
        return name_meter(self.known, stem, [self.sheet.title, *above, *parents[:1]])

    def _lower_ids(self) -> None:
        """If meter ids stand above a header such as "Time, kWh, kWh", make them the header."""
        sheet = self.sheet
        for row in sheet.titles[-3:] if not any(map(self.known.find, sheet.header)) else ():
            ids = dict(enumerate(map(clean_text, row[: len(sheet.header)])))
            ids = {i: name for i, name in ids.items() if name and names_a_value(sheet.header[i])}
            if len(ids) > 1 and any(map(self.known.find, ids.values())):
                for i, name in ids.items():
                    sheet.units[i], sheet.header[i] = sheet.label(i), name
                return

    def _roles(self, header: list[str]) -> dict[str, int]:
        mapped = {k: v for k, v in self.settings.columns.items() if k in vocabulary.SYNONYMS}
        found = find_columns(header, vocabulary.SYNONYMS, mapped)
        first = self.sheet.first
        if self.settings.layout == "wide":
            found.pop("meter_id", None)
        elif self.known.ids and "meter_id" not in mapped:
            named = {i: key(header[i]) for i in found.get("meter_id", ())}
            # Of meter, account and premise, take the one that the other tables use.
            others = [i for i, name in enumerate(header[:20]) if name and not names_a_value(name)]
            for i in (*found.get("meter_id", ()), *others):
                ids = [clean_text(text) for text in first.distinct(i)[:200]]
                sure = i in found.get("meter_id", ()) or not any(_is_number(text) for text in ids)
                if sure and any(map(self.known.find, ids)):
                    found["meter_id"] = [i]
                    # With no table of meters, a row may name both its meter and its transformer.
                    own = [j for j in named if named[j] in vocabulary.METER_NAMES]
                    if (
                        own
                        and named.get(i) in vocabulary.TRANSFORMER_NAMES
                        and self.known.only_also
                    ):
                        found["meter_id"], found["transformer_id"] = own, [i]
                    break
        if "unit" in found and "unit" not in mapped and any(map(unit_in, header)):
            i = found["unit"][0]
            quantities = any(map(vocabulary.names_a_quantity, first.distinct(i)[:50]))
            if key(header[i]) == "unit" and not quantities:
                del found["unit"]  # an apartment
        vague = [
            i
            for i, name in enumerate(header)
            if vocabulary.may_name_channels(name) and first.distinct(i)[:2] not in (["R"], ["N"])
        ]
        for i in (*found.get("channel", ()), *vague) if "channel" not in mapped else ():
            if any(channel_in(text, self.settings.channels) for text in first.distinct(i)[:50]):
                found["channel"] = [i]
                break
        for i in (*found.get("channel", ()), *vague) if "unit" not in found else ():
            texts = (re.sub(r"\d ?[kK][wW]", "", text) for text in first.distinct(i)[:50])
            if any(unit_in(text, strict=True) for text in texts):
                found["unit"] = [i]  # such as "Active Import (kW)"
                found.setdefault("channel", [i])
                break
        return {role: columns[0] for role, columns in found.items()}

    def _slots(self, free: list[int]) -> list[ValueColumn]:
        if self.settings.layout in ("wide", "long") or not self.times.dates_only:
            return []
        self.slot_minutes, slots = find_slots(self.sheet, free)
        return [
            ValueColumn(i, None, minute, self._unit(i), channel) for i, minute, channel in slots
        ]

    def _long_or_wide(self, free: list[int], meters: set[int]) -> tuple[str, list[ValueColumn]]:
        header, settings = self.sheet.header, self.settings
        mapped = {k: v for k, v in settings.columns.items() if k in vocabulary.VALUE_ROLES}
        if mapped:
            return "long", [
                ValueColumn(i, unit=self._unit(i), channel=None if role == "value" else (role, ""))
                for role, (i,) in find_columns(header, {}, mapped).items()
            ]
        named = [i for i in free if i not in meters and names_a_value(header[i])]
        others = [i for i in free if i in meters or (i not in named and self._could_be_meter(i))]
        wide = any(self.known.find(self._meter_column(i).meter or "") for i in others)
        if "meter_id" in self.roles or settings.layout == "long":
            wide = False
        elif not wide:
            lone = self.known.find(self.meter_of_file()) is not None
            many = len(others) > 1 and not self.known.ids and not any(map(self._unit, named))
            wide = settings.layout == "wide" or many or not (named or lone)
        if wide:
            kept = sorted(
                {*others, *(i for i in named if not _NOT_A_METER.fullmatch(key(header[i])))}
            )
            self._leave(set(free) - set(kept))
            return "wide", [self._meter_column(i) for i in kept]
        measured = [
            i
            for i in others
            if self._unit(i) and not vocabulary.NOT_THE_READING.search(key(header[i]))
        ]
        total = [i for i in free if key(header[i]) == "total"]
        units = {i: self._unit(i) for i in sorted([*named, *measured]) or total or others}
        chosen = choose_columns(self.sheet, units, self.roles, settings)
        self._leave(set(free) - chosen.keys())
        return "long", [ValueColumn(i, unit=units[i], channel=chosen[i]) for i in chosen]

    def _leave(self, columns: set[int]) -> None:
        self.unused = [name for i in sorted(columns) if (name := self.sheet.header[i])]
        text = "Columns of the loads not used"
        self.sheet.notes.tally("read", "ignored_columns", text, self.unused)

    def _could_be_meter(self, column: int) -> bool:
        name = self.sheet.header[column]
        if self.known.find(name):
            return True
        if _NOT_A_METER.fullmatch(key(name)) or vocabulary.names_another_quantity(name):
            return False
        cells = [c for c in self.sheet.first.distinct(column)[:20] if c.lower() not in MISSING]
        if not name and column and any(map(_is_number, cells)):
            raise InputError(
                f"{self.sheet}: column {column + 1} has readings but no name. Name it."
            )
        return bool(name) and (any(map(_is_number, cells)) or (not cells and not self.known.ids))

    def _meter_column(self, column: int) -> ValueColumn:
        name, rest = vocabulary.split_meter_header(self.sheet.header[column], self.known)
        rest = f"{rest} {self.sheet.units[column]}"
        unit = unit_in(rest) or self._unit_in_cells(column)
        return ValueColumn(column, meter=name, unit=unit, channel=channel_in(rest, {}))

    def _unit(self, column: int) -> str | None:
        return unit_in(self.sheet.label(column)) or self._unit_in_cells(column)

    def _unit_in_cells(self, column: int) -> str | None:
        cell = self.sheet.first.column(column)[0].as_py()
        return unit_in(cell.lstrip("-+0123456789., ")) if _is_number(cell) else None


def name_meter(known: KnownIds, stem: str, others: list[str]) -> str:
    """Return the known id that a file's name is, or that `others` give, or that the name holds."""
    for name in (clean_text(stem), *others):
        if found := known.find(name):
            return found
    if re.search(r"-[0-9a-f]{8}$", stem):
        return next((name for name in known.ids if safe_file_name(name) == stem), stem)
    # In M1_2024-01 or usage_1042, but never the 01 of a date.
    plain = re.sub(r"(?<!\d)(19|20)\d\d[-_][01]\d([-_][0-3]\d)?(?!\d)", "", stem)
    cuts = [m.span() for m in re.finditer(r"^|[-_ .]+|$", plain)]
    parts = (plain[a[1] : b[0]] for a, b in combinations(cuts, 2))
    return max(filter(None, map(known.find, parts)), key=len, default=stem)


def _is_number(text: str) -> bool:
    return bool(re.fullmatch(r"(?i)[-+−]?[.,]?\d[\d.,' ]*(e[-+]?\d+)? ?([km]?wh?)?", text.strip()))

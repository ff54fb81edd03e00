"""Give each column a role, from its header, its unit and its first values."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Self

import numpy as np

from abm.errors import InputError
from abm.reading.loads import spill, vocabulary
from abm.reading.loads.labels import OTHER, Channel, Label, channel_in, label, stem
from abm.reading.notes import set_it
from abm.reading.settings import LoadSettings
from abm.reading.tables import numbers
from abm.reading.tables.cells import BadCell
from abm.reading.tables.sheet import Sheet
from abm.reading.tables.words import TRUTH, KnownIds, key
from abm.text import quoted, some

TOTAL = "a total of other columns"
_MEANINGS = {"export": "received", "export_register": "received", "net": "net"}
_IF_METERS = "If each is a meter, set loads.layout to wide."
_LETTERED = re.compile(r"(?i)(?:[km]?wh?|p|power|energy)[ _-]?([abcrst]|l[123])(?: ?[(\[].*)?")
_PHASES = ("abc", "rst", "l1l2l3", "l1l2")


@dataclass(eq=False)
class Column:
    """A column that may hold readings. `left_as` is its role if it does not."""

    sheet: Sheet
    index: int
    meter: str | None = None  # in a wide sheet
    minute: int | None = None  # in a sheet with a day a row
    channel: Channel | None = None
    flags: int = 0  # REGISTER and SURE
    stated: str | None = None  # its role in loads.roles
    left_as: str = ""

    @property
    def name(self) -> str:
        return self.sheet.header[self.index]

    @cached_property
    def wording(self) -> str:
        """Its name. "Peak kW" is a maximum, but beside "Off-peak kW" it is a tariff's load."""
        if "peak" in (own := key(self.name)):
            other = re.sub("(on)?peak", "offpeak", own)
            if other in map(key, self.sheet.header):
                return re.sub(r"(?i)(on[- _]?)?peak", " onpeak ", self.name)
        return self.name

    @cached_property
    def said(self) -> Label:
        return label(self.wording)

    @property
    def unit(self) -> str | None:
        """From the header, but not from an id in it, or else from the first cell."""
        own = self.sheet.label(self.index).replace(self.meter or "", "", 1)
        first = self.sheet.first
        cell = "" if first.is_numeric(self.index) else first.column(self.index)[0].as_py()
        suffix = cell.lstrip("-+0123456789., ") if cell and is_number(cell) else ""
        return vocabulary.unit_in(own) or vocabulary.unit_in(suffix)

    @cached_property
    def texts(self) -> list[str]:
        return [
            c
            for c in self.sheet.first.distinct(self.index)[:30]
            if c.lower() not in numbers.MISSING
        ]

    @cached_property
    def values(self) -> np.ndarray:
        """Of the first rows. NaN if any is not a number, which is reported when it is read."""
        with suppress(BadCell):
            units = {unit.lower(): 1.0 for unit in vocabulary.UNITS}
            return self.sheet.numbers(self.sheet.first.column(self.index), units)
        return np.full(len(self.sheet.first), np.nan)

    @property
    def role(self) -> str:
        """As the findings name it."""
        meaning, part = self.channel or ("delivered", "")
        role = {"delivered": "load", "received": "export, and subtracted", "net": "net load"}
        return (f"one {part.split()[0]}'s " if part else "") + role[meaning]

    def as_stated(self, settings: LoadSettings) -> Self:
        """Take the role that `loads.roles` gives, if any."""
        if not settings.roles:
            return self
        same = [role for name, role in settings.roles.items() if key(name) == key(self.name)]
        if not (role := settings.roles.get(self.name) or next(iter(same), None)):
            return self
        self.stated, self.left_as = role, "loads.roles says" * (role == "ignore")
        part = f"circuit {key(self.name)}" if role == "part" else self.said.part
        meaning = self.said.meaning if role == "part" else _MEANINGS.get(role)
        self.channel = (meaning or "delivered", part)
        self.flags = 0 if role == "part" else spill.SURE | spill.REGISTER * ("register" in role)
        return self


def is_number(text: str) -> bool:
    return numbers.is_number(re.sub(r"(?i) ?[km]?wh?$", "", text.strip()))


def ask(columns: Iterable[Column], doubt: str, otherwise: str = "") -> InputError:
    """The question that `loads.roles` answers."""
    first, *_ = columns = list(columns)
    return InputError(
        f"{first.sheet}: columns {some([c.name for c in columns])} {doubt}. What does each hold? "
        + set_it(f"loads.roles.{key(first.name)}", "load (or part, export, register, ignore)")
        + f" {otherwise}".rstrip()
    )


def sort_out(
    sheet: Sheet, free: list[int], settings: LoadSettings, known: KnownIds, one_meter: bool
) -> list[Column]:
    """Return the columns, with a role for each that holds no readings of load."""
    columns = [Column(sheet, i).as_stated(settings) for i in free]
    for column in columns:
        if not column.stated and not known.find(_split(column, known)[0]):
            column.left_as = _not_load(column, one_meter, bool(known.ids))
    if all(column.left_as for column in columns):
        # With nothing better, these are the readings. Text among them is reported with its line.
        for column in columns:
            if column.left_as in ("text", "a peak or a minimum") and column.said.telling:
                column.left_as = ""
    return columns


def _not_load(column: Column, one_meter: bool, ids_known: bool) -> str:
    said, texts = column.said, column.texts
    if not column.name:
        if column.index and any(map(is_number, texts)):
            raise InputError(
                f"{column.sheet}: column {column.index + 1} has readings but no name. Name it."
            )
        return "empty"
    if "other" in label(column.sheet.label(column.index)).senses and not _among_ids(column):
        return OTHER
    measured = said.telling and column.unit
    if not any(map(is_number, texts)):
        if measured or (not texts and (said.plain or not ids_known)):
            return ""
        return "text" if texts else "empty"
    # Words beside an id prove nothing, so "No 5" and "Max Street" need values that agree.
    bare = not said.subject or one_meter
    wordy = not re.search(r"\d", column.name)
    whole = all(re.fullmatch(r"\d+([.,]0+)?", text) for text in texts)
    whole = whole or ("id" in said.senses and not (column.values % 1).any())  # 5,001
    constant = len(texts) == 1 and column.values[0] != 0
    of_asset = key(stem(column.name)) in vocabulary.TRANSFORMER_NAMES
    if ("rating" in said.senses and bare) or (
        constant and wordy and ("rating" in said.senses or of_asset)
    ):
        return "a rating"
    if "extreme" in said.senses and (bare or (said.telling and "unit" in said.senses)):
        return "a peak or a minimum"
    if measured:
        return ""
    if whole and ((wordy and "id" in said.senses) or _counts_rows(column, constant)):
        return "an id"
    coded = (whole and not column.name[-1].isdigit() and len(texts) <= 12) or not (
        said.telling or said.subject
    )
    if said.senses & {"flag", "tariff"} and not said.part and coded:
        return "a flag"
    if one_meter and said.meaning and {text.lower() for text in texts} - {"0"} == {"1"}:
        others = map(vocabulary.unit_in, column.sheet.header)
        return "a flag" * (any(others) and set(texts) <= TRUTH.keys())
    return ""


def _among_ids(column: Column) -> bool:
    """Whether the header is a dotted id, such as 3.8.1 beside 3.12.45, and no OBIS code."""
    if re.search(r"[^\d._]", column.name):
        return False
    return any(re.fullmatch(r"[\d._]+", n) and label(n).subject for n in column.sheet.header)


def _counts_rows(column: Column, constant: bool) -> bool:
    """Whether whole numbers go up or down by one, or are one long number."""
    if constant:
        return column.values[0] >= 1e5 and not (
            column.said.telling or re.search(r"\d", column.name)
        )
    if len(column.texts) < 20 or abs(float(column.values[0] - column.values[1])) != 1:
        return False
    return len(set(np.diff(column.values[:500]))) == 1 and (
        not column.said.plain or key(column.name) == "index"
    )


def holds_many_meters(
    columns: list[Column], known: KnownIds, file_is_known: Callable[[], bool]
) -> bool:
    """Whether the headers are meters' ids, rather than what is measured at one meter."""
    mixed = any(column.left_as == OTHER for column in columns)
    columns = [column for column in columns if not column.left_as]
    if any(known.find(_split(column, known)[0]) for column in columns):
        return True
    if any(column.stated == "part" for column in columns) or file_is_known():
        return False
    lettered = [(m[1].lower(), c) for c in columns if (m := _LETTERED.fullmatch(c.name))]
    doubtful = [c for _, c in lettered if not c.stated and not c.said.part]
    if doubtful and "".join(sorted({name for name, _ in lettered})) in _PHASES:
        raise ask(doubtful, "could be a meter each, or the phases of one", _IF_METERS)
    shapes = {_shape(c) for c in columns if c.said.subject}
    ids = [c for c in columns if _shape(c) in shapes or not (c.said.plain or c.said.part)]
    ids = [c for c in ids if not _is_total(c)]
    named = [c for c in columns if c not in ids and not _is_total(c)]
    # An export with no id in its header belongs to the one meter that the other columns measure.
    sent = any(c.stated and "export" in c.stated and not re.search(r"\d", c.name) for c in ids)
    if not ids or sent or take_turns(ids):
        return False
    telling = [c for c in ids if c.said.senses & {"value", "delivered"}]
    if mixed and not named and len(telling) == 1 < len(ids):  # "Main power", volts, and more
        named, ids = telling, [c for c in ids if c not in telling]
    elif not any(c.said.plain for c in named):
        # One column for each direction or tariff, however wordy, is one meter.
        channels = {(c.said.meaning, c.said.part) for c in ids if c.said.meaning}
        tailed = all(vocabulary.split_meter_header(c.name, known)[1] for c in ids)
        numbered = any(re.search(r"\d", "".join(c.said.subject)) for c in ids)
        one_subject = len({c.said.subject for c in ids}) == 1
        return len(ids) < 2 or len(channels) < len(ids) or numbered or (tailed and one_subject)
    if (
        sum(len(c.texts) > 1 for c in ids) < 2
        or known.ids
        or any(c.unit or c.stated for c in named)
    ):
        return False
    if all(c.said.meaning for c in named) and len(ids) > 2 * len(named):
        return True  # a meter called Solar, among many
    if any(_sums_up(c, ids) for c in named):
        return True
    raise ask(
        [*named, *ids],
        "could be a meter each, or one meter's readings beside other things",
        _IF_METERS,
    )


def name_meters(columns: list[Column], known: KnownIds) -> None:
    """In a wide sheet, give each column its meter and channel, and leave out totals."""
    sharing = defaultdict(list)
    for column in columns:
        if column.name not in known.ids and column.said.subject and column.said.meaning:
            sharing[stem(column.name)].append((column.said.meaning, column.said.part))
    channel_of = cache(partial(channel_in, mapped={}))  # most columns say the same, or nothing
    for column in columns:
        name, rest = _split(column, known)
        if sharing and not known.find(name):
            channels = sharing.get(own := stem(column.name), [])
            if column.said.meaning and 1 < len(channels) == len(set(channels)):
                name, rest = own, column.name.replace(own, "", 1)
        column.meter = name
        if not column.stated:
            column.channel = channel_of(f"{rest} {column.sheet.units[column.index]}")
    unknown = [c for c in columns if not c.stated and not known.find(c.meter or "")]
    if not unknown:
        return
    for column in filter(_is_total, unknown):
        column.left_as = TOTAL
    # Ids run in series, as M1, M2 and M3 do. A total stands out by its name.
    shapes = Counter(map(_shape, columns))
    odd = [c for c in unknown if shapes[_shape(c)] == 1 and not c.left_as]
    for column in odd if len(odd) < 8 else (odd[0], odd[-1]):
        if _sums_up(column, [c for c in columns if c is not column and not c.left_as]):
            column.left_as = TOTAL
            column.sheet.notes.tally(
                "warning",
                "column_roles",
                "Columns that equal the sum of the others were taken for totals, and not meters",
                [column.name],
                advice="If one is a meter: " + set_it(f"loads.roles.{key(column.name)}", "load"),
            )
    names = [c.name for c in odd if not c.left_as and not re.search(r"\d", c.name)]
    lone = len(names) <= max(shapes.values(), default=0) / 2
    # A few words with units may be quantities, in a language that is not known here.
    if names and not known.ids and (lone or (1 < len(columns) < 6 and all(c.unit for c in odd))):
        text = "Columns read as meters, though their names do not look like ids"
        advice = "If one is not, set loads.roles.NAME to part, export or ignore."
        columns[0].sheet.notes.tally("warning", "column_roles", text, names, advice=advice)


def take_turns(columns: list[Column]) -> bool:
    """Whether columns such as "Usage 1" and "Usage 2" are never active together, as tariffs are."""
    if not 1 < len(columns) <= 6 or len({*map(_shape, columns)}) > 2:
        return False
    if not all(c.said.telling and re.fullmatch(r"t?\d", "".join(c.said.subject)) for c in columns):
        return False
    taken = np.nan_to_num([c.values for c in columns if c.said.meaning != "received"])
    if len(taken) < 2:
        return False
    steps = np.diff(taken[:, taken.sum(axis=0).argsort()])  # registers, in any order of rows
    active = steps > 0 if (steps >= 0).all() else taken != 0
    count = active.sum(axis=0)
    return bool(active.any(axis=1).all() and (count > 1).mean() < 0.1 < 0.5 < (count == 1).mean())


def _sums_up(total: Column, parts: list[Column]) -> bool:
    if len(parts) < 2 or len(total.texts) < 10:
        return False
    values = np.nan_to_num([part.values[:200] for part in parts])
    close = np.isclose(total.values[:200], values.sum(axis=0), rtol=0.005, atol=0.002)
    named = "total" in total.said.senses
    # Copies of one shape, or one meter beside idle ones, can add up by chance.
    return bool(close.mean() > 0.95 and (named or np.linalg.matrix_rank(values, rtol=1e-3) > 1))


def _is_total(column: Column) -> bool:
    said = column.said
    return "total" in said.senses and not said.subject and not said.meaning


def _shape(column: Column) -> str:
    return re.sub(r"\d+", "0", column.name)


def _split(column: Column, known: KnownIds) -> tuple[str, str]:
    if column.name in known.ids:
        return column.name, ""
    name, rest = vocabulary.split_meter_header(column.name, known)
    sought = known.ids and not known.find(name) and column.said.telling
    if sought and known.find(own := stem(column.name)):
        return own, column.name.replace(own, "", 1)
    return name, rest


def report(sheet: Sheet, columns: list[Column]) -> None:
    """Make the roles findings, unless each column is just a meter."""
    if all(c.meter and not c.left_as and not c.channel for c in columns):
        return
    meters = {column.meter for column in columns if column.meter}
    for column in (column for column in columns if column.name):
        if not column.left_as:
            sheet.notes.tally(
                "read", "column_roles", f"Columns read as {column.role}", [column.name]
            )
            continue
        text = f"Columns of the loads left out as {column.left_as}"
        # "Water St 2" may be a meter, but not "M1 volts" or "temp_c".
        id_like = len("".join(column.said.subject)) > 1 and stem(column.name) not in meters
        if column.left_as == "unknown" or (meters and column.left_as == OTHER and id_like):
            advice = "If one holds load, set loads.roles.NAME to load, part or export."
            text = "Columns of numbers were left out, since nothing shows that they are load"
            sheet.notes.tally("warning", "ignored_columns", text, [column.name], advice=advice)
        else:
            sheet.notes.tally("read", "ignored_columns", text, [column.name])


def check_stated(roles: Iterable[str], headers: Iterable[str], where: str) -> None:
    """Refuse a key of `loads.roles` that no file has among its columns of values."""
    keys = {key(name): name for name in headers}
    for name in roles:
        if key(name) not in keys:
            raise InputError(
                f"{where}: there is no column {quoted(name)}, which loads.roles names. "
                f"It may name {some(list(keys.values()), 12) or 'none in this layout'}."
            )

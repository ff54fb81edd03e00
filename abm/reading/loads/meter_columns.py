"""Whether a sheet has a column for each meter, and which meter each column is."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from abm.reading.loads import vocabulary
from abm.reading.loads.column import TOTAL, Column, ask
from abm.reading.loads.labels import OTHER, channel_in, stem
from abm.reading.notes import set_it
from abm.reading.tables.words import KnownIds, key

_IF_METERS = "If each is a meter, set loads.layout to wide."
_LETTERED = re.compile(r"(?i)(?:[km]?wh?|p|power|energy)[ _-]?([abcrst]|l[123])(?: ?[(\[].*)?")
_PHASES = ("abc", "rst", "l1l2l3", "l1l2")


def holds_many_meters(
    columns: list[Column], known: KnownIds, file_is_known: Callable[[], bool]
) -> bool:
    """Whether the headers are meters' ids, rather than what is measured at one meter."""
    mixed = any(column.left_as == OTHER for column in columns)
    columns = [column for column in columns if not column.left_as]
    if any(known.find(split_name(column, known)[0]) for column in columns):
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
        name, rest = split_name(column, known)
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


def split_name(column: Column, known: KnownIds) -> tuple[str, str]:
    """The part of a header that may be a meter's id, and the rest."""
    if column.name in known.ids:
        return column.name, ""
    name, rest = vocabulary.split_meter_header(column.name, known)
    sought = known.ids and not known.find(name) and column.said.telling
    if sought and known.find(own := stem(column.name)):
        return own, column.name.replace(own, "", 1)
    return name, rest

"""Turn install and failure records into the ages between which each unit was watched."""

from __future__ import annotations

import calendar
import datetime as dt
import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.fitting.ages import AGE_SYNONYMS, watched_ages
from abm.reading.tables.cells import BadCell
from abm.reading.tables.numbers import MISSING
from abm.reading.tables.stamps import OrderNeeded, order_shown, parse_stamp
from abm.reading.tables.standalone import lone_table
from abm.reading.tables.words import TRUTH, find_columns, phrase
from abm.text import quoted, some

_YEAR_DAYS = 365.2425
_BLANK = MISSING | {"nat", "in service"}


def _headers(*events: str) -> list[str]:
    forms = ("{}date", "date{}", "dateof{}", "{}on", "{}year", "year{}", "yearof{}", "{}yr", "{}")
    return [form.format(event) for form in forms for event in events]


_SYNONYMS = {
    "installed": _headers("installed", "install", "installation", "commissioned", "commissioning")
    + _headers("inservice")[:-1],
    "failed": [*_headers("failed", "failure", "fail"), "hasfailed", "isfailed", "event"],
    "removed": _headers("removed", "removal", "retired", "retirement"),
    "observed_from": _headers("observedfrom", "entry", "recordsfrom"),
}
_COLUMNS = _SYNONYMS | AGE_SYNONYMS


@dataclass(frozen=True, eq=False)
class Lives:
    """Ages in years. A unit was watched from `entered` and was working at `survived`.
    It had failed at `failed_by`, which is NaN if it never did."""

    entered: np.ndarray
    survived: np.ndarray
    failed_by: np.ndarray
    source: str
    notes: tuple[str, ...]


def read_lives(
    records: pd.DataFrame | str | Path, *, records_from: Any, as_of: Any, date_order: str | None
) -> Lives:
    """A unit goes in at the middle of its year or day, and fails at an unknown time within one."""
    if date_order not in (None, "mdy", "dmy"):
        raise InputError(f"date_order is {date_order!r}. Give 'mdy' or 'dmy'.")
    cells, source, row_word = _cells(records)

    def refuse(bad: np.ndarray, problem: str) -> None:
        for line, row in cells[bad].head(1).iterrows():
            filled = problem.format(**{name: quoted(cell) for name, cell in row.items()})
            raise InputError(f"{source}, {row_word} {line}: {filled}")

    if "exit_age" in cells:
        if (records_from, as_of, date_order) != (None, None, None):
            raise InputError(
                f"{source}: the table holds ages, and --records-from, --as-of and --date-order "
                "are for dates. Leave them out: entry_age and exit_age say when a unit was watched."
            )
        entered, survived, failed_by, remarks = watched_ages(cells, refuse)
        return Lives(entered, survived, failed_by, source, remarks)
    order = date_order or next(
        filter(None, map(order_shown, pd.unique(cells.values.ravel()))), None
    )
    span = cache(lambda text: _span(text, order))

    def column(name: str) -> np.ndarray:
        for text in cells[name].unique():
            try:
                span(text)
            except BadCell as error:
                flag = name == "failed" and text.lower() in TRUTH
                hint = " For yes or no, give exit_age in place of installed." * flag
                refuse(cells[name].to_numpy() == text, f"{name} {{{name}}} {error}{hint}")
        return np.array([span(text) for text in cells[name]]).T

    def option(name: str, value: Any) -> tuple[float, float]:
        try:
            return span("" if value is None else str(value))
        except BadCell as error:
            raise InputError(f"{name} {quoted(str(value))} {error}") from None

    installed, failed, removed, observed = map(column, _SYNONYMS)
    refuse(np.isnan(installed[0]), "there is no install year. Fill it in, or remove the row.")
    notes, end = [], option("--as-of", as_of)[1]
    beyond = f"the records' end, {as_of}. Correct it, or give a later --as-of."
    if np.isnan(end):
        latest = np.fmax.reduce([installed[1], failed[1], removed[1]]).max()
        end = min(latest, span(str(dt.date.today().year))[1])
        beyond = "this year. Correct it, write years in full, or give --as-of."
        notes.append(f"The records are taken to end on {_date(end)}. If not, give --as-of.")
    for name, (start, _) in zip(_SYNONYMS, (installed, failed, removed, observed), strict=True):
        refuse(start >= end, f"{name} {{{name}}} is after {beyond}")
    birth = np.minimum(installed.mean(axis=0), (installed[0] + end) / 2)
    entry = np.fmax(observed[0], option("--records-from", records_from)[0])
    if (entry >= end).any():
        raise InputError(f"{source}: --records-from is after the records' end, {_date(end)}.")
    for name, event in (("failed", failed), ("removed", removed)):
        said = f"{name} {{{name}}} is before"
        refuse(event[1] <= installed[0], f"{said} installed {{installed}}. Correct one of them.")
        refuse(
            event[1] <= entry,
            f"{said} its records begin. Remove the row, or give an earlier --records-from.",
        )
    refuse(removed[1] <= failed[0], "failed {failed} is after removed {removed}. Correct one.")
    # In a year that holds both, the failure is the later.
    birth = np.fmin(birth, (installed[0] + failed[1]) / 2)
    entered = np.fmax(entry - birth, 0)
    last_seen = np.where(np.isnan(failed[0]), np.fmin(removed.mean(axis=0), end), failed[0])
    unwatched = np.fmin.reduce(failed[0]) - installed[0].min()
    if np.isnan(entry).all() and unwatched > 10:
        notes.append(
            f"The first failure comes {unwatched:.0f} years after the first install. If earlier "
            "ones went unrecorded, give --records-from, or the fit will overstate life."
        )
    survived = np.maximum(last_seen - birth, entered)
    return Lives(entered, survived, np.minimum(failed[1], end) - birth, source, tuple(notes))


def _cells(records: pd.DataFrame | str | Path) -> tuple[pd.DataFrame, str, str]:
    """Our columns as text, indexed by line; the table's name; and its word for a row."""
    if isinstance(records, pd.DataFrame):
        source, row_word, header = "the records", "row", [str(name) for name in records]
        found = {name: at[0] for name, at in find_columns(header, _COLUMNS, {}).items()}
        if "failed" not in found:
            raise InputError("the records have no column 'failed'. Add it, or rename yours.")
        if records.empty:
            raise InputError("the records have no rows. Give one for each unit.")
        used = _dates_or_ages(found, header, source)
        table = pd.DataFrame({n: records.iloc[:, found[used[n]]].astype(str) for n in used})
    else:
        source, row_word = str(records), "line"
        with lone_table(Path(records), _COLUMNS, ("failed",)) as frame:
            used = _dates_or_ages(frame.columns, frame.sheet.header, source)
            table = pd.DataFrame({name: frame.text(used[name]) for name in used})
            for name in (name for name in AGE_SYNONYMS if name in used):
                years = frame.numbers(used[name], dict.fromkeys(("years", "year", "yrs", "yr"), 1))
                table[name] = pd.Series(years).astype(str)
        table.index = frame.lines
    names = [*AGE_SYNONYMS, "failed"] if "exit_age" in used else list(_SYNONYMS)
    return table.reindex(columns=names).astype(object).fillna(""), source, row_word


def _dates_or_ages(found: dict[str, int], header: list[str], source: str) -> dict[str, str]:
    """The columns to use, each with the name that it was found under. Dates come first."""
    if "installed" in found:
        return {name: name for name in _SYNONYMS if name in found}
    if "exit_age" not in found:
        raise InputError(
            f"{source}: there is no column 'installed' (for dates) or 'exit_age' (for ages) among "
            f"{some(header, 8)}. Add one, or rename yours."
        )
    # Beside ages, a column headed "entry" is an age too.
    entry = "entry_age" if "entry_age" in found else "observed_from"
    used = {"exit_age": "exit_age", "failed": "failed"}
    used |= {"entry_age": entry} if entry in found else {}
    for label in (header[found[name]] for name in used.values()):
        if re.search(r"\b(months?|mo|weeks?|days?|d|hours?|hrs?|h)\b", phrase(label)):
            raise InputError(f"{source}: {quoted(label)} is not in years. Convert it.")
    return used


def _span(text: str, order: str | None) -> tuple[float, float]:
    """The start and end, in years, of the year or day that a cell names; NaN for a blank."""
    if text.strip().lower() in _BLANK:
        return np.nan, np.nan
    if year := re.fullmatch(r"(19(?!00)\d\d|2[01]\d\d)(?:[.,](\d+))?", text.strip()):
        start = float(f"{year[1]}.{year[2] or 0}")
        return start, start + (1 / _YEAR_DAYS if start % 1 else 1)
    if re.fullmatch(r"1\d{4}", text):  # A spreadsheet's day count, older than any meter's.
        text = str(dt.date(1899, 12, 30) + dt.timedelta(int(text)))
    try:
        day = dt.date(1970, 1, 1) + dt.timedelta(parse_stamp(text, order, "").day)
    except OrderNeeded:
        raise BadCell("could have the day or month first. Give --date-order mdy or dmy.") from None
    except BadCell:
        raise BadCell("is not a year or a date, such as 1998 or 1998-07-31. Correct it.") from None
    if day.year == 1900:
        raise BadCell("is a placeholder. Give the true date.")
    number, days = day.timetuple().tm_yday, 365 + calendar.isleap(day.year)
    return day.year + (number - 1) / days, day.year + number / days


def _date(end: float) -> str:
    """The last day of a span that ends at `end`."""
    year, part = divmod(end - 0.5 / _YEAR_DAYS, 1)
    first, after = dt.date(int(year), 1, 1), dt.date(int(year) + 1, 1, 1)
    return str(first + part * (after - first))

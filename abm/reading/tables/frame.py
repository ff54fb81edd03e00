"""A table of things, such as transformers: our own columns found, and further ones typed."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from abm.errors import InputError
from abm.reading import size_limits
from abm.reading.notes import Notes, set_it
from abm.reading.settings import TableSettings
from abm.reading.tables.cells import BadCell, Batch, Memo
from abm.reading.tables.numbers import MISSING
from abm.reading.tables.sheet import Rows, only_sheet, open_sheets
from abm.reading.tables.words import TRUTH, check_mapping, clean_text, find_columns, key, words
from abm.text import counted, quoted, some

# Digits that are a label: with a zero in front, or too many for a number to hold.
_CODE = re.compile(r"0\d+|\d{16,}")
_FLAG_NAME = re.compile(r"(has|is)_")


class Frame:
    """The whole of a small table. `columns` has the place of each, by its name in our format."""

    def __init__(
        self,
        path: Path,
        table: str,
        synonyms: Mapping[str, Sequence[str]],
        required: Sequence[str],
        settings: TableSettings,
        notes: Notes,
        verbatim: bool,
    ) -> None:
        size_limits.check(path, path.stat().st_size, size_limits.TABLE_BYTES, "bytes")
        self.table, self.settings, self.notes = table, settings, notes
        self._synonyms, self._required = synonyms, required
        self.sheet = only_sheet(open_sheets(path, table, settings, notes, self._judge, verbatim))
        check_mapping(self.sheet, table, self.sheet.header, settings.columns)
        self.columns = self._name_columns()
        self._batches: list[Batch] = []

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    @property
    def has_rows(self) -> bool:
        return next(self.sheet.batches(counting=False), None) is not None

    def load(self) -> None:
        rows = 0
        for batch in self.sheet.batches():
            self._batches.append(batch)
            size_limits.check(self.sheet, rows := rows + len(batch), size_limits.TABLE_ROWS, "rows")
        self._batches = self._batches or [self.sheet.first]
        if self._ends_in_a_total():
            last = self._batches.pop()
            self._batches += [last.rows(np.arange(len(last) - 1))] if len(last) > 1 else []
            self.sheet.note_skipped(1)
            rows -= 1
        self.lines = np.concatenate([batch.lines for batch in self._batches])
        text = f"{self.sheet.path.name}: {counted(rows, 'row')}"
        renamed = [
            f"{quoted(self.sheet.header[i])} as {name}"
            for name, i in self.columns.items()
            if key(self.sheet.header[i]) != key(name) and name in self._synonyms
        ]
        text += f", reading {', '.join(renamed)}." if renamed else "."
        self.notes.say("read", self.table, text)

    def refuse(self, rows: np.ndarray | pd.Series, problem: str) -> None:
        """Stop at the first of these rows. In `problem`, <name> stands for its cell in a column."""
        if (rows := np.flatnonzero(rows)).size:
            problem = re.sub(r"<(\w+)>", lambda m: quoted(self._cells(m[1])[rows[0]]), problem)
            more = f" {counted(len(rows), 'row')} have this fault." if len(rows) > 1 else ""
            raise InputError(f"{self.sheet.place(self.lines[rows[0]])}: {problem}{more}")

    def text(self, name: str) -> pd.Series:
        return pd.Series([cell or None for cell in self._cells(name)], dtype="str")

    def ids(self, name: str, *, unique: bool = False) -> pd.Series:
        ids = self.text(name)
        self.refuse(ids.isna(), f"there is no {name}. Fill it in, or remove the row.")
        self.refuse(ids.duplicated() & unique, f"duplicate {name} <{name}>. Keep one row for each.")
        return ids

    def numbers(self, name: str, units: Mapping[str, float] | None = None) -> np.ndarray:
        """Floats with NaN for a blank, or integers if every cell is written as one."""
        values = self.read(name, partial(self.sheet.numbers, units=units))
        whole = (values % 1 == 0).all() and (np.abs(values) < 2**53).all()
        plain = whole and not any("." in cell for cell in self._cells(name))
        return values.astype(np.int64) if plain else values

    def flags(self, name: str) -> np.ndarray:
        """True or false. A blank is false."""
        return self.read(name, Memo(_truth, bool))

    def read(self, name: str, convert: Callable[[pa.Array], np.ndarray]) -> np.ndarray:
        column = self.columns[name]
        return np.concatenate([self.sheet.read(batch, column, convert) for batch in self._batches])

    def with_the_rest(self, ours: Mapping[str, object]) -> pd.DataFrame:
        """Return `ours` and every further column, as yes or no, numbers or text."""
        return pd.DataFrame({n: ours[n] if n in ours else self._typed(n) for n in self.columns})

    def _ends_in_a_total(self) -> bool:
        """Whether the last row has no id, and the sum of the ratings above it."""
        last = self._batches[-1].column(self.columns[self._required[0]])[-1].as_py()
        if last.strip() or "kva" not in self._required:
            return False
        kva = self.numbers("kva", {"kva": 1})
        return len(kva) > 2 and bool(np.isclose(kva[:-1].sum(), kva[-1]))

    def _typed(self, name: str) -> np.ndarray | pd.Series:
        cells = {cell.lower() for cell in self._cells(name)}
        if name.endswith("_id") or key(name) in map(key, self.settings.text_columns):
            return self.text(name)
        given = cells - MISSING
        flag = _FLAG_NAME.match(name)
        if given <= TRUTH.keys() and (flag or given & {"yes", "no", "y", "n", "true", "false"}):
            return self.flags(name)
        if (given or cells == {""}) and "m" not in cells and not any(map(_CODE.fullmatch, given)):
            with suppress(InputError):
                return self.numbers(name)
        if flag:
            self.notes.tally("warning", "not_yes_or_no", "Kept as text, not yes or no", [name])
        return self.text(name)

    def _cells(self, name: str) -> list[str]:
        cells = (batch.column(self.columns[name]).to_pylist() for batch in self._batches)
        return [clean_text(cell, self.sheet.verbatim) for part in cells for cell in part]

    def _judge(self, row: list[str], _: Rows) -> float:
        found = find_columns(row, self._synonyms, self.settings.columns)
        return sum(name in found for name in self._required) / len(self._required)

    def _name_columns(self) -> dict[str, int]:
        sheet, mapped = self.sheet, self.settings.columns
        found = {} if sheet.verbatim else find_columns(sheet.header, self._synonyms, mapped)
        ours = {columns[0]: name for name, columns in found.items()}
        for name, (first, *others) in found.items():
            same = [i for i in others if key(sheet.header[i]) == key(sheet.header[first])]
            if same and name not in mapped:
                raise InputError(
                    f"{sheet}: two columns are named {quoted(sheet.header[first])}. Rename one."
                )
        columns: dict[str, int] = {}
        for i, header in enumerate(sheet.header):
            name = ours.get(i) or (header if sheet.verbatim else "_".join(words(header)))
            while name in columns or (i not in ours and name in found):
                name += "_2"
            if name:
                columns[name] = i
        for name in self._required:
            if name not in columns:
                raise InputError(
                    f"{sheet}: there is no column '{name}' among {some(sheet.header, 8)}. Add it, "
                    "or name yours. " + set_it(f"{self.table}.columns.{name}", "NAME")
                )
        return columns


def _truth(cell: str) -> bool:
    text = cell.strip().lower()
    if text not in TRUTH and text not in MISSING:
        raise BadCell("is not yes or no. Write yes, no, 1 or 0.")
    return TRUTH.get(text, False)

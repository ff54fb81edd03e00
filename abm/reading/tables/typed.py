"""Formats whose cells have types, as the same text cells that a CSV file gives."""

import datetime as dt
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from abm.errors import InputError
from abm.reading import size_limits
from abm.reading.tables.cells import Batch
from abm.reading.tables.delimited import HEAD_ROWS

_BATCH_CELLS = 1_000_000


@contextmanager
def _opening(path: Path, kind: str) -> Iterator[None]:
    """A damaged file can make these libraries raise nearly anything."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        reason = str(error).partition("\n")[0][:120]
        raise InputError(
            f"{path}: cannot be read as {kind} ({reason}). Unpack it, or export it again."
        ) from None


class Parquet:
    """A `Source` that is read a column at a time. Copy it for another columnar format."""

    has_schema = True

    def __init__(self, path: Path) -> None:
        self.path = path

    def heads(self) -> Iterator[list[list[str]]]:
        with _opening(self.path, "Parquet"), self._open() as file:
            names = [re.sub(r"^__index_level_\d+__$", "index", n) for n in file.schema_arrow.names]
            first = next(file.iter_batches(5), None)
            columns = [_as_text(column).to_pylist() for column in first.columns] if first else []
        yield [names, *map(list, zip(*columns, strict=True))]

    def batches(
        self, skip: int, width: int, advance: Callable[[float], None] | None
    ) -> Iterator[Batch]:
        with _opening(self.path, "Parquet"), self._open() as file:
            done = 0
            for rows in file.iter_batches(max(_BATCH_CELLS // width, 100), use_threads=False):
                cells = pa.concat_arrays([_as_text(column) for column in rows.columns])
                yield Batch(cells, done + 1 + np.arange(len(rows)))
                done += len(rows)
                if advance:
                    advance(done / file.metadata.num_rows)

    def _open(self) -> Any:
        import pyarrow.parquet

        return pyarrow.parquet.ParquetFile(self.path, pre_buffer=False, buffer_size=16_384)


def _as_text(column: pa.Array) -> pa.Array:
    if pa.types.is_timestamp(column.type):
        coded = column.dictionary_encode()
        column = coded.dictionary.cast(pa.string()).take(coded.indices)
    elif pa.types.is_duration(column.type) or pa.types.is_nested(column.type):
        column = pa.array([_cell_text(value) for value in column.to_pylist()], pa.string())
    elif pa.types.is_floating(column.type):
        # Long ids held as floats would be written with an exponent.
        whole = pc.and_(pc.equal(column, pc.floor(column)), pc.less(pc.abs(column), 2.0**53))
        if pc.all(whole).as_py():
            column = column.cast(pa.int64())
    return column.cast(pa.string()).fill_null("")


class Worksheet:
    """A `Source` for one sheet of a workbook, read a row at a time."""

    has_schema = False

    def __init__(self, path: Path, title: str) -> None:
        self.path, self.title = path, title

    def heads(self) -> Iterator[list[list[str]]]:
        yield list(islice(self._rows(), HEAD_ROWS))

    def batches(
        self, skip: int, width: int, advance: Callable[[float], None] | None
    ) -> Iterator[Batch]:
        rows, line = islice(self._rows(), skip, None), skip + 1
        while part := list(islice(rows, _BATCH_CELLS // width + 1)):
            yield Batch.from_rows(part, range(line, line + len(part)), width)
            line += len(part)

    def _rows(self) -> Iterator[list[str]]:
        # A formula gives its stored result; with none stored, as in the id =1+1, its own text.
        results = enumerate(self._cells(results=True))
        for number, row in enumerate(self._cells(results=False)):
            if any(cell.data_type == "f" for cell in row):
                stored = next(cells for at, cells in results if at == number)
                pairs = zip(row, stored, strict=True)
                row = [b if b.value is not None or b.data_type == "str" else a for a, b in pairs]
            yield [_padded(cell) for cell in row]

    def _cells(self, *, results: bool) -> Iterator[Any]:
        with _workbook(self.path, results) as book:
            sheet = book[self.title]
            sheet.reset_dimensions()
            yield from sheet.iter_rows()


def worksheets(path: Path) -> list[Worksheet]:
    with _opening(path, "a workbook"), zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    size_limits.check(path, size, size_limits.UNPACKED_BYTES, "bytes unpacked", "Save it as CSV.")
    with _workbook(path, results=False) as book:
        return [Worksheet(path, s.title) for s in book.worksheets if s.sheet_state == "visible"]


@contextmanager
def _workbook(path: Path, results: bool) -> Iterator[Any]:
    import openpyxl

    with _opening(path, "a workbook"), path.open("rb") as file:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=results)
        with closing(book):
            yield book


def _padded(cell: Any) -> str:
    """The id 007 may be held as the number 7 with the format 000."""
    if type(cell.value) is int and not (cell.number_format or "General").strip("0"):
        return str(cell.value).zfill(len(cell.number_format))
    return _cell_text(cell.value)


def _cell_text(value: Any) -> str:
    if isinstance(value, dt.datetime) and value < dt.datetime(1900, 1, 2):
        value = value - dt.datetime(1899, 12, 31)  # how Excel holds 24:00
    if isinstance(value, dt.timedelta):
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else str(value)

"""Rows whose columns keep their types. Text is made only of the columns that are read as text."""

import datetime as dt
from collections.abc import Callable, Collection, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from abm.reading.tables.cells import Batch

_YEARS = np.array(["1971", "2200"], "M8[m]")  # outside these, a date may stand for a time of day
_TENS = np.array([float(10**power) for power in range(20)])


class TypedBatch(Batch):
    """A batch of Arrow columns, any of which gives the same text that a CSV file would hold."""

    def __init__(self, arrays: Sequence[pa.Array], lines: np.ndarray) -> None:
        self.arrays, self.lines, self.misfits = arrays, lines, {}
        self._texts: dict[int, pa.Array] = {}

    @cached_property
    def cells(self) -> pa.Array:  # type: ignore[override]
        return self.columns(range(len(self.arrays)))

    def column(self, index: int) -> pa.Array:
        if index not in self._texts:
            self._texts[index] = as_text(self.arrays[index])
        return self._texts[index]

    def columns(self, indices: Sequence[int]) -> pa.Array:
        return pa.concat_arrays([self.column(i) for i in indices])

    def is_numeric(self, index: int) -> bool:
        return holds_numbers(self.arrays[index].type)

    def is_stamped(self, index: int) -> bool:
        array = self.arrays[index]
        return pa.types.is_timestamp(array.type) and not array.type.tz and not array.null_count

    def numbers(self, indices: Sequence[int]) -> np.ndarray | None:
        arrays = [self.arrays[i] for i in indices]
        if not all(map(self.is_numeric, indices)):
            return None
        if len({array.type for array in arrays}) == 1:
            arrays = [pa.concat_arrays(arrays)]
        values = np.concatenate([widened(a.to_numpy(zero_copy_only=False)) for a in arrays])
        return None if np.isinf(values).any() else values

    def minutes(self, index: int) -> np.ndarray | None:
        if not self.is_stamped(index):
            return None
        stamps = self.arrays[index].to_numpy()
        minutes = stamps.astype("M8[m]")
        plain = (minutes == stamps) & (minutes >= _YEARS[0]) & (minutes < _YEARS[1])
        return minutes.astype(np.int32) if plain.all() else None


class PartBatch(TypedBatch):
    """A batch whose `unread` columns hold numbers, and are taken from the `whole` if asked for."""

    def __init__(
        self, part: TypedBatch, unread: Collection[int], whole: Callable[[], TypedBatch]
    ) -> None:
        super().__init__(part.arrays, part.lines)
        self.unread, self._whole = unread, whole

    def column(self, index: int) -> pa.Array:
        self._read([index])
        return super().column(index)

    def is_numeric(self, index: int) -> bool:
        return index in self.unread or super().is_numeric(index)

    def numbers(self, indices: Sequence[int]) -> np.ndarray | None:
        self._read(indices)
        return super().numbers(indices)

    def _read(self, indices: Sequence[int]) -> None:
        if any(i in self.unread for i in indices):
            self.arrays, self.unread = self._whole().arrays, ()


def holds_numbers(kind: pa.DataType) -> bool:
    return pa.types.is_float32(kind) or pa.types.is_float64(kind) or pa.types.is_integer(kind)


def widened(values: np.ndarray) -> np.ndarray:
    """As 64-bit floats. A 32-bit 0.1 stands for 0.1, and not for 0.10000000149."""
    wide = values.astype(float)
    if values.dtype != np.float32:
        return wide
    # No two decimals of six digits share a 32-bit float, so one that fits is the one that is meant.
    # If none does, one of seven, eight or nine digits will.
    powers = np.log10(np.fmin(np.fmax(np.abs(values), 1e-13), 1e5))
    scale, open_ = _TENS[(5 - np.floor(powers)).astype(int)], np.isfinite(values)
    found = wide
    for _ in range(4):
        short = np.rint(wide * scale) / scale
        fits = open_ & (short.astype(np.float32) == values)
        found, open_, scale = np.where(fits, short, found), open_ & ~fits, 10 * scale
        if not open_.any():
            break
    return found


def as_text(column: pa.Array) -> pa.Array:
    if pa.types.is_timestamp(column.type):
        coded = column.dictionary_encode()
        column = coded.dictionary.cast(pa.string()).take(coded.indices)
    elif pa.types.is_duration(column.type) or pa.types.is_nested(column.type):
        column = pa.array([cell_text(value) for value in column.to_pylist()], pa.string())
    elif pa.types.is_floating(column.type) and not (len(column) and (column[0].as_py() or 0) % 1):
        # Long ids held as floats would be written with an exponent.
        whole = pc.and_(pc.equal(column, pc.floor(column)), pc.less(pc.abs(column), 2.0**53))
        if pc.all(whole).as_py():
            column = column.cast(pa.int64())
    text = column.cast(pa.string())
    return text.fill_null("") if text.null_count else text


def cell_text(value: Any) -> str:
    if isinstance(value, dt.datetime) and value < dt.datetime(1900, 1, 2):
        value = value - dt.datetime(1899, 12, 31)  # how Excel holds 24:00
    if isinstance(value, dt.timedelta):
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else str(value)

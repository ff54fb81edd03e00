"""A year cut into stretches of a few days, which kernels run side by side, one to a lane.

An array *by lane* has a row for each hour of a stretch, and a column for each stretch.
Hours past the year's end have no load, and do not count toward ageing.
"""

from typing import Any

import numpy as np

from abm.kernels.compiling import fused_inlined, fused_kernel
from abm.kernels.elementary import f32
from abm.kernels.lanes import NARROW, TILE, WIDE, prefetch, read, transpose_tile, write

DAYS = 6  # in a stretch
HOURS = 24 * DAYS
_FIRST_DAYS = DAYS * np.arange(WIDE, dtype=f32)
_CACHE_LINE = 16  # float32 values


def aligned(values: np.ndarray) -> np.ndarray:
    """Return a float32 copy that starts on a cache line, so that no vector straddles two."""
    room = np.empty(values.size + _CACHE_LINE, f32)
    start = -room.ctypes.data // room.itemsize % _CACHE_LINE
    copy = room[start : start + values.size].reshape(values.shape)
    copy[:] = values
    return copy


def padded(hourly: Any = ()) -> np.ndarray:
    """Return a year's values in order, followed by zeros that fill the last stretches."""
    return aligned(np.concatenate([hourly, np.zeros(WIDE * HOURS - len(hourly))]))


def by_lane(hourly: Any = ()) -> np.ndarray:
    """Return a year's values as [hour of the stretch, stretch]."""
    return aligned(padded(hourly).reshape(WIDE, HOURS).T)


@fused_inlined
def get(rows: np.ndarray, row: int) -> Any:
    return read(rows, row * WIDE, WIDE)


@fused_inlined
def put(rows: np.ndarray, row: int, lanes: Any) -> None:
    write(rows, row * WIDE, lanes)


@fused_kernel
def take_day(hourly: np.ndarray, day: int, rows: np.ndarray) -> None:
    """Fill the first 24 `rows` with that day of every stretch of a `padded` year."""
    for lane in range(0, WIDE, NARROW):
        for hour in range(0, 24, TILE):
            tile = transpose_tile(hourly, lane * HOURS + 24 * day + hour, HOURS)
            for i in range(TILE):
                write(rows, (hour + i) * WIDE + lane, tile[i])


@fused_inlined
def in_year(day: int, hours: int) -> Any:
    """Return, for each lane, whether that day of its stretch lies within a year of `hours`."""
    return get(_FIRST_DAYS, 0) < hours // 24 - day


@fused_inlined
def prefetch_part(hourly: np.ndarray, part: int) -> None:
    """Start fetching one of the 2 × `HOURS` parts of a year from memory."""
    for at in range(0, WIDE // 2, _CACHE_LINE):
        prefetch(hourly, part * (WIDE // 2) + at)

"""Arrays that wait for their turn: in memory while they fit easily, and the rest on disk."""

import threading
import weakref

import numpy as np

from abm.reading import size_limits
from abm.reading.loads.spill import scratch_file


class ArrayStore:
    """Keeps arrays, which must not be changed afterwards, and gives back parts of them."""

    def __init__(self) -> None:
        self._arrays: list[np.ndarray | int] = []  # each array, or its place in the file
        self._bytes = self._end = 0
        self._file, self._lock = scratch_file(), threading.Lock()
        weakref.finalize(self, self._file.close)

    def put(self, values: np.ndarray) -> int:
        """Keep an array, and return its number."""
        values = values.ravel()
        self._bytes += values.nbytes
        if self._bytes <= size_limits.HELD_BYTES:
            self._arrays.append(values)
        else:
            self._arrays.append(self._end)
            self._file.seek(self._end)
            self._end += self._file.write(values.data)
        return len(self._arrays) - 1

    def get(self, number: int, start: int, out: np.ndarray) -> None:
        """Fill `out`, a row of the array's own type, with its values from `start` on."""
        if isinstance(kept := self._arrays[number], np.ndarray):
            out[:] = kept[start : start + len(out)]
            return
        with self._lock:
            self._file.seek(kept + start * out.itemsize)
            self._file.readinto(out.data)

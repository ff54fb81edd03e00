"""Readings in any order go in, and come out meter by meter. They wait on disk, not in memory."""

import tempfile
from collections.abc import Iterator

import numpy as np

from abm.reading import size_limits
from abm.reading.tables.stamps import NO_OFFSET
from abm.text import quoted

# Bits of a reading's `flags`. With neither of a pair, the file did not say.
POWER, ENERGY = 1, 2
STARTS, ENDS = 4, 8
NUMBERED = 16  # its time is a count of the day's intervals
EXTRA = 32  # and lies in a 25th hour
REGISTER = 64  # it is said to be a running total
SURE = 128  # and its values cannot overturn what is said, either way

READING = np.dtype(
    [
        ("value", "f8"),  # kW or kWh; power sent to the grid is negative
        ("time", "i4"),  # minutes since 1970 on the local clock
        ("offset", "i2"),
        ("minutes", "u1"),  # 0 if the file gives no length
        ("channel", "u1"),
        ("flags", "u1"),
        ("seat", "u1"),  # which meter of its bucket
    ]
)
_BUCKET_METERS = 16
RUN_READINGS = 2_000_000
TOO_MANY = "Remove repeated rows, or export fewer years or longer intervals."


def scratch_file() -> "tempfile.SpooledTemporaryFile[bytes]":
    """A file that stays in memory while small, and vanishes however the process ends."""
    return tempfile.SpooledTemporaryFile(32_000_000)


def take(readings: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Select rows, several times faster than NumPy does field by field."""
    return readings.view(f"V{READING.itemsize}")[rows].view(READING)


class Spill:
    """Sorts readings on disk: each run of them is written in buckets of a few meters."""

    def __init__(self) -> None:
        self.ids: dict[str, int] = {}
        self.files: list[str] = []  # where each meter was first seen
        self.count = 0
        self._counts = np.zeros(0, np.int64)  # of each meter's readings on disk
        self._file = scratch_file()
        self._waiting: list[tuple[np.ndarray, np.ndarray]] = []
        self._waiting_count = 0
        self._runs: list[tuple[int, np.ndarray]] = []

    def close(self) -> None:
        self._file.close()

    def meter(self, name: str, file: str) -> int:
        if name not in self.ids:
            size_limits.check(file, len(self.ids) + 1, size_limits.METERS, "meters")
            self.ids[name] = len(self.ids)
            self.files.append(file)
        return self.ids[name]

    def add(self, meter: np.ndarray | int, value: np.ndarray, **fields: np.ndarray | int) -> None:
        """Add readings, leaving out NaN. Every argument is broadcast to the shape of `value`."""
        readings: np.ndarray = np.zeros(value.shape, READING)
        for name, field in {"offset": NO_OFFSET, "value": value, **fields}.items():
            readings[name] = field
        readings["seat"] = np.mod(meter, _BUCKET_METERS)
        meters, readings = np.broadcast_to(meter, value.shape).ravel(), readings.ravel()
        if not (there := ~np.isnan(value.ravel())).all():
            meters, readings = meters[there], take(readings, there)
        self._waiting.append((meters.astype(np.int32), readings.view(f"V{READING.itemsize}")))
        self._waiting_count += len(readings)
        self.count += len(readings)
        if self._waiting_count >= RUN_READINGS:
            self._write_run()

    def by_meter(self) -> Iterator[tuple[str, str, np.ndarray]]:
        """Yield each meter's id, file and readings, in the order in which they were added."""
        self._write_run()
        names = list(self.ids)
        for bucket, first in enumerate(range(0, len(names), _BUCKET_METERS)):
            # A bucket too large to hold is read again for each of its meters.
            large = self._counts[first : first + _BUCKET_METERS].sum() > size_limits.METER_READINGS
            held = [] if large else [_seated(b"".join(self._parts(bucket)))]
            for seat, name in enumerate(names[first : first + _BUCKET_METERS]):
                parts = held or map(_seated, self._parts(bucket))
                own = [take(part, np.flatnonzero(seats == seat)) for part, seats in parts]
                yield name, self.files[first + seat], np.concatenate(own) if large else own[0]

    def _parts(self, bucket: int) -> Iterator[bytes]:
        for start, edges in self._runs:
            if bucket + 1 < len(edges) and (count := int(edges[bucket + 1] - edges[bucket])):
                self._file.seek(start + int(edges[bucket]) * READING.itemsize)
                yield self._file.read(count * READING.itemsize)

    def _write_run(self) -> None:
        if self._waiting_count:
            meters, readings = (np.concatenate(part) for part in zip(*self._waiting, strict=True))
            self._count(meters)
            bucket = meters // _BUCKET_METERS
            # NumPy sorts 16-bit keys in linear time.
            order = np.argsort(bucket.astype(np.min_scalar_type(bucket.max())), kind="stable")
            edges = np.concatenate([[0], np.bincount(bucket).cumsum()]).astype(np.int32)
            self._runs.append((self._file.tell(), edges))
            self._file.write(readings[order].view(np.uint8).data)
        self._waiting, self._waiting_count = [], 0

    def _count(self, meters: np.ndarray) -> None:
        counts = np.bincount(meters, minlength=len(self.ids))
        counts[: len(self._counts)] += self._counts
        self._counts, most = counts, int(counts.argmax())
        where = f"{self.files[most]}: meter {quoted(list(self.ids)[most])}"
        size_limits.check(where, counts[most], size_limits.METER_READINGS, "readings", TOO_MANY)


def _seated(data: bytes) -> tuple[np.ndarray, np.ndarray]:
    readings = np.frombuffer(data, READING)
    return readings, np.ascontiguousarray(readings["seat"])

"""Limits on the size of input, set above what utilities bring."""

import io
import re
from typing import IO

from abm.errors import InputError

LINE_CHARACTERS = 16_000_000
TABLE_BYTES = 2_000_000_000
TABLE_ROWS = 5_000_000
LOAD_FILE_BYTES = 500_000_000_000
UNPACKED_BYTES = 2_000_000_000
ZIP_BYTES = 50_000_000_000
GZIP_RATIO = 500
HISTORY_YEARS = 30
CUSTOMERS = 10_000
METERS = 5_000_000
METERS_IN_MEMORY = 300_000
METER_READINGS = 10_000_000
WEATHER_ROWS = 10_000_000
WEATHER_YEARS = 300
EPW_LINES = 1_000_000
HOURS_A_READING = 100
COLUMNS = 1_000_000
BLANK_CHARACTERS = 2_000_000
PADDED_CELLS = 50_000_000
BATCH_CHARACTERS = 500_000_000
SHEET_ROWS = 1_048_576  # Excel's own
XML_TAGS = 1_000_000
HELD_BYTES = 150_000_000  # refuses nothing: loads beyond it wait on disk

SPLIT_IT = "Check that it is the right file, or split it."
STRAY_DATES = "Correct or remove the stray dates."


def check(where: object, size: float, limit: int, what: str, cure: str = SPLIT_IT) -> None:
    if size > limit:
        raise InputError(f"{where}: over the limit of {limit:,} {what}. {cure}")


def check_emptiness(where: object, meter_hours: int, readings: int) -> None:
    """Refuse a few readings so far apart that the empty hours between them would fill memory."""
    if meter_hours > 50_000_000:
        check(where, meter_hours / readings, HOURS_A_READING, "hours a reading", STRAY_DATES)


def check_compression(where: object, unpacked: int, packed: int) -> None:
    """Refuse a large file that swells far more than any table does when it is unpacked."""
    if unpacked > 100_000_000:
        check(where, unpacked / packed, GZIP_RATIO, "times compression")


class BoundedXml:
    """A stream of XML that must keep coming to a record's end, since a parser holds all before it.

    `records` are the names of the elements that the reader lets go of, as a regular expression.
    """

    def __init__(
        self, where: object, stream: IO[bytes] | io.BufferedIOBase, packed: int, records: bytes
    ) -> None:
        self._where, self._stream, self._packed = where, stream, packed
        self._end = re.compile(rb"(?:" + records + rb")[>\s]")
        self._total = self._bytes = self._tags = 0

    def read(self, size: int = 65_536) -> bytes:
        data = self._stream.read(size)
        if self._end.search(data.replace(b"\0", b"")):  # in UTF-16 too
            self._bytes = self._tags = 0
        self._total += len(data)
        self._bytes += len(data)
        self._tags += data.count(b"<")
        check(self._where, self._total, UNPACKED_BYTES, "bytes of XML")
        check(self._where, self._bytes, LINE_CHARACTERS, "bytes of XML in one row or reading")
        check(self._where, self._tags, XML_TAGS, "XML tags in one row or reading")
        check_compression(self._where, self._total, self._packed)
        return data

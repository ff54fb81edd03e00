"""What `Sheet` needs of a file, whatever its format."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Protocol

from abm.reading.tables.cells import Batch

OUTER_COLUMNS = 40  # at each side of a table: a header is judged by the cells below these alone


class Source(Protocol):
    """One table in a file, given as text cells.

    Attributes:
        path: The file.
        has_schema: True if the format stores the columns' names apart from the data. The first
            row of `heads` is then the header, and the next is never taken for a row of units.
            False if people lay the rows out themselves, as in CSV or a worksheet.
    """

    path: Path
    has_schema: bool

    def heads(self) -> Iterator[list[list[str]]]:
        """Yield the first rows, header included, once for each way that they might be split.

        With a schema, cells may be left blank but for the header and the `OUTER_COLUMNS`.
        """

    def batches(
        self, skip: int, width: int, advance: Callable[[float], None] | None
    ) -> Iterator[Batch]:
        """Yield the data rows, some at a time.

        Args:
            skip: How many rows of `heads` come before the data. With a schema, always 1.
            width: How many cells each row must have.
            advance: If given, it may be called with the share of the file that is read, 0 to 1.
        """

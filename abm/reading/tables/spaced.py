"""Text whose cells are parted by spaces, lined up in columns or not."""

import re
from collections.abc import Callable, Iterator
from itertools import islice

from abm.reading.tables.cells import Batch, Rows
from abm.reading.tables.delimited import Delimited

_RUN = r"\S+(?:(?<=\d)[\xa0\u2009\u202f]\d{3}\S*)*"  # these spaces mark thousands
# A unit in brackets, AM or PM belongs to the word before it, and # to the word after it.
_WORD = rf"""(?:\# ?)?(?:"[^"]*"|{_RUN})(?:\ [(\[][^)\]]{{0,50}}[)\]]|\ [AaPp][Mm]\b)*"""
_STAMP = r"(?:\d+[-/.]\w+[-/.]\d+\ +(?=\d\d?:\d\d)|(?i:date\ (?=time\b)))?"
_WAYS = [
    re.compile(rf"{_RUN}(?: {_RUN})*"),  # two spaces or more part the cells
    re.compile(_WORD),
    re.compile(_STAMP + _WORD),
]
_RULE = re.compile(r"[-=_+\s]{4,}")
_PROSE = re.compile(r".*(?:\D: | = )")


class SpaceSeparated:
    """A `Source` that splits a text file's lines in the way that gives the evenest rows."""

    has_schema = False
    delimiter = " "

    def __init__(self, text: Delimited) -> None:
        self.path, self._text = text.path, text
        self._lines = text.first_lines()
        # Words of a header may match a row's cells by chance, so wide gaps win a close race.
        self._way = max(_WAYS, key=lambda w: len(self._evenest(w)) * (1.2 if w is _WAYS[0] else 1))
        even = self._evenest(self._way)
        self._width = len(even[0]) if even else 0
        # If the first rows line up, a cell's place shows which of a short row's cells are blank.
        self._spans = [
            (min(cell.start() for cell in column), max(cell.end() for cell in column))
            for column in zip(*even, strict=True)
        ]
        gaps = zip(self._spans, self._spans[1:], strict=False)
        if self._way is not _WAYS[0] or any(left[1] >= right[0] for left, right in gaps):
            self._spans = []

    def heads(self) -> Iterator[Rows]:
        if self._width:
            yield [self._split(line) for line in self._lines]

    def batches(
        self, skip: int, width: int, advance: Callable[[float], None] | None
    ) -> Iterator[Batch]:
        rows = map(self._split, islice(self._text.lines(advance), skip, None))
        line = skip + 1
        while part := list(islice(rows, 500_000 // width + 1)):
            # A short row does not say which of its cells is missing.
            misfits = {
                n: row for n, row in enumerate(part, line) if len(row) > 1 and len(row) != width
            }
            yield Batch.from_rows(part, range(line, line + len(part)), width, misfits)
            line += len(part)

    def _split(self, line: str) -> list[str]:
        if _RULE.fullmatch(line):
            return []
        cells = list(self._way.finditer(line))
        misfit = len(cells) != self._width
        if _PROSE.match(line) or (misfit and line.startswith("#")):
            return [line.strip()]
        texts = [cell[0].strip('"') for cell in cells]
        if self._spans and len(cells) < self._width <= 100:
            under = [
                [i for i, (a, b) in enumerate(self._spans) if a < cell.end() and cell.start() < b]
                for cell in cells
            ]
            placed = {at[0]: text for at, text in zip(under, texts, strict=True) if len(at) == 1}
            if len(placed) == len(cells):
                return [placed.get(i, "") for i in range(self._width)]
        return texts

    def _evenest(self, way: re.Pattern[str]) -> list[list[re.Match[str]]]:
        """The lines with as many cells as a header has, for the header that most lines fit."""
        rows = [list(way.finditer(line)) for line in self._lines if not _RULE.fullmatch(line)]
        rows = [row for row in rows if len(row) > 1 and not _PROSE.match(row[0].string)]
        widths = {len(row) for row in rows if not row[0][0][0].isdigit()}
        return max(([row for row in rows if len(row) == n] for n in widths), key=len, default=[])

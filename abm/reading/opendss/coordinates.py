"""A model's files of bus coordinates, which have often been through a spreadsheet."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from abm.reading.opendss.script import script_lines, words

_BRACKETED = re.compile(r"""(?<![^\s,])(["']?)\(\s*(\d+\.?\d*|\.\d+)\s*\)\1(?![^\s,])""")
# Four numbers, parted by commas and by blanks in turn: decimal commas, or spaces in thousands.
_SPLIT_NUMBERS = re.compile(r"\d,\d+\s+[-+]?\d+,\d|\d\s\d{3}[\d.]*\s*,\s*[-+]?\d|,\s*-?\d+ \d{3}\b")


@dataclass
class BusCoordinates:
    """`xy` is by lower-case bus name. `bracketed` has the buses with a number such as (3.25)."""

    xy: dict[str, tuple[float, float]] = field(default_factory=dict)
    bracketed: list[str] = field(default_factory=list)

    def read(self, path: Path, *, swap: bool) -> list[int]:
        """Add a file's rows, and return the numbers of the lines that could not be read."""
        unread = []
        for row, (number, line) in enumerate(script_lines(path)):
            # OpenDSS would drop the brackets, but only a spreadsheet writes them, for a minus.
            signed = _BRACKETED.sub(r"-\2", line)
            cells = [word.value for word in words(signed)]
            whole = len(cells) == 3 or not _SPLIT_NUMBERS.search(signed)
            if whole and self.add([*cells[:1], *cells[2:0:-1]] if swap else cells[:3]):
                self.bracketed += cells[:1] * (cells[:3] != [w.value for w in words(line)][:3])
            elif cells and (row or len(cells) < 3 or not whole):  # the first row may be a header
                unread.append(number)
        return unread

    def add(self, cells: list[str]) -> bool:
        try:
            bus, x, y = cells
            self.xy[bus.lower()] = (float(x), float(y))
        except ValueError:
            return False
        return True

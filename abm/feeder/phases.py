"""How many phases a line or a transformer has, however a GIS writes it."""

import re

import numpy as np
import pandas as pd

# Headers of a column of phases, in lower-case letters alone, the likeliest first. Under those of
# the second kind, a number may also say which phase a unit is on.
COUNT_HEADERS = (
    *("phases", "phasecount", "phasescount", "nphases", "numphases", "noofphases"),
    *("numberphases", "numberofphases", "numofphases"),
)
NAME_HEADERS = ("phase", "phasing", "phasedesignation", "phasecode")
_WORDS = {"SINGLE": 1, "SPLIT": 1, "ONE": 1, "TWO": 2, "THREE": 3, "1": 1, "2": 2, "3": 3}
_COUNTED = re.compile(rf"({'|'.join(_WORDS)})(?:P|PH|PHASES?|Ø|Φ)?")
_LETTERED = re.compile(r"(?:PH|PHASES?)?([ABC]{1,3}|[RYB]{1,3}|[RST]{1,3}|(?:L[123]){1,3})N?")


def phase_counts(cells: pd.Series, blank: float = np.nan) -> pd.Series:
    """Read counts (3, "3PH", "three phase") or the phases' names ("A", "A-B", "ABCN", "L1").

    Returns:
        1, 2 or 3 for each cell. An empty cell gives `blank`, and anything else gives 0.
    """
    text = cells.astype("str").fillna("").str.strip()
    counts = text.map({cell: _count(cell) if cell else blank for cell in text.unique()})
    return counts.astype(float)


def _count(cell: str) -> int:
    if whole := re.fullmatch(r"\+?0*([123])(\.0*)?", cell):
        return int(whole[1])
    plain = re.sub(r"(?<=\w)[\s,/&+_-]+", "", cell.upper())
    if counted := _COUNTED.fullmatch(plain):
        return _WORDS[counted[1]]
    lettered = _LETTERED.fullmatch(plain)
    return len(lettered[1].replace("L", "")) if lettered else 0

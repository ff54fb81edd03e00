"""Rows that a table has for its reader's sake: units, comments, totals and its header again."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from abm.reading.tables.cells import Batch, flags

TOTAL = r"(?i)^((grand |sub)?totals?|summe):?$"
REMARK = (
    r"(?i)^(# |```|\*|\(?\d+ (rows?|records?)\b"
    r"|(generated|exported|printed|source|notes?|page|end of|disclaimer)[ :])"
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|[km]?(wh?|var?h?)|(°|deg(rees)? ?)[cf]|-[-+]*|[–$€£%#]"
    r"|units?|text|usd|year|count|m|ft|km"
    r"|local( time)?|utc|date|time|[ymdhs]{2,4}([-/.: ][ymdhs]{2,4})+|celsius|fahrenheit",
    re.IGNORECASE,
)


def are_units(row: list[str]) -> bool:
    named = [cell for cell in row if cell]
    # A bare C or F could be an id, unless the first cell, an id or a date, is not a value either.
    bare = ("C", "F") if row and (not row[0] or _UNIT.fullmatch(row[0])) else ()
    return bool(named) and all(_UNIT.fullmatch(cell) or cell in bare for cell in named)


def without_clutter(batch: Batch, header: list[str], verbatim: bool) -> tuple[Batch, int]:
    """Drop empty rows, comments, totals and repeats of the header. Count all but the first."""
    if not len(batch) or batch.is_stamped(0):
        return batch, 0
    starts = pc.unique(batch.column(0))
    trimmed = pc.utf8_trim_whitespace(starts)
    odd = pc.or_(
        pc.match_substring_regex(trimmed, f"({TOTAL})|({REMARK})|^$"),
        pc.equal(trimmed, header[0]),
    )
    if not flags(odd).any():
        return batch, 0
    suspects = np.flatnonzero(flags(pc.is_in(batch.column(0), starts.filter(odd))))
    cells = pc.utf8_trim_whitespace(batch.rows(suspects).cells)
    shape = (len(header), len(suspects))
    filled = flags(pc.not_equal(cells, "")).reshape(shape)
    leading = cells.take(filled.argmax(axis=0) * len(suspects) + np.arange(len(suspects)))
    names = pa.array(header).take(np.arange(shape[0]).repeat(shape[1]))
    clutter = (
        flags(pc.match_substring_regex(leading, TOTAL))
        | flags(pc.equal(cells, names)).reshape(shape).all(axis=0)
        | (flags(pc.match_substring_regex(leading, REMARK)) & (filled.sum(axis=0) == 1))
    ) & (not verbatim)
    kept = np.delete(np.arange(len(batch)), suspects[clutter | ~filled.any(axis=0)])
    return batch.rows(kept), int(clutter.sum())

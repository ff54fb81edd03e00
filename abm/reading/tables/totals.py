"""Leave out the rows of a time series that sum up the others."""

from collections.abc import Callable, Iterator
from itertools import chain, pairwise

import numpy as np
import pyarrow.compute as pc

from abm.reading.tables.cells import Batch, flags
from abm.reading.tables.sheet import Sheet
from abm.reading.tables.time_words import SUMMARY


def without_totals(
    sheet: Sheet,
    date: int | None,
    owner: int = 0,
    advance: Callable[[float], None] | None = None,
    *,
    counting: bool = True,
) -> Iterator[Batch]:
    """Yield the sheet's rows, given its columns of dates and of ids.

    A total has no date. It has a word such as Sum, or else it comes last and has no id either.
    """
    for batch, following in pairwise(chain(sheet.batches(advance, counting=counting), [None])):
        assert batch is not None
        if date is not None and (totals := _totals(batch, date, owner, following is None)):
            if counting:
                sheet.note_skipped(len(totals))
            batch = batch.rows(np.delete(np.arange(len(batch)), totals))
        if len(batch):
            yield batch


def _totals(batch: Batch, date: int, owner: int, at_end: bool) -> list[int]:
    if batch.is_stamped(date):
        return []
    column = batch.column(date)
    # Most dates start with a digit, and comparing is far quicker than matching.
    texts = pc.unique(column.filter(pc.or_(pc.less(column, "0"), pc.greater(column, ":"))))
    odd = texts.filter(pc.match_substring_regex(texts, r"^\D*$"))
    if not len(odd):
        return []
    undated = np.flatnonzero(flags(pc.is_in(column, odd)))
    cells = batch.rows(undated).cells
    worded = flags(pc.match_substring_regex(cells, SUMMARY)).reshape(-1, len(undated))
    if at_end and undated[-1] == len(batch) - 1:
        worded[0, -1] |= not any(batch.column(i)[-1].as_py().strip() for i in (owner, date))
    return undated[worded.any(axis=0)].tolist()

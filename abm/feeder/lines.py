"""A feeder's lines in the graph's order, with what is known of their ratings and impedances."""

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.feeder.feeder import Feeder
from abm.feeder.phases import phase_counts

# The lowest and highest value of each optional column, and what to give.
LINE_NUMBERS = {
    "rating_kva": (1, 1e7, "the kVA of all its phases together, from 1 up"),
    "rating_a": (1, 1e5, "the amperes of one phase, from 1 up"),
    "kv": (1, 200, "the feeder's kV between phases, such as 12.47"),
    "phases": (1, 3, "1, 2 or 3"),
    "r_ohm": (0, 1e3, "the ohms of one phase over its whole length, from 0 to 1,000"),
    "x_ohm": (0, 1e3, "the ohms of one phase over its whole length, from 0 to 1,000"),
}
NEED_KV = {"rating_a", "r_ohm"}  # without either, kv and phases are unused and may hold anything


def line_ends(feeder: Feeder) -> list[tuple[str, str]]:
    """The two buses of each line, the one nearer the substation first."""
    return [(a[1], b[1]) for a, b in feeder.graph.edges if a[0] == b[0] == "bus"]


def line_facts(feeder: Feeder) -> pd.DataFrame:
    """`from_bus`, `to_bus` and all of `LINE_NUMBERS`, in the order of `line_ends`.

    What is not known is NaN, but `phases` is 3. Rows that join the same buses are one line: their
    ratings add up, and its other values are the first row's.
    """
    ends = pd.DataFrame(line_ends(feeder), columns=["from_bus", "to_bus"], dtype=str)
    if feeder.lines is None or ends.empty:
        return ends.assign(**dict.fromkeys(LINE_NUMBERS, np.nan))
    lines = feeder.lines.reset_index(drop=True)
    if not NEED_KV & {*lines}:
        lines = lines.drop(columns=["kv", "phases"], errors="ignore")
    given = pd.DataFrame({name: _numbers(lines, name) for name in LINE_NUMBERS})
    given["phases"] = given["phases"].fillna(3)
    if given["kv"].nunique() == 1:
        given["kv"] = given["kv"].max()
    from_amperes = given["rating_a"] * given["kv"] / np.sqrt(3) * given["phases"]
    given["rating_kva"] = given["rating_kva"].fillna(from_amperes)
    row_of = {frozenset(pair): row for row, pair in enumerate(line_ends(feeder))}
    pairs = zip(lines["from_bus"], lines["to_bus"], strict=True)
    same = given.groupby(np.array([row_of[frozenset(pair)] for pair in pairs]))
    total_kva = same["rating_kva"].sum().where(same["rating_kva"].count() == same.size())
    return ends.join(same.first().assign(rating_kva=total_kva))


def _numbers(lines: pd.DataFrame, name: str) -> pd.Series:
    cells, (low, high, wanted) = lines.reindex(columns=[name])[name], LINE_NUMBERS[name]
    numbers = phase_counts(cells) if name == "phases" else pd.to_numeric(cells, errors="coerce")
    values = numbers.astype(float)
    if (bad := cells.notna() & ~values.between(low, high)).any():
        line = lines[bad].iloc[0]
        raise InputError(
            f"lines.csv: the line from '{line['from_bus']}' to '{line['to_bus']}' has {name} "
            f"{line[name]}. Give {wanted}, or leave it empty."
        )
    return values

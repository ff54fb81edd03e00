"""What the utility has already bought: its open orders, and the spares in its yard.

Each table's checks are stated once, as faults, so that a reader can name the line of a file and
`Feeder` the row of a table. A fault is the rows that have it, and a text in which <name> stands
for a row's cell in that column. The text's first sentence is what is wrong, and the rest the cure.
"""

import re
from collections.abc import Collection, Iterable, Iterator

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.feeder.phases import phase_counts
from abm.text import did_you_mean, quoted

RowFaults = Iterator[tuple[pd.Series, str]]

ORDER_TYPES = {"transformer_id": "str", "new_kva": "float64", "year": "int64"}
SPARE_TYPES = {"kva": "float64", "phases": "int64", "count": "int64"}
_FIRST_YEAR, _LAST_YEAR = 2000, 2100
_MOST_SPARES = 1_000_000


def order_faults(orders: pd.DataFrame) -> RowFaults:
    """Find the faults of open orders, whose `new_kva` and `year` are numbers or NaN."""
    ids = orders["transformer_id"]
    yield (
        ids.duplicated(keep=False) & ids.notna(),
        "transformer <transformer_id> has more than one open order. Keep one row for each.",
    )
    yield from _size_faults(orders, "new_kva", "Give the nameplate kVA of the new unit, above 0.")
    cure = "Give the calendar year in which the new unit goes into service, such as 2027."
    yield from _faults(orders, "year", _whole(orders["year"], _FIRST_YEAR, _LAST_YEAR), cure)


def spare_faults(spares: pd.DataFrame) -> RowFaults:
    """Find the faults of spares, whose `kva`, `phases` and `count` are numbers or NaN."""
    yield from _size_faults(spares, "kva", "Give the nameplate kVA of the spares, above 0.")
    cure = f"Give how many are in the yard, as a whole number from 0 to {_MOST_SPARES:,}."
    yield from _faults(spares, "count", _whole(spares["count"], 0, _MOST_SPARES), cure)
    yield ~spares["phases"].isin([1, 3]), "phases is <phases>. Give 1 or 3, or leave it empty."


def unknown_transformer(name: str, known: Collection[str]) -> tuple[str, str]:
    """Say what is wrong with an order for a transformer that is not there, and the cure."""
    return (
        f"the order is for unknown transformer {quoted(name)}",
        f"{did_you_mean(name, known)} Correct the id, or remove the row.".lstrip(),
    )


def checked_orders(given: pd.DataFrame, known: Collection[str]) -> pd.DataFrame | None:
    """Return the open orders sorted by id, or None if there are none. Refuse any fault."""
    orders = _numbers(given, "open_orders", ORDER_TYPES)
    orders["transformer_id"] = ids = given["transformer_id"].astype(str).array
    for row, name in enumerate(ids.fillna("")):
        if name not in known:
            what, cure = unknown_transformer(name, known)
            raise InputError(f"open_orders, row {row + 1}: {what}. {cure}")
    _refuse(given, "open_orders", order_faults(orders))
    orders = orders.astype(ORDER_TYPES).sort_values("transformer_id", ignore_index=True)
    return orders if len(orders) else None


def checked_spares(given: pd.DataFrame) -> pd.DataFrame | None:
    """Return the spares with a row for each size, or None if there are none. Refuse any fault."""
    phases = phase_counts(given["phases"], blank=1) if "phases" in given else 1
    spares = _numbers(given.assign(phases=phases), "spares", SPARE_TYPES)
    _refuse(given, "spares", spare_faults(spares))
    spares = spares.astype(SPARE_TYPES).groupby(["kva", "phases"], as_index=False).sum()
    return spares if len(spares) else None


def orders_for(orders: pd.DataFrame | None, ids: Iterable[str]) -> pd.DataFrame | None:
    """Return the open orders of these transformers."""
    return None if orders is None else orders[orders["transformer_id"].isin([*ids])]


def _whole(values: pd.Series, low: int, high: int) -> pd.Series:
    return values.between(low, high) & (values % 1 == 0)


def _size_faults(table: pd.DataFrame, name: str, cure: str) -> RowFaults:
    return _faults(table, name, table[name].between(0, np.inf, inclusive="neither"), cure)


def _faults(table: pd.DataFrame, name: str, sound: pd.Series, cure: str) -> RowFaults:
    blank = table[name].isna()
    yield blank, f"there is no {name}. {cure}"
    yield ~blank & ~sound, f"{name} is <{name}>. {cure}"


def _numbers(given: pd.DataFrame, table: str, names: Iterable[str]) -> pd.DataFrame:
    """Return these columns as numbers. Text becomes infinite, which is out of every bound."""
    columns = {}
    for name in names:
        if name not in given:
            raise InputError(f"{table}: there is no column '{name}'. Add it.")
        values = pd.to_numeric(given[name], errors="coerce").astype(float)
        columns[name] = np.where(values.isna() & given[name].notna(), np.inf, values)
    return pd.DataFrame(columns)


def _refuse(given: pd.DataFrame, table: str, faults: RowFaults) -> None:
    for rows, problem in faults:
        if rows.any():
            row = int(np.argmax(rows))
            for name in re.findall(r"<(\w+)>", problem):
                problem = problem.replace(f"<{name}>", quoted(str(given[name].iloc[row])))
            raise InputError(f"{table}, row {row + 1}: {problem}")

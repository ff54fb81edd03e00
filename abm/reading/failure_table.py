"""Read and check a table of cumulative failure probabilities."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.reading.loads.vocabulary import TRANSFORMER_NAMES
from abm.reading.tables.cells import Memo
from abm.reading.tables.standalone import lone_table
from abm.reading.tables.words import clean_text

COLUMNS = ("transformer_id", "year", "failure_probability")
UNIT_NUMBERS = ("kva", "rating_kva", "customers", "x", "y", "upgrade_cost", "failure_cost")
UNIT_TEXTS = ("bus", "feeder_id")
_TEXTS = ("transformer_id", *UNIT_TEXTS)
_SYNONYMS = {
    "transformer_id": [*TRANSFORMER_NAMES, "id"],
    "year": [],
    "failure_probability": ["probabilityoffailure", "cumulativefailureprobability", "probability"],
}
_ROUNDING = 1e-6


def read_failure_csv(path: str | Path) -> pd.DataFrame:
    """Read failure curves from a file, to plan upgrades without running a simulation.

    Args:
        path: The `failure.csv` of a run, or any table with `transformer_id`, `year` and
            `failure_probability`: the chance, from 0 to 1, of having failed by that year's end.

    Returns:
        A row for each transformer and year, sorted by both. It keeps any of the columns `kva`,
            `rating_kva`, `customers`, `x`, `y`, `upgrade_cost`, `failure_cost`, `bus` and
            `feeder_id`.

    Raises:
        InputError: If a column or a year is missing, or a probability is out of range or falls.
    """
    with lone_table(Path(path), _SYNONYMS, COLUMNS) as frame:
        table = pd.DataFrame(
            {name: frame.read(name, Memo(clean_text, object)) for name in _TEXTS if name in frame}
        )
        for name in (*COLUMNS[1:], *UNIT_NUMBERS):
            if name in frame:
                units = {"%": 0.01} if name == "failure_probability" else {"kva": 1, "usd": 1}
                table[name] = frame.read(name, partial(frame.sheet.numbers, units=units))
        if "%" in frame.sheet.label(frame.columns["failure_probability"]):
            signed = frame.text("failure_probability").str.contains("%")
            table["failure_probability"] /= np.where(signed, 1, 100)
    return clean_failure_table(table, str(path))


def clean_failure_table(table: pd.DataFrame, source: str) -> pd.DataFrame:
    """Return the table typed and sorted, with one rising curve over the same years for each id."""
    for name in COLUMNS:
        if name not in table:
            raise InputError(f"{source}: no column '{name}'. It needs {', '.join(COLUMNS)}.")
    if table.empty:
        raise InputError(f"{source}: no rows. Give one for each transformer and year.")
    table = table.reset_index(drop=True)
    ids = table["transformer_id"].astype(str)
    if (ids.isna() | (ids == "")).any():
        raise InputError(f"{source}: a row has no transformer_id. Fill it in or delete the row.")
    year = pd.to_numeric(table["year"], errors="coerce").astype(float)
    risk = pd.to_numeric(table["failure_probability"], errors="coerce").astype(float)

    def refuse(bad: pd.Series | np.ndarray, problem: str) -> None:
        if bad.any():
            row = table[bad].iloc[0]
            when = str(row["year"]).removesuffix(".0")
            place = f"transformer '{row['transformer_id']}', year {when}"
            raise InputError(f"{source}: {place}: {problem.format(row['failure_probability'])}")

    refuse(~(year.between(0, 9999) & (year % 1 == 0)), "give the year as a whole number.")
    refuse(risk.isna(), "failure_probability is blank or not a number. Give one from 0 to 1.")
    refuse(~risk.between(0, 1), "failure_probability is '{}'. Give a number from 0 to 1.")
    table = table.assign(transformer_id=ids, year=year.astype(int), failure_probability=risk)
    table = table.sort_values(["transformer_id", "year"], ignore_index=True)
    refuse(table.duplicated(["transformer_id", "year"]), "it has two rows. Keep one.")
    years = range(table["year"].min(), table["year"].max() + 1)
    curves = table.groupby("transformer_id")
    for name in curves.size().loc[lambda rows: rows < len(years)].index[:1]:
        missing = min(set(years) - set(curves.get_group(name)["year"]))
        raise InputError(
            f"{source}: transformer '{name}' has no row for {missing}. "
            f"Give every transformer each year from {years[0]} to {years[-1]}."
        )
    refuse(
        curves["failure_probability"].cummax() - table["failure_probability"] > _ROUNDING,
        "failure_probability falls to {}. Give the cumulative probability, which never falls.",
    )
    for name in (name for name in UNIT_NUMBERS if name in table):
        given = table[name].notna() & (table[name] != "")
        table[name] = pd.to_numeric(table[name].where(given), errors="coerce")
        refuse(given & ~np.isfinite(table[name]), f"{name} is not a number. Correct it.")
        first = table.groupby("transformer_id")[name].transform("first")
        refuse(given & (table[name] != first), f"{name} changes. Give one value a transformer.")
    return table

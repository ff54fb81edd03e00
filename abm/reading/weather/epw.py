"""EnergyPlus weather files: hours 1 to 24 in standard time, after eight lines of header."""

import calendar
import datetime as dt
import re
from pathlib import Path

import pandas as pd

from abm.errors import InputError
from abm.reading.notes import Notes
from abm.reading.settings import WeatherSettings
from abm.reading.tables.delimited import Delimited
from abm.reading.tables.formats import EPW
from abm.reading.tables.stamps import NO_OFFSET

_MISSING_C = 99.9
_TYPICAL_YEAR, _TYPICAL_LEAP_YEAR = 1901, 1904  # never the year of any load


def is_epw(path: Path) -> bool:
    return EPW.names(path)


def read_epw(path: Path, settings: WeatherSettings, notes: Notes) -> pd.DataFrame:
    """Return `time`, `offset` and `temp_c`. A row for hour 1 covers 00:00 to 01:00."""
    rows = []
    text = "".join(Delimited(path, "weather", settings.encoding, Notes()).blocks())
    for number, line in enumerate(re.split(r"\r\n?|\n", text), 1):
        if not re.match(r'[\s"]*\d', line):
            continue
        cells = [
            cell.strip(' "')
            for cell in re.split("[;\t]" if ";" in line or "\t" in line else ",", line)
        ]
        try:
            year, month, day, hour = map(int, cells[:4])
            temp_c = float(cells[6].replace(",", ".") or _MISSING_C)
            dt.datetime(_TYPICAL_LEAP_YEAR, month, day, hour - 1)
            if not (-70 <= temp_c <= 70 or temp_c == _MISSING_C):
                raise ValueError
        except (ValueError, IndexError, OverflowError):
            raise InputError(
                f"{path}, line {number}: not an EPW row of year, month, day, hour 1 to 24, minute, "
                "flags and °C. Correct it."
            ) from None
        if temp_c != _MISSING_C:
            rows.append((year, month, day, hour - 1, temp_c))
    if not rows:
        raise InputError(f"{path}: there are no temperatures in it. Export it again.")
    table = pd.DataFrame(rows, columns=["year", "month", "day", "hour", "temp_c"])
    months = 12 * table["year"] + table["month"]
    leap_years = table["year"][(table["month"] == 2) & (table["day"] == 29)]
    real = table["year"].between(1900, 2200).all() and all(map(calendar.isleap, leap_years))
    if not real or not months.diff().dropna().between(0, 3).all():
        table["year"] = _TYPICAL_LEAP_YEAR if len(leap_years) else _TYPICAL_YEAR
        text = f"A typical year, with months from different years, labelled {table['year'][0]}"
        notes.tally("read", "typical_year", text, [path.name])
    time = pd.to_datetime(table.drop(columns="temp_c")).to_numpy("M8[m]").astype("int64")
    return pd.DataFrame({"time": time, "offset": NO_OFFSET, "temp_c": table["temp_c"]})

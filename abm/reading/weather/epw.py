"""EnergyPlus weather files: hours 1 to 24 in standard time, after eight lines of header."""

import calendar
import datetime as dt
import io
import re
from pathlib import Path

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.reading import size_limits
from abm.reading.notes import Notes
from abm.reading.settings import WeatherSettings
from abm.reading.tables.delimited import Delimited
from abm.reading.tables.formats import EPW
from abm.reading.tables.stated_clock import StatedClock

_MISSING_C = 99.9
_LEAP_YEAR = 2000  # it has every date


def is_epw(path: Path) -> bool:
    return EPW.names(path)


def read_epw(
    path: Path, settings: WeatherSettings
) -> tuple[np.ndarray, np.ndarray, StatedClock, bool]:
    """Return minutes since 1970, °C, the clock, and whether it is a typical year.

    A row for hour 1 covers 00:00 to 01:00.
    """
    rows, offset = [], None
    blocks = Delimited(path, "weather", settings.encoding, Notes()).blocks()
    for number, line in enumerate((line for b in blocks for line in io.StringIO(b, None)), 1):
        size_limits.check(path, number, size_limits.EPW_LINES, "lines")
        if place := re.match(r"LOCATION,.*,\s*([-+]?1?\d(\.\d*)?)\s*,[-+\d. ]+,*$", line[:500]):
            offset = round(60 * float(place[1]))
        if not re.match(r'[\s"]*\d', line):
            continue
        cells = [
            cell.strip(' "\n')
            for cell in re.split("[;\t]" if ";" in line or "\t" in line else ",", line)
        ]
        try:
            year, month, day, hour = map(int, cells[:4])
            temp_c = float(cells[6].replace(",", ".") or _MISSING_C)
            dt.datetime(_LEAP_YEAR, month, day, hour - 1)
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
    if stitched := not real or not months.diff().dropna().between(0, 3).all():
        table["year"] = _LEAP_YEAR
    time = pd.to_datetime(table.drop(columns="temp_c")).to_numpy("M8[m]").astype("int64")
    return time, table["temp_c"].to_numpy(), StatedClock("standard", offset), stitched

"""Tell Celsius from Fahrenheit: by a label, or where only one of them could be weather."""

import re

import numpy as np

from abm.errors import InputError
from abm.reading.notes import set_it
from abm.reading.settings import WeatherSettings
from abm.reading.tables.sheet import Sheet
from abm.reading.tables.words import phrase

_COLDEST_C, _HOTTEST_C = -75, 58
_SCALES = {"C": (0, 1), "F": (32, 1.8), "K": (273.15, 1), "tenths_C": (0, 10)}
_NAMES = {"C": "°C", "F": "°F", "K": "kelvin", "tenths_C": "tenths of °C"}
_MOST_OF_A_YEAR = 300


def unit_in(label: str) -> str | None:
    text = phrase(label)
    for unit, name in (("C", "celsius"), ("F", "fahrenheit")):
        if re.search(rf"(\b|deg|te?mp|min|max){name[0]}\b|{name}", text):
            return unit
    return None


def to_celsius(
    sheet: Sheet,
    values: np.ndarray,
    stated: list[str | None],
    settings: WeatherSettings,
    days: int,
    noaa: bool,
    lcd: bool,
) -> np.ndarray:
    """Convert each column from the unit that is set, or `stated`, or the only one possible."""
    units = [settings.unit or unit for unit in stated]
    if None in units:
        only = next(filter(None, units), None) or _only_unit(sheet, values, days, noaa, lcd)
        units = [unit or only for unit in units]
    zero, per_kelvin = np.array([_SCALES[str(unit)] for unit in units]).T
    values_c = (values - zero) / per_kelvin
    if (absurd := (values_c < _COLDEST_C) | (values_c > _HOTTEST_C)).any():
        raise InputError(
            f"{sheet}: {values[absurd][0]:g} {_NAMES[str(units[0])]} is not an air temperature. "
            "Correct it, or the unit. " + set_it("weather.unit", "F (or C, tenths_C)")
        )
    if values_c.shape[1] == 2 and (values_c[:, 0] > values_c[:, 1]).mean() > 0.5:
        raise InputError(f"{sheet}: most minima are above their maxima. Swap the two headers.")
    sheet.notes.tally(
        "read", "weather_unit", f"Temperatures in {_NAMES[str(units[0])]}", [sheet.path.name]
    )
    return values_c


def _only_unit(sheet: Sheet, values: np.ndarray, days: int, noaa: bool, lcd: bool) -> str:
    # Percentiles, so that one wild value is refused and does not decide the unit.
    low, high = np.nanpercentile(values, [2, 98])
    whole = not np.nansum(values % 1)
    year = days >= _MOST_OF_A_YEAR
    archive = any(name.upper() == "TMAX_ATTRIBUTES" for name in sheet.header) and not year
    if year and low > 200 and high < 330 and not whole:
        return "K"
    if high > 135 or low < -100:
        if noaa and whole and not lcd:
            return "tenths_C"
    elif high > _HOTTEST_C and not archive:
        return "F"
    elif (year and high < 48) or (noaa and not whole and high < 48):
        return "C"
    elif lcd and whole and values.size >= 24:
        return "F"  # the LCD files in °C have tenths
    raise InputError(
        f"{sheet}: temperatures from {np.nanmin(values):g} to {np.nanmax(values):g} have no unit, "
        "and their range does not show it. " + set_it("weather.unit", "F (or C, tenths_C)")
    )

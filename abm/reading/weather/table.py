"""One table of temperatures: its columns, its station, and the values that it marks as bad."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from abm.errors import InputError
from abm.reading import size_limits
from abm.reading.notes import Notes, set_it
from abm.reading.settings import WeatherSettings
from abm.reading.tables.cells import Batch, flags
from abm.reading.tables.sheet import Rows, Sheet, only_sheet, open_sheets
from abm.reading.tables.stamps import DAY, NO_OFFSET
from abm.reading.tables.stated_clock import StatedClock, stated_clock
from abm.reading.tables.time_roles import TIME_ROLES
from abm.reading.tables.time_words import judge_header
from abm.reading.tables.times import DateOrder, TimeColumns
from abm.reading.tables.totals import without_totals
from abm.reading.tables.words import check_mapping, find_columns, id_names, key
from abm.reading.weather.daylight import SUN_COLUMNS, shown_clock
from abm.reading.weather.units import Temperatures, only_unit, stated_unit
from abm.text import counted, quoted

_LCD = "hourlydrybulbtemperature"
_UNIT_ENDINGS = ("", "c", "f", "degc", "degf", "celsius", "fahrenheit")


def _spellings(*names: str) -> list[str]:
    return [name + ending for name in names for ending in _UNIT_ENDINGS]


def _extreme(short: str, long: str, plain: str) -> list[str]:
    pairs = [(a, b) for a in (short, long, plain) for b in ("temp", "temperature", "t")]
    names = [name for a, b in pairs for name in (a + b, b + a)]
    return _spellings(
        *names, f"daily{long}drybulbtemperature", f"temperature2m{short}", short, plain
    )


_SYNONYMS = {
    "tmin_c": _extreme("min", "minimum", "low"),
    "tmax_c": _extreme("max", "maximum", "high"),
    "temp_c": _spellings(
        *(_LCD, "hourlydrybulbtemp", "temp", "temperature", "airtemp", "airtemperature", "drybulb"),
        *("drybulbtemp", "drybulbtemperature", "outdoortemp", "outdoortemperature", "ambient"),
        *("ambienttemp", "ambienttemperature", "temperature2m", "t2m", "tair", "tmpc", "tmpf", "t"),
        *("temperatur", "lufttemperatur", "temperatuur", "température", "temperatura"),
    ),
    "station": id_names("station", "stn"),
    "name": ["stationname"],
}
_VALUES = ("temp_c", "tmin_c", "tmax_c")
_NO_READING = (-9999, 9999, -999, 999, 999.9, -999.9, 9999.9, -99.9, -99999)
_SUFFIXES = dict.fromkeys(("c", "f", "°c", "°f", "°", "*"), 1.0) | {"s": np.nan}


def read_table(
    path: Path, settings: WeatherSettings, notes: Notes
) -> tuple[np.ndarray, np.ndarray, StatedClock, Temperatures]:
    """Return each reading's minutes since 1970 and UTC offset, their clock, and the values."""
    sheet = only_sheet(open_sheets(path, "weather", settings, notes, partial(_judge, settings)))
    check_mapping(sheet, "weather", sheet.header, settings.columns, (*_SYNONYMS, *TIME_ROLES))
    roles = {k: v[0] for k, v in find_columns(sheet.header, _SYNONYMS, settings.columns).items()}
    if "temp_c" not in roles and not {"tmin_c", "tmax_c"} <= roles.keys():
        lacking = next((k for k in ("tmin_c", "tmax_c") if k not in roles), "")
        lacking = lacking if roles.keys() & _VALUES else "temp_c"
        raise InputError(
            f"{sheet}: there is no column '{lacking}'. Give temp_c by the hour, or tmin_c and "
            "tmax_c by the day. " + set_it(f"weather.columns.{lacking}", "NAME")
        )
    times = TimeColumns(sheet, DateOrder(settings), roles.values())
    sun = {role: found[0] for role, found in find_columns(sheet.header, SUN_COLUMNS, {}).items()}
    parts, rows = [], 0
    for batch in without_totals(sheet, times.date):
        size_limits.check(sheet, rows := rows + len(batch), size_limits.WEATHER_ROWS, "rows")
        parts.append(_rows(sheet, batch, times, roles | sun))
    table = pd.concat(parts)
    hourly = "temp_c" in table and table["temp_c"][table["minute"] > 0].count() > 0
    if hourly and {"tmin_c", "tmax_c"} <= roles.keys():
        hourly = table["minute"][table["temp_c"].notna()].nunique() > 1
    columns = ["temp_c"] if hourly else ["tmin_c", "tmax_c"]
    if not set(columns) <= roles.keys():
        raise InputError(
            f"{sheet}: it has no temperature by the hour. Add the time of day, or give each day's "
            "tmin_c and tmax_c."
        )
    table = _one_station(sheet, table.dropna(subset=columns, how="all"), settings)
    labels = [sheet.label(roles[name]) for name in columns]
    lcd = any("drybulbtemperature" in key(n) and key(n)[:5] in ("hourl", "daily") for n in labels)
    noaa = lcd or ("station" in roles and key(labels[0]) == "tmin")
    values, day = table[columns].to_numpy(), table["day"].to_numpy(np.int64)
    units = [settings.unit or stated_unit(sheet, roles[name]) for name in columns]
    shown = None if any(units) else only_unit(sheet, values, day, noaa, lcd)
    time, offset, stated = day * DAY, table["offset"].to_numpy(), StatedClock()
    if hourly:
        time += table["minute"].to_numpy()
        # Hours numbered 1 to 24 are named by their ends.
        time -= times.edge == "end" or (table["minute"].max() >= DAY and table["minute"].min() > 0)
        stated = stated_clock(sheet, times)
        if not (stated.kind or settings.clock) and (offset == NO_OFFSET).all():
            zone = settings.timezone or stated.zone
            kind = "standard" if lcd else shown_clock(sheet, table, time, zone)
            stated = StatedClock(kind, None, stated.zone)
    return time, offset, stated, Temperatures(sheet, values, units, shown)


def _rows(sheet: Sheet, batch: Batch, times: TimeColumns, roles: dict[str, int]) -> pd.DataFrame:
    day, minute, offset = times.read(batch)
    table = pd.DataFrame({"day": day, "minute": np.maximum(minute, 0), "offset": offset})
    for role, column in roles.items():
        cells = batch.column(column)
        if role in SUN_COLUMNS:  # only a clue to the clock, so no cell of it is an error
            clue = pd.to_numeric(cells.to_pandas().str.replace(",", "."), errors="coerce")
            table[role] = clue.mask(clue.isin(_NO_READING))
            continue
        if role not in _VALUES:
            table[role] = pc.utf8_trim_whitespace(cells).to_pandas()
            continue
        values = sheet.read(batch, column, partial(sheet.numbers, units=_SUFFIXES))
        marked = np.isin(values, _NO_READING) | _failed_checks(sheet, batch, column) & ~np.isnan(
            values
        )
        table[role] = np.where(marked, np.nan, values)
        if count := (marked | flags(pc.match_substring_regex(cells, r"\ds$"))).sum():
            text = "Temperatures marked missing or suspect were left out"
            sheet.notes.tally(
                "repaired", "missing_marks", text, [sheet.path.name], amount=count, unit="value"
            )
    return table


def _failed_checks(sheet: Sheet, batch: Batch, column: int) -> np.ndarray:
    """Which values have a quality flag. In NOAA's daily data, any letter is a check that failed."""
    names = [key(name) for name in sheet.header]
    own, failed = names[column], np.zeros(len(batch), bool)
    for i, name in enumerate(names if own in ("tmin", "tmax") else ()):
        if name == f"{own}attributes":  # the flags of measurement, quality and source
            failed |= flags(pc.match_substring_regex(batch.column(i), "^[^,]*, *[A-Z]"))
        elif name in (f"{own}qflag", f"qflag{own}") or (
            i == column + 2 and names[i - 1 : i + 1] == ["measurementflag", "qualityflag"]
        ):
            failed |= flags(pc.match_substring_regex(batch.column(i), "^ *[A-Z] *$"))
    return failed


def _one_station(sheet: Sheet, table: pd.DataFrame, settings: WeatherSettings) -> pd.DataFrame:
    if table.empty:
        raise InputError(f"{sheet}: there are no temperatures in it. Export them too.")
    labels = table.filter(["station", "name"])
    if labels.columns.empty:
        return table
    ids, names = labels.iloc[:, 0], labels.iloc[:, -1]
    chosen = table
    if wanted := (settings.station or "").casefold():
        exact = ids.str.casefold().str.removeprefix("ghcnd:") == wanted.removeprefix("ghcnd:")
        chosen = table[
            exact if exact.any() else names.str.casefold().str.contains(wanted, regex=False)
        ]
    if chosen[ids.name].nunique() == 1:
        sheet.notes.tally("read", "station", "Weather station", chosen[ids.name][:1])
        return chosen
    days = (
        table.groupby(list(labels.columns))["day"]
        .nunique()
        .sort_values(ascending=False, kind="stable")
    )
    stations = days.reset_index().to_numpy()[:8]
    listed = "; ".join(
        f"{' '.join(map(quoted, s[:-1]))} ({counted(s[-1], 'day')})" for s in stations
    )
    problem = (
        f"{quoted(settings.station)} is not just one of the"
        if settings.station
        else "there are several"
    )
    raise InputError(
        f"{sheet}: {problem} stations with temperatures: {listed}{'; ...' * (len(days) > 8)}. "
        "Choose one. " + set_it("weather.station", "ID")
    )


def _judge(settings: WeatherSettings, row: list[str], below: Rows) -> float:
    found = find_columns(row, _SYNONYMS, settings.columns)
    timed = judge_header(settings.columns.values(), row, below)
    return min(2 * timed, 1) if found.keys() & _VALUES else timed / 2

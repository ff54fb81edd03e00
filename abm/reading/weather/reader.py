"""Read temperatures from our own format, NOAA's daily and LCD exports, and EPW."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from abm.errors import InputError
from abm.reading import clock, size_limits
from abm.reading.archives import unpacked
from abm.reading.files import data_files
from abm.reading.notes import Notes, set_it
from abm.reading.settings import WeatherSettings, load_settings
from abm.reading.tables.cells import Batch, flags
from abm.reading.tables.sheet import Rows, Sheet, only_sheet, open_sheets
from abm.reading.tables.stamps import DAY, NO_OFFSET
from abm.reading.tables.time_words import judge_header
from abm.reading.tables.times import TIME_ROLES, DateOrder, TimeColumns
from abm.reading.tables.totals import without_totals
from abm.reading.tables.words import check_mapping, find_columns, id_names, key
from abm.reading.weather.epw import is_epw, read_epw
from abm.reading.weather.units import to_celsius, unit_in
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
    ),
    "station": id_names("station", "stn"),
    "name": ["stationname"],
}
_VALUES = ("temp_c", "tmin_c", "tmax_c")
_NO_READING = (-9999, 9999, -999, 999, 999.9, -999.9, 9999.9, -99.9, -99999)
_SUFFIXES = dict.fromkeys(("c", "f", "°c", "°f", "°", "*"), 1.0) | {"s": np.nan}


def read_weather(path: str | Path, **settings: Any) -> pd.DataFrame:
    """Read air temperature alone. Unlike `read_feeder`, it keeps every date and fills no gap.

    Args:
        path: A table of temperatures, a NOAA daily or hourly (LCD) export, or an EnergyPlus (EPW)
            file. Or a folder or zip of such files, all hourly or all daily.
        **settings: Keys of `[weather]` in `feeder.toml`, such as `station="USW00014742"`,
            `unit="F"` or `timezone="America/New_York"`.

    Returns:
        Temperature in °C, with NaN in gaps: `temp_c` with a row an hour, or `tmin_c` and `tmax_c`
            with a row a day. Its `attrs["findings"]` lists how the files were read.

    Raises:
        InputError: If a file cannot be read, its unit or station is unclear, or a setting is
            unknown.

    Examples:
        With the folder that `abm example my-feeder` writes:

        ```python
        import abm

        print(abm.read_weather("my-feeder/weather.csv")["tmin_c"].min())  # the coldest night
        ```
    """
    chosen, notes = load_settings(None, {"weather": settings}).weather, Notes()
    table = read_temperatures(data_files(Path(path), "weather", notes), chosen, notes)
    table.attrs["findings"] = [finding.message for finding in notes.findings()]
    return table


def read_temperatures(files: list[Path], settings: WeatherSettings, notes: Notes) -> pd.DataFrame:
    parts = []
    with unpacked(files, "weather", notes) as plain:
        for path in plain:
            size_limits.check(path, path.stat().st_size, size_limits.TABLE_BYTES, "bytes")
            parts.append(_read_file(path, settings, notes))
    table = pd.concat(parts)
    hourly = "temp_c" in table
    if hourly and "tmin_c" in table:
        raise InputError(f"{files[0].parent}: it mixes hourly and daily weather. Keep one kind.")
    groups = table.groupby(level=0)
    if not hourly and (clash := (groups.max() > groups.min()).any(axis=1)).any():
        raise InputError(
            f"{files[0]}: {clash.idxmax():%Y-%m-%d} has two different sets of temperatures. "
            "Keep one, or name the column of stations. " + set_it("weather.columns.station", "NAME")
        )
    table = groups.mean().asfreq("h" if hourly else "D")
    notes.say(
        "read",
        "weather",
        f"Weather: {counted(len(table.dropna()), 'hour' if hourly else 'day')} from "
        f"{table.index[0]:%Y-%m-%d} to {table.index[-1]:%Y-%m-%d}, "
        f"between {table.min(axis=None):.1f} and {table.max(axis=None):.1f} °C.",
    )
    return table.rename_axis("timestamp" if hourly else "date")


def _read_file(path: Path, settings: WeatherSettings, notes: Notes) -> pd.DataFrame:
    own_clock: str | None
    if is_epw(path):
        table, own_clock = read_epw(path, settings, notes), "standard"
    else:
        sheets = open_sheets(path, "weather", settings, notes, partial(_judge, settings))
        table, own_clock = _read_sheet(only_sheet(sheets), settings)
    time, offset = table.pop("time").to_numpy(), table.pop("offset").to_numpy()
    if "temp_c" in table:
        stated = settings.clock or own_clock
        if stated == "standard" and not settings.timezone and not settings.clock:
            notes.tally(
                "warning",
                "standard_time",
                "Weather is left in standard time, an hour off where clocks change in summer",
                [path.name],
                advice=set_it("weather.timezone", "America/New_York"),
            )
            stated = "local"
        time, offset = clock.to_local(time, offset, settings.timezone, stated, path, "weather")
        clock.check_offsets(set(offset.tolist()), settings.timezone, path, "weather")
    step = 60 if "temp_c" in table else DAY
    table.index = pd.DatetimeIndex((time.astype(np.int64) // step * step * 60).astype("M8[s]"))
    return table


def _judge(settings: WeatherSettings, row: list[str], below: Rows) -> float:
    found = find_columns(row, _SYNONYMS, settings.columns)
    timed = judge_header(settings.columns.values(), row, below)
    return min(2 * timed, 1) if found.keys() & _VALUES else timed / 2


def _read_sheet(sheet: Sheet, settings: WeatherSettings) -> tuple[pd.DataFrame, str | None]:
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
    batches = without_totals(sheet, times.date)
    table = pd.concat([_rows(sheet, batch, times, roles) for batch in batches])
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
    cell = "".join(sheet.first.distinct(roles[columns[0]])[:1])
    stated = [unit_in(label) or unit_in(re.sub(r"[-+\d.,]", " ", cell)) for label in labels]
    noaa = lcd or ("station" in roles and key(labels[0]) == "tmin")
    days = table["day"].nunique()
    values_c = to_celsius(sheet, table[columns].to_numpy(), stated, settings, days, noaa, lcd)
    time = table["day"].to_numpy(np.int64) * DAY
    if hourly:
        time += table["minute"].to_numpy()
        # Hours numbered 1 to 24 are named by their ends.
        time -= times.edge == "end" or (table["minute"].max() >= DAY and table["minute"].min() > 0)
    result = pd.DataFrame(values_c, columns=columns)
    own_clock = "utc" if times.in_utc else "standard" if lcd else None
    offset = table["offset"].to_numpy() if hourly else NO_OFFSET
    return result.assign(time=time, offset=offset), own_clock


def _rows(sheet: Sheet, batch: Batch, times: TimeColumns, roles: dict[str, int]) -> pd.DataFrame:
    day, minute, offset = times.read(batch)
    table = pd.DataFrame({"day": day, "minute": np.maximum(minute, 0), "offset": offset})
    for role, column in roles.items():
        cells = batch.column(column)
        if role not in _VALUES:
            table[role] = pc.utf8_trim_whitespace(cells).to_pandas()
            continue
        values = sheet.read(batch, column, partial(sheet.numbers, units=_SUFFIXES))
        marked = np.isin(values, _NO_READING)
        table[role] = np.where(marked, np.nan, values)
        if count := (marked | flags(pc.match_substring_regex(cells, r"\ds$"))).sum():
            text = "Temperatures marked missing or suspect were left out"
            sheet.notes.tally(
                "repaired", "missing_marks", text, [sheet.path.name], amount=count, unit="value"
            )
    return table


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

"""Write a feeder in the clean folder format."""

import csv
import io
import json
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from abm.errors import InputError
from abm.feeder.feeder import Feeder
from abm.reading import files
from abm.reading.assets import equipment
from abm.reading.notes import Notes
from abm.reading.settings import load_settings
from abm.text import escape_cell, write_csv


def write_feeder(feeder: Feeder, folder: str | Path) -> list[Path]:
    """Write files that `read_feeder` reads back exactly, and return them. None is overwritten."""
    folder = Path(folder)
    check_free(folder)
    hourly = "temp_c" in feeder.weather
    stamps = feeder.timestamps
    weather = feeder.weather[["temp_c"] if hourly else ["tmin_c", "tmax_c"]].astype(float)
    weather.insert(0, "timestamp" if hourly else "date", stamps if hourly else stamps[::24])
    names = ("transformers", "meters", "lines", "buses", "open_orders", "spares")
    given = {name: getattr(feeder, name) for name in names}
    tables = {name: table for name, table in given.items() if table is not None and len(table)}
    paths = [folder / f"{name}.csv" for name in (*tables, "weather", "loads")]
    paths.append(folder / "feeder.toml")
    folder.mkdir(parents=True, exist_ok=True)
    try:
        for table, path in zip([*tables.values(), weather], paths, strict=False):
            # As Python objects, floats are written in full and no longer.
            write_csv(table.astype(dict.fromkeys(table.select_dtypes("floating"), object)), path)
        _write_loads(feeder, folder / "loads.csv")
        paths[-1].write_text(_settings(feeder, tables, folder), encoding="utf-8")
    except BaseException:
        for path in paths:
            path.unlink(missing_ok=True)
        raise
    return paths


def check_free(folder: Path) -> None:
    """Refuse a folder that holds any file of a feeder, in any format."""
    blocker = next((path for path in (folder, *folder.parents) if path.exists()), folder)
    if not blocker.is_dir():
        raise InputError(f"{blocker} is a file. Choose a new or empty folder.")
    for path in files.listing(folder) if folder.exists() else ():
        if path.name.lower() == "feeder.toml" or any(files.holds(path, t) for t in files.TABLES):
            raise InputError(f"{path} is already there. Choose a new or empty folder.")


def _write_loads(feeder: Feeder, path: Path) -> None:
    header = io.StringIO()
    csv.writer(header).writerow(["timestamp", *map(escape_cell, feeder.meters["meter_id"])])
    with path.open("x", encoding="utf-8", newline="") as file:
        file.write(header.getvalue().removesuffix("\r\n") + "\n")
        for stamp, kw in zip(
            feeder.timestamps.strftime("%Y-%m-%d %H:%M"), feeder.load_kw.T, strict=True
        ):
            cells = pa.array(kw).cast(pa.string())
            row = pc.binary_join(pa.ListArray.from_arrays([0, len(kw)], cells), ",")[0].as_py()
            file.write(f"{stamp},{row}\n")


def _settings(feeder: Feeder, tables: dict[str, pd.DataFrame], folder: Path) -> str:
    """Only what the files cannot say, or what reading would otherwise tidy away."""
    values: dict[str, dict[str, object]] = {"feeder": {"name": feeder.name}}
    if feeder.synthetic:
        values["feeder"]["synthetic"] = True
    end = feeder.start + pd.DateOffset(years=1)
    if (days := feeder.load_kw.shape[1] // 24) != (end - feeder.start).days:
        values["loads"] = {"start": f"{feeder.start:%Y-%m-%d}", "days": days}
    for name, table in tables.items():
        text = table.select_dtypes(["object", "string", "category"]).astype("str")
        text = text.mask(text == "").reset_index(drop=True)
        back = pd.DataFrame()
        with suppress(InputError):
            frame = equipment.open_table(
                folder / f"{name}.csv", name, load_settings(None, None), Notes()
            )
            frame.load()
            back = frame.with_the_rest(
                {c: frame.text(c) for c in equipment.TEXT_COLUMNS if c in frame}
            )
        if changed := [c for c in text if c not in back or back[c].dtype != text[c].dtype]:
            values[name] = {"text_columns": changed}
        same = list(back) == list(table) and len(back) == len(table)
        if not same or not all(frame.text(column).equals(text[column]) for column in text):
            values["feeder"]["verbatim"] = True
    return "\n".join(
        f"[{name}]\n"
        + "".join(f"{k} = {json.dumps(v, ensure_ascii=False)}\n" for k, v in own.items())
        for name, own in values.items()
    )

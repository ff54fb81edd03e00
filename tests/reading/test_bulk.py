"""Typed columns and the bulk route give what the same cells give as text, row by row."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import abm
from abm.reading import size_limits
from abm.reading.loads import bulk, shortcut
from abm.reading.loads.hourly import HourlyMaker
from abm.reading.tables import delimited, typed
from abm.reading.tables.cells import Batch
from abm.reading.tables.typed_cells import TypedBatch, widened

ZONE = "America/New_York"
# Each changes one column in place, from a row on.
FAULTS = {
    "gap": lambda kw, at: kw[at : at + 3].fill(np.nan),
    "mark": lambda kw, at: kw[at : at + 2].fill(-9999),
    "catch_up": lambda kw, at: kw.put(range(at, at + 9), [np.nan] * 8 + [9]),
    "after_zeros": lambda kw, at: kw.put(range(at, at + 9), [0] * 8 + [9]),
    "register": lambda kw, at: np.copyto(kw, (5000 + kw.cumsum()).round(2)),
    "spike": lambda kw, at: kw.put(at, 900),
    "solar": lambda kw, at: np.subtract(kw, 1.0005, out=kw),
    "flat": lambda kw, at: kw[at:].fill(1.5),
    "still": lambda kw, at: kw.fill(2),
    "empty": lambda kw, at: kw.fill(np.nan),
}
# Each changes the table, and gives the settings to read it with.
SHAPES = {
    "plain": (lambda t: t, {}),
    "watts": (lambda t: t, {"unit": "W"}),
    "whole": (lambda t: t.assign(M1=(1000 * t["M1"]).astype("u2")), {}),
    "ends": (lambda t: t, {"stamp": "end"}),
    "text": (lambda t: t.assign(timestamp=t["timestamp"].dt.strftime("%d/%m/%Y %H:%M")), {}),
    "utc": (lambda t: t.assign(timestamp=t["timestamp"].dt.tz_localize("UTC")), {"timezone": ZONE}),
    "seconds": (lambda t: t.assign(timestamp=t["timestamp"] - pd.Timedelta(seconds=1)), {}),
    "backwards": (lambda t: t[::-1], {}),
    "shuffled": (lambda t: t.sample(frac=1, random_state=1), {}),
    "lost_rows": (lambda t: t.drop(range(50, 55)), {}),
    "twice": (lambda t: pd.concat([t, t[40:44]]), {}),
    "late_start": (lambda t: t[1:], {}),
    "period_total": (
        lambda t: t.assign(end=t["timestamp"] + pd.to_timedelta(1 + 720 * (t.index == 333), "h")),
        {},
    ),
    "blank_row": (lambda t: t.reindex([*t.index, -1]), {}),
    "total": (lambda t: t.assign(Total=t["M0"] + t["M1"]), {}),
    "no_date": (lambda t: t.assign(timestamp=t["timestamp"].mask(t.index == 333)), {}),
    "no_readings": (lambda t: t.assign(**dict.fromkeys(t.columns[1:], np.nan)), {}),
    "infinite": (lambda t: t.assign(M1=t["M1"].mask(t.index == 333, np.inf)), {}),
    "huge": (lambda t: t.assign(M1=t["M1"].mask(t.index == 333, 1e13)), {}),
}
SUB_HOURLY = ("plain", "ends", "watts", "utc", "late_start")


def wide(seed, rows, minutes=60, dtype="f4", faults=tuple(FAULTS), plain=4, start="2023-03-01"):
    rng = np.random.default_rng(seed)
    kw = rng.uniform(0.8, 1.2, (plain + len(faults), rows)).round(rng.choice([3, 9]))
    for row, fault in zip(2 + rng.permutation(len(kw) - 2), faults, strict=False):
        FAULTS[fault](kw[row], rng.integers(30, 200))
    table = pd.DataFrame(kw.T.astype(dtype)).add_prefix("M")
    table.insert(0, "timestamp", pd.date_range(start, periods=rows, freq=f"{minutes}min"))
    return table


def as_text(monkeypatch):
    monkeypatch.setattr(bulk.Columns, "of", lambda *_: None)
    monkeypatch.setattr(shortcut, "is_plain", lambda values: False)
    monkeypatch.setattr(typed, "OUTER_COLUMNS", 40)
    monkeypatch.setattr(TypedBatch, "numbers", Batch.numbers)
    monkeypatch.setattr(TypedBatch, "is_stamped", Batch.is_stamped)


def outcome(path, settings):
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            table = abm.read_loads(path, **settings)
    except abm.InputError as error:
        return pd.DataFrame(), [str(error)]
    return table, sorted(table.attrs["findings"])


def write(table, folder, form):
    """As CSV, or else as Parquet, which is wide unless the form is long."""
    if form == "csv":
        table.to_csv(folder / "loads.csv", index=False)
        return folder / "loads.csv"
    if form == "long":
        table = table.melt(["timestamp"], var_name="meter_id").dropna()
    table.to_parquet(folder / "loads.parquet", index=False, row_group_size=250)
    return folder / "loads.parquet"


CASES = [(shape, 60) for shape in SHAPES] + [(shape, 10) for shape in SUB_HOURLY]
CASES += [("plain", 40)]
CASES = [(*case, ("wide", "outer_first")[i % 2]) for i, case in enumerate(CASES)]
CASES += [(shape, 60, "csv") for shape in ("plain", "twice", "blank_row", "huge")]
CASES += [("ends", 10, "csv"), ("plain", 60, "long"), ("ends", 10, "long"), ("utc", 10, "long")]


@pytest.mark.parametrize(
    ("seed", "shape", "minutes", "form"), [(i, *c) for i, c in enumerate(CASES)]
)
def test_bulk_equals_the_general_route(tmp_path, monkeypatch, seed, shape, minutes, form):
    monkeypatch.setattr(typed, "OUTER_COLUMNS", 2 if form == "outer_first" else 40)
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 9000)
    monkeypatch.setattr(size_limits, "HELD_BYTES", 30_000 if form == "csv" else 10**6)
    monkeypatch.setattr(typed, "_BATCH_CELLS", 3000)
    monkeypatch.setattr(bulk, "_BLOCK_CELLS", 2000)
    change, settings = SHAPES[shape]
    if minutes < 60:
        settings = {"unit": ["kW", "kWh"][seed % 2]} | settings
    table = wide(seed, 432, minutes, "f8" if seed % 3 == 2 else "f4")
    path = write(change(table), tmp_path, form)
    ours, findings = outcome(path, settings)
    assert ours.empty == (shape in ("no_date", "no_readings", "infinite", "huge")), findings
    as_text(monkeypatch)
    general, expected = outcome(path, settings)
    assert findings == expected
    pd.testing.assert_frame_equal(ours, general, check_exact=True)


@pytest.mark.slow
def test_a_feeder_is_the_same_in_bulk(tmp_path, monkeypatch):
    table = wide(1, 8760, faults=("gap", "spike", "flat"), start="2023-01-01")
    table["M9"] = table["M1"]
    table.to_parquet(tmp_path / "loads.parquet")
    (tmp_path / "transformers.csv").write_text("transformer_id,kva\nT1,25\n")
    meters = pd.DataFrame({"meter_id": table.columns[1:], "transformer_id": "T1"})
    meters.to_csv(tmp_path / "meters.csv", index=False)
    weather = pd.DataFrame({"date": table["timestamp"][::24], "tmin_c": 0, "tmax_c": 10})
    weather.to_csv(tmp_path / "weather.csv", index=False)
    with monkeypatch.context() as patch:
        patch.setattr(typed, "OUTER_COLUMNS", 2)
        ours = abm.read_feeder(tmp_path)
    assert {"short_gaps", "spikes", "flat", "duplicate_series"} <= {f.code for f in ours.findings}
    as_text(monkeypatch)
    monkeypatch.setattr(size_limits, "HELD_BYTES", 100_000)  # the third meter waits on disk
    general = abm.read_feeder(tmp_path)
    assert (ours.fingerprint(), ours.findings) == (general.fingerprint(), general.findings)


def test_plain_columns_are_made_hourly_once_and_few_are_held(tmp_path, monkeypatch):
    monkeypatch.setattr(typed, "_BATCH_CELLS", 1)
    monkeypatch.setattr(bulk, "_BLOCK_CELLS", 30_000)
    table = wide(1, 12_000, 5, "f8", (), plain=60)
    table.to_parquet(tmp_path / "loads.parquet", use_dictionary=False)
    made, held, make, is_plain = [], [], HourlyMaker.__call__, shortcut.is_plain
    monkeypatch.setattr(HourlyMaker, "__call__", lambda *a: made.append(a[1]) or make(*a))

    def measured(*arguments):
        if not tracemalloc.is_tracing():
            tracemalloc.start()
        held.append(pa.total_allocated_bytes() - before + tracemalloc.get_traced_memory()[0])
        return is_plain(*arguments)

    monkeypatch.setattr(shortcut, "is_plain", measured)
    before = pa.total_allocated_bytes()
    try:
        load_kw = abm.read_loads(tmp_path / "loads.parquet", unit="kW")
    finally:
        tracemalloc.stop()
    expected = table.set_index("timestamp").resample("h").mean()
    np.testing.assert_allclose(load_kw[expected.columns], expected)
    assert made == ["M0"]
    assert max(held) < table.memory_usage().sum() / 2


def test_a_lone_reading_lasts_as_long_as_those_of_the_meter_before(tmp_path):
    table = wide(1, 400, 15, faults=())
    table.loc[table.index % 4 > 0, "M1"] = np.nan  # read by the hour, between two plain meters
    table["M3"] = np.where(table.index == 8, 4.0, np.nan)
    assert outcome(write(table, tmp_path, "wide"), {"unit": "kW"})[0]["M3"].sum() == 1


def test_a_32_bit_float_stands_for_its_shortest_decimal():
    rng = np.random.default_rng(1)
    values = rng.normal(size=3000) * 10.0 ** rng.integers(-8, 7, 3000)
    values = np.concatenate([values.round(places) for places in (1, 3, 5, 20)]).astype("f4")
    np.testing.assert_array_equal(widened(values), [float(str(value)) for value in values])


def test_typed_numbers_have_no_decimal_mark_to_mistake(tmp_path):
    table = wide(1, 48, faults=()).assign(M0=[1.234, 2.345] * 24)
    table.to_parquet(tmp_path / "loads.parquet")
    assert abm.read_loads(tmp_path / "loads.parquet", decimal=",")["M0"].max() == 2.345

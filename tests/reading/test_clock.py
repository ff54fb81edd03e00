"""Daylight saving, in each way that files show it."""

import numpy as np
import pandas as pd
import pytest
from small_folder import IDS, ZONE, codes, daily_c, green_button, hourly_kw, write

import abm

SKIPPED, REPEATED = "2023-03-12 02:00", "2023-11-05 01:00"
DAYS = {ZONE: ("2023-03-11", "2023-11-04"), "Europe/Berlin": ("2023-03-25", "2023-10-28")}


def true_kwh(first, zone=ZONE, minutes=60, days=3):
    end = pd.Timestamp(first) + pd.Timedelta(days=days)
    index = pd.date_range(first, end, freq=f"{minutes}min", tz=zone, inclusive="left")
    return pd.Series(np.random.default_rng(2).integers(1, 200, len(index)) / 64, index)


def wall(index):
    return index.tz_localize(None)


def numbered(kwh, step):
    day = wall(kwh.index).date
    return {"date": day, "hour": kwh.groupby(day).cumcount().to_numpy() + 1}


FORMS = {
    "local": lambda kwh, step: {"time": wall(kwh.index)},
    "offsets": lambda kwh, step: {"time": kwh.index},
    "ends on the new clock": lambda kwh, step: {"end": wall(kwh.index + step)},
    "ends on the old clock": lambda kwh, step: {"end": wall(kwh.index) + step},
    "ends with offsets": lambda kwh, step: {"end": kwh.index + step},
    "both ends": lambda kwh, step: {"start": wall(kwh.index), "end": wall(kwh.index + step)},
    "both with offsets": lambda kwh, step: {"start": kwh.index, "end": kwh.index + step},
    "numbered": numbered,
    "utc": lambda kwh, step: {"time": kwh.index.tz_convert("UTC")},
    "utc ends": lambda kwh, step: {"end": kwh.index.tz_convert("UTC") + step},
    "epoch": lambda kwh, step: {"time": kwh.index.as_unit("s").astype("int64")},
}


def assert_on_the_clock(path, kwh, **settings):
    expected = kwh.groupby(wall(kwh.index).floor("h")).sum().asfreq("h")
    read = abm.read_loads(path, **settings).squeeze()
    assert read.index.equals(expected.index)
    np.testing.assert_allclose(read, expected)


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("zone", DAYS)
def test_both_changes(tmp_path, form, minutes, zone):
    stated = form in ("utc", "utc ends", "epoch") or (zone != ZONE and form != "local")
    for first in DAYS[zone]:
        kwh = true_kwh(first, zone, minutes)
        columns = FORMS[form](kwh, pd.Timedelta(minutes=minutes))
        pd.DataFrame({**columns, "kwh": kwh.to_numpy()}).to_csv(tmp_path / "a.csv", index=False)
        assert_on_the_clock(tmp_path / "a.csv", kwh, timezone=zone if stated else None)


@pytest.mark.parametrize("first", DAYS[ZONE])
def test_other_ways(tmp_path, first):
    kwh, path = true_kwh(first), tmp_path / "a.csv"
    standard = wall(kwh.index.tz_convert("Etc/GMT+5"))
    kwh.set_axis(standard).rename("kwh").to_csv(path)
    assert_on_the_clock(path, kwh, timezone=ZONE, clock="standard")
    kwh.set_axis(kwh.index.strftime("%m/%d/%Y %H:%M %Z")).rename("kwh").to_csv(path)
    assert_on_the_clock(path, kwh, date_order="mdy")
    rows = pd.DataFrame({**numbered(kwh, None), "kwh": kwh.to_numpy()})
    rows.pivot(index="date", columns="hour", values="kwh").to_csv(path)
    assert_on_the_clock(path, kwh)
    (tmp_path / "a.xml").write_text(green_button([("M", 1, kwh * 1000)]))
    assert_on_the_clock(tmp_path / "a.xml", kwh)


@pytest.mark.parametrize("copies", [1, 2])
def test_equal_passes_are_not_taken_for_duplicate_rows(tmp_path, copies):
    kwh = true_kwh("2023-11-04") * 0 + 1
    pd.concat([kwh.tz_localize(None).rename("kwh")] * copies).to_csv(tmp_path / "a.csv")
    assert_on_the_clock(tmp_path / "a.csv", kwh)


def test_a_start_on_the_old_clock(tmp_path):
    kwh = true_kwh("2023-11-04", minutes=15)
    start, end = wall(kwh.index).to_series(), wall(kwh.index + pd.Timedelta(minutes=15))
    second = np.flatnonzero(start == REPEATED)[1]
    start.iloc[second] += pd.Timedelta(hours=1)
    end = end.where(np.arange(len(end)) != second - 1, start.iloc[second])
    rows = {"start": start.to_numpy(), "end": end, "kwh": kwh.to_numpy()}
    pd.DataFrame(rows).to_csv(tmp_path / "a.csv", index=False)
    assert_on_the_clock(tmp_path / "a.csv", kwh)


@pytest.mark.parametrize("form", ["rows", "zero and sum", "blank and sum"])
def test_the_year_has_no_false_spike_or_dip(tmp_path, form):
    kw = true_kwh("2023-01-01", days=365).tz_localize(None) * 0 + 2
    if form != "rows":
        kw = kw.groupby(level=0).sum().asfreq("h", fill_value=0 if "zero" in form else None)
    feeder = abm.read_feeder(write(tmp_path, loads=pd.DataFrame(dict.fromkeys(IDS, kw))))
    assert (feeder.load_kw == 2).all()
    assert SKIPPED in codes(feeder)["skipped_hour"].message
    assert REPEATED in codes(feeder)["repeated_hour"].message
    assert "short_gaps" not in codes(feeder)


def test_the_real_file_with_zeros_and_sums(shared, tmp_path):
    meters = "meter_id,transformer_id\nausgrid_day_per_row,T1"
    folder = write(tmp_path, meters=meters, loads=None, weather=daily_c("2011-07-01", 366))
    file = shared / "data/exports/ausgrid_day_per_row.csv"
    feeder = abm.read_feeder(folder, settings={"loads": {"file": file, "unit": "kW"}})
    kw = pd.Series(feeder.load_kw[0], feeder.timestamps)
    assert kw["2011-10-02 02:00"] == pytest.approx((0.278 + 0.309) / 2)
    assert kw["2012-04-01 02:00"] == pytest.approx((1.092 + 1.128) / 4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "days", "setting", "start", "length"),
    [
        ("2024-01-01", 366, None, "2024-01-01", 366),
        ("2023-07-01", 366, None, "2023-07-01", 366),
        ("2022-03-15", 365, None, "2022-03-15", 365),
        ("2023-01-01", 366, None, "2023-01-01", 365),
        ("2022-01-10", 500, None, "2022-05-01", 365),
        ("2022-01-10", 500, "2022-02", "2022-02-01", 365),
    ],
)
def test_the_twelve_months(tmp_path, first, days, setting, start, length):
    kw, weather = hourly_kw(first, days), daily_c("2021-01-01", 1500)
    folder = write(tmp_path, loads=kw, weather=weather)
    feeder = abm.read_feeder(folder, settings={"loads.start": setting})
    assert feeder.start == pd.Timestamp(start)
    np.testing.assert_array_equal(feeder.load_kw.T, kw[start:][: 24 * length])
    np.testing.assert_array_equal(feeder.weather, weather[start:][:length])


def test_a_record_that_lacks_its_first_days_keeps_its_calendar_year(tmp_path):
    feeder = abm.read_feeder(write(tmp_path, loads=hourly_kw()["2023-01-04":]))
    assert feeder.start == pd.Timestamp("2023-01-01")
    assert "weather_year" not in codes(feeder)

"""A long record of weather: whole years, faults, and records that do not fit the feeder."""

import numpy as np
import pandas as pd
import pytest

import abm
from abm.reading.weather.climate import check_climate
from abm.reading.weather.record import read_record
from tests.small import small_feeder
from tests.small_weather import record, saved


def read(folder, table=None, **settings):
    return read_record(abm.Scenario().with_changes(saved(folder, table, **settings)).weather_years)


def said(found, code):
    return " ".join(f.message for f in found.findings if f.code == f"record_{code}")


def test_a_sound_record_raises_no_doubt(tmp_path):
    found = read(tmp_path)
    assert found.years == tuple(range(2001, 2013))
    assert {finding.level for finding in found.findings} == {"read"}
    assert check_climate(found, small_feeder()) == []


@pytest.mark.parametrize("start", ["2023-01-01", "2024-01-01", "2023-07-01", "2022-07-01"])
@pytest.mark.parametrize("year", [2003, 2004])
def test_days_are_matched_by_month_and_day(tmp_path, start, year):
    dates = pd.date_range(start, pd.Timestamp(start) + pd.DateOffset(years=1), inclusive="left")
    air_c = read(tmp_path).air_c(year - 2001, dates)
    theirs = [date + pd.DateOffset(years=year - date.year) for date in dates]  # 29 Feb to the 28th
    assert air_c[17::24] == pytest.approx(record()["tmax_c"][theirs].to_numpy())


def test_an_hourly_record_keeps_its_hours(tmp_path):
    hours = pd.date_range("2001-01-01", "2002-12-31 23:00", freq="h", name="timestamp")
    table = pd.DataFrame({"temp_c": np.sin(np.arange(len(hours)) / 7).round(3)}, hours)
    found = read(tmp_path, table.drop(hours[100:103]))
    assert found.air_c(1, pd.date_range("2023-01-01", periods=365)) == pytest.approx(
        table["temp_c"]["2002"].to_numpy()
    )
    assert "1 day" in said(found, "gaps")
    assert "only 2 years" in said(found, "few_years")


def test_gaps_are_filled_and_incomplete_years_left_out(tmp_path):
    table = record("2001-06-01")
    table.loc["2005-01-10":"2005-01-19"] = table.loc["2007-01-01":"2007-02-28"] = np.nan
    found = read(tmp_path, table)
    assert found.years == (2002, 2003, 2004, 2005, 2006, *range(2008, 2013))
    assert found.values_c[3, 9:19] == pytest.approx(table["2004-01-10":"2004-01-19"].to_numpy())
    assert "10 days" in said(found, "gaps")
    assert "'2001'" in said(found, "incomplete") and "'2007'" in said(found, "incomplete")


@pytest.mark.parametrize("keep", [False, True])
def test_faulty_values_get_a_finding(tmp_path, keep):
    table = record()
    table.loc["2003-08-10", "tmax_c"], table.loc["2004-07-01", "tmin_c"] = 48.0, -15.0
    table.loc["2006-04-01":"2006-04-12"] = 0.0
    table.loc["2008-05-05"] = 12.0, 9.0
    found = read(tmp_path, table, keep_suspect=keep)
    for part in ("48.0 °C on 2003-08-10", "-15.0 °C on 2004-07-01", "for a week", "2008-05-05"):
        assert part in said(found, "suspect")
    assert (found.values_c.max() == 48) == keep


def test_a_record_cold_snap_is_no_fault(tmp_path):
    table = record()
    table.loc["2003-01-20":"2003-01-22"] = [[-33, -22], [-36, -25], [-31, -20]]
    assert read(tmp_path, table).values_c.min() == -36


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t[:500], "too short.*1 calendar year"),
        (lambda t: t * 1.8 + 32, "not an air temperature.*--set weather_years.unit"),
        (lambda t: t[:0], "record.csv"),
        (lambda t: t.set_axis(["tmin_f", "tmax_f"], axis=1), "in °C"),
        (lambda t: t.shift(182, freq="D"), "other hemisphere"),
        (lambda t: t / 3 + 22, "another climate.*max_difference_k"),
        (lambda t: t.replace(t.iloc[40, 1], 400), "400 °C is not an air temperature"),
    ],
)
def test_a_bad_record_is_refused_before_anything_is_simulated(tmp_path, change, message):
    scenario = abm.Scenario().with_changes(saved(tmp_path, change(record())))
    with pytest.raises(abm.InputError, match=message):
        abm.simulate(small_feeder(), scenario, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
    with pytest.raises(abm.InputError, match=message):
        abm.FeederModel(small_feeder(), scenario)


def test_the_path_starts_at_the_scenario_file(tmp_path):
    (tmp_path / "mine.toml").write_text('weather_years.file = "record.csv"', encoding="utf-8")
    scenario = abm.Scenario.load(tmp_path / "mine.toml", changes={"years": 2})
    assert scenario.weather_years.file == str(tmp_path / "record.csv")
    with pytest.raises(abm.InputError, match=r"no such file. Correct weather_years\.file"):
        abm.FeederModel(small_feeder(), scenario)

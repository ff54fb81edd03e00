import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from small import small_feeder
from with_rules import history, run, scenario, write_charges

import abm
from abm import rules
from abm.montecarlo.sample_size import SampleSize
from abm.montecarlo.simulate import Simulation
from abm.reading import charge_log
from abm.reading.charge_log import read_charges
from abm.rules.replay import Record
from abm.scenario.rules import ReplaySettings

CLEAN = "user,start,kwh\nbjørn,2024-01-15 18:30,12.5\n007,2024-03-02 00:00,8\n"


def read(folder, text, encoding="utf-8", **settings):
    (folder / "log.csv").write_text(text, encoding=encoding)
    return read_charges(ReplaySettings(file=str(folder / "log.csv"), **settings))


@pytest.mark.parametrize("days", [365, 366])
def test_charges_keep_their_weekday_time_and_energy(tmp_path, days):
    replay = {"file": write_charges(tmp_path / "log.csv")}
    model = run({"replay": replay}, feeder=small_feeder(days=days))
    when, found = model.timestamps, set()
    ann = 7.2 * (when.hour == 2) + 2.8 * (when.hour == 3)
    users = {
        "ann": ann * (when.day_of_week == 5),
        "bob": 4.0 * (when.hour == 13) * (when.day_of_week < 5),
    }
    for car in model.devices("ev"):
        load_kw = car.hourly_kw()
        (user,) = (name for name, kw in users.items() if np.allclose(load_kw, kw, atol=1e-5))
        found.add(user)
    assert found == set(users)


@given(st.lists(st.integers(0, 30000), min_size=1, max_size=40), st.floats(0, 0.999))
def test_a_record_loops_over_any_year_without_a_gap(hours, place):
    record = Record(np.array(hours, float), np.ones(len(hours)))
    first = 168 * int(place * record.weeks) + 6 * 24
    arrivals, _ = record.between(first, 8784)
    lap = 168 * record.weeks
    expected = sorted(h for hour in hours for h in range((hour - first) % lap, 8784, lap))
    assert arrivals.tolist() == expected


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("User_ID;Start_plugin;El_kWh\nbjørn;15.01.2024 18:30;12,5\n007;02.03.2024 00:00;8", {}),
        (
            "Sessions\n\nDriver,End Time,Start Time,Energy (kWh)\n"
            "bjørn,1/16/2024 7:00 AM,1/15/2024 6:30 PM,12.5\n007,3/2/2024 5:00 AM,3/2/2024 0:00,8",
            {"encoding": "utf-16"},
        ),
        ("Vehicle,Date,Time,kWh\nbjørn,2024-01-15,18:30,12.5 kWh\n007,2024-03-02,00:00,8", {}),
        (
            "user,start,kwh\nbjørn,2024-01-15T17:30Z,12.5\n007,2024-03-01T23:00Z,8",
            {"timezone": "Europe/Oslo"},
        ),
        (
            CLEAN.replace("user,start,kwh", "who,plugged,got"),
            {"columns": {"user": "who", "start": "plugged", "kwh": "got"}},
        ),
    ],
)
def test_a_log_reads_the_same_however_it_was_saved(tmp_path, text, options):
    clean = read(tmp_path, CLEAN)
    assert (clean["hour"] % 168).tolist() == [18.5, 120]
    pd.testing.assert_frame_equal(read(tmp_path, text, **options), clean)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("12.5", "-1", "line 2: the energy must be"),
        ("12.5", "12500", "line 2: the energy must be"),
        (",8", ",", "line 3: the energy must be"),
        ("007", "", "line 3: the charge has no user"),
        ("2024-03-02", "soon", "line 3, column 'start'"),
        ("kwh", "amps", "--set rules.replay.columns.kwh="),
        ("start", "end", "--set rules.replay.columns.start="),
        (" 18:30", "", "--set rules.replay.columns.start="),
        (r"(:\d\d)", r"\1Z", "rules.replay.timezone in the scenario"),
        (r"2024-(\d\d)-\d\d", r"02/\1/2024", "rules.replay.date_order"),
    ],
)
def test_a_bad_log_is_refused_with_its_place_and_cure(tmp_path, old, new, words):
    with pytest.raises(abm.InputError, match=re.escape(words)):
        read(tmp_path, re.sub(old, new, CLEAN))


def test_a_missing_or_short_log_stops_a_run_before_it_writes(tmp_path):
    (tmp_path / "short.csv").write_text(CLEAN, encoding="utf-8")
    for name, words in (("gone.csv", "cannot be read"), ("short.csv", "min_days")):
        settings = scenario({"replay": {"file": str(tmp_path / name)}})
        with pytest.raises(abm.InputError, match=words):
            abm.simulate(small_feeder(), settings, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_path_is_from_the_scenario_file_that_names_it(tmp_path, monkeypatch):
    (tmp_path / "base").mkdir()
    file = write_charges(tmp_path / "base/log.csv")
    (tmp_path / "base/a.toml").write_text('[rules.replay]\nfile = "log.csv"')
    (tmp_path / "b.toml").write_text('extends = "base/a.toml"')
    monkeypatch.chdir(tmp_path)
    loaded = [abm.Scenario.load("b.toml"), scenario({"replay": {"file": "base/log.csv"}})]
    monkeypatch.chdir("base")
    for settings in loaded:
        assert Path(settings.with_changes({"years": 2}).rules.replay.file).samefile(file)


def test_the_log_is_read_once_and_neither_workers_nor_saved_results_need_it(tmp_path, monkeypatch):
    file, reads = tmp_path / "log.csv", []
    settings, feeders = scenario({"replay": {"file": write_charges(file)}}), [small_feeder()] * 2
    monkeypatch.setattr(charge_log, "read_charges", lambda s: reads.append(s) or read_charges(s))
    here = abm.simulate(feeders, settings, realizations=2, workers=1, out=tmp_path / "out")
    assert len(reads) == 1
    ready = Simulation(feeders, settings, seed=1, agents=(), progress=False)
    file.unlink()
    pd.testing.assert_frame_equal(ready.run(SampleSize(2), workers=2).failure, here.failure)
    assert abm.Results.load(tmp_path / "out").scenario == settings
    assert not abm.compare(tmp_path / "out", here).table["difference"].abs().max() > 1e-6


def test_resuming_refuses_a_changed_log(tmp_path):
    file = tmp_path / "log.csv"
    settings = scenario({"replay": {"file": write_charges(file)}})
    options = {"workers": 1, "out": tmp_path / "out"}
    abm.simulate(small_feeder(), settings, realizations=1, **options)
    before = rules.input_hashes(settings)
    file.write_text(file.read_text().replace(",10", ",11"))
    assert rules.input_hashes(settings) != before
    with pytest.raises(abm.InputError, match="rules"):
        abm.simulate(small_feeder(), settings, realizations=2, resume=True, **options)


def test_the_norwegian_log_gives_its_stated_totals_and_its_own_daily_shape(shared):
    file = str(shared / "data/behaviour/ev_charging_norway.csv")
    charges = read_charges(ReplaySettings(file=file))
    assert (len(charges), charges["user"].nunique()) == (6878, 97)
    assert (charges["kwh"].sum(), charges["kwh"].median()) == pytest.approx((87493.28, 9.05))

    log = pd.read_csv(file, sep=";", decimal=",")
    start = pd.to_datetime(log["Start_plugin"], dayfirst=True).groupby(log["User_ID"])
    log["days"] = (start.transform("max") - start.transform("min")) / pd.Timedelta(days=1)
    log = log[log["days"] >= 28]
    yearly_kwh = log["El_kWh"] * 365 / log["days"] / log["User_ID"].nunique()
    model = run({"replay": {"file": file}}, feeder=small_feeder(150), years=4)
    cars = model.devices("ev")
    # Users differ so much that the mean of 450 has a standard error of 4 %.
    assert history(model, "ev_home_kwh")[-1] / len(cars) == pytest.approx(
        yearly_kwh.sum(), rel=0.12
    )
    hour, kwh = np.hstack([car.trips() for car in cars])
    replayed = np.bincount((hour % 24).astype(int), kwh)
    assert np.corrcoef(replayed, np.bincount(log["Start_plugin_hour"], yearly_kwh))[0, 1] > 0.98

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from command import abm_here, contents
from small import small_feeder

import abm
from abm.cli import main
from abm.reading.export import write_feeder

pytestmark = pytest.mark.slow
RUN = ["run", "high", "--realizations", "3", "--workers", "1"]
RUN += ["--set", "transformer.capacity_scale=0.5"]
PEAK = ["--set", "utility.policy=peak", "--set", "utility.peak_pu=3"]


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    root = tmp_path_factory.mktemp("utility")
    write_feeder(small_feeder(), root / "feeder")
    assert main([*RUN, *PEAK, "--feeder", f"{root}/feeder", "--out", f"{root}/out"]) == 0
    return root


@pytest.fixture
def here(made, tmp_path, monkeypatch):
    """A working directory that holds `feeder`, and its results with a utility in `out`."""
    shutil.copytree(made, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def run(capsys, *more):
    return abm_here(capsys, *RUN, "--feeder", "feeder", "--out", "out", *more)


def summary():
    return json.loads(Path("out/summary.json").read_text())


def test_a_resumed_run_prints_the_totals_of_its_events(here, capsys):
    before = contents(here / "out")
    next(Path("out").rglob("*1.npz")).unlink()
    status, text, _ = run(capsys, *PEAK, "--resume")
    events = pd.read_csv("out/events.csv")
    cost = (events["cost"] * (2 - 1.02 ** (events["year"] - 2025))).sum() / 3
    assert status == 0 and "PeakRule" in text and f"${cost:,.0f}" in text
    assert summary()["expected_cost"] == pytest.approx(cost) and cost > 0
    assert contents(here / "out")["events.csv"] == before["events.csv"]


def test_switching_leaves_nothing_stale(here, capsys):
    files, keys = set(contents(here / "out")), set(summary())
    assert {"events.csv", "events_by_year.csv", "report.html"} < files
    assert "schedule.csv" not in files and "plan_settings" not in keys
    assert run(capsys)[0] == 0
    assert not [name for name in contents(here / "out") if "events" in name or "spend" in name]
    assert "utility" not in summary() and summary()["format_version"] == 1
    Path("mine.py").write_text("import abm\n\nclass Mine(abm.Utility):\n    pass\n")
    assert "'Mine'" in run(capsys, "--rules", "mine.py")[1]
    assert (set(contents(here / "out")), set(summary())) == (files, keys)


@pytest.mark.parametrize("name", ["events.csv", "events_by_year.csv"])
def test_a_users_file_is_not_replaced(here, capsys, name):
    Path("mine").mkdir()
    Path("mine", name).write_text("mine")
    status, _, error = run(capsys, *PEAK, "--out", "mine")
    assert status == 2 and name in error
    with pytest.raises(abm.InputError, match="did not write"):
        abm.Results.load("out").save("mine")
    assert Path("mine", name).read_text() == "mine" and not Path("mine/realizations").exists()


def test_planning_and_explaining_are_refused(here, capsys):
    for edited in (False, True):
        if edited:
            pd.read_csv("out/failure.csv").iloc[:, :3].to_csv("out/failure.csv", index=False)
        before = contents(here / "out")
        for command in (["plan", "out"], ["plan", "out/failure.csv"], ["explain", "out", "T00"]):
            status, _, error = abm_here(capsys, *command)
            assert status == 2 and "utility PeakRule" in error and error.count("\n") == 1
        assert contents(here / "out") == before


def test_edited_events_are_rebuilt_from_the_realizations(here):
    events = abm.Results.load("out").events
    Path("out/events.csv").write_text("realization;year\n0;2030\n")
    pd.testing.assert_frame_equal(abm.Results.load("out").events, events)
    Path("out/events.csv").unlink()
    pd.testing.assert_frame_equal(abm.Results.load("out").events, events)
    shutil.rmtree("out/realizations")
    with pytest.raises(abm.InputError, match=r"events\.csv.*--resume"):
        abm.Results.load("out")

"""Advice from stored futures is that of a fresh run, and an interrupted run loses no work."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from command import abm_here, contents
from small import fast_growth, small_feeder

import abm
from abm.montecarlo.realize import Realizer
from abm.montecarlo.simulate import Simulation
from abm.planning.curves import as_curves
from abm.policies import training
from abm.reading.export import write_feeder
from abm.studies.advise import progress, simulating

PLAN = {"transformer.thermal_model": "ieee_c57_91", "plan.breach_cost": 1000, "start_year": 2027}
PLAN |= {"plan.sizing": True}
FEEDER = small_feeder(9, homes=4)
TABLES = ("work_order", "watch_list", "forecast")


def advise(changes=None, feeder=FEEDER, **options):
    both = PLAN | {"ev.midpoint_year": 2030} | (changes or {})
    scenarios = [
        fast_growth(5, both | {"name": "a"}),
        fast_growth(5, both | {"name": "b", "ev.midpoint_year": 2036}),
    ]
    return abm.advise(feeder, scenarios, **{"realizations": 3, "workers": 1} | options)


def assert_same(one, other):
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name))
    assert (one.expected, one.against, one.weights) == (
        other.expected,
        other.against,
        other.weights,
    )
    assert one.describe() == other.describe()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("advice")
    advise(observed={"ev": 0.02}).save(folder)
    return folder


@pytest.fixture
def simulated(monkeypatch):
    """The realizations that are simulated from now on. A number at its head stops the run there."""
    done, realize = [], Realizer.realize

    def noting(self, index, warn):
        if done and done[0] == len(done):
            done.clear()
            raise KeyboardInterrupt
        done.append(None)
        return realize(self, index, warn)

    monkeypatch.setattr(Realizer, "realize", noting)
    return done


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "weights"),
    [
        ({"plan.budget": 7000, "plan.size_costs": {10: 2000, 50: 6000}}, None),
        ({"plan.max_per_year": 1, "plan.lead_time_years": 1, "plan.stock": {25: 0}}, None),
        ({"plan.failure_cost": 9000, "plan.must_do": ["T02"], "utility.policy": "peak"}, [0, 1]),
    ],
)
def test_a_what_if_is_a_fresh_run_without_the_simulating(folder, simulated, changes, weights):
    first = abm.Advice.load(folder)
    again = first.with_changes(changes, weights=weights, workers=1)
    assert not simulated and again.expected != first.expected
    assert_same(again, advise(changes, weights=weights, observed={"ev": 0.02}))


@pytest.mark.slow
def test_loaded_advice_is_whole_whatever_is_done_to_its_tables(tmp_path):
    advise(start_year=2026).save(tmp_path / "before")
    advice = advise(previous=tmp_path / "before")
    advice.save(tmp_path / "now")
    (tmp_path / "now" / "work_order.csv").write_text("my notes")
    loaded = abm.Advice.load(tmp_path / "now")
    assert_same(loaded, advice)
    for other in (loaded, loaded.with_changes({"weights": [1, 1]}, workers=1)):
        pd.testing.assert_frame_equal(other.changes, advice.changes)
    assert loaded.results.failure.equals(advice.results.failure)
    options = {"realizations": 1, "workers": 1}
    ours, theirs = (
        abm.simulate(FEEDER, advice.scenarios[0], agents=[own.utility], **options).events
        for own in (loaded, advice)
    )
    assert len(ours) and ours.equals(theirs)


@pytest.mark.parametrize(
    "change",
    [{"ev.charger_kw": 11}, {"plan.size_steps": 2}, {"limits.load_pu": 2}, {"start_year": 2030}],
)
def test_a_change_that_reaches_the_simulation_is_refused_by_name(folder, change):
    with pytest.raises(abm.InputError, match=f"^{next(iter(change))} changes the simulation"):
        abm.Advice.load(folder).with_changes(change)


class Thrifty(abm.Meter):
    def adoption_weight(self, technology):
        return 1 + self.row * (self.settings.plan.budget is None)


class Idle(abm.Utility):
    pass


@pytest.mark.slow
def test_rules_that_would_change_the_futures_are_never_ignored(simulated):
    advice = advise(agents=[Thrifty, Idle])
    assert len(simulated) == 2 * 3 * 4, "to learn from, to score on, and Idle and ours as agents"
    with pytest.raises(abm.InputError, match=r"^plan\.budget changes the simulation"):
        advice.with_changes({"plan.budget": 1})
    again = advice.with_changes(weights=[1, 3])
    assert "Idle" in advice.against.keys() - again.against and "not compared" in again.notes[-1]
    managed = advise({"rules.hot_spot_control": True})
    with pytest.raises(abm.InputError, match="depend on the transformer"):
        managed.with_changes({"plan.budget": 1})


def test_a_rule_from_a_package_and_a_patched_utility_are_simulated(monkeypatch):
    def reads_transformers(*agents):
        return Simulation(FEEDER, "high", seed=1, agents=agents, progress=False).reads_transformers

    assert not reads_transformers(Thrifty)
    assert reads_transformers(type("Bought", (abm.Meter,), {"__module__": "pandas"}))
    monkeypatch.setattr(abm.Utility, "size_for", lambda self, unit: 100)
    assert reads_transformers()


def test_saving_deletes_no_folder_of_the_users(folder, tmp_path):
    (own := tmp_path / "futures" / "202701151200").mkdir(parents=True)
    abm.Advice.load(folder).save(tmp_path)
    assert own.is_dir() and len([*own.parent.iterdir()]) == 2


@pytest.mark.slow
def test_must_dos_that_only_a_plan_can_fit_follow_the_weights(monkeypatch):
    mixes = []

    def cannot_book(*_):
        raise abm.InputError("too tight")

    def stop(mix, settings):
        mixes.append(mix)
        raise StopIteration

    monkeypatch.setattr(training, "booked_basis", cannot_book)
    monkeypatch.setattr(training, "fixed_plan", stop)
    with pytest.raises(StopIteration):
        advise(weights=[0, 1])
    changes = PLAN | {"ev.midpoint_year": 2036}
    alone = abm.simulate(FEEDER, fast_growth(5, changes), realizations=3, workers=1)
    assert as_curves(mixes[0]).failure == pytest.approx(as_curves(alone).failure, abs=0.02)
    assert mixes[0][1][0].realization(2).evs == pytest.approx(alone.realization(2).evs)


def test_the_futures_hold_no_pickle_and_may_be_deleted(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "advice")
    files = [path for path in (copy / "futures").rglob("*") if path.is_file()]
    assert {path.suffix for path in files} == {".npz", ".json", ".csv"}
    for path in (path for path in files if path.suffix == ".npz"):
        with np.load(path, allow_pickle=False) as arrays:
            assert all(array.dtype != object for array in arrays.values())
    next(copy.glob("futures/*/score-2/*.npz")).write_bytes(b"")
    with pytest.raises(abm.InputError, match=r"score-2.*damaged.*abm advise.*--resume"):
        abm.Advice.load(copy).with_changes({}, workers=1)
    shutil.rmtree(copy / "futures")
    loaded = abm.Advice.load(copy)
    assert loaded.describe() == abm.Advice.load(folder).describe()
    with pytest.raises(abm.InputError, match="has been deleted"):
        loaded.with_changes({"plan.budget": 1})
    loaded.save(tmp_path / "elsewhere")
    assert not (tmp_path / "elsewhere" / "futures").exists()


@pytest.mark.slow
def test_a_territory_has_what_ifs_too(simulated):
    feeders = [replace(small_feeder(4, homes=4, seed=n), name=f"f{n}") for n in range(2)]
    changes = {"plan.max_per_year": 1}
    assert_same(advise(feeder=feeders).with_changes(changes, workers=1), advise(changes, feeders))


@pytest.mark.slow
def test_the_number_of_futures_follows_the_precision(monkeypatch):
    monkeypatch.setattr(simulating, "_PATHS", 0)
    monkeypatch.setattr(simulating, "FEWEST", 4)
    monkeypatch.setattr(simulating, "USUAL", 9)
    light = advise({"transformer.capacity_scale": 9}, realizations=None)
    rough = advise({"transformer.capacity_scale": 0.8}, small_feeder(30), realizations=None)
    assert light.study.realizations == 4 < rough.study.realizations == rough.results.realizations
    assert f"from {rough.study.realizations} futures" in " ".join(rough.describe().split())
    assert 0 < rough.cost_margin < rough.expected["cost"]


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_feeder(small_feeder(3, homes=6), tmp_path / "feeder")
    study = ("low", "high", "--feeder", "feeder", "--realizations", 3, "--set", "years=3")
    return lambda *more, fresh=True: abm_here(
        capsys, "advise", *study * fresh, "--workers", 1, *more
    )


@pytest.mark.slow
def test_the_command_answers_a_what_if_and_keeps_one_set_of_futures(command, simulated):
    assert "MB of futures" in command()[1]
    before, _ = contents(Path("advice")), simulated.clear()
    status, out, _ = command(
        "--from", "advice", "--set", "plan.budget=0", "--out", "a", fresh=False
    )
    assert (status, simulated, contents(Path("advice"))) == (0, [], before) and "budget" in out
    assert command("--from", "a", "--weights", 1, 3, "--out", "a", fresh=False)[0] == 0
    assert abm.Advice.load("a").scenarios[0].plan.budget == 0
    command("--seed", 5)
    assert len([*Path("advice/futures").iterdir()]) == 1
    assert not [*Path("advice").glob("earlier/*/futures"), *Path("advice").glob(".abm/futures")]
    for more, said in [
        (("--from", "advice"), "needs --out"),
        (("--from", "advice", "--out", "b", "--seed", 1), "--seed cannot be given"),
        (("high", "--from", "advice", "--out", "b"), "a scenario cannot be given"),
        (("--from", "advice", "--out", "b", "--set", "ev.charger_kw=3"), "ev.charger_kw"),
        (("--from", "advice", "--out", "b", "--set", "loads.unit=kW"), "loads.unit"),
        (("--from", "feeder", "--out", "b"), "holds no advice"),
        (("--from", next(Path("advice/earlier").iterdir()), "--out", "b"), "has no futures"),
        (("--realizations", 10**9, "--out", "b"), "1,000,000 at most"),
    ]:
        status, _, err = command(*more, fresh=False)
        assert (status, len(err.splitlines())) == (2, 1) and said in err
        assert not Path("b").exists()


@pytest.mark.slow
def test_a_resumed_run_simulates_only_the_rest(command, simulated):
    command("--out", "whole")
    simulated[:] = [8]
    status, _, err = command()
    assert status == 130 and "--resume" in err
    assert "the seed was 1" in command("--resume", "--seed", 2)[2]
    assert command("--resume")[0] == 0 and len(simulated) == 12 - 7
    assert contents(Path("advice")) == contents(Path("whole"))
    # A finished run can be carried further, and its prices changed.
    assert command("--resume", "--realizations", 4, "--set", "plan.budget=9000")[0] == 0
    assert len(simulated) == 5 + 4
    assert json.loads(Path("advice/summary.json").read_bytes())["realizations"] == 4


def test_progress_gives_the_time_left_without_the_start_up(monkeypatch):
    clock, lines = iter([0, 100, 110, 150]), []
    monkeypatch.setattr(progress, "monotonic", lambda: next(clock))
    shown = progress.Progress(lines.append)
    shown.expect(1001)
    shown.begin("One")
    shown.advance(1)
    shown.advance(100)
    shown.advance(400)
    assert lines == ["One", "One (about 90 s left)", "One (about 50 s left)"]

import dataclasses
import gc
import weakref
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from command import abm_here
from small import fast_growth, small_feeder

import abm
from abm.policies.futures import Futures
from abm.reading.export import write_feeder
from abm.results.stored_run import StoredRun


def renamed(feeder, prefix):
    meters = feeder.meters.assign(meter_id=prefix + feeder.meters["meter_id"])
    return dataclasses.replace(feeder, meters=meters)


NORTH, SOUTH = small_feeder(4, seed=1), renamed(small_feeder(3, seed=2), "S")


def simulate(feeders):
    return abm.simulate(feeders, fast_growth(5), realizations=4, workers=1)


@pytest.mark.slow
def test_a_folder_of_feeders_gives_each_ones_risk_and_one_plan(tmp_path, capsys):
    write_feeder(NORTH, tmp_path / "north")
    write_feeder(SOUTH, tmp_path / "south")
    both, alone = simulate(abm.read_territory(tmp_path)), [simulate(NORTH), simulate(SOUTH)]
    expected = np.vstack([results.matrix("failure_probability") for results in alone])
    assert (both.matrix("failure_probability") == expected).all()
    assert both.transformers["transformer_id"].iloc[[0, -1]].tolist() == ["north/T00", "south/T02"]
    shares = np.average([r.adoption["ev_share"] for r in alone], axis=0, weights=[12, 9])
    assert both.adoption["ev_share"].tolist() == pytest.approx(shares)
    totals = [both.realization(i).failure_probability[:, -1].sum() for i in range(4)]
    assert both.standard_error == pytest.approx(np.std(totals, ddof=1) / 2)

    flags = ["--realizations", 4, "--set", "plan.max_per_year=1", "--out", tmp_path / "out"]
    for _ in range(2):  # the second time, the results lie among the feeders
        assert abm_here(capsys, "run", "high", "--feeder", tmp_path, *flags)[0] == 0
    schedule = pd.read_csv(tmp_path / "out/schedule.csv")
    assert set(schedule["feeder_id"]) == {"north", "south"}
    assert schedule["year"].is_unique
    status, text, _ = abm_here(capsys, "check", tmp_path)
    assert (status, "north" in text, "south" in text) == (0, True, True)


def test_a_feeder_id_column_splits_files_and_memory_alike(tmp_path):
    whole = small_feeder(feeder_id=["b", "a", "b", "a", "b", "a"])
    write_feeder(whole, tmp_path)
    from_files, in_memory = simulate(abm.read_territory(tmp_path)), simulate(whole)
    assert list(from_files.feeder["fingerprints"]) == ["a", "b"]
    assert from_files.failure.equals(in_memory.failure)


@pytest.mark.slow
def test_a_broken_feeder_is_named_before_anything_is_simulated(tmp_path):
    write_feeder(NORTH, tmp_path / "north")
    write_feeder(SOUTH, tmp_path / "south")
    Path(tmp_path / "south/transformers.csv").unlink()
    with pytest.raises(abm.InputError, match=r"feeder 'south'.*transformers"):
        abm.simulate(abm.read_territory(tmp_path), out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_only_one_feeder_is_held_at_a_time():
    made, alive = [], []

    def make():
        gc.collect()
        alive.append(sum(feeder() is not None for feeder in made))
        feeder = dataclasses.replace(SOUTH)
        made.append(weakref.ref(feeder))
        return feeder

    simulate(abm.Territory(dict.fromkeys("abc", make)))
    assert alive == [0] * 3


def twins(*names):
    return abm.Territory(dict.fromkeys(names, lambda: NORTH))


@pytest.mark.slow
def test_meters_of_one_id_on_two_feeders_draw_apart_and_can_be_explained(tmp_path):
    simulate(twins("b", "a")).save(tmp_path)
    both = abm.Results.load(tmp_path)
    later, first = np.split(both.realization(0).age_years, 2)
    assert (first == simulate(NORTH).realization(0).age_years).all()
    # The same as if its ids had been made distinct by hand.
    assert (later == simulate(renamed(NORTH, "b/")).realization(0).age_years).all()
    assert (later != first).any()
    for name in ("a/T00", "b/T00"):
        explained = abm.explain(both, name, feeder=twins("b", "a"), replays=3)
        assert (explained.missing, explained.replay is None) == ([], False)


def test_a_run_that_began_with_shared_draws_is_resumed_with_them(tmp_path):
    run = partial(abm.simulate, twins("a", "b"), fast_growth(), workers=1, out=tmp_path)
    store = run(realizations=1).store
    store.record({key: value for key, value in store.describe().items() if key != "draw_prefixes"})
    resumed = run(realizations=2, resume=True)
    assert np.array_equal(*np.split(resumed.realization(1).age_years, 2))
    assert "draw_prefixes" not in resumed.feeder


def test_transformers_of_one_id_fail_by_the_luck_that_stored_futures_give_them():
    old = {"failure.calendar_hazard": True, "failure.assumed_age_years": 60}
    scenario = fast_growth(8, old | {"plan.sizing": True})
    run = partial(abm.simulate, twins("a", "b"), scenario, realizations=3, workers=1)
    futures = Futures(StoredRun.of(bare := run()), range(3), np.arange(8), scenario)
    failed = np.maximum.accumulate(futures.failure_draws < futures.risk)
    assert 0 < failed.mean() < 1
    assert (futures.failure_draws[..., :4] != futures.failure_draws[..., 4:]).all()
    served = run(agents=[abm.Utility])
    for index in range(bare.realizations):
        assert (served.realization(index).failure_probability == failed[:, index].T).all()

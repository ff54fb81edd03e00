"""Workers learn and score a territory's advice, and its numbers do not depend on where."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from small import fast_growth, small_feeder

import abm
from abm.montecarlo import workers
from abm.montecarlo.user_code import fingerprint
from abm.policies import sets
from abm.policies.futures import Futures
from abm.policies.tuning import ForecastSizes
from abm.results.set_aside import SetAside
from abm.results.store import Store
from abm.results.stored_run import StoredRun
from abm.utility.events import from_stored, purchases

PLAN = {"plan.sizing": True, "plan.max_per_year": 3, "plan.breach_cost": 1000}
SCENARIOS = [fast_growth(8, PLAN | {"name": "a"}), fast_growth(8, PLAN | {"name": "b"})]
SCENARIOS[1] = SCENARIOS[1].with_changes({"ev.midpoint_year": 2035})
FEEDERS = [replace(small_feeder(n, homes=4, kva=10.0, seed=n), name=f"f{n}") for n in (9, 5, 14)]


class Idle(abm.Utility):
    pass


def advise(**options):
    return abm.advise(FEEDERS, SCENARIOS, realizations=8, agents=[Idle], **options)


def assert_same(one, other):
    for name in ("work_order", "watch_list", "forecast"):
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name))
    assert one.expected == pytest.approx(other.expected)
    assert one.against.keys() == other.against.keys()
    for name, own in one.against.items():
        assert own == pytest.approx(other.against[name])


@pytest.fixture(scope="module")
def alone():
    advice = advise(workers=1)
    assert len(advice.work_order) and len(advice.watch_list)
    return advice


@pytest.fixture(scope="module")
def results():
    return abm.simulate(FEEDERS, SCENARIOS[0], realizations=2, workers=1)


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr(workers, "_LARGE", 0)
    monkeypatch.setattr(sets, "_MOST_IN_A_BATCH", 100)


@pytest.mark.slow
def test_workers_give_the_same_advice_and_the_main_process_holds_one_year(
    alone, large, monkeypatch
):
    held, start = [], Futures.__init__

    def noting(futures, *arguments):
        start(futures, *arguments)
        held.append(futures.risk.shape)

    monkeypatch.setattr(Futures, "__init__", noting)
    assert_same(advise(workers=2), alone)
    assert held == [(1, 1, 28)]


@pytest.mark.slow
def test_so_does_a_cluster(alone, large):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(**local, processes=False, n_workers=1, set_as_default=False) as client:
        assert_same(advise(scheduler=client), alone)
        # Its workers do not see this store, so the work comes back.
        elsewhere = [Store(Path("no such folder"))]
        assert workers.Workers(1, client).map(abs, [-2, 0, 1], elsewhere) == [2, 0, 1]


def test_futures_read_by_feeder_are_those_of_the_joined_realization(results):
    rows, whole = np.array([0, 8, 14, 27]), results.realization(1)  # none of the second feeder
    futures = Futures(StoredRun.of(results), [0, 1], rows, results.scenario, years=3)
    assert (futures.peak_load_pu[1:, 1] == whole.peak_load_pu[rows, :3].T).all()
    assert (futures.measured["age_years"][1] == whole.measured[rows, 0]).all()
    added = whole.evs.sum(axis=0) - whole.measured[:, 3].sum()
    assert added[2] > 0
    np.testing.assert_allclose(futures.gained["ev"][1:, 1], added[:3] / whole.meters)


def test_results_that_are_set_aside_give_the_same_plan(results):
    aside = SetAside.of(results)
    assert aside.failure.empty and aside.limits.empty
    assert (aside.matrix("failure_probability") == results.matrix("failure_probability")).all()
    schedule = abm.plan_upgrades(results).schedule
    assert len(schedule) and abm.plan_upgrades(aside).schedule.equals(schedule)


@pytest.mark.parametrize("count", [0, 200])
def test_purchases_are_the_sums_that_pandas_finds(count):
    events = np.random.default_rng(count).integers(0, [5, 50, 2, 3, 3, 9000], (count, 6)) * 1.0
    sums = pd.DataFrame(events).groupby([0, 2, 4])[5].agg(["size", "sum"]).reset_index()
    assert purchases(from_stored(events)).tolist() == [*sums.itertuples(index=False, name=None)]


def test_sizes_that_units_share_still_tell_policies_apart():
    small, large = {2025: 15.0}, {2025: 25.0}
    one, other = (ForecastSizes({"a": small, "b": large, "c": last}) for last in (small, large))
    assert fingerprint(one) != fingerprint(other)
    assert fingerprint(one) == fingerprint({"a": small, "b": large, "c": {**small}})

"""The policies as `Utility` agents: against stored futures, the future, and each other."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from small import small_feeder

import abm
from abm.planning.policies import compare_policies
from abm.policies.sets import FutureSet
from abm.policies.stored_operations import play
from abm.results.stored_run import StoredRun
from abm.utility.basis import booked_basis
from abm.utility.events import to_stored

pytestmark = pytest.mark.slow
BASE = {"years": 10, "plan.sizing": True, "transformer.capacity_scale": 0.7, "plan.max_per_year": 3}
BASE |= {"ev.midpoint_year": 2030, "heat_pump.midpoint_year": 2030}
TIGHT = {"plan.lead_time_years": 1, "plan.budget": 14_000, "plan.stock": {37.5: 2, 50: [1]}}
TIGHT |= {"plan.must_do_by": {"T02": 2030}, "plan.exclude": ["T03"]}
OLD = {"failure.calendar_hazard": True, "failure.assumed_age_years": 40}
POLICIES = ["run to failure", "peak rule", "ageing rule", "plan", "adaptive"]


class Eager(abm.Utility):
    def step(self):
        for unit in self.model.transformers:
            if unit.peak_load_pu > 1:
                self.replace(unit)


class Idle(abm.Utility):
    pass


@pytest.fixture(scope="module")
def feeder():
    return small_feeder(30)


@pytest.fixture(scope="module")
def scenario():
    return abm.Scenario.load("high", changes=BASE)


@pytest.fixture(scope="module")
def evaluation(feeder, scenario):
    return abm.evaluate_policies(feeder, scenario, realizations=60, agents=[Eager, Idle], workers=1)


def test_learning_beats_the_rules_and_nothing_beats_foresight(evaluation):
    cost = evaluation.table.set_index("policy")["cost"]
    assert cost["foresight"] < cost["adaptive"] < cost[["peak rule", "ageing rule"]].min()
    assert cost.idxmin() == "foresight" and cost["run to failure"] == cost.max()
    assert evaluation.verdict().startswith("The adaptive policy costs $")


def test_your_own_utilities_are_scored_with_the_same_luck(evaluation):
    table = evaluation.table.set_index("policy")
    assert table.loc["Idle", "cost"] == table.loc["run to failure", "cost"]
    assert table.loc["Eager", "upgrades"] > table.loc["adaptive", "upgrades"] > 0


@pytest.mark.parametrize("changes", [{}, TIGHT, OLD], ids=["plain", "tight", "old"])
def test_stored_futures_give_the_agents_events(feeder, scenario, evaluation, changes):
    scenario, options = scenario.with_changes(changes), {"realizations": 6, "seed": 5, "workers": 1}
    bare = abm.simulate(feeder, scenario, **options)
    futures = FutureSet.all_of(StoredRun.of(bare)).read(scenario)
    for name in set(POLICIES) - ({"plan"} if changes is TIGHT else set()):
        policy = evaluation.utilities[name]
        played = play(futures, booked_basis(scenario, bare.transformers, policy.schedule), policy)
        results = abm.simulate(feeder, scenario, agents=[policy], **options)
        assert len(results.events) > 6
        for index, events in enumerate(played.events):
            real = results.realization(index)
            assert sorted(to_stored(events).tolist()) == sorted(real.events.tolist()), name
            assert played.scores.breaches[index] == real.expected_losses[2].sum()
            assert played.scores.failures[index] == pytest.approx(
                real.expected_losses[0].sum(), rel=1e-3
            )


@pytest.mark.parametrize("name", POLICIES)
def test_no_decision_changes_when_only_the_future_does(feeder, scenario, evaluation, name):
    class Boom(abm.Meter):
        def hourly_kw(self):
            return super().hourly_kw() * (2 if self.year >= 2030 else 1)

    def events(*others, **changes):
        rules = [evaluation.utilities[name], *others]
        settings = scenario.with_changes(changes)
        return abm.simulate(feeder, settings, agents=rules, realizations=4, workers=1).events

    def decided(table, year):
        return table[(table["event"] == "upgrade") & (table["year"] <= year)].reset_index(drop=True)

    usual, booming = events(), events(Boom)
    assert not usual.equals(booming)
    pd.testing.assert_frame_equal(decided(usual, 2030), decided(booming, 2030))
    assert len(decided(usual, 2030)) or name == "run to failure"
    # Nor does it read the growth from the scenario: the first year's orders are the same in any.
    slow = events(ev={"midpoint_year": 2080}, heat_pump={"midpoint_year": 2080})
    pd.testing.assert_frame_equal(decided(usual, 2025), decided(slow, 2025))


def test_the_learned_policy_travels_to_workers(feeder, scenario, evaluation):
    options = {"agents": [evaluation.utilities["adaptive"]], "realizations": 2}
    here, there = (abm.simulate(feeder, scenario, workers=n, **options).events for n in (1, 2))
    pd.testing.assert_frame_equal(here, there)


def test_with_few_failures_it_falls_back_on_the_best_rule(feeder, scenario):
    light = scenario.with_changes({"transformer.capacity_scale": 1.25})
    evaluation = abm.evaluate_policies(feeder, light, realizations=12, workers=1)
    cost = evaluation.table.set_index("policy")["cost"]
    assert cost["adaptive"] == cost[evaluation.summary()["falls_back_on"]]
    assert "so 'adaptive' follows it" in evaluation.describe()


def test_a_territory_shares_its_crews(scenario):
    feeders = [small_feeder(6, seed=seed) for seed in (0, 1)]
    settings = scenario.with_changes({"plan.max_per_year": 1})
    evaluation = abm.evaluate_policies(feeders, settings, realizations=4, agents=[Eager], workers=1)
    upgrades = evaluation.table.set_index("policy")["upgrades"]
    assert 0 < upgrades["peak rule"] <= 10 and 0 < upgrades["Eager"] <= 10
    assert "feeder by feeder" in evaluation.describe()


def test_results_that_lack_the_measured_year_can_still_be_scored(feeder, scenario):
    sets = [abm.simulate(feeder, scenario, realizations=3, seed=s, workers=1) for s in (1, 2)]
    whole = compare_policies(*sets).table.set_index("policy")["cost"]
    for path in (path for own in sets for path in Path(own.store.path).glob("*.npz")):
        with np.load(path) as arrays:
            kept = {name: arrays[name] for name in arrays if name != "measured"}
        np.savez(path, **kept)
    older = compare_policies(*sets).table.set_index("policy")["cost"]
    assert older["run to failure"] == whole["run to failure"] > older["peak rule"]


def test_a_cost_for_each_breach_buys_fewer_of_them(feeder, scenario):
    sets = [abm.simulate(feeder, scenario, realizations=60, seed=s, workers=1) for s in (1, 2)]
    # The same futures and crews, so that the price alone can make the difference.
    free, costly = (compare_policies(*sets, changes={"plan.breach_cost": c}) for c in (0, 3000))
    usual, table = (own.table.set_index("policy") for own in (free, costly))
    assert costly.summary()["falls_back_on"] is None
    assert table.loc["adaptive", "breaches"] < 0.5 * usual.loc["adaptive", "breaches"]
    assert table["cost"].idxmin() == "foresight"
    assert table.loc["adaptive", "cost"] < table.loc[["peak rule", "ageing rule"], "cost"].min()


def test_a_highest_chance_of_breaches_is_kept_where_crews_allow(feeder, scenario):
    capped = scenario.with_changes({"plan.max_breach_probability": 0.2, "plan.max_per_year": 30})
    sets = [abm.simulate(feeder, capped, realizations=24, seed=s, workers=1) for s in (1, 2)]
    policy = compare_policies(*sets).utilities["adaptive"]
    kept = abm.simulate(feeder, capped, agents=[policy], realizations=40, seed=3, workers=1)
    assert sets[0].limits["overload_probability"].max() == 1
    # 40 futures put a standard error of 0.06 on a chance of 0.2, and 300 cells are looked at.
    assert kept.limits["overload_probability"].max() <= 0.2 + 3 * 0.06

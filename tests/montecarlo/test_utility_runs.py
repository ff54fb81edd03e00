"""A utility over many realizations, in workers, and in a territory."""

import dataclasses
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from small import fast_growth, small_feeder

import abm
from abm.rules import PeakRule
from abm.utility.basis import booked_basis

FEEDER = small_feeder(9, homes=4, kva=10.0, install_year=np.arange(1975, 2020, 5))
OLD_AGE = {"failure.calendar_hazard": True, "failure.calendar_scale_years": 30}
BUSY = fast_growth(4, OLD_AGE | {"plan.max_per_year": 2, "utility.peak_pu": 1.5})


def simulate(*agents, feeder=FEEDER, scenario=BUSY, **options):
    options = {"realizations": 4, "workers": 1} | options
    return abm.simulate(feeder, scenario, agents=agents, **options)


def both_kinds(results):
    return set(results.events["event"]) == {"upgrade", "failure"}


class Frail(abm.Transformer):
    def thermal_hazard(self, age_years):
        return np.sqrt(age_years / (5 + self.row))


class Greedy(abm.Utility):
    def step(self):
        for unit in self.model.transformers:
            if not self.replace(unit, 25):
                self.replace(unit, 50)


class Forgets(abm.Transformer):
    def step(self):
        self.age_years = 0.0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "agents"), [({}, []), (OLD_AGE, []), ({}, [Frail]), (OLD_AGE, [Frail])]
)
def test_first_failures_agree_with_the_papers_probabilities(changes, agents):
    """One seed gives both runs the same loads, so each unit in each future is a coin of known bias.

    A count of first failures then has mean Σp and variance Σp(1 − p). Chance passes four standard
    deviations once in 16,000 times; the 1 allows for counts too small to be normal.
    """
    feeder = small_feeder(40, homes=4, kva=16.5, install_year=np.arange(1980, 2020))
    options = {"feeder": feeder, "scenario": fast_growth(5, changes), "realizations": 25}
    chance, failed = (
        np.array([results.realization(i).failure_probability for i in range(25)])
        for results in (simulate(*agents, **options), simulate(abm.Utility, *agents, **options))
    )
    variance = chance * (1 - chance)
    assert variance[..., -1].sum() > 20  # or the test would be of certainties only
    for axes in (0, (0, 1)):  # by unit and year, and by year
        gap = np.abs((failed - chance).sum(axes))
        assert (gap <= 4 * np.sqrt(variance.sum(axes)) + 1).all()


@pytest.mark.slow
def test_policies_meet_the_same_luck():
    idle, busy = simulate(abm.Utility, realizations=8), simulate(PeakRule, realizations=8)
    assert idle.adoption.equals(busy.adoption)
    key = ["realization", "transformer_id"]
    first = busy.events.query("event == 'upgrade'").groupby(key)["year"].min().to_dict()
    before = [
        [e[1:] for e in r.events.itertuples() if e.year < first.get((e[1], e[3]), 9999)]
        for r in (idle, busy)
    ]
    assert before[0] == before[1] != []
    assert len(first) > 20


def test_the_order_of_rows_does_not_matter():
    turned = dataclasses.replace(
        FEEDER,
        transformers=FEEDER.transformers[::-1],
        meters=FEEDER.meters[::-1],
        load_kw=FEEDER.load_kw[::-1],
    )
    usual = simulate(PeakRule)
    assert both_kinds(usual)
    assert simulate(PeakRule, feeder=turned).events.equals(usual.events)


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["run_to_failure", "peak", "ageing"])
@pytest.mark.parametrize("name", ["managed", "realistic"])
def test_the_built_in_scenarios_and_library_rules_work(name, policy):
    changes = {"years": 5, "ev.midpoint_year": 2026, "utility.peak_pu": 1.3}
    changes |= {"rules.time_of_use": {}, "rules.second_ev": {}, "rules.neighbours": {}}
    scenario = abm.Scenario.load(name, changes=changes)
    plain = simulate(scenario=scenario, realizations=2)
    results = simulate(scenario=scenario.with_changes({"utility.policy": policy}), realizations=2)
    assert results.adoption.equals(plain.adoption)
    upgrades = results.events.query("event == 'upgrade'")
    assert upgrades.empty == (policy == "run_to_failure")
    assert (upgrades["year"] >= 2025 + scenario.plan.lead_time_years).all()
    if name == "managed" and policy != "run_to_failure":  # a larger unit slows its chargers less
        assert results.ev_energy["unserved_kwh"].sum() <= plain.ev_energy["unserved_kwh"].sum()


@pytest.mark.slow
def test_workers_saving_and_resuming_give_the_same_events(tmp_path, monkeypatch):
    policy = PeakRule.using(tuned={"peak_pu": 1.2}, schedule=[("T08", 2026, 75)])
    monkeypatch.setattr(abm.Utility, "size_for", lambda self, unit: 167)
    here = simulate(policy)
    assert both_kinds(here)
    assert {75, 167} < set(here.events["new_kva"])
    simulate(policy, realizations=2, out=tmp_path)
    resumed = simulate(policy, workers=2, out=tmp_path, resume=True)
    for results in (resumed, abm.Results.load(tmp_path)):
        pd.testing.assert_frame_equal(results.events, here.events, check_exact=True)


@pytest.mark.slow
def test_a_cluster_gives_the_same_events_and_passes_on_a_warning():
    distributed = pytest.importorskip("distributed")
    policy = PeakRule.using(tuned={"peak_pu": 1.2})
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    local |= {"processes": False, "n_workers": 1}
    with distributed.Client(**local, set_as_default=False) as client:
        assert simulate(policy, scheduler=client).events.equals(simulate(policy).events)
        with pytest.warns(UserWarning, match="calendar age stays"):
            simulate(Forgets, scheduler=client)


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_a_run_warns_once_that_the_calendar_age_stays(workers):
    with pytest.warns(UserWarning, match="calendar age stays") as caught:
        simulate(Forgets, feeder=[FEEDER, dataclasses.replace(FEEDER, name="b")], workers=workers)
    assert sum("calendar age" in str(warning.message) for warning in caught) == 1


@pytest.mark.slow
def test_resuming_refuses_another_policy(tmp_path):
    def run(*agents, **options):
        return simulate(*agents, realizations=1, out=tmp_path, resume=True, **options)

    tuned = {"peak_pu": 1.2}
    run(PeakRule.using(tuned=tuned))
    for others in (
        [PeakRule.using(tuned={"peak_pu": 1.3})],
        [PeakRule.using(tuned=tuned, schedule=[("T00", 2026, 50)])],
        [abm.rules.AgeingRule.using(tuned=tuned)],
        [PeakRule],
        [Greedy],
        [],
    ):
        with pytest.raises(abm.InputError, match="the rules have changed"):
            run(*others)
    with pytest.raises(abm.InputError, match=r"utility\.policy was none"):
        run(PeakRule.using(tuned=tuned), scenario=BUSY.with_changes({"utility.policy": "peak"}))
    run(PeakRule.using(tuned=dict(tuned)))


@pytest.mark.slow
def test_the_examples_on_the_how_to_page():
    page = (Path(__file__).parents[2] / "docs/how-to/utility.md").read_text(encoding="utf-8")
    names = {"__name__": "__main__"}
    for block in re.findall(r"(?ms)^```python\n(.*?)^```", page):
        exec(block, names)
    assert {names["first"], names["second"]} <= set(names["events"]["transformer_id"])
    assert names["results"].utility == "WorstFirst"


# Territories


def shares(sizes, plan, years=20):
    table = pd.DataFrame({"transformer_id": map(str, range(sum(sizes))), "rating_kva": 10.0})
    whole = booked_basis(fast_growth(years, {"plan": plan}), table)
    rows = np.split(np.arange(len(table)), np.cumsum(sizes)[:-1])
    return whole.capacity, [whole.share(part).capacity for part in rows]


@given(
    sizes=st.lists(st.integers(1, 300), min_size=2, max_size=8),
    crews=st.lists(st.integers(0, 30), min_size=1, max_size=5),
    budget=st.none() | st.lists(st.integers(0, 200000), min_size=1, max_size=5),
    stock=st.integers(0, 9) | st.lists(st.integers(0, 9), min_size=1, max_size=5),
)
def test_the_feeders_shares_add_up_to_each_limit(sizes, crews, budget, stock):
    plan = {"max_per_year": crews, "budget": budget, "sizing": True, "stock": {25: stock}}
    whole, parts = shares(sizes, plan, years=5)
    assert (sum(part.crews for part in parts) == whole.crews).all()
    assert sum(part.budget for part in parts) == pytest.approx(whole.budget)
    assert (sum(part.stock[25] for part in parts) == whole.stock[25]).all()
    for size, part in zip(sizes, parts, strict=True):
        assert (
            min(part.crews.min(), part.budget.min(), np.diff(part.stock[25], prepend=0).min()) >= 0
        )
        assert np.abs(part.crews - whole.crews * size / sum(sizes)).max() < 2


@pytest.mark.parametrize("plan", [{"max_per_year": 2}, {"max_per_year": 30, "budget": 11000}])
def test_small_feeders_get_their_turn(plan):
    sizes = [5, 60, 5, 5, 20, 5]
    for size, part in zip(sizes, shares(sizes, plan)[1], strict=True):
        upgrades = np.minimum(part.crews, np.floor(part.budget / 5000)).sum()
        assert upgrades >= 1
        assert abs(upgrades - 40 * size / 100) <= 2


@pytest.mark.slow
@pytest.mark.parametrize("lead", [0, 1])
def test_a_territory_keeps_to_its_limits(lead):
    feeders = [
        dataclasses.replace(small_feeder(size, seed=size, install_year=1990), name=name)
        for name, size in {"east": 2, "north": 7, "south": 4}.items()
    ]
    crews, budget = [3, 4, 2, 5, 3], [14000, 30000, 30000, 21000, 30000]
    plan = {"max_per_year": crews, "budget": budget, "sizing": True, "stock": {25: [1, 1, 0]}}
    plan |= {"must_do_by": {"east/T01": 2027}, "exclude": ["north/T00"], "lead_time_years": lead}
    utility = type("Planned", (Greedy,), {"schedule": [("south/T03", 2026, 25)]})
    results = simulate(utility, feeder=feeders, scenario=fast_growth(5, OLD_AGE | {"plan": plan}))
    assert both_kinds(results)
    for _, events in results.events.groupby("realization"):
        upgrades = events.query("event == 'upgrade'")
        for i, year in enumerate(range(2025, 2030)):
            paid = upgrades["cost"][upgrades["year"] == year]
            assert (i >= lead) <= len(paid) <= crews[i] * (i >= lead)
            assert paid.sum() <= budget[i]
            assert len(upgrades.query("year <= @year and new_kva == 25")) <= min(i + 1, 2)
        assert "north/T00" not in set(upgrades["transformer_id"])
        first = events.groupby("transformer_id")["year"].min()
        assert first["east/T01"] <= 2027
        assert first["south/T03"] <= 2026
    with pytest.raises(abm.InputError, match="no transformer 'T01'"):
        simulate(Greedy, feeder=feeders, scenario=fast_growth(5, {"plan.must_do": ["T01"]}))

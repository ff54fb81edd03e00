import re
import tomllib

import numpy as np
import pandas as pd
import pulp
import pytest
from planning.futures import PRICES, Futures, brute_force, keeps_limits, orders_of
from small import small_feeder

from abm import InputError, Scenario, plan_upgrades, simulate
from abm.planning import check_plan_settings, search, size_risks
from abm.utility.sizing import SIZE_COSTS

OLD = {"failure.calendar_hazard": True, "failure.assumed_age_years": 50}


def random_limits(seed, count, years):
    rng = np.random.default_rng(seed)
    most, names = 2 + count // years // 2, [f"T{i:03}" for i in rng.permutation(count)]
    offers = {
        "max_per_year": rng.integers(0, most + 1, years).tolist(),
        "budget": (rng.integers(1, most + 1, years) * 6600).tolist(),
        "stock": {25: int(rng.integers(0, most)), 37.5: rng.integers(0, 2, years).tolist()},
        "lead_time_years": 1,
        "must_do": names[:1],
        "must_do_by": {names[1]: 2025 + int(rng.integers(years))},
        "exclude": names[2:3],
        "failure_cost_per_customer": 4000,
        "discounting": "ordinary",
    }
    odds = {"budget": 0.8, "max_per_year": 0.7, "lead_time_years": 0.2}
    return {f"plan.{k}": v for k, v in offers.items() if rng.random() < odds.get(k, 0.4)}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_sized_constrained_plan_equals_brute_force(seed):
    changes = random_limits(seed, 4, 3) | (OLD if seed % 2 else {})
    futures = Futures(4, 3, fleet=seed, changes=changes)
    best = brute_force(futures, futures.scenario.plan)
    if best == np.inf:
        with pytest.raises(InputError, match="no plan meets"):
            plan_upgrades(futures)
        with pytest.raises(InputError, match="no plan meets"):
            check_plan_settings(futures.scenario, futures.transformers)
    else:
        check_plan_settings(futures.scenario, futures.transformers)
        plan = plan_upgrades(futures)
        assert (plan.expected_cost, plan.status) == (pytest.approx(best, abs=0.02), "optimal")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_no_limit_is_broken_and_pruning_loses_nothing(seed, monkeypatch):
    monkeypatch.setattr(search, "_CORE_COLUMNS", 3)
    changes = random_limits(seed, 25, 5) | {"plan.must_do_by": {}}
    futures = Futures(25, 5, fleet=seed, changes=changes)
    plan, models = plan_upgrades(futures), []
    assert keeps_limits(orders_of(plan), plan.settings, 5)
    hurried = plan_upgrades(futures, changes={"plan.time_limit_s": 0}, constraints=models.append)
    assert keeps_limits(orders_of(hurried), plan.settings, 5)
    whole = models[0].problem
    whole.solve(pulp.HiGHS(msg=False, gapRel=0))
    best = plan.expected_cost_no_plan + pulp.value(whole.objective)
    assert plan.expected_cost == pytest.approx(best, abs=0.02)
    assert hurried.expected_cost * (1 - hurried.gap) - 0.02 <= best <= hurried.expected_cost + 0.02


def test_a_time_limit_gives_the_best_plan_found_and_says_so():
    futures = Futures(60, 6, changes={"plan.budget": 33000})
    plan = plan_upgrades(futures, changes={"plan.time_limit_s": 0})
    assert plan.status == "time_limit" and 0 < plan.gap < 0.2 and len(plan.schedule) > 10
    assert "time limit" in plan.describe() and "gap" in plan.describe()
    assert plan_upgrades(futures, changes={"plan.gap": 0.2}).status == "within_gap"


def test_a_time_limit_still_gives_a_plan_where_rounding_finds_none():
    def odd(model):
        pairs = model.problem.add_variable("pairs", 0, 50, pulp.LpInteger)
        model.problem += model.count(year=2025) == 2 * pairs + 1

    changes = {"plan.time_limit_s": 0, "plan.max_per_year": 4}
    plan = plan_upgrades(Futures(30, 4), changes=changes, constraints=odd)
    assert plan.by_year["upgrades"][0] % 2 == 1


def test_a_unit_that_needs_two_sizes_up_gets_them():
    futures = Futures(12, 10, growth=3)
    schedule = plan_upgrades(futures).schedule
    assert (schedule["new_kva"] >= 2 * schedule["kva"]).all() and len(schedule) > 5
    assert schedule["cost"].tolist() == [PRICES[kva] for kva in schedule["new_kva"]]
    gentle = plan_upgrades(Futures(12, 10, growth=0.3)).schedule
    assert (gentle["new_kva"] < 2 * gentle["kva"]).any()


@pytest.mark.parametrize("sizing", [True, False])
def test_outcomes_average_to_the_expected_values(sizing):
    futures = Futures(12, 6, growth=3, changes=OLD)
    plan = plan_upgrades(futures, max_per_year=2, changes={"plan.sizing": sizing})
    cost, failures, upgrades = np.mean([plan.outcome(run) for run in futures._runs], axis=0)
    assert cost == pytest.approx(plan.expected_cost)
    assert failures == pytest.approx(plan.by_year["expected_failures"].sum())
    assert upgrades == pytest.approx((1 - plan.schedule["risk_by_then"]).sum())


def test_a_mix_is_planned_as_its_pooled_realizations():
    low, high = Futures(10, runs=1, growth=0.5), Futures(10, runs=3, growth=2)
    pooled = Futures(10, runs=4)
    pooled._runs = low._runs + high._runs
    mixed, expected = plan_upgrades([(low, 1), (high, 3)]), plan_upgrades(pooled)
    pd.testing.assert_frame_equal(mixed.schedule, expected.schedule)
    with pytest.raises(InputError, match="different transformers"):
        plan_upgrades([(low, 1), (Futures(9), 1)])
    with pytest.raises(InputError, match="weights"):
        plan_upgrades([(low, 1), (high, -1)])


def test_own_upgrade_cost_buys_the_present_size_and_larger_ones_add_the_difference():
    futures = Futures(6, growth=2, changes={"plan.size_costs": {10: 1000, 20: 2000}})
    futures.transformers["upgrade_cost"] = [500, np.nan] * 3
    schedule = plan_upgrades(futures).schedule
    own = schedule["transformer_id"].isin(["T000", "T002", "T004"])
    assert own.any() and not own.all()
    assert np.allclose(
        schedule["cost"], 100 * schedule["new_kva"] + own * (500 - 100 * schedule["kva"])
    )


def test_built_in_prices_are_the_published_ones(shared):
    table = pd.read_csv(shared / "oracles" / "us_single_phase_sizes.csv", index_col="kva")
    assert table["disco_installed_usd"].dropna().to_dict() == SIZE_COSTS
    assert tuple(table.index) == Scenario().plan.sizes_kva


def test_the_realistic_scenario_gives_a_sized_plan_within_its_limits():
    changes = {"years": 8, "transformer.capacity_scale": 0.5}
    scenario = Scenario.load("realistic", changes=changes)
    results = simulate(small_feeder(), scenario, realizations=2, workers=1)
    plan = plan_upgrades(results, changes={"plan.budget": 8000})
    assert len(plan.schedule) > 1 and keeps_limits(orders_of(plan), plan.settings, 8)
    assert (plan.schedule["order_year"] == plan.schedule["year"] - 1).all()
    assert plan.expected_cost < plan.expected_cost_no_plan


def test_size_risks_start_from_the_present_size_and_fall():
    futures = Futures(3, growth=2)
    risks = size_risks(futures, "T001").pivot_table("failure_probability", "kva", "year")
    assert risks.iloc[0].tolist() == pytest.approx(futures.matrix("failure_probability")[1])
    assert risks[2028].is_monotonic_decreasing and len(risks) == 3
    later = size_risks(futures, "T001", year=2026)
    assert ((later["failure_probability"] > 0) == (later["year"] > 2026)).all()


def test_results_without_these_sizes_ask_for_a_new_run():
    with pytest.raises(InputError, match=r"without sizing.*Simulate again"):
        plan_upgrades(Futures(changes={"plan.sizing": False}), changes={"plan.sizing": True})
    with pytest.raises(InputError, match=r"sizes_kva.*Simulate again"):
        plan_upgrades(Futures(), changes={"plan.sizes_kva": [10, 20]})


def test_a_hook_can_demand_an_upgrade_that_saves_nothing():
    def own(model):
        yield model.count(transformer_id="T000", year=2027) == 1
        yield model.spend(feeder_id="south", year=[2025, 2026]) <= 7000

    def allowed(orders):
        south = sum(price for name, t, _, price in orders if name in ("T001", "T003") and t < 2)
        return south <= 7000 and any(order[:2] == ("T000", 2) for order in orders)

    futures = Futures(4, 3, growth=2)
    best = brute_force(futures, futures.scenario.plan, allowed)
    assert plan_upgrades(futures, constraints=own).expected_cost == pytest.approx(best)
    assert best > plan_upgrades(futures).expected_cost
    assert plan_upgrades(futures, constraints=lambda model: model.count() <= 0).schedule.empty
    with pytest.raises(InputError, match="no upgrade has feeder_id 'east'"):
        plan_upgrades(futures, constraints=lambda model: model.count(feeder_id="east") <= 1)


@pytest.mark.parametrize(
    ("limits", "named"),
    [
        (
            {"max_per_year": 1, "must_do_by": {"T000": 2025, "T001": 2025, "T002": 2027}},
            "plan.must_do_by ('T000' by 2025, 'T001' by 2025); plan.max_per_year (1 in 2025).",
        ),
        (
            {"lead_time_years": 2, "must_do_by": {"T000": 2026}, "budget": 1e5},
            "plan.must_do_by ('T000' by 2026); plan.lead_time_years (2).",
        ),
        (  # Halves of an upgrade would fit.
            {"budget": 6000, "must_do_by": {"T000": 2026}, "must_do": ["T001"], "exclude": "T002"},
            "plan.must_do_by ('T000' by 2026); plan.budget ($6,000 in 2025, $6,000 in 2026).",
        ),
        (
            {"stock": {25: 0, 37.5: 0, 50: 0, 10: 0}, "must_do": "T000"},
            "(0 of 25 kVA up to 2028, 0 of 37.5 kVA up to 2028, 0 of 50 kVA up to 2028).",
        ),
    ],
)
def test_an_infeasible_plan_names_only_the_limits_in_conflict(limits, named):
    with pytest.raises(InputError, match=re.escape(named)):
        plan_upgrades(Futures(), changes={"plan": limits})


def test_a_conflict_names_the_users_constraint():
    def own(model):
        model.problem += model.count(year=2025) >= 3, "busy_start"
        model.problem += model.count(year=2026) <= 1, "harmless"

    named = "together: plan.max_per_year (2 in 2025); your constraint ('busy_start')."
    with pytest.raises(InputError, match=re.escape(named)):
        plan_upgrades(Futures(), max_per_year=2, constraints=own)
    with pytest.raises(InputError, match=r"together: your constraint \(no. 2\)"):
        plan_upgrades(Futures(), constraints=lambda m: [m.count() <= 9, m.count() == 2.5])
    with pytest.raises(InputError, match="Compare it"):
        plan_upgrades(Futures(), constraints=lambda model: model.count())


def test_settings_are_read_as_typed_and_survive_saving():
    typed = """
        sizing = true
        max_per_year = {2025 = 1, 2027 = 3}
        stock = {37.5 = {2025 = 1, 2026 = 0}, 25 = 4, 50 = [1, 2]}
        size_costs = {37.5 = 4000, 50 = 5000}
        must_do_by = {"T.1" = 2026}
        exclude = [7]
    """
    scenario = Scenario().with_changes({"plan": tomllib.loads(typed)})
    plan = scenario.plan
    assert plan.stock == {37.5: {2025: 1, 2026: 0}, 25: 4, 50: (1, 2)}
    assert (plan.must_do_by, plan.exclude) == ({"T.1": 2026}, ("7",))
    assert Scenario().with_changes(scenario.model_dump(mode="json")) == scenario
    assert scenario.with_changes({"plan.size_costs.50": 1}).plan.size_costs == {37.5: 4000, 50: 1}
    by_year = plan_upgrades(Futures(20, growth=3), max_per_year=plan.max_per_year).by_year
    assert by_year["upgrades"][:2].tolist() == [1, 1] and by_year["upgrades"][2] > 1

import itertools
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from planning.futures import Futures, keeps_limits
from small import small_feeder

import abm
from abm import InputError, plan_upgrades
from abm.cli import main
from abm.planning.policies import Evaluation, compare_policies
from abm.policies import adaptive
from abm.policies.foresight import foresight
from abm.policies.sets import FutureSet
from abm.policies.stored_operations import StoredOperations, play
from abm.policies.trees import BinnedInputs
from abm.reading.export import write_feeder
from abm.results.stored_run import StoredRun
from abm.rules.policies import AgeingRule, PeakRule, Policy
from abm.utility.basis import booked_basis


def field(futures, run=None, copies=1, schedule=()):
    """One future many times over, each with its own luck."""
    futures._runs, futures.realizations = [run or futures.realization(0)] * copies, copies
    stacked = FutureSet.all_of(StoredRun.of(futures)).read(futures.scenario)
    return stacked, booked_basis(futures.scenario, futures.transformers, schedule)


def test_repeated_failures_match_the_renewal_equation():
    futures = Futures(1, 12, growth=9, changes={"utility.new_peak_pu": 10})
    run = futures.realization(0)
    # Every size ages alike, so that the choice of size cannot matter.
    ageing = run.replacement_ageing_years[0, 0] / 20
    run = replace(
        run,
        thermal_hazard=(ageing.cumsum()[None] / 112) ** 3.5,
        replacement_ageing_years=np.tile(ageing, (1, 3, 1)),
    )
    failures = np.zeros(13)
    for start in range(11, -1, -1):
        fails = np.diff(1 - np.exp(-((ageing[start:].cumsum() / 112) ** 3.5)), prepend=0)
        failures[start] = fails @ (1 + failures[start + 1 :])
    played = play(*field(futures, run, 8000), Policy).scores
    assert failures[0] > 3 and played.failures.mean() == pytest.approx(failures[0], rel=0.005)


def test_a_schedule_is_carried_out_at_the_start_of_each_year_unless_the_unit_has_failed():
    futures = Futures(15, 6, growth=2, changes={"plan.max_per_year": 1})
    run = futures.realization(0)
    run = replace(run, replacement_ageing_years=run.replacement_ageing_years * 0)
    table = plan_upgrades(futures).schedule.set_index("transformer_id")
    weights, expected = 2 - 1.02 ** np.arange(6), np.zeros(3)
    for name, failed in zip(
        futures.transformers["transformer_id"], run.failure_probability, strict=True
    ):
        t = table["year"].get(name, 2031) - 2025
        failing = np.diff(failed, prepend=0)[:t]
        expected += 50_000 * failing @ weights[:t], failing.sum(), 0
        if t < 6:
            expected += (1 - failing.sum()) * np.array([table["cost"][name] * weights[t], 0, 1])
    schedule = list(zip(table.index, table["year"], table["new_kva"], strict=True))
    played = play(*field(futures, run, 4000, schedule), Policy).scores
    assert len(schedule) > 2 and np.mean(played, axis=1)[:3] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("lead", [0, 2])
def test_the_peak_rule_acts_the_year_after_the_peak_and_later_with_a_lead_time(lead):
    futures = Futures(1, 8, growth=0, changes={"plan.lead_time_years": lead})
    run = replace(futures.realization(0), peak_load_pu=np.array([[1, 1, 2, 2, 2, 2, 2, 2.0]]))
    setting = field(futures, run)
    quiet, acting = (play(*setting, PeakRule.using(tuned={"peak_pu": pu})) for pu in (2.1, 1.9))
    [[year, _, kind, kva, new_kva, _]] = acting.events[0]
    assert len(quiet.events[0]) == 0 and (year, kind) == (3 + lead, 0) and new_kva >= 2 * kva


def test_the_ageing_rule_sees_the_risk_that_steady_ageing_brings():
    futures = Futures(5, 6, growth=0)
    route = StoredOperations(*field(futures), failures=False)
    for _ in range(2):
        route.draw_failures()
        route.replace_failed()
    survival = np.exp(-futures.realization(0).thermal_hazard)
    assert route.fleet().risk(3)[0] == pytest.approx(1 - survival[:, 4] / survival[:, 1])


def test_a_misspelt_setting_of_a_rule_is_refused():
    with pytest.raises(InputError, match="Did you mean 'peak_pu'"):
        PeakRule.using(tuned={"peak_pux": 1})


@pytest.mark.parametrize("kind", [PeakRule, AgeingRule])
@pytest.mark.parametrize("seed", range(4))
def test_rules_keep_the_plans_limits(kind, seed):
    limits = {
        "max_per_year": [3, 3, 1, 4, 4, 4],
        "budget": 21000,
        "stock": {25: 2, 50: [0, 1, 0, 0, 1, 0]},
        "lead_time_years": 1,
        "must_do_by": {"T003": 2028},
        "exclude": ["T001", "T002"],
    }
    futures = Futures(40, 6, fleet=seed, growth=0.3, changes={"plan": limits})
    eager = kind.using(tuned={"peak_pu": 1.0, "risk_dollars": 0.0})
    [events] = play(*field(futures), eager).events
    orders = [
        (f"T{row:03.0f}" if row in (1, 2, 3) else f"order {i}", int(year), kva, price)
        for i, (year, row, _, _, kva, price) in enumerate(events[events["kind"] == 0])
    ]
    assert len(orders) >= 8 and keeps_limits(orders, futures.scenario.plan, 6)


@pytest.mark.parametrize("seed", range(12))
def test_a_years_choice_under_budget_and_stock_is_the_best_of_all_sets(seed):
    limits = {"max_per_year": 3, "budget": 19_900, "stock": {37.5: 1, 50: 1}}
    fleet = StoredOperations(*field(Futures(5, 3, fleet=seed, changes={"plan": limits}))).fleet()
    saving = np.zeros((5, 11))
    saving[:, 2:6] = np.random.default_rng(seed).uniform(-500, 3000, (5, 4)).clip(0)

    class Given(adaptive.Adaptive):
        candidates = staticmethod(
            lambda _: adaptive.Candidates(np.zeros(5, int), np.arange(5), saving)
        )

    sizes, prices = (
        fleet.book.basis.sizing.offered_kva[0],
        fleet.book.basis.sizing.offered_prices[0],
    )

    def worth(choice):
        taken = [(row, size) for row, size in choice if size]
        orders = [(row, 0, sizes[size], prices[size]) for row, size in taken]
        return sum(saving[at] for at in taken) * keeps_limits(orders, fleet.settings.plan, 1)

    best = max(worth(enumerate(own)) for own in itertools.product([0, 2, 3, 4, 5], repeat=5))
    _, rows, kva, *_ = Given.orders(fleet)
    assert worth(zip(rows, np.searchsorted(sizes, kva), strict=True)) == pytest.approx(best)


def test_foresight_upgrades_just_in_time_and_pays_for_scarce_crews():
    def bound(crews):
        futures = Futures(2, 4, growth=0, changes={"plan.max_per_year": crews})
        run = futures.realization(0)
        run = replace(
            run,
            thermal_hazard=np.array([[0, 0, 50.0, 100]] * 2),
            replacement_ageing_years=run.replacement_ageing_years * 0,
        )
        stacked, basis = field(futures, run)
        return foresight(stacked, basis)[0, :3], sorted(
            basis.sizing.price(np.arange(2), basis.sizing.first_kva)
        )

    (cost, failures, upgrades), (cheap, dear) = bound(2)
    assert (cost, failures, upgrades) == pytest.approx(((cheap + dear) * (2 - 1.02**2), 0, 2))
    assert bound(1)[0][0] == pytest.approx(cheap * (2 - 1.02) + dear * (2 - 1.02**2))
    assert bound(0)[0] == pytest.approx([100_000 * (2 - 1.02**2), 2, 0])


def study(name, growth):
    changes = {"name": name, "plan.max_per_year": 2}
    return [Futures(25, 8, seed=seed, runs=8, growth=growth, changes=changes) for seed in (1, 2)]


@pytest.mark.slow
def test_a_mix_scores_every_plan_under_every_scenario():
    (low, low_test), (high, high_test) = study("low", 0.1), study("high", 1.5)
    evaluation = compare_policies([(low, 3), (high, 1)], [low_test, high_test])
    cost = evaluation.table.pivot_table("cost", "policy", "scenario")
    assert cost.shape == (8, 3)
    assert cost["mix"].tolist() == pytest.approx(
        (0.75 * cost["low"] + 0.25 * cost["high"]).tolist()
    )
    assert cost.loc["plan for low", "low"] < cost.loc["plan for high", "low"]
    assert cost.loc["plan for high", "high"] < cost.loc["plan for low", "high"]
    assert cost["mix"].idxmax() == "run to failure"
    assert "75 % low" in evaluation.describe() and "SYNTHETIC" in evaluation.describe()
    assert len(json.loads(json.dumps(evaluation.summary(), allow_nan=False))["policies"]) == 24


def test_with_no_crews_every_policy_is_the_same_to_the_cent():
    evaluation = compare_policies(*study("any", 1), changes={"plan.max_per_year": 0})
    policies = evaluation.table[evaluation.table["policy"] != "foresight"]
    assert len(policies) == 5 and (policies.filter(like="over_plan") == 0).all(axis=None)
    assert "cannot be told apart" in evaluation.verdict()


def test_a_rule_that_beats_the_plan_is_reported_with_its_paired_interval():
    cost = np.array([[100, 91], [200, 190], [300, 289.0]])
    scores = {"medium": np.stack([cost * 100, cost, cost], axis=2)}
    evaluation = Evaluation(scores, ["plan", "peak rule"], {"plan": None}, {}, {"medium": 1}, {})
    # t(0.975, 2 degrees of freedom) = 4.303, and the differences' standard error is 57.7.
    assert evaluation.verdict().endswith("fixed plan: the peak rule costs $1,000 ± 248 less.")


def test_scoring_on_the_training_seed_is_refused():
    with pytest.raises(InputError, match="share seed 1"):
        compare_policies(Futures(), Futures())


def test_on_a_simulated_feeder_the_like_for_like_option_has_the_units_own_risk():
    changes = {"years": 6, "transformer.capacity_scale": 0.5, "plan.sizing": True}
    scenario = abm.Scenario.load("high", changes=changes)
    results = abm.simulate(small_feeder(), scenario, realizations=3, workers=1)
    risks = abm.planning.size_risks(results, "T00").pivot_table(
        "failure_probability", "kva", "year"
    )
    assert risks.index.tolist() == [5, 10, 15, 25, 37.5] and risks.iloc[0, -1] > 0.1
    assert risks.iloc[0].tolist() == pytest.approx(results.matrix("failure_probability")[0], 1e-4)
    plan = plan_upgrades(results)
    assert (plan.schedule["rating_kva"] == plan.schedule["kva"] / 2).all()
    renewed = plan_upgrades(results, changes={"plan.must_do": "T00", "plan.failure_cost": 0})
    assert renewed.schedule["new_kva"].tolist() == [10], "5 kVA is not on the ladder"
    costs = [plan.outcome(results.realization(i)).cost for i in range(3)]
    assert len(plan.schedule) and np.mean(costs) == pytest.approx(plan.expected_cost)


@pytest.mark.slow
def test_the_command_scores_a_mix_and_writes_its_table(tmp_path, capsys):
    write_feeder(small_feeder(), tmp_path / "feeder")
    command = ["evaluate", "low", "high", "--feeder", str(tmp_path / "feeder"), "--workers", "1"]
    command += ["--set", "years=6", "--set", "transformer.capacity_scale=0.5"]
    out = ["--out", str(tmp_path / "out")]
    assert main([*command, "--weights", "1", "3", "--realizations", "2", *out]) == 0
    assert "25 % low, 75 % high" in capsys.readouterr().out
    table = pd.read_csv(tmp_path / "out" / "policies.csv", index_col=["scenario", "policy"])
    assert len(table) == 24 and table.loc[("mix", "run to failure"), "cost_over_plan"] > 0
    for slip, message in [
        (["--weights", "1"], "1 weights for 2 scenarios"),
        (["--realizations", "1"], "at least 2 realizations"),
        (["--set", "plan.exclude=T9"], "no transformer 'T9'"),
    ]:
        assert main([*command, *slip]) == 2 and message in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("loss", ["squared_error", "poisson"])
@pytest.mark.parametrize("rows", [1, 100, 2540, 6000])
def test_our_trees_are_those_of_scikit_learn_also_at_their_thresholds(loss, rows):
    from sklearn.ensemble import HistGradientBoostingRegressor

    rng, rising = np.random.default_rng(0), [0, 0, 1, 1, 0, 1]
    seen = rng.normal(size=(rows, 6)).astype(np.float32)
    seen[:, 3], seen[:, 4], seen[:, 5] = seen[:, 3].round(), 1, seen[:, 5].clip(0)
    noise = 0.3 * rng.normal(size=rows)
    target = np.exp(seen[:, 0] * seen[:, 1] / 3 + seen[:, 5] + noise) + (seen[:, 3] > 0)
    binned = BinnedInputs.of(seen, rising)
    trees = binned.fit(target, 20, poisson=loss == "poisson")
    options = {"learning_rate": 0.2, "max_leaf_nodes": 12, "min_samples_leaf": 60, "max_bins": 127}
    theirs = HistGradientBoostingRegressor(
        loss, max_iter=20, monotonic_cst=rising, early_stopping=False, **options
    ).fit(seen, target)
    on_edges = np.column_stack([rng.choice(own, 3000) for own in binned.edges])
    new = (on_edges + rng.choice([0, 3e-5], on_edges.shape)).astype(np.float32)
    np.testing.assert_allclose(trees.predict(new), theirs.predict(new), rtol=1e-9)
    rounded_up = np.nextafter(on_edges, np.float32(np.inf))
    assert (trees.predict(rounded_up) == trees.predict(on_edges)).all()

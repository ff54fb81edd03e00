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
from abm.planning.policies.fleet import Fleet, make_catalogue
from abm.planning.policies.play import _Crews, play
from abm.planning.policies.thresholds import AgeingRule, PeakRule
from abm.reading.export import write_feeder


def field(futures, lanes=1, run=None):
    plan = plan_upgrades(futures)
    catalogue = make_catalogue([(futures, 1)], plan.terms, futures._sizes)
    run = run or futures.realization(0)
    return plan, Fleet(catalogue, run, futures.scenario.failure, lanes)


def luck(futures, lanes):
    shape = (futures.scenario.years, lanes, len(futures.transformers))
    return np.random.default_rng(0).random(shape)


def test_repeated_failures_match_the_renewal_equation():
    futures = Futures(1, 12, growth=9)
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
    plan, fleet = field(futures, 20000, run)
    played = play(fleet, plan.chosen[np.arange(0)], None, luck(futures, 20000))
    assert failures[0] > 3 and played[1].mean() == pytest.approx(failures[0], rel=0.005)


def test_playing_the_plan_gives_its_own_accounting_when_replacements_last():
    futures = Futures(15, 6, growth=2, changes={"plan.max_per_year": 1})
    run = futures.realization(0)
    run = replace(run, replacement_ageing_years=run.replacement_ageing_years * 0)
    plan, fleet = field(futures, 4000, run)
    played = play(fleet, plan.chosen, None, luck(futures, 4000)).mean(axis=1)
    assert played == pytest.approx(plan.outcome(run), rel=0.01)


def test_the_peak_rule_acts_the_year_after_the_peak_and_later_with_a_lead_time():
    for lead in (0, 2):
        futures = Futures(1, 8, changes={"plan.lead_time_years": lead})
        run = replace(futures.realization(0), peak_load_pu=np.array([[1, 1, 2, 2, 2, 2, 2, 2.0]]))
        plan, fleet = field(futures, 2, run)
        play(fleet, plan.chosen[np.arange(0)], PeakRule.grid([2.1, 1.9], [1]), np.ones((8, 1, 1)))
        assert fleet.installed[:, 0].tolist() == [-1, 3 + lead] and fleet.option[1, 0] > 0


def test_the_ageing_rule_sees_the_risk_that_steady_ageing_brings():
    futures = Futures(5, 6, growth=0)
    _, fleet = field(futures)
    survival = np.exp(-futures.realization(0).thermal_hazard)
    assert fleet.outlook(1, np.array([3]))[0] == pytest.approx(1 - survival[:, 4] / survival[:, 1])


@pytest.mark.parametrize("kind", [PeakRule, AgeingRule])
@pytest.mark.parametrize("seed", range(4))
def test_rules_keep_the_plans_limits(kind, seed, monkeypatch):
    limits = {
        "max_per_year": [3, 3, 1, 4, 4, 4],
        "budget": 21000,
        "stock": {25: 2, 50: [0, 1, 0, 0, 1, 0]},
        "lead_time_years": 1,
        "must_do_by": {"T003": 2028},
        "exclude": ["T001", "T002"],
    }
    futures = Futures(40, 6, fleet=seed, growth=2, changes={"plan": limits})
    plan, fleet = field(futures)
    fixed = plan.chosen[plan.chosen.row == 3]
    orders, order = [("T003", fixed.year[0], fixed.new_kva[0], fixed.price[0])], _Crews.order

    def watched(crews, rule, year, seen):
        placed = order(crews, rule, year, seen)
        for at in zip(*placed[1:], strict=True):
            name = f"T{at[0]:03}" if at[0] in (1, 2) else f"order {len(orders)}"
            orders.append((name, year, fleet.catalogue.kva[at], fleet.catalogue.price[at]))
        return placed

    monkeypatch.setattr(_Crews, "order", watched)
    play(fleet, fixed, kind.grid([0.0], [1], [5]), luck(futures, 1))
    assert len(orders) >= 8 and keeps_limits(orders, plan.settings, 6)


def study(name, growth):
    changes = {"name": name, "plan.max_per_year": 2}
    return [Futures(25, 8, seed=seed, runs=8, growth=growth, changes=changes) for seed in (1, 2)]


def test_a_mix_scores_every_plan_under_every_scenario():
    (low, low_test), (high, high_test) = study("low", 0.1), study("high", 1.5)
    evaluation = compare_policies([(low, 3), (high, 1)], [low_test, high_test])
    cost = evaluation.table.pivot_table("cost", "policy", "scenario")
    assert cost.shape == (6, 3)
    assert cost["mix"].tolist() == pytest.approx(
        (0.75 * cost["low"] + 0.25 * cost["high"]).tolist()
    )
    assert cost.loc["plan for low", "low"] < cost.loc["plan for high", "low"]
    assert cost.loc["plan for high", "high"] < cost.loc["plan for low", "high"]
    assert cost["mix"].idxmax() == "run to failure"
    assert "75 % low" in evaluation.describe() and "SYNTHETIC" in evaluation.describe()
    assert len(json.loads(json.dumps(evaluation.summary(), allow_nan=False))["policies"]) == 18


def test_with_no_crews_every_policy_is_the_same_to_the_cent():
    evaluation = compare_policies(*study("any", 1), changes={"plan.max_per_year": 0})
    assert (evaluation.table.filter(like="over_plan") == 0).all(axis=None)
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
    assert len(table) == 18 and table.loc[("mix", "run to failure"), "cost_over_plan"] > 0
    for slip, message in [
        (["--weights", "1"], "1 weights for 2 scenarios"),
        (["--realizations", "1"], "at least 2 realizations"),
        (["--set", "plan.exclude=T9"], "no transformer 'T9'"),
    ]:
        assert main([*command, *slip]) == 2 and message in capsys.readouterr().err

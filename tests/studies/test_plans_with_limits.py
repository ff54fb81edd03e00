"""Planning again, comparing and explaining all count breaches alike."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import abm
from abm.results.store import Store
from abm.studies.run import plan_again
from abm.utility.costs import cost_weights

pytestmark = pytest.mark.slow
COST, CHANCE = "plan.breach_cost", "plan.max_breach_probability"
SMALL = {"years": 8, "limits.load_pu": 0.9, "plan.sizing": True, "plan.max_per_year": 1}
RUN = {"realizations": 4, "workers": 1}


@pytest.fixture(scope="module")
def feeder():
    return abm.example_feeder(transformers=20)


@pytest.fixture(scope="module")
def results(feeder):
    return abm.simulate(feeder, abm.Scenario.load("high", changes=SMALL), **RUN)


def test_compare_and_sweep_agree_with_the_plan(feeder, results):
    summary = abm.plan_upgrades(results, changes={COST: 3000}).summary()
    comparison = abm.compare({"a": results, "b": results}, changes={COST: 3000})
    means = comparison.table.query("scenario == 'b'").set_index("measure")["mean"]
    swept = abm.sweep(feeder, results.scenario, {COST: [0, 3000]}, **RUN)
    for name in ("cost", "cost_no_plan", "breaches", "breaches_no_plan"):
        assert [means[name], swept[name][1]] == pytest.approx([summary[f"expected_{name}"]] * 2)
    assert swept["breaches"][1] < swept["breaches"][0]
    assert "Unit-years past a limit" in comparison.describe()


def test_results_without_breaches_still_compare(results, tmp_path):
    store = Store(tmp_path)
    for i in range(results.realizations):
        bare = replace(results.realization(i), breaches=None, replacement_breaches=None)
        store.write(0, i, bare.to_bytes())
    sides = {"new": results, "old": replace(results, store=store, limits=None)}
    comparison = abm.compare(sides)
    assert "breaches" not in comparison.samples and "past a limit" not in comparison.describe()
    with pytest.raises(abm.InputError, match="these results lack"):
        abm.compare(sides, changes={COST: 1})


def test_a_utility_pays_for_its_breaches(feeder, results):
    class Idle(abm.Utility):
        pass

    free, priced = (
        abm.simulate(feeder, results.scenario.with_changes({COST: price}), agents=[Idle], **RUN)
        for price in (0, 3000)
    )
    counts = np.mean([(priced.realization(i).breaches > 0).sum(axis=0) for i in range(4)], axis=0)
    paid = 3000 * counts @ cost_weights(priced.scenario.plan, np.arange(8))
    table = abm.compare({"free": free, "priced": priced}).table.set_index(["scenario", "measure"])
    assert table["difference"]["priced", "cost"] == pytest.approx(paid) and paid > 0
    assert table["mean"]["priced", "breaches"] == pytest.approx(counts.sum())
    assert priced.summary()["expected_cost"] == pytest.approx(table["mean"]["priced", "cost"])


@pytest.mark.parametrize("changes", [{COST: 3000}, {CHANCE: 0.25}])
def test_saved_results_are_planned_again_and_explained(results, tmp_path, changes):
    results.save(tmp_path)
    plan, _ = plan_again(tmp_path, None, changes, None)
    assert list(pd.read_csv(tmp_path / "schedule.csv")["reason"]) == list(plan.schedule["reason"])
    for order in plan.schedule.iloc[[0, -1]].to_dict("records"):
        story = abm.explain(tmp_path, order["transformer_id"], replays=1)
        savings = story.savings.set_index(["year", "new_kva"])["expected_saving"]
        assert savings[order["year"], order["new_kva"]] == pytest.approx(order["expected_saving"])
        said = " ".join(story.reasons)
        assert f"The {order['reason']} limit drove" in said and "stands in the way" not in said
    plan_again(tmp_path, None, {}, None)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert not {"expected_breaches", "years_over"} & summary.keys()

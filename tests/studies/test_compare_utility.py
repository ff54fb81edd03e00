import pytest
from small import fast_growth, small_feeder

import abm

pytestmark = pytest.mark.slow
PLAIN = fast_growth(5, {"name": "plain", "transformer.capacity_scale": 0.5})
PEAK = PLAIN.with_changes({"name": "peak", "utility.policy": "peak", "utility.peak_pu": 1})
QUICK = {"realizations": 4, "workers": 1}


class Eager(abm.Utility):
    def step(self):
        for unit in self.model.transformers:
            self.replace(unit)


@pytest.fixture(scope="module")
def feeder():
    return small_feeder()


@pytest.fixture(scope="module")
def peak(feeder):
    return abm.simulate(feeder, PEAK, **QUICK)


@pytest.mark.parametrize("order", [1, -1])
def test_a_utility_against_a_plan(feeder, peak, tmp_path, order):
    comparison = abm.compare([PLAIN, peak][::order], feeder=feeder, workers=1)
    means = comparison.table.query("scenario == 'peak'").set_index("measure")["mean"]
    events = peak.events
    cost = (events["cost"] * (2 - 1.02 ** (events["year"] - 2025))).sum() / 4
    assert means["cost"] == means["cost_no_plan"] == pytest.approx(cost)
    assert means["failures"] == means["failures_no_plan"] == peak.expected_failures
    upgrades = (events["event"] == "upgrade").sum() / 4
    assert means["upgrades"] == means["planned_upgrades"] == upgrades > 0
    assert list(comparison.plans) == ["plain"] and comparison.table.notna().all(axis=None)
    text = comparison.describe()
    assert "In peak, a utility" in text and "Upgrades made" in text
    assert "with no plan" not in text and "with the plan" not in text
    comparison.save(tmp_path)


def test_a_utility_against_itself_differs_by_nothing(feeder, peak):
    comparison = abm.compare(peak, PEAK, feeder=feeder, workers=1)
    assert not comparison.table.filter(like="difference").to_numpy().any()
    assert "plan fixed" not in comparison.describe()


def test_plan_settings_cannot_change_after_a_utility_has_acted(peak):
    with pytest.raises(abm.InputError, match="already acted"):
        abm.compare(peak, peak, changes={"plan.max_per_year": 1})


def test_each_row_of_a_sweep_is_its_own_simulation(feeder):
    values = {"utility.policy": ["none", "run_to_failure", "peak"], "plan.max_per_year": [0, 1]}
    table = abm.sweep(feeder, PEAK, values, **QUICK).set_index(list(values))
    alone = abm.simulate(feeder, PEAK.with_changes({"plan.max_per_year": 1}), **QUICK).summary()
    assert table.loc[("peak", 1), "cost"] == pytest.approx(alone["expected_cost"])
    assert table.loc[("peak", 1), "planned_upgrades"] == alone["upgrades"] > 0
    assert table.loc[("peak", 0)].equals(table.loc[("run_to_failure", 1)])
    assert table.loc[("none", 1), "planned_upgrades"] > 0


def test_a_users_utility_meets_each_crew_limit(feeder):
    table = abm.sweep(feeder, PLAIN, {"plan.max_per_year": [0, 1, 2]}, agents=[Eager], **QUICK)
    assert table["upgrades"].tolist() == [0, 5, 10]

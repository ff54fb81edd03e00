import dataclasses
import importlib
import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from small import fast_growth, small_feeder

import abm

FEEDER, SCENARIO = small_feeder(), fast_growth(5)


def simulate(feeder=FEEDER, scenario=SCENARIO, **options):
    return abm.simulate(feeder, scenario, **{"realizations": 6, "workers": 1} | options)


def assert_same(a, b):
    for name in ("failure", "adoption", "ev_energy"):
        pd.testing.assert_frame_equal(getattr(a, name), getattr(b, name), check_exact=True)


def test_failure_is_found_in_each_realization_and_then_averaged():
    results, ages = simulate(seed=7), []
    for index in range(6):
        model = abm.FeederModel(FEEDER, SCENARIO, rng=7, realization=index)
        model.run_model()
        ages.append(np.transpose(model.datacollector.model_vars["age_years"]))
    failure = 1 - np.exp(-((np.array(ages) / 112) ** 3.5))
    assert results.matrix("failure_probability") == pytest.approx(failure.mean(0), abs=1e-6)
    error = failure.std(0, ddof=1) / np.sqrt(6)
    assert results.matrix("standard_error") == pytest.approx(error, abs=1e-6)
    assert results.matrix("age_years") == pytest.approx(np.mean(ages, 0), rel=1e-6)
    assert results.standard_error == pytest.approx(
        failure[..., -1].sum(1).std(ddof=1) / 6**0.5, 1e-4
    )
    assert error.max() > 0.1


def test_the_engine_matches_plain_numpy_in_float64():
    baseline = runpy.run_path(str(Path(__file__).parents[2] / "analysis/baseline.py"))
    feeder, scenario = small_feeder(12), fast_growth(8)
    expected = baseline["Baseline"](feeder, scenario).failure(
        baseline["draw_future"](feeder, scenario, 1, 0)
    )
    assert ((expected > 0.05) & (expected < 0.95)).any()
    ours = simulate(feeder, scenario, realizations=1).matrix("failure_probability")
    assert ours == pytest.approx(expected, abs=1e-4)


@pytest.mark.slow
def test_row_order_and_workers_do_not_matter_but_the_seed_does():
    order = np.random.default_rng(0).permutation(len(FEEDER.meters))
    shuffled = dataclasses.replace(
        FEEDER,
        transformers=FEEDER.transformers[::-1],
        lines=FEEDER.lines[::-1],
        meters=FEEDER.meters.iloc[order],
        load_kw=FEEDER.load_kw[order],
    )
    results = simulate()
    assert_same(simulate(shuffled, workers=2), results)
    assert simulate(seed=2).expected_failures != results.expected_failures


def test_workers_see_rules_as_they_are_now(tmp_path, monkeypatch):
    """An imported module is changed after import, and so is a built-in class."""
    (tmp_path / "far_numbers.py").write_text("FACTOR = 1.0")
    (tmp_path / "far_rules.py").write_text(
        "import abm, far_numbers\n"
        "class Far(abm.EVDriver):\n"
        "    def daily_miles(self):\n"
        "        return super().daily_miles() * far_numbers.FACTOR * self.rng.uniform(0.9, 1)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("far_rules")
    before = simulate(agents=[module.Far], workers=2)
    module.far_numbers.FACTOR = 2.0
    with monkeypatch.context() as patch:
        patch.setattr(abm.HeatPump, "choose_size_btu_h", lambda self: 60_000.0)
        here = simulate(agents=[module.Far])
        assert_same(simulate(agents=[module.Far], workers=2), here)
    assert here.expected_failures > before.expected_failures
    assert here.ev_energy["home_kwh"].sum() > 1.5 * before.ev_energy["home_kwh"].sum()
    assert_same(simulate(workers=2), simulate())


def test_a_rules_error_comes_back_from_a_worker():
    class Broken(abm.Meter):
        def adoption_weight(self, technology):
            return 1 / (self.year - 2026) ** 2

    with pytest.raises(abm.RuleError, match=r"Broken.adoption_weight.*'T0.*2026.*ZeroDivision"):
        simulate(agents=[Broken], workers=2)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["standard_error", "unit_standard_error"])
def test_running_to_a_precision(name):
    results = simulate(realizations=None, **{name: 0.05})
    errors = {
        "standard_error": results.standard_error,
        "unit_standard_error": results.failure["standard_error"].max(),
    }
    assert results.precision["reached"]
    assert 0.035 < errors[name] < 0.05
    assert_same(results, simulate(realizations=results.realizations))
    capped = simulate(realizations=8, **{name: 1e-6})
    assert (capped.realizations, capped.precision["reached"]) == (8, False)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"realizations": 0}, "realizations is 0"),
        ({"workers": 0}, "workers is 0"),
        ({"seed": -1}, "seed is -1"),
        ({"standard_error": 0}, "above 0"),
        ({"agents": [dict]}, "not a subclass"),
        ({"resume": True}, "needs out="),
        ({"feeder": "a/folder"}, "read_feeder"),
    ],
)
def test_bad_arguments(options, words):
    with pytest.raises(abm.InputError, match=words):
        simulate(**options)


def test_results_survive_saving_with_awkward_ids(tmp_path):
    ids = dict(
        zip(
            FEEDER.transformers["transformer_id"],
            ["=1+1", "007", "NA", "'=x", '<b>,"é', "../x"],
            strict=True,
        )
    )
    tables = {
        n: getattr(FEEDER, n).replace({"transformer_id": ids}) for n in ("transformers", "meters")
    }
    results = simulate(dataclasses.replace(FEEDER, **tables))
    results.save(tmp_path)
    assert "\n'=1+1," in (tmp_path / "failure.csv").read_text(encoding="utf-8")
    loaded = abm.Results.load(tmp_path)
    for name in ("failure", "adoption", "ev_energy", "transformers", "lines"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(results, name), rtol=1e-8)
    assert loaded.summary()["scenario"] == results.summary()["scenario"]
    assert (loaded.realization(5).age_years == results.realization(5).age_years).all()
    assert json.loads((tmp_path / "summary.json").read_text())["format_version"] == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("growth", "failures", "error", "shares", "costs"),
    [
        ("low", 11.4, 0.2, (0.271, 0.082), (395e3, 146e3)),
        ("medium", 46.7, 0.4, (0.517, 0.433), (1522e3, 394e3)),
        ("high", 113.3, 0.4, (0.735, 0.976), (4159e3, 648e3)),
    ],
)
def test_iowa_matches_an_independent_implementation(shared, growth, failures, error, shares, costs):
    scenario = abm.Scenario.load(growth, changes={"transformer.capacity_scale": 0.4})
    results = simulate(abm.read_feeder(shared / "data/iowa240"), scenario, realizations=100)
    # Both figures are samples of 100; allow three standard errors of their difference.
    assert results.expected_failures == pytest.approx(failures, abs=3 * error * 2**0.5)
    assert results.adoption.iloc[-1, 1:].tolist() == pytest.approx(shares, abs=0.007)
    plan = abm.plan_upgrades(results)
    assert (plan.expected_cost_no_plan, plan.expected_cost) == pytest.approx(costs, rel=0.05)


@pytest.mark.slow
def test_iowa_on_base_load_and_as_rated(shared):
    feeder = abm.read_feeder(shared / "data/iowa240")
    still = {"heat_pump.max_share": 0, "ev.max_share": 0, "transformer.capacity_scale": 0.4}
    year = simulate(feeder, fast_growth(1, still), realizations=1).failure
    ages = year.set_index("transformer_id")["age_years"]
    assert (ages["T_3024"], ages.sum()) == pytest.approx((7.642, 46.75), rel=2e-4)
    results = simulate(feeder, "high", realizations=10)
    assert results.expected_failures < 0.001
    assert abm.plan_upgrades(results).schedule.empty

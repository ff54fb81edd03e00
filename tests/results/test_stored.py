"""Files written in format 1 open, whole. The results lack only their report and figures."""

import json
import shutil
from pathlib import Path

import pytest
from command import abm_here

import abm


@pytest.fixture
def stored(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parents[1] / "stored/format-1", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return json.loads(Path("results/summary.json").read_text())


@pytest.mark.slow
def test_results_open_and_give_their_plan_again(stored, capsys):
    results = abm.Results.load("results")
    assert results.expected_failures == pytest.approx(stored["expected_failures_no_plan"])
    totals = [results.realization(i).failure_probability[:, -1].sum() for i in range(3)]
    assert sum(totals) / 3 == pytest.approx(results.expected_failures)
    assert abm.plan_upgrades(results).expected_cost == pytest.approx(stored["expected_cost"])
    for command in (
        ["plan", "results"],
        ["explain", "results", "T00"],
        ["compare", *["results"] * 2],
    ):
        assert abm_here(capsys, *command)[0] == 0


def test_the_feeder_and_scenario_give_the_same_results_again(stored):
    feeder, scenario = abm.read_feeder("feeder"), abm.Scenario.load("scenario.toml")
    before, now = abm.Results.load("results"), abm.simulate(feeder, scenario, realizations=3)
    assert scenario == before.scenario
    assert now.matrix("age_years") == pytest.approx(before.matrix("age_years"), rel=1e-4)
    assert now.feeder["fingerprints"] == before.feeder["fingerprints"]

"""Commands that are given an advice folder: `compare` takes it, and the rest say what it is."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from command import abm_here

import abm

STORED = Path(__file__).parents[1] / "stored" / "format-2"


@pytest.fixture(autouse=True)
def folders(tmp_path, monkeypatch):
    """`advice` orders T00. `tight` leaves it waiting, and orders a unit named like a formula."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(STORED / "results", "results")
    for name in ("advice", "tight"):
        shutil.copytree(STORED / "advice", name)
    summary = json.loads(Path("tight/summary.json").read_text())
    advice, (row,) = summary["advice"], summary["advice"]["work_order"]
    advice["work_order"] = [
        row | {"status": "waiting", "new_kva": None, "cost": None},
        row | {"transformer_id": "=T9", "new_kva": 25.0, "cost": 5000.0},
    ]
    advice["expected"]["cost"] += 1000
    advice["cost_margin"] = 250.0
    summary["scenarios"][0]["plan"]["budget"] = 5000.0
    Path("tight/summary.json").write_text(json.dumps(summary))


def test_two_folders_side_by_side(capsys):
    status, out, _ = abm_here(capsys, "compare", "advice", "tight", "--out", "both")
    lines = {" ".join(line.split()) for line in out.splitlines()}
    assert status == 0 and lines >= {
        "plan.budget none 5000",
        "Units ordered 1 1 +0",
        "Spend on the order, $ 6,800 5,000 -1,800",
        "Units waiting 0 1 +1",
        "Expected cost, discounted, $ 28,591 29,591 ± 250 +1,000",
        "T00 37.5 kVA waiting",
        "=T9 - 25 kVA",
    }
    table = pd.read_csv("both/comparison.csv").set_index(["advice", "measure"])
    assert table.loc["tight", "spend"]["difference"] == -1800
    assert [*pd.read_csv("both/order_differences.csv")["transformer_id"].unique()] == [
        "T00",
        "'=T9",
    ]
    assert {*pd.read_csv("both/setting_differences.csv")["setting"]} == {"plan.budget"}
    assert "holds advice" in abm_here(capsys, "compare", "advice", "tight", "--out", "tight")[2]


def test_advice_in_memory_at_another_size_or_with_no_orders():
    first = abm.Advice.load("advice")
    larger = replace(first, work_order=first.work_order.assign(new_kva=50.0))
    empty = replace(first, work_order=first.work_order[:0])
    compared = abm.compare([first, larger, empty])
    assert compared.orders["new_kva"].fillna(0).tolist() == [37.5, 50, 0]
    assert "advice (3) - advice" in compared.describe() and compared.settings.empty
    assert "Each orders the same" in abm.compare(first, "advice").describe()
    assert "None orders anything" in abm.compare({"a": empty, "b": empty}).describe()


def test_a_unit_is_the_same_when_its_feeder_joins_a_territory():
    lone = abm.Advice.load("advice")
    feeder = {**lone.study.feeder, "fingerprints": {"small": "1", "other": "2"}}
    joined = replace(
        lone,
        work_order=lone.work_order.assign(transformer_id="small/T00", feeder_id="small"),
        study=lone.study._replace(feeder=feeder),
    )
    compared = abm.compare(lone, joined)
    assert compared.orders.empty and {*compared.settings["setting"]} == {"feeder's data"}


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("compare advice results", "'advice' is advice and 'results' is a run's results"),
        ("compare high advice", "'advice' is advice and 'high' is a scenario"),
        ("compare advice tight --seed 2", "the seed cannot apply to advice"),
        ("compare advice tight --set plan.budget=1", "plan.budget cannot apply to advice"),
        ("plan advice", "abm advise --from advice --set"),
        ("power-flow advice", "abm power-flow planner --feeder"),
        ("dashboard advice --gif a.gif", "this is an advice folder"),
        ("run advice", "this is an advice folder"),
        ("evaluate high advice", "this is an advice folder"),
        ("advise advice --out new", "abm advise --from advice"),
    ],
)
def test_one_line_says_what_to_do_instead(capsys, command, words):
    status, _, error = abm_here(capsys, *command.split())
    assert status == 2 and words in error and error.count("\n") == 1


@pytest.mark.parametrize("call", [abm.Results.load, abm.plan_upgrades, abm.power_flow])
def test_python_says_so_too(call):
    with pytest.raises(abm.InputError, match=r"this is an advice folder.*abm.Advice.load"):
        call("advice")

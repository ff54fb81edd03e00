"""`changes.csv`: what has changed since earlier advice."""

import json
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from small import small_feeder

import abm
from abm.studies.advise.changes import as_previous, as_summary, changes_since, read_previous

YEAR = 2027
STORED = Path(__file__).parents[1] / "stored" / "format-2" / "advice"


def fleet(*feeders):
    """Each feeder has T1 and T2. Only its buses and customers tell it from another."""
    units = pd.DataFrame(
        {"transformer_id": f"T{i}", "kva": 10.0, "customers": ord(name[0]), "bus": f"{name[0]}{i}"}
        | ({"feeder_id": name} if len(feeders) > 1 else {})
        for name in feeders
        for i in (1, 2)
    )
    if len(feeders) > 1:
        units["transformer_id"] = units["feeder_id"] + "/" + units["transformer_id"]
    return units


def saved(folder, orders, *feeders):
    rows = json.loads(orders.assign(peak_kw=20.0, new_kva=None).to_json(orient="records"))
    summary = {
        "product": "transformer-abm",
        "format_version": 2,
        "feeder": {"fingerprints": dict.fromkeys(feeders, "")},
        "advice": {"year": YEAR, "weights": {}, "work_order": rows, "watch_list": []},
    }
    (folder / "summary.json").write_text(json.dumps(summary))
    return folder


def changes(folder, units, status=None, **options):
    earlier = read_previous(folder, units, YEAR + 1, **options)
    today = SimpleNamespace(units=units, peak_kw=np.full(len(units), 21.0))
    orders = pd.DataFrame((status or {}).items(), columns=["transformer_id", "status"])
    table = changes_since(earlier, today, orders, orders[:0])
    stored = as_previous(json.loads(json.dumps(as_summary(earlier))))
    assert changes_since(stored, today, orders, orders[:0]).equals(table)
    return table.set_index("transformer_id")


def test_nameplates_are_compared_in_a_summary_of_release_2():
    units = pd.DataFrame({"transformer_id": ["T00", "T01"], "kva": [10.0, 25.0]})
    found = changes(STORED, units, {"T00": "order"})
    assert found["change"].to_dict() == {"T00": "still to do", "T01": "done"}
    assert found["detail"]["T01"].startswith("It was 15 kVA, and is now 25.")


def test_an_open_order_and_a_new_status(tmp_path):
    units = fleet("north")
    folder = saved(tmp_path, units.assign(status=["order", "waiting"]), "north")
    units = units.assign(on_order_kva=[37.5, np.nan], on_order_year=[2029, np.nan])
    found = changes(folder, units, {"T2": "order"})
    assert found["change"].to_dict() == {"T2": "still to do", "T1": "on order"}
    assert found["detail"]["T1"].startswith("A 37.5 kVA unit is on order for 2029.")
    assert found["detail"]["T2"].endswith("It was waiting, and is now to be ordered.")
    assert changes(folder, units.assign(kva=37.5))["change"]["T1"] == "done"


@pytest.mark.parametrize(
    ("then", "now", "kept"),
    [
        (["north"], ["north", "south"], {"north/T1"}),
        (["north"], ["east", "north-renamed"], {"north-renamed/T1"}),
        (["north", "south"], ["south"], {"T1"}),
        (["north", "south"], ["east", "north", "south"], {"north/T1", "south/T1"}),
        (["north", "south"], ["east", "north"], {"north/T1"}),
    ],
)
def test_units_are_known_when_feeders_come_and_go(tmp_path, then, now, kept):
    folder = saved(tmp_path, fleet(*then)[::2], *then)
    found = changes(folder, fleet(*now), dict.fromkeys(kept, "order"))
    assert {*found.query("change == 'still to do'").index} == kept
    gone = found.drop(index=[*kept])
    assert len(gone) == len(then) - len(kept) and gone["detail"].str.contains("no longer in").all()


def test_a_territory_whose_ids_were_distinct_gains_a_feeder_that_shares_them(tmp_path):
    then = fleet("north", "south").assign(transformer_id=["T1", "N2", "S1", "T2"])
    folder = saved(tmp_path, then.iloc[[0, 3]], "north", "south")
    found = changes(folder, fleet("east", "north", "south").assign(kva=25))
    assert found["change"].to_dict() == {"north/T1": "done", "south/T2": "done"}


def test_only_its_name_tells_which_of_two_like_feeders_is_left(tmp_path):
    folder = saved(tmp_path, fleet("north", "next")[1:3], "north", "next")
    found = changes(folder, fleet("next"), {"T1": "order"}, feeders=["next"])
    assert found["change"].to_dict() == {"T1": "still to do", "north/T2": "no longer due"}
    with pytest.raises(abm.InputError, match="names none of this feeder's transformers"):
        changes(folder, fleet("next"))


@pytest.mark.parametrize("now", [["west"], ["east", "west"]])
def test_other_feeders_with_the_same_ids_are_refused(tmp_path, now):
    then = ["north", "south"]
    with pytest.raises(abm.InputError, match="names none of this feeder's transformers"):
        changes(saved(tmp_path, fleet(*then), *then), fleet(*now))


def test_a_new_scale_and_a_new_feeder_replace_nothing(tmp_path):
    def advise(feeder, scale, **options):
        changed = {"years": 3, "transformer.capacity_scale": scale}
        scenario = abm.Scenario.load("high", changes=changed)
        return abm.advise(feeder, scenario, start_year=YEAR, realizations=2, workers=1, **options)

    north = small_feeder(2)
    north = replace(north, load_kw=north.load_kw * 2.5)
    first = advise(north, 1)
    first.save(tmp_path)
    later = advise([north, replace(north, name="south")], 0.9, previous=tmp_path)
    found = later.changes.set_index("transformer_id")["change"]
    assert len(first.work_order) and "done" not in {*found}
    assert {*found["small/" + first.work_order["transformer_id"]]} == {"still to do"}

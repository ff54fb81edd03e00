"""A second kind of action, as the contributors' page writes it, needs no change in another room."""

import re
from pathlib import Path

import numpy as np
import pytest
from small import fast_growth, run_model, small_feeder

import abm
from abm.policies.sets import FutureSet
from abm.policies.stored_operations import play
from abm.results.stored_run import StoredRun
from abm.results.totals import by_realization
from abm.rules.policies import Policy
from abm.utility import actions, events
from abm.utility.basis import booked_basis

PAGE = (Path(__file__).parents[2] / "docs/how-to/contributing.md").read_text(encoding="utf-8")
NAMES = dict(vars(actions))
NAMES["Policy"] = Policy
for code in re.findall(r"(?s)```python\n(class Rewind.*?)```", PAGE):
    exec(code, NAMES)
REWIND, Rewinding = NAMES["Rewind"](), NAMES["Rewinding"]


def test_a_new_action_keeps_to_the_limits_and_is_the_same_live_and_stored():
    plan = {"sizing": True, "budget": 3500, "lead_time_years": 2, "stock": {10: 0}}
    feeder, scenario = small_feeder(18, homes=5), fast_growth(6, {"plan": plan})
    options = {"realizations": 2, "workers": 1}
    live = abm.simulate(feeder, scenario, agents=[Rewinding], **options)
    rewinds = live.events.query("event == 'rewind'")
    assert rewinds.groupby(["realization", "year"]).size().max() == 2
    assert rewinds["year"].min() == 2026 and 10 in set(rewinds["new_kva"])
    before = "realization == 0 and (event == 'rewind' or (event == 'failure' and year < 2030))"
    last = live.events.query(before).sort_values(["year", "event"], ascending=[True, False])
    last = last.groupby("transformer_id")["event"].last()
    inspected = live.events.query("realization == 0 and event == 'running cost' and year == 2030")
    assert {*inspected["transformer_id"]} == {*last.index[last == "rewind"]} != set()
    totals = by_realization(live)
    assert totals["upgrades"].sum() == 0
    assert totals["spend"].sum() == live.events.query("event != 'failure'")["cost"].sum()

    bare = abm.simulate(feeder, scenario, **options)
    futures = FutureSet.all_of(StoredRun.of(bare)).read(scenario)
    basis = booked_basis(scenario, bare.transformers)
    played = play(futures, basis, Rewinding)
    for index, stored in enumerate(played.events):
        real = live.realization(index)
        assert sorted(events.to_stored(stored).tolist()) == sorted(real.events.tolist())
        paid = stored[stored["kind"] != events.FAILURE]
        losses = real.yearly_losses().failure_dollars @ (2 - 1.02 ** np.arange(6))
        expected = losses + paid["cost"] @ (2 - 1.02 ** paid["year"])
        assert played.scores.cost[index] == pytest.approx(expected, rel=1e-3)


class Fans(actions.Action):
    name, kind = "fans", 4

    def price(self, basis, rows, kva):
        return np.full(np.broadcast(rows, kva).shape, 900.0)

    def carry_out(self, operations, orders):
        operations.rerate(orders.futures, orders.rows, orders.kva)


class Cooling(Policy):
    @classmethod
    def orders(cls, fleet):
        futures, rows = np.nonzero(np.full(fleet.is_new.shape, fleet.years_done == 1))
        return actions.Orders(futures, rows, 1.25 * fleet.rating_kva[futures, rows], Fans())


def stored(changes):
    scenario = fast_growth(3, {"plan.sizing": True} | changes)
    bare = abm.simulate(small_feeder(3), scenario, realizations=1, workers=1)
    futures = FutureSet.all_of(StoredRun.of(bare)).read(scenario)
    return futures, booked_basis(scenario, bare.transformers)


def test_a_new_rating_keeps_the_age_live_and_is_refused_on_stored_futures():
    model = run_model(small_feeder(3), agents=[Cooling])
    assert [unit.rating_kva for unit in model.transformers] == [12.5, 18.75, 31.25]
    ages = np.array(model.datacollector.model_vars["age_years"])
    assert (np.diff(ages, axis=0) > 0).all() and not model.utility.fleet().is_new.any()
    with pytest.raises(abm.RuleError, match="as an agent"):
        play(*stored({}), Cooling)


def test_orders_past_the_limits_and_a_kind_that_is_taken_are_refused():
    with pytest.raises(abm.RuleError, match="past the plan's limits"):
        play(*stored({"plan.budget": 2000}), Cooling)
    with pytest.raises(ValueError, match="kind 1 is taken"):
        type("Other", (Fans,), {"name": "other", "kind": 1})

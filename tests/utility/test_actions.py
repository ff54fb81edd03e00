"""A second kind of action, as the contributors' page writes it, needs no change in another room."""

import re
from pathlib import Path

import numpy as np
import pytest
from small import fast_growth, small_feeder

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
exec(re.search(r"(?s)```python\n(class Rewind.*?)```", PAGE)[1], NAMES)
REWIND = NAMES["Rewind"]()


class Rewinding(Policy):
    @classmethod
    def orders(cls, fleet):
        worn = fleet.book.may_order(fleet.years_done, REWIND) & (fleet.age_years > 0.5)
        futures, rows = np.nonzero(worn)
        same_size = fleet.book.basis.sizing.offered_kva[rows] == fleet.rating_kva[worn][:, None]
        return fleet.book.allocate(
            fleet.years_done, futures, rows, fleet.age_years[worn], 1.0 * same_size, action=REWIND
        )


def test_a_new_action_keeps_to_the_limits_and_is_the_same_live_and_stored(monkeypatch):
    monkeypatch.setitem(events.EVENT_NAMES, REWIND.kind, REWIND.name)
    plan = {"sizing": True, "budget": 3500, "lead_time_years": 2, "stock": {10: 0}}
    feeder, scenario = small_feeder(18, homes=5), fast_growth(6, {"plan": plan})
    options = {"realizations": 2, "workers": 1}
    live = abm.simulate(feeder, scenario, agents=[Rewinding], **options)
    rewinds = live.events.query("event == 'rewind' and cost == 1500")
    assert rewinds.groupby(["realization", "year"]).size().max() == 2
    assert rewinds["year"].min() == 2026 and 10 in set(rewinds["new_kva"])
    inspected = live.events.query("realization == 0 and cost == 40 and year == 2030")
    assert {*inspected["transformer_id"]} == {*rewinds.query("realization == 0")["transformer_id"]}
    totals = by_realization(live)
    assert totals["upgrades"].sum() == 0
    assert totals["spend"].sum() == live.events.query("event == 'rewind'")["cost"].sum()

    bare = abm.simulate(feeder, scenario, **options)
    futures = FutureSet.all_of(StoredRun.of(bare)).read(scenario)
    basis = booked_basis(scenario, bare.transformers)
    played = play(futures, basis, Rewinding)
    for index, stored in enumerate(played.events):
        real = live.realization(index)
        assert sorted(events.to_stored(stored).tolist()) == sorted(real.events.tolist())
        paid = stored[stored["kind"] == REWIND.kind]
        losses = events.YearlyLosses(*real.expected_losses).failure_dollars @ (
            2 - 1.02 ** np.arange(6)
        )
        expected = losses + paid["cost"] @ (2 - 1.02 ** paid["year"])
        assert played.scores.cost[index] == pytest.approx(expected, rel=1e-3)

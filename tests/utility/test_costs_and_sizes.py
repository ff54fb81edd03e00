import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from small import run_model, small_feeder

import abm
from abm.utility.costs import Costs
from abm.utility.sizing import make_sizing, rank_sizes

SIZES = np.array([10, 15, 25, 37.5, 50.0])


def test_the_ledger_by_hand():
    costs = Costs(np.array([1, 0.5]), np.array([1000.0, 3000.0]), breach_cost=10)
    lines = {"spend": [200, 400], "failure_dollars": np.array([0, 1000]), "breaches": np.ones(2)}
    assert costs.total(**lines) == 210 + 0.5 * 1410
    failure = np.array([[0.1, 0.3], [0, 1]])
    assert costs.losses_so_far(failure) == pytest.approx(np.array([[100, 200], [0, 1500]]))


def test_an_upgrade_at_a_years_end_is_one_at_the_start_of_the_next():
    costs = Costs(np.array([1, 0.9, 0.8]), np.array([1000.0]), breach_cost=10)
    year = np.ones((3, 1)), np.array([[0], [0], [1]]), lambda age, service: age * np.log(2)
    start, end = ([*costs.new_unit_losses(*year, installed_at=at)] for at in ("start", "end"))
    # Half of the units fail in each year, and those that are left pass a limit in the last.
    assert start[1] == pytest.approx(1000 * (0.5 * 0.9 + 0.25 * 0.8) + 10 * 0.5 * 0.8)
    assert end == start[1:]


def test_sizes_that_are_enough_come_smallest_first_and_then_any_step_up():
    preference = rank_sizes(SIZES, 10, needed_kva=30)
    assert SIZES[np.argsort(-preference)].tolist() == [37.5, 50, 25, 15, 10] and not preference[0]
    assert SIZES[rank_sizes(SIZES, 15, 12, renew=True).argmax()] == 15


@given(rating_kva=st.floats(1, 700), peak_kva=st.floats(0, 700), new_peak_pu=st.floats(0.5, 2))
def test_the_size_to_carry_a_peak_is_the_least_that_does(rating_kva, peak_kva, new_peak_pu):
    scenario = abm.Scenario().with_changes({"utility.new_peak_pu": new_peak_pu})
    needed_kva = max(round(rating_kva, 6), peak_kva / new_peak_pu * (1 - 1e-6))
    enough = [kva for kva in scenario.plan.sizes_kva if kva >= needed_kva]
    expected = min(enough, default=max(500, rating_kva))
    sizing = make_sizing(scenario.plan, pd.DataFrame({"rating_kva": [rating_kva]}), new_peak_pu)
    assert sizing.size_to_carry(0, rating_kva, peak_kva) == pytest.approx(expected)


class HalfEmpty(abm.Meter):
    def is_occupied(self, technology):
        return {2025: self.meter_id.endswith("0")}[self.year]


def test_only_homes_that_a_rule_calls_occupied_count_as_lacking_a_device():
    feeder, none = small_feeder(3), {"ev.max_share": 0, "plan.sizing": True}
    model = run_model(feeder, 1, none, agents=[HalfEmpty, abm.Utility])
    assert model.utility.fleet().homes_without["ev"].tolist() == [[1, 1, 1]]
    results = abm.simulate(feeder, model.settings, agents=[HalfEmpty], realizations=1, workers=1)
    assert results.realization(0).measured[:, 5:7].tolist() == [[1, 1]] * 3


def test_editing_a_fleet_changes_nothing_in_the_model():
    class Scribbler(abm.Utility):
        def step(self):
            fleet = self.fleet()
            arrays = [a for a in vars(fleet).values() if isinstance(a, np.ndarray)]
            for array in (*arrays, fleet.failure_cost):
                array[...] = 1

    changes = {"failure.calendar_hazard": True, "failure.assumed_age_years": 60}
    plain, edited = (
        run_model(small_feeder(homes=6), 4, changes, agents=[kind])
        .utility_operations.events()[0]
        .tolist()
        for kind in (abm.Utility, Scribbler)
    )
    assert plain == edited != []

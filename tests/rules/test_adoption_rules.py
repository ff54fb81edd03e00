import dataclasses
import re

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small import small_feeder
from with_rules import history, run, scenario

import abm
from abm.rules.neighbours import neighbourhood

# Adoption alone is under test, so the curves are slow and one feeder serves all.
SLOW = {"ev.midpoint_year": 2034, "heat_pump.max_share": 0, "years": 8}


@pytest.fixture(scope="module")
def street():
    return small_feeder(100)


def owners(model):
    return np.array([meter.has("ev") for meter in model.meters])


@pytest.mark.slow
def test_neighbours_cluster_adopters_while_the_total_keeps_to_the_curve(street):
    totals, alike = {}, {}
    for strength in (0, 100):
        models = [
            run({"neighbours": {"strength": strength}}, feeder=street, rng=seed, **SLOW)
            for seed in range(8)
        ]
        by_unit = np.array([owners(model).reshape(100, 3).sum(axis=1) for model in models])
        totals[strength] = by_unit.sum(axis=1).mean()
        alike[strength] = np.corrcoef(by_unit[:, 1:].ravel(), by_unit[:, :-1].ravel())[0, 1]
    shares = [abm.EVDriver.target_share(models[0], year) for year in (2024, 2032)]
    expected = 300 * (shares[1] - shares[0])
    for total in totals.values():
        assert total == pytest.approx(expected, abs=3 * np.sqrt(expected / 8))
    assert abs(alike[0]) < 0.1
    assert alike[100] > 0.3


def test_neighbours_with_no_strength_change_nothing():
    plain, weak = run(), run({"neighbours": {"strength": 0}})
    assert np.array_equal(history(plain, "age_years"), history(weak, "age_years"))


@pytest.mark.slow
@settings(max_examples=15)
@given(st.integers(0, 1000), st.floats(0.5, 100))
def test_the_sparse_solve_equals_a_sum_over_distances_on_any_tree(seed, half_distance):
    rng, feeder = np.random.default_rng(seed), small_feeder(6, homes=2)
    lines = feeder.lines.assign(from_bus=[f"B{rng.integers(i + 1)}" for i in range(6)])
    study = scenario({"neighbours": {"half_distance": half_distance}})
    model = abm.FeederModel(dataclasses.replace(feeder, lines=lines), study)
    edges = dict(nx.shortest_path_length(model.graph.to_undirected()))
    apart = np.array([[edges[a.node][b.node] for a in model.meters] for b in model.meters])
    weights, values = 0.5 ** (apart / half_distance) * (apart > 0), rng.random(12)
    assert neighbourhood(model)(values) == pytest.approx(weights @ values / weights.sum(axis=1))


@pytest.mark.parametrize(("homes", "expected"), [(2, [0, 1, 0, 0]), (1, [0, 0])])
def test_without_lines_only_homes_on_one_transformer_are_neighbours(homes, expected):
    model = abm.FeederModel(dataclasses.replace(small_feeder(2, homes=homes), lines=None))
    assert neighbourhood(model)(np.eye(2 * homes)[0]) == pytest.approx(expected)


def weights(columns):
    feeder = small_feeder(1, homes=4)
    meters = feeder.meters.assign(
        income=[10, 20, 30, None],
        kind=["Flat", "house", None, "house"],
        owner=["Yes", "no", "Y", ""],
        rooms=[0, 2, 2, 4],
    )
    feeder = dataclasses.replace(feeder, meters=meters)
    model = abm.FeederModel(feeder, scenario({"weights": {"ev": columns}}))
    assert [meter.adoption_weight("heat_pump") for meter in model.meters] == [1] * 4
    return [meter.adoption_weight("ev") for meter in model.meters]


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"has_garage": 3}, [3, 1, 3, 1]),
        ({"has_garage": {"no": 0}}, [1, 0, 1, 0]),
        ({"owner": 2}, [2, 1, 2, 1]),
        ({"income": 2}, [0.25, 1, 2.25, 1]),
        ({"kind": {"flat": 0.2}}, [0.2, 1, 1, 1]),
        ({"rooms": {"2": 5}}, [1, 5, 5, 1]),
        ({"has_garage": 3, "income": 1}, [1.5, 1, 4.5, 1]),
    ],
)
def test_weights_come_from_any_kind_of_column(columns, expected):
    assert weights(columns) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"has_garag": 3}, "Did you mean 'has_garage'"),
        ({"has_garage": -1}, "cannot be negative"),
        ({"kind": 2}, "holds text, such as 'Flat'"),
        ({"kind": {"hose": 2}}, "Did you mean 'house'"),
        ({"rooms": -1}, "holds 0"),
    ],
)
def test_weights_that_do_not_fit_the_meters_are_refused(columns, words):
    with pytest.raises(abm.InputError, match=re.escape(words)):
        weights(columns)


def test_a_weight_of_zero_holds_with_neighbours_and_a_rebate():
    rules = {"weights": {"ev": {"has_garage": {"false": 0}}}, "neighbours": True}
    model = run(rules | {"rebate": {"technologies": "ev"}})
    assert owners(model).tolist() == model.feeder.meters["has_garage"].tolist()


@pytest.mark.slow
def test_a_rebate_multiplies_adoption_in_its_years_only(street):
    rebate = {"technologies": ["ev"], "first_year": 2029, "last_year": 2030, "boost": 3}
    plain, boosted = (
        np.mean([history(run(r, feeder=street, rng=s, **SLOW), "ev_share") for s in range(6)], 0)
        for r in ({}, {"rebate": rebate})
    )
    assert np.array_equal(plain[:4], boosted[:4])
    assert (boosted[5] - boosted[3]) / (plain[5] - plain[3]) == pytest.approx(3, rel=0.25)
    assert (boosted[7] - boosted[5]) / (plain[7] - plain[5]) == pytest.approx(1, rel=0.25)


def test_a_rule_for_a_technology_that_is_not_there_is_refused():
    with pytest.raises(abm.InputError, match="nobody can adopt 'evs'"):
        run({"rebate": {"technologies": ["evs"]}})
    with pytest.raises(abm.InputError, match=r"rules\.solar = true"):
        run({"weights": {"solar": {"has_garage": 2}}})


def test_further_cars_come_a_year_apart_and_leave_first_cars_alone():
    plain, model = (
        run(years=6),
        run({"second_ev": {"yearly_chance": 1, "max_per_home": 3}}, years=6),
    )
    assert np.array_equal(history(plain, "ev_share"), history(model, "ev_share"))
    cars = [[d for d in meter.devices if d.technology == "ev"] for meter in model.meters]
    assert max(map(len, cars)) == 3
    for own in filter(None, cars):
        first = own[0].installed_year
        assert [car.installed_year for car in own] == list(range(first, min(first + 3, 2031)))
        assert len({car.battery_kwh for car in own}) == len(own)

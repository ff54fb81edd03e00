"""A utility in one model, held against closed forms and plain loops."""

import dataclasses
import math
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from small import fast_growth, run_model, small_feeder

import abm
from abm.engine.prepared import prepare
from abm.utility.basis import booked_basis

FEEDER = small_feeder()
NO_GROWTH = {f"{name}.share_now": 1e-9 for name in ("ev", "heat_pump")}
NO_GROWTH |= {f"{name}.midpoint_year": 2400 for name in ("ev", "heat_pump")}


def steady(loads_kva, kva=10.0, **columns):
    """A home on each unit, with a constant load, in air at 20 °C."""
    feeder = small_feeder(len(loads_kva), homes=1, kva=kva, **columns)
    load_kw = 0.9 * np.outer(loads_kva, np.ones(8760))
    weather = pd.DataFrame({"tmin_c": np.full(365, 20.0), "tmax_c": 20.0})
    return dataclasses.replace(feeder, load_kw=load_kw, weather=weather)


def still(years, changes=None):
    return abm.Scenario.load("low", changes={"years": years} | NO_GROWTH | (changes or {}))


def finished(feeder, scenario, *agents, realization=0):
    model = abm.FeederModel(
        feeder, scenario, rng=1, agents=agents, realization=realization, record_agents=False
    )
    while model.running:
        model.step()
    return model


def events(model):
    """Each as (year, id, kind, kVA, new kVA, dollars)."""
    return sorted(
        (2025 + year, model.transformers[row].transformer_id, ("upgrade", "failure")[kind], *rest)
        for year, row, kind, *rest in model.utility_operations.events()[0].tolist()
    )


def ordering(*orders):
    """A utility that orders each (year, row, kVA), and keeps the answers."""

    class Ordering(abm.Utility):
        def __init__(self, model):
            super().__init__(model)
            self.answers = []

        def step(self):
            for year, row, kva in orders:
                if year == self.year:
                    self.answers.append(self.replace(self.model.transformers[row], kva))

    return Ordering


def scheduled(schedule):
    return type("Planned", (abm.Utility,), {"schedule": schedule})


class Cautious(abm.Utility):
    def step(self):
        for unit in self.model.transformers:
            if unit.peak_load_pu > 1.5:
                self.replace(unit, kva=50)


class SameSize(abm.Utility):
    def size_for(self, unit):
        return unit.rating_kva


def assert_count(count, mean, variance):
    """Four standard deviations, which chance passes once in 16,000 times, and 1 for rare events."""
    assert np.all(np.abs(count - mean) <= 4 * np.sqrt(variance) + 1), (count, mean)


# Failures


@pytest.mark.slow
def test_repeated_failures_follow_the_renewal_equation():
    years, units, futures = 12, 50, 16
    changes = {"failure.weibull_scale_years": 20, "failure.calendar_hazard": True}
    prepared = prepare(
        steady([15] * units), still(years, changes | {"failure.calendar_scale_years": 8})
    )
    counts = np.zeros((futures * units, years))
    for future in range(futures):
        for year, row, *_ in (
            finished(prepared, None, SameSize, realization=future)
            .utility_operations.events()[0]
            .tolist()
        ):
            counts[future * units + row, year] += 1

    hot_c = 20 + (0.587 * 1.5**2 + 0.178) / 0.0149
    rate = math.exp(15000 / 383 - 15000 / (hot_c + 273))
    alive = [math.exp(-((rate * n / 20) ** 3.5) - (n / 8) ** 3.5) for n in range(years + 1)]
    renewed = [1.0]  # the chance that a new unit starts at the end of year n
    for n in range(1, years + 1):
        renewed.append(sum(renewed[n - k] * (alive[k - 1] - alive[k]) for k in range(1, n + 1)))
    chance = np.array(renewed[1:])
    assert chance.sum() > 1.5
    assert_count(counts.sum(0), len(counts) * chance, len(counts) * chance * (1 - chance))
    totals = counts.sum(1)
    assert_count(totals.sum(), len(counts) * chance.sum(), len(counts) * totals.var())


@pytest.mark.slow
def test_an_old_fleet_that_is_renewed_fails_like_a_new_one():
    changes = {"failure.calendar_hazard": True, "failure.calendar_scale_years": 9}
    changes |= {"failure.weibull_scale_years": 25, "plan.max_per_year": 30}
    renew = ordering(*[(2025, row, 10) for row in range(30)])
    old = finished(steady([15] * 30, install_year=1980), still(8, changes), renew, SameSize)
    new = finished(steady([15] * 30), still(8, changes), SameSize)
    assert [e for e in events(old) if e[2] == "failure"] == events(new) != []
    risks = [np.array(model.datacollector.model_vars["failure_risk"]) for model in (old, new)]
    assert risks[0] == pytest.approx(risks[1], rel=2e-3)  # a new unit's first hours are cooler


def test_a_steady_fivefold_overload_fails_once():
    model = finished(steady([50]), still(20), abm.Utility)
    assert events(model) == [(2025, "T00", "failure", 10, 50, 50000)]
    assert model.transformers[0].failure_probability == 1
    assert model.transformers[0].peak_load_pu == pytest.approx(1)


def test_a_new_unit_does_not_look_overloaded():
    assert events(finished(steady([50, 9]), still(4), Cautious)) == [
        (2025, "T00", "upgrade", 10, 50, 5000)
    ]
    late = still(4, {"plan.lead_time_years": 1})  # it fails first, and its order is dropped
    assert events(finished(steady([50]), late, Cautious)) == [(2025, "T00", "failure", 10, 50, 5e4)]
    assert events(finished(steady([15.5]), late, Cautious)) == [
        (2026, "T00", "upgrade", 10, 50, 5000)
    ]


@pytest.mark.parametrize("thermal_model", ["empirical", "iec_60076_7", "ieee_c57_91"])
def test_a_new_unit_starts_at_the_temperature_of_the_air(thermal_model):
    changes = {"transformer.thermal_model": thermal_model}
    model = abm.FeederModel(steady([5]), still(1, changes), agents=[abm.Utility])
    unit = model.transformers[0]
    model.utility.replace(unit, 500)
    unit.record_hours()
    model.step()
    hot_c = unit.hours["hot_spot_c"]
    assert 20 < hot_c.iloc[0] < hot_c.iloc[-1]


# What it sees


def test_step_sees_the_measured_year_and_then_last_year():
    seen = []

    class Watcher(abm.Utility):
        def step(self):
            peaks, fleet = [unit.peak_load_pu for unit in self.model.transformers], self.fleet()
            assert fleet.peak_load_pu[0] == pytest.approx(peaks)
            assert (fleet.year, fleet.years_done) == (self.year, len(seen))
            seen.append((peaks, fleet.new_devices["ev"].sum()))

    model = run_model(FEEDER, changes={"failure.weibull_scale_years": 1e4}, agents=[Watcher])
    measured_kw = FEEDER.load_kw.reshape(6, 3, -1).sum(1).max(1)
    assert seen[0][0] == pytest.approx(measured_kw / 0.9 / FEEDER.transformers["kva"], rel=1e-5)
    recorded = model.datacollector.model_vars
    assert [peaks for peaks, _ in seen[1:]] == [p.tolist() for p in recorded["peak_load_pu"][:2]]
    assert [cars for _, cars in seen] == [0, *(cars.sum() for cars in recorded["evs"][:2])]


def test_the_fleet_has_both_ages_and_a_rules_own_rating():
    class Larger(abm.Transformer):
        def __init__(self, model, row):
            super().__init__(model, row)
            self.rating_kva = 20

    feeder, agents = steady([30, 30], install_year=2020), [Larger, ordering((2025, 1, 50))]
    fleet = finished(feeder, still(2), *agents).utility.fleet()
    assert fleet.measured_peak_kva[0] == pytest.approx([30, 30])
    assert fleet.service_years.tolist() == [[7, 2]]
    assert fleet.is_new.tolist() == [[False, True]]
    rate = fleet.ageing_years[0, 0]
    assert fleet.age_years[0, 0] == pytest.approx(7 * rate)
    hazard = (10 * rate / 112) ** 3.5 - (7 * rate / 112) ** 3.5
    assert fleet.risk(3)[0, 0] == pytest.approx(1 - math.exp(-hazard), rel=1e-5)


# Sizes and prices


@pytest.mark.parametrize(
    ("changes", "columns", "dollars"),
    [
        ({"plan.upgrade_cost": 1234}, {}, [1234, 1234, 50000]),
        ({"plan.sizing": True}, {}, [6600, 6800, 50000]),
        ({"plan.sizing": True, "plan.size_costs": {10: 100, 50: 500}}, {}, [250, 375, 50000]),
        ({}, {"upgrade_cost": [900, None, 1], "failure_cost": [1, 1, 7]}, [900, 5000, 7]),
        ({"plan.sizing": True}, {"upgrade_cost": [900, None, 1]}, [1200, 6800, 50000]),
        ({"plan.failure_cost_per_customer": 10}, {"customers": [1, 1, 4]}, [5000, 5000, 50040]),
    ],
)
def test_prices(changes, columns, dollars):
    utility = ordering((2026, 0, 25), (2027, 1, 37.5))
    assert events(finished(steady([5, 5, 60], **columns), still(3, changes), utility)) == [
        (2025, "T02", "failure", 10, 75, dollars[2]),
        (2026, "T00", "upgrade", 10, 25, dollars[0]),
        (2027, "T01", "upgrade", 10, 37.5, dollars[1]),
    ]


@pytest.mark.parametrize(
    ("load_kva", "kva", "changes", "new_kva"),
    [
        (5, 10, {}, 15),
        (30, 10, {}, 37.5),
        (30, 10, {"utility.new_peak_pu": 0.5}, 75),
        (900, 500, {}, 500),
        (5, 750, {}, 750),
        (5, 15 / 0.9 - 1e-13, {"transformer.capacity_scale": 0.9}, 25),
    ],
)
def test_the_default_size(load_kva, kva, changes, new_kva):
    model = abm.FeederModel(steady([load_kva], kva), still(1, changes), agents=[abm.Utility])
    assert model.utility.replace(model.transformers[0]) is True
    assert model.transformers[0].rating_kva == new_kva


# Limits

YEARS, LOADS_KVA = 5, [5, 9, 15, 16, 17, 18, 19, 50]
LIMITED = steady(LOADS_KVA)
IDS = LIMITED.transformers["transformer_id"].tolist()
PRICES = {10: 6300, 15: 6400, 25: 6600, 37.5: 6800, 50: 7000, 75: 7400}


@st.composite
def by_year(draw, values):
    """A limit in one of its three forms, and what that means for each year."""
    listed = draw(st.lists(values, min_size=1, max_size=YEARS))
    table = {2025 + i: v for i, v in enumerate(listed) if i == 0 or v != listed[i - 1]}
    forms = [listed, table, *(listed if len(listed) == 1 else [])]
    return draw(st.sampled_from(forms)), (listed + listed[-1:] * YEARS)[:YEARS]


@pytest.mark.slow
@given(
    crews=by_year(st.sampled_from([2, 0, 1, 4])),
    budget=by_year(st.sampled_from([14000, 0, 6500, 7000, 30000])),
    stock=by_year(st.integers(0, 2)),
    lead=st.integers(0, 2),
    roles=st.permutations(IDS),
    deadline=st.integers(2027, 2029),
    seed=st.integers(0, 1000),
)
def test_no_policy_breaks_a_limit(crews, budget, stock, lead, roles, deadline, seed):
    delivered = [stock[0]] * YEARS if isinstance(stock[0], int) else np.cumsum(stock[1])
    plan = {"max_per_year": crews[0], "budget": budget[0], "stock": {25: stock[0]}, "sizing": True}
    plan |= {"lead_time_years": lead, "exclude": roles[:1]}
    could = [crews[1][i] > 0 and budget[1][i] >= 6300 for i in range(lead, deadline - 2024)]
    plan |= {"must_do_by": {roles[1]: deadline}} if any(could) else {}
    rng, accepted = np.random.default_rng(seed), []

    class Erratic(abm.Utility):
        def step(self):
            for row in rng.integers(len(IDS), size=6):
                kva = rng.choice([10, 25, 25, 50])
                if self.replace(self.model.transformers[row], kva):
                    accepted.append((self.year + lead, IDS[row], kva))

    found = events(finished(LIMITED, still(YEARS, {"plan": plan}), Erratic))
    upgrades = [event for event in found if event[2] == "upgrade"]
    failures = {event[:2] for event in found if event[2] == "failure"}
    for i, year in enumerate(range(2025, 2025 + YEARS)):
        paid = [event[5] for event in upgrades if event[0] == year]
        assert len(paid) <= (crews[1][i] if i >= lead else 0)
        assert sum(paid) <= budget[1][i]
        assert sum(event[0] <= year and event[4] == 25 for event in upgrades) <= delivered[i]
    assert all(event[5] == PRICES[event[4]] and event[1] != roles[0] for event in upgrades)
    kept = Counter(
        (year, name, kva)
        for year, name, kva in accepted
        if not any((before, name) in failures for before in range(year - lead, year))
    )
    done = Counter((event[0], event[1], event[4]) for event in upgrades)
    assert not kept - done
    assert [name for _, name, _ in (done - kept).elements()] in ([], [roles[1]] * any(could))
    assert not any(could) or any(e[1] == roles[1] and e[0] <= deadline for e in found)


def test_orders_are_taken_up_to_each_limit_and_failures_use_none():
    utility = ordering(*[(year, row, 25) for year in (2025, 2026) for row in range(3)])
    for plan, answers in [
        ({"max_per_year": [2, 1]}, "110100"),
        ({"budget": {2025: 5000, 2026: 15000}}, "100111"),
        ({"sizing": True, "stock": {25: [1, 2]}}, "100110"),
        ({"exclude": ["T01"]}, "101101"),
        ({"lead_time_years": 1}, "111000"),
    ]:
        model = finished(steady([5, 5, 5, 24], [10, 10, 10, 5]), still(2, {"plan": plan}), utility)
        assert "".join(str(int(answer)) for answer in model.utility.answers) == answers
        assert (2025, "T03", "failure", 5, 25, 50000) in events(model)


def test_a_schedule_and_must_dos_are_booked_first():
    utility = scheduled([("T00", 2026, 50), ("T01", 2027, 25), ("T03", 2026, 100)])
    plan = {"max_per_year": 2, "must_do": ["T01", "T02"], "must_do_by": {"T04": 2026}}
    greedy = ordering((2026, 5, 15), (2026, 6, 15), (2027, 6, 15))
    model = finished(steady([5, 5, 5, 50, 5, 5, 5]), still(3, {"plan": plan}), utility, greedy)
    assert [event[:3] + event[4:5] for event in events(model)] == [
        (2025, "T03", "failure", 50),  # which frees a crew in 2026
        (2025, "T04", "upgrade", 15),
        (2026, "T00", "upgrade", 50),
        (2026, "T05", "upgrade", 15),
        (2027, "T01", "upgrade", 25),
        (2027, "T02", "upgrade", 15),
    ]


def test_a_dropped_order_frees_its_stock_at_once():
    agents = scheduled([("T00", 2028, 25)]), ordering((2025, 1, 25), (2026, 1, 25), (2027, 2, 25))
    scenario = still(4, {"plan.sizing": True, "plan.stock": {25: 1}})
    assert finished(steady([50, 5, 5]), scenario, *agents).utility.answers == [False, True, False]


@pytest.mark.parametrize(
    ("schedule", "plan", "message"),
    [
        ([("T9", 2025, 25)], {}, "no transformer 'T9'"),
        ([("T00", 2024, 25)], {}, "a year of the study"),
        ([("T00", 2028, 25)], {}, "a year of the study"),
        ([("T00", 2025, 25)], {"lead_time_years": 1}, "lead_time_years"),
        *(([("T00", 2025, kva)], {}, "above 0") for kva in (0, 1e-9, math.nan, "25", True, None)),
        (("T00", 2025, 25), {}, "Give .transformer_id"),
        (None, {}, "Rule Planned: schedule"),
        (iter([("T00", 2025, 25)]), {}, "Rule Planned: schedule"),
        (property(list), {}, "Rule Planned: schedule"),
        ([("T00", 2025, 25), ("T00", 2026, 50)], {}, "twice"),
        ([("T00", 2025, 25)], {"exclude": ["T00"]}, "exclude"),
        ([("T00", 2027, 25)], {"must_do_by": {"T00": 2026}}, "needs it by 2026"),
        ([("T00", 2026, 25), ("T01", 2026, 25)], {"max_per_year": 1}, "allow in 2026"),
        ([("T00", 2025, 25)], {"budget": 4999}, "allow in 2025"),
        ([("T00", 2027, 25), ("T01", 2025, 25)], {"sizing": True, "stock": {25: 1}}, "needs more"),
        ([], {"must_do_by": {"T00": 2025}, "lead_time_years": 1}, "must-do 'T00' fits in no"),
        ([], {"must_do": IDS[:4], "max_per_year": 1}, "must-do 'T03' fits in no"),
    ],
)
def test_what_cannot_be_booked_is_refused(schedule, plan, message):
    with pytest.raises(abm.InputError, match=message):
        abm.FeederModel(LIMITED, still(3, {"plan": plan}), agents=[scheduled(schedule)])


def test_a_schedule_set_on_the_agent_is_not_ignored():
    class Late(abm.Utility):
        def __init__(self, model):
            super().__init__(model)
            self.schedule = [("T00", 2025, 25)]

    with pytest.raises(abm.RuleError, match=r"Late\.schedule.*class body"):
        finished(LIMITED, still(1), Late)


def test_thousands_of_units_are_booked_within_the_limits():
    ids = [f"T{i}" for i in range(8000)]
    table = pd.DataFrame({"transformer_id": ids, "rating_kva": 10.0})
    plan = {"must_do": ids[4000:], "max_per_year": 400, "sizing": True, "stock": {15: 1000}}
    scenario = still(20, {"plan": plan})
    basis = booked_basis(
        scenario, table, [(n, 2025 + i % 20, 50) for i, n in enumerate(ids[:4000])]
    )
    assert Counter(basis.capacity.booked_year) == dict.fromkeys(range(20), 400)
    assert Counter(basis.capacity.booked_kva) == {50: 4000, 15: 1000, 25: 3000}


# Calling it


@pytest.mark.parametrize("kva", [0, -5, math.nan, math.inf, "50", True, [50]])
def test_a_bad_size_names_the_rule(kva):
    class Wrong(abm.Utility):
        def size_for(self, unit):
            return kva

    with pytest.raises(abm.RuleError, match=r"Rule Ordering\.step .*2025: replace was given"):
        finished(LIMITED, still(1), ordering((2025, 0, kva)))
    with pytest.raises(abm.RuleError, match=r"Rule Wrong\.size_for.*2025: gave .*'T07'"):
        finished(steady([5] * 7 + [50]), still(1), Wrong)
    with pytest.raises(abm.RuleError, match=r"Rule Wrong\.size_for.*2025: gave .*'T00'"):
        finished(steady([5]), still(1), Wrong, ordering((2025, 0, None)))


@pytest.mark.parametrize("method", ["replace", "size_for"])
def test_a_bad_unit_names_the_rule(method):
    class Wrong(abm.Utility):
        def __init__(self, model):
            super().__init__(model)
            getattr(self, method)(model.meters[0])

    with pytest.raises(abm.RuleError, match=rf"Rule Wrong\.__init__ .*{method} was given meter"):
        finished(LIMITED, still(1), Wrong)
    one, other = (abm.FeederModel(LIMITED, agents=[abm.Utility]) for _ in range(2))
    for unit in ("T00", None, 0, other.transformers[0]):
        with pytest.raises(abm.RuleError, match=r"one of model\.transformers"):
            getattr(one.utility, method)(unit)


def test_every_way_to_order_gives_the_same_future(monkeypatch):
    def order(utility):
        if utility.year <= 2025:
            utility.replace(utility.model.transformers[0], 50)

    class Eager(abm.Utility):
        def __init__(self, model):
            super().__init__(model)
            order(self)

    class Asks(abm.Transformer):
        def step(self):
            order(self.model.utility)

    feeder, scenario = steady([50], install_year=2000), still(2)
    models = [finished(feeder, scenario, Eager), finished(feeder, scenario, Asks, abm.Utility)]
    by_hand, assigned = (abm.FeederModel(feeder, scenario, agents=[abm.Utility]) for _ in range(2))
    order(by_hand.utility)
    assigned.utility.step = lambda: order(assigned.utility)
    for model in [by_hand, assigned] * 2:
        model.step()
    monkeypatch.setattr(abm.Utility, "step", order)
    models += [by_hand, assigned, finished(feeder, scenario, abm.Utility)]
    for model in models:
        assert events(model) == [(2025, "T00", "upgrade", 10, 50, 5000)]
        assert model.datacollector.model_vars["upgrades"] == [1, 0]
        assert model.transformers[0].age_years == models[0].transformers[0].age_years < 1


def test_an_order_between_steps_is_for_the_next_year():
    model = abm.FeederModel(steady([5]), still(2), agents=[abm.Utility])
    model.step()
    assert model.utility.replace(model.transformers[0])
    assert not model.utility.replace(model.transformers[0])
    model.step()
    assert not model.utility.replace(model.transformers[0])
    assert events(model) == [(2026, "T00", "upgrade", 10, 15, 5000)]


def test_an_order_in_mid_year_is_refused():
    class Hasty(abm.Transformer):
        def substep(self, hour):
            self.model.utility.replace(self)

    with pytest.raises(abm.RuleError, match=r"Rule Hasty\.substep .*mid-year"):
        finished(LIMITED, still(1), Hasty, abm.Utility)
    with pytest.raises(abm.InputError, match="once a year"):
        finished(LIMITED, still(1), type("Hourly", (abm.Utility,), {"substep": print}))


def test_there_is_one_utility_and_it_stays():
    model = abm.FeederModel(LIMITED, agents=[abm.Utility])
    for host in (model, abm.FeederModel(LIMITED)):
        with pytest.raises(abm.InputError, match="makes its own utility"):
            abm.Utility(host)
    with pytest.raises(abm.RuleError, match="its step do nothing"):
        model.utility.remove()


def test_members_named_like_those_of_other_agents_do_no_harm():
    names = "hourly_kw thermal thermal_hazard thermal_response ageing_rate charging_share trips"
    names += " can_adopt will_adopt adoption_weight is_occupied daily_miles peak_kw rating_kva"
    members = dict.fromkeys(names.split(), lambda *_: 1 / 0)
    busy = type("Busy", (Cautious,), members | {"technology": "ev", "__len__": lambda _: 0})
    plain, model = (run_model(FEEDER, agents=[kind]) for kind in (Cautious, busy))
    assert events(model) == events(plain) != []
    assert len(model.devices("ev")) == len(plain.devices("ev"))


def test_a_rules_read_only_thermal_model_holds_for_new_units():
    class Hot(abm.Transformer):
        @property
        def thermal(self):
            return hot

    changes = {"transformer.thermal_model": "iec_60076_7"}
    wanted = finished(steady([50]), still(2, changes), Cautious).transformers[0]
    hot = wanted.thermal
    assert finished(steady([50]), still(2), Cautious, Hot).transformers[0].age_years == (
        wanted.age_years
    )


def test_a_users_utility_goes_outside_the_scenarios_policy():
    class Generous(abm.Utility):
        def size_for(self, unit):
            return 100

    class Adds(abm.Utility):
        def step(self):
            self.replace(self.model.transformers[0], 25)
            super().step()

    feeder = steady([5, 24, 50])
    scenario = still(1, {"utility.policy": "peak", "plan.exclude": ["T02"]})
    sizes = {
        kind: [unit.rating_kva for unit in finished(feeder, scenario, kind).transformers]
        for kind in (Generous, Adds, Cautious)
    }
    assert sizes == {Generous: [10, 25, 100], Adds: [25, 25, 50], Cautious: [10, 50, 50]}


# Routes


@pytest.mark.slow
@pytest.mark.parametrize("thermal_model", ["empirical", "iec_60076_7"])
def test_all_routes_give_the_same_events(thermal_model):
    class Hooked(abm.Transformer):
        def thermal_response(self, load_pu, air_c, state):
            return super().thermal_response(load_pu, air_c, state)

    class Stepped(abm.Transformer):
        def substep(self, hour):
            super().substep(hour)

    feeder = small_feeder(2, homes=4, kva=[5.0, 5.0], install_year=2020)
    changes = {"transformer.thermal_model": thermal_model, "plan.sizing": True}
    compiled, *others = (
        run_model(feeder, 3, changes, agents=[ordering((2025, 0, 25)), *route])
        for route in ([], [Hooked], [Stepped])
    )
    assert {event[2] for event in events(compiled)} == {"upgrade", "failure"}
    for model in others:
        assert events(model) == events(compiled)
        ages = [np.array(m.datacollector.model_vars["age_years"]) for m in (model, compiled)]
        assert ages[0] == pytest.approx(ages[1], rel=1e-3)  # the kernel is in float32


# Lowering the age by hand


class Forgets(abm.Transformer):
    def step(self):
        self.age_years = 0.0


def test_lowering_the_age_warns_once_that_the_calendar_age_stays():
    feeder, calendar = steady([15], install_year=1985), {"failure.calendar_hazard": True}
    with pytest.warns(UserWarning, match=r"calendar age stays.*abm\.Utility\.replace") as caught:
        model = finished(feeder, still(3, calendar), Forgets)
    assert len(caught) == 1
    hazard = (
        (43 / 60) ** 3.5 - (40 / 60) ** 3.5 + 3 * (model.transformers[0].age_years / 112) ** 3.5
    )
    assert model.failure_probabilities()[0] == pytest.approx(1 - math.exp(-hazard))
    with warnings.catch_warnings(action="error", category=UserWarning):
        finished(feeder, still(3), Forgets)
        finished(feeder, still(3, calendar))
        finished(steady([50, 50]), fast_growth(3, calendar), ordering((2025, 0, 50), (2027, 0, 75)))

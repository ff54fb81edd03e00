"""An override is never ignored, and every route through the hours gives the same numbers."""

import numpy as np
import pytest
from small import run_model, small_feeder

import abm

FEEDER = small_feeder(3)
HOOKS = {
    abm.Meter: ["substep", "hourly_kw", "adoption_weight", "will_adopt", "can_adopt", "step"],
    abm.HeatPump: ["substep", "hourly_kw"],
    abm.EVDriver: ["substep", "hourly_kw", "daily_miles", "trips", "start_hour", "plug_in_below"],
    abm.Transformer: ["substep", "thermal_response", "ageing_rate", "charging_share"],
}


def passing_on(base, name):
    def method(self, *arguments):
        return getattr(base, name)(self, *arguments)

    return type("PassingOn", (base,), {name: method})


def outcome(model):
    recorded = model.datacollector.model_vars
    names = ["age_years", "peak_load_pu", "peak_hot_spot_c", "ev_home_kwh", "ev_unserved_kwh"]
    values = [recorded.get(name, []) for name in [*names, "replacement_ageing_years"]]
    return np.concatenate([*map(np.ravel, values), [c.battery_level for c in model.devices("ev")]])


def ages(model):
    return np.array([unit.age_years for unit in model.transformers])


class Controller(abm.Transformer):
    def charging_share(self, hot_spot_c):
        return np.clip((100 - hot_spot_c) / 20, 0, 1)


@pytest.mark.slow
@pytest.mark.parametrize(("base", "name"), [(b, n) for b, names in HOOKS.items() for n in names])
def test_an_override_that_changes_nothing_gives_the_compiled_numbers(base, name):
    usual = run_model(FEEDER, 2)
    assert outcome(run_model(FEEDER, 2, agents=[passing_on(base, name)])) == pytest.approx(
        outcome(usual), rel=1e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize("thermal_model", ["empirical", "iec_60076_7", "ieee_c57_91"])
@pytest.mark.parametrize("rules", [[], [Controller]])
def test_compiled_equals_hour_by_hour(thermal_model, rules):
    changes = {"transformer.thermal_model": thermal_model, "plan.sizing": True}
    changes |= {"ev.plug_in_hour_mean": 22, "ev.plug_in_hour_sd": 6, "ev.share_now": 0.1}
    feeder = small_feeder(1, 4, days=366)
    compiled = run_model(feeder, changes=changes, agents=rules)
    stepped = run_model(feeder, changes=changes, agents=[*rules, passing_on(abm.Meter, "substep")])
    assert outcome(stepped) == pytest.approx(outcome(compiled), rel=1e-4)
    assert (compiled.datacollector.model_vars["ev_unserved_kwh"][-1] > 0) == bool(rules)


@pytest.mark.slow
@pytest.mark.parametrize("paper", ["upgraded", "ordinary"])
@pytest.mark.parametrize("thermal_model", ["empirical", "iec_60076_7", "ieee_c57_91"])
@pytest.mark.parametrize("name", ["thermal_response", "ageing_rate"])
def test_compiled_equals_hooked(name, thermal_model, paper):
    changes = {"transformer.thermal_model": thermal_model, "ageing.paper": paper}
    compiled, hooked = (
        run_model(FEEDER, 2, changes | {"plan.sizing": True}, agents=rules)
        for rules in ([], [passing_on(abm.Transformer, name)])
    )
    assert outcome(hooked) == pytest.approx(outcome(compiled), rel=1e-4)


@pytest.mark.slow
def test_an_override_keeps_the_course_of_the_hours_that_it_passes_on():
    class Warmer(abm.Transformer):
        def thermal_response(self, load_pu, air_c, state):
            hot_c, state = super().thermal_response(load_pu, air_c, state)
            hot_c += 6
            return hot_c, state

    class Probing(abm.Transformer):
        def thermal_response(self, load_pu, air_c, state):
            response = super().thermal_response(load_pu, air_c, state)
            super().thermal_response(2 * load_pu, air_c + 5, state)
            return response

    class InTwo(abm.Transformer):
        def thermal_response(self, load_pu, air_c, state):
            first_c, state = super().thermal_response(load_pu[:99], air_c[:99], state)
            rest_c, state = super().thermal_response(load_pu[99:], air_c[99:], state)
            return np.r_[first_c, rest_c], state

    changes = {"transformer.thermal_model": "ieee_c57_91", "ageing.paper": "ordinary"}
    usual = ages(run_model(FEEDER, 2, changes))
    for rule, factor in [(Warmer, 2), (Probing, 1), (InTwo, 1)]:
        ours = ages(run_model(FEEDER, 2, changes, agents=[rule]))
        assert ours == pytest.approx(factor * usual, rel=1e-4)


def test_curtailed_energy_is_delivered_or_reported():
    free, held = (run_model(FEEDER, agents=rules) for rules in ([], [Controller]))

    def wanted_kwh(model):
        recorded = model.datacollector.model_vars
        owed_kwh = sum(car.owed_kwh for car in model.devices("ev"))
        return sum(recorded["ev_home_kwh"]) + sum(recorded["ev_unserved_kwh"]) + owed_kwh

    assert wanted_kwh(held) == pytest.approx(wanted_kwh(free), rel=1e-9)
    assert ages(held)[0] < ages(free)[0] / 2


def test_only_the_transformer_above_an_override_is_stepped_in_python():
    hours = []
    model = run_model(FEEDER, steps=1)
    meter = model.transformers[1].meters[0]

    def heater(hour):
        hours.append(hour)
        abm.Meter.substep(meter, hour)
        meter.load_kw += 5

    meter.substep = heater
    model.step()
    usual = ages(run_model(FEEDER, steps=2))
    assert hours == list(range(8760))
    assert ages(model)[1] > 2 * usual[1]
    assert ages(model)[[0, 2]].tolist() == usual[[0, 2]].tolist()
    assert [unit.load_pu > 0 for unit in model.transformers] == [False, True, False]


def test_an_hour_without_substep_defers_the_charge():
    class NotInTheEvening(abm.EVDriver):
        def substep(self, hour):
            if not 17 <= hour % 24 < 22:
                super().substep(hour)

    model = run_model(small_feeder(1), agents=[NotInTheEvening], steps=2)
    model.transformers[0].record_hours()
    model.step()
    ev_kw = model.transformers[0].hours["ev_kw"]
    assert ev_kw.between_time("17:00", "21:00").sum() == 0
    wanted_kwh = run_model(small_feeder(1)).datacollector.model_vars["ev_home_kwh"][-1]
    unserved_kwh = model.datacollector.model_vars["ev_unserved_kwh"][-1]
    assert ev_kw.sum() + unserved_kwh == pytest.approx(wanted_kwh, rel=0.02)


NO_ADOPTION = {"heat_pump.max_share": 0, "ev.max_share": 0}


def yearly_ageing(model):
    return np.diff(model.datacollector.model_vars["age_years"], axis=0, prepend=0)[:, 0]


def test_a_load_that_grows_is_not_served_from_last_year():
    class Steady(abm.Meter):
        @abm.same_every_year
        def hourly_kw(self):
            return super().hourly_kw()

    class Growing(Steady):
        def hourly_kw(self):
            return super().hourly_kw() * 1.1 ** (self.year - 2024)

    ageing = yearly_ageing(run_model(FEEDER, 4, NO_ADOPTION, agents=[Growing]))
    assert (ageing[1:] > 1.2 * ageing[:-1]).all()


def test_a_promised_load_is_asked_for_again_only_when_its_agent_changes():
    asked = []

    class Scaled(abm.Meter):
        scale = 1.0

        def step(self):
            if self.year == 2027:
                self.scale = 2.0

        @abm.same_every_year
        def hourly_kw(self):
            asked.append(self.year)
            return super().hourly_kw() * self.scale

    ageing = yearly_ageing(run_model(small_feeder(1, 1), 4, NO_ADOPTION, agents=[Scaled]))
    assert asked == [2025, 2027]
    assert ageing[2] > 1.2 * ageing[1]


@pytest.mark.parametrize(
    "change",
    [
        lambda model: setattr(model.transformers[0], "rating_kva", 100),
        lambda model: [setattr(pump, "peak_kw", 0) for pump in model.devices("heat_pump")],
        lambda model: [pump.remove() for pump in model.devices("heat_pump")],
        lambda model: setattr(
            model.transformers[0], "thermal", model.transformers[0].thermal._replace(load_rise_k=1)
        ),
    ],
)
def test_changing_an_agent_between_steps_counts(change):
    class Never(abm.Meter):
        def can_adopt(self, technology):
            return False

    model = run_model(FEEDER, 5, agents=[Never], steps=0)
    for meter in model.meters:
        meter.adopt("heat_pump")
    for _ in range(3):
        model.step()
    change(model)
    model.step()
    assert yearly_ageing(model)[3] < yearly_ageing(model)[2] / 2


def test_values_in_a_class_body_or_a_property_hold():
    class Fast(abm.EVDriver):
        charger_kw = 19.2

    class Big(abm.HeatPump):
        @property
        def peak_kw(self):
            return 6.0

    class Derated(abm.Transformer):
        @property
        def rating_kva(self):
            return super().rating_kva / 2

    half = run_model(FEEDER, changes={"transformer.capacity_scale": 0.5})
    assert ages(run_model(FEEDER, agents=[Derated])) == pytest.approx(ages(half))
    usual = ages(run_model(FEEDER))
    for rule in (Fast, Big):
        assert ages(run_model(FEEDER, agents=[rule]))[0] > 1.5 * usual[0]


def test_rules_of_one_base_combine():
    class Garage(abm.Meter):
        def adoption_weight(self, technology):
            return super().adoption_weight(technology) * self.attributes["has_garage"]

    class NotLast(abm.Meter):
        def adoption_weight(self, technology):
            return super().adoption_weight(technology) * (self.transformer.transformer_id != "T02")

    model = run_model(FEEDER, 6, agents=[Garage, NotLast])
    assert [m.meter_id for m in model.meters if m.devices] == ["T00-0", "T00-2", "T01-1"]


def test_own_thermal_and_failure_models():
    class Instant(abm.Transformer):
        def thermal_response(self, load_pu, air_c, state):
            return np.full(len(load_pu), 110.0), state

        def thermal_hazard(self, age_years):
            return age_years / 10

    for extra in ([], [passing_on(abm.Meter, "substep")]):
        model = run_model(small_feeder(1, 1), agents=[Instant, *extra])
        assert model.transformers[0].age_years == pytest.approx(3)
        assert model.transformers[0].failure_probability == pytest.approx(1 - np.exp(-0.3))


@pytest.mark.slow
def test_a_hot_spot_set_in_substep_carries_into_the_next_hour():
    class Quenched(abm.Transformer):
        def substep(self, hour):
            self.hot_spot_c = 0.0
            super().substep(hour)

    model = run_model(small_feeder(1), agents=[Quenched], steps=0)
    model.transformers[0].record_hours()
    model.step()
    hours = model.transformers[0].hours
    from_zero_c = 23.28 * hours["load_pu"] ** 2 + 0.5910 * hours["air_c"] + 7.060
    assert hours["hot_spot_c"].tolist() == pytest.approx(from_zero_c.tolist(), abs=0.05)


@pytest.mark.parametrize(
    ("base", "name", "method", "words"),
    [
        (abm.Meter, "adoption_weight", lambda self, t: float("nan"), "gave NaN"),
        (abm.Meter, "adoption_weight", lambda self, t: -1, "at least 0"),
        (abm.Meter, "adoption_weight", lambda self, t: None, "gave None"),
        (abm.Meter, "adoption_weight", lambda self: 1, "TypeError"),
        (abm.Meter, "will_adopt", lambda self, t, p: float("nan"), "True or False"),
        (abm.Meter, "can_adopt", lambda self, t: float("nan"), "True or False"),
        (abm.Meter, "can_adopt", lambda self, t: self.attributes["pool"], "KeyError: 'pool'"),
        (abm.HeatPump, "hourly_kw", lambda self: np.ones(24), "shape (24,)"),
        (abm.HeatPump, "substep", lambda self, h: setattr(self, "load_kw", np.nan), "gave NaN"),
        (abm.EVDriver, "daily_miles", lambda self: np.full(365, np.inf), "gave inf"),
        (abm.EVDriver, "start_hour", lambda self, hour: hour % 24, "before the car is home"),
        (abm.EVDriver, "battery_kwh", 0, "gave 0"),
        (abm.Transformer, "thermal_response", lambda self, *a: a[0], "(hot_spot_c, state)"),
        (abm.Transformer, "charging_share", lambda self, hot_c: hot_c, "up to 1"),
    ],
)
def test_a_broken_rule_is_named_with_its_agent_and_year(base, name, method, words):
    if callable(method):
        method.__code__ = method.__code__.replace(co_qualname=f"Broken.{name}")
    with pytest.raises(abm.RuleError, match=r"Rule Broken.*'T0\d.* in 202\d") as raised:
        run_model(FEEDER, agents=[type("Broken", (base,), {name: method})])
    assert words in str(raised.value)


@pytest.mark.parametrize("miles", ["30", np.array([30.0]), -30.0])
def test_bad_miles_are_refused_even_if_the_next_hook_would_hide_them(miles):
    class Odd(abm.EVDriver):
        def daily_miles(self):
            return miles

        def driving_kwh(self, miles):
            return abs(miles) / 3

    with pytest.raises(abm.RuleError, match=r"Odd\.daily_miles"):
        run_model(small_feeder(2), agents=[Odd])

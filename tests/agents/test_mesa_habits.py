"""What a Mesa user does by habit either works or is refused. None of it is half applied."""

import mesa
import numpy as np
import pytest
from small import fast_growth, run_model, small_feeder

import abm

FEEDER = small_feeder(1)


def age_years(*rules, **options):
    return run_model(FEEDER, agents=rules, **options).transformers[0].age_years


class Stepped(abm.Meter):
    def substep(self, hour):
        super().substep(hour)


@pytest.mark.slow
def test_collecting_again_or_with_ones_own_collector_changes_no_risk():
    class Mine(abm.FeederModel):
        def step(self):
            self.datacollector.collect(self)
            super().step()
            self.datacollector.collect(self)
            if self.year == 2026:
                self.datacollector = mesa.DataCollector({"year": "year"})

    changes = {"failure.calendar_hazard": True}
    mine = Mine(FEEDER, fast_growth(changes=changes), rng=1)
    mine.run_model()
    assert (
        mine.failure_probabilities() == run_model(FEEDER, changes=changes).failure_probabilities()
    )


def test_a_plain_mesa_agent_gets_an_id_of_its_own():
    model = run_model(FEEDER, steps=1)
    mesa.Agent(model)
    model.step()
    assert len({agent.unique_id for agent in model.agents}) == len(model.agents)


def test_mesas_sets_are_the_same_whenever_they_are_first_read():
    early, late = (abm.FeederModel(FEEDER, fast_growth(), rng=1, record_agents=False) for _ in "12")
    held, at_first = early.agents, len(early.agents)
    for model in (early, late):
        model.meters[0].adopt("ev")
        model.step()
        mesa.Agent(model)
        last = mesa.Agent(model)
        last.remove()
    assert early.devices("ev") and len(held) > at_first + 1
    assert [agent.unique_id for agent in late.agents] == list(range(1, len(held) + 1))
    assert [(a.unique_id, type(a)) for a in held] == [(a.unique_id, type(a)) for a in late.agents]
    assert early.agent_types == late.agent_types == list(late.agents_by_type)
    assert mesa.Agent(late).unique_id == last.unique_id + 1
    with pytest.raises(AttributeError):
        late.agents = []


def test_an_attribute_holds_however_it_is_set(monkeypatch):
    class Early(abm.EVDriver):
        def __init__(self, meter):
            self.charger_kw = 19
            super().__init__(meter)

    expected = age_years(changes={"ev.charger_kw": 19})
    assert age_years(Early) == expected
    monkeypatch.setattr(abm.EVDriver, "charger_kw", 19, raising=False)
    assert age_years() == expected


@pytest.mark.slow
def test_a_fixed_limit_on_charging_counts():
    class Limited(abm.Transformer):
        charging_allowed = 0.3

    assert age_years(Limited) == age_years(Limited, Stepped) < age_years() / 2


def test_a_promised_load_follows_its_meters_attributes():
    class Growing(abm.HeatPump):
        def step(self):
            self.attributes["scale"] = self.year - 2024

        @abm.same_every_year
        def hourly_kw(self):
            return super().hourly_kw() * self.attributes["scale"]

    assert age_years(Growing) == pytest.approx(age_years(Growing, Stepped), rel=1e-4)


def test_renewing_a_unit_keeps_the_risk_that_it_had_run():
    class Renewed(abm.Transformer):
        def step(self):
            self.age_years = 0.0

    model = run_model(FEEDER, agents=[Renewed])
    yearly = np.ravel(model.datacollector.model_vars["age_years"])
    hazard = ((yearly / 112) ** 3.5).sum()
    assert model.transformers[0].failure_probability == pytest.approx(1 - np.exp(-hazard))


def at_hour_100(base, action):
    def substep(self, hour):
        base.substep(self, hour)
        if hour == 100:
            action(self)

    return type("Sudden", (base,), {"substep": substep})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "words"),
    [
        (at_hour_100(abm.Transformer, lambda unit: setattr(unit, "age_years", 0.0)), "Renew it"),
        (at_hour_100(abm.Meter, lambda meter: meter.adopt("ev")), "Do it in step"),
        (type("Gone", (abm.Meter,), {"step": lambda self: self.remove()}), "cannot be removed"),
        (type("Warm", (abm.Meter,), {"step": lambda m: setattr(m.model, "air_c", 0)}), "is fixed"),
        (type("Own", (abm.Transformer,), {"failure_probability": 0}), "Override thermal_hazard"),
        (type("Spa", (abm.Device,), {"technology": "spa"}), "Spa: give it share_now"),
        (type("Sure", (abm.EVDriver,), {"share_now": 0.6}), "Sure: no rising curve"),
        (type("Sure", (abm.EVDriver,), {"share_now": 5}), "Sure: share_now = 5"),
    ],
)
def test_what_cannot_be_honoured_is_refused(rule, words):
    with pytest.raises(abm.InputError, match=words):
        age_years(rule)


def test_editing_what_the_collector_holds_changes_no_result():
    class Scribbler(mesa.Agent):
        def step(self):
            for ages in self.model.datacollector.model_vars["age_years"]:
                ages[:] = 0

    plain, edited = (run_model(small_feeder(homes=5), agents=own) for own in ([], [Scribbler]))
    assert plain.failure_probabilities().sum() > 0
    assert (edited.failure_probabilities() == plain.failure_probabilities()).all()

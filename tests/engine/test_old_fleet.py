import numpy as np
import pytest
from scipy import stats
from small import fast_growth, run_model, small_feeder

import abm

STILL = {"heat_pump.max_share": 0, "ev.max_share": 0, "transformer.capacity_scale": 0.6}
OLD = small_feeder(2, install_year=[1995, np.nan])


def conditional(life, start, end):
    return 1 - life.sf(end) / life.sf(start)


def test_past_service_ages_a_unit_and_its_risk_is_conditional_on_survival():
    rate = run_model(small_feeder(2), 1, STILL).transformers[0].age_years
    old, unknown = run_model(OLD, 5, STILL).transformers
    assert old.age_years == pytest.approx(35 * rate)
    thermal = stats.weibull_min(3.5, scale=112)
    assert old.failure_probability == pytest.approx(conditional(thermal, 30 * rate, 35 * rate))
    assert unknown.age_years == run_model(small_feeder(2), 5, STILL).transformers[1].age_years
    ignored = run_model(OLD, 5, STILL | {"failure.past_service": False}).transformers[0]
    assert ignored.age_years == pytest.approx(5 * rate)


def test_calendar_age_competes_and_is_shown_apart():
    changes = {"failure.calendar_hazard": True, "failure.assumed_age_years": 10}
    both = abm.simulate(OLD, fast_growth(8, changes), realizations=3, workers=1)
    changes["failure.calendar_hazard"] = False
    heat = abm.simulate(OLD, fast_growth(8, changes), realizations=3, workers=1)
    age = conditional(stats.weibull_min(3.5, scale=60), np.array([30, 10]), np.array([38, 18]))
    survival = (1 - heat.matrix("failure_probability")[:, -1]) * (1 - age)
    assert both.matrix("failure_probability")[:, -1] == pytest.approx(1 - survival, rel=1e-5)
    table = both.failure
    causes = table["thermal_probability"] + table["calendar_probability"]
    assert causes.tolist() == pytest.approx(table["failure_probability"].tolist())
    assert (both.matrix("thermal_probability") <= heat.matrix("failure_probability")).all()
    assert "calendar_probability" not in heat.failure


def test_a_column_overrides_one_units_thermal_parameter():
    iec = {"transformer.thermal_model": "iec_60076_7"}
    mixed = run_model(small_feeder(2, top_oil_rise_k=[45, np.nan]), changes=iec).transformers
    usual = run_model(small_feeder(2), changes=iec).transformers
    cool = run_model(small_feeder(2), changes=iec | {"transformer.iec_60076_7.top_oil_rise_k": 45})
    assert [t.age_years for t in mixed] == [cool.transformers[0].age_years, usual[1].age_years]


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"install_year": [2000, 2090]}, "'T01' has install_year 2090"),
        ({"cooling_per_min": [0.01, -1]}, "'T01': cooling_per_min = -1"),
    ],
)
def test_bad_columns_are_refused(columns, words):
    with pytest.raises(abm.InputError, match=words):
        run_model(small_feeder(2, **columns))


def test_a_replacement_ages_as_that_size_would_on_the_same_load():
    model = run_model(small_feeder(1), changes={"plan.sizing": True})
    ageing = np.sum(model.datacollector.model_vars["replacement_ageing_years"], axis=0)[0]
    for option, kva in enumerate([10, 15, 25, 37.5, 50]):
        bigger = run_model(small_feeder(1), changes={"transformer.capacity_scale": kva / 10})
        assert ageing[option] == pytest.approx(bigger.transformers[0].age_years, rel=1e-5)


def test_a_users_hazard_reaches_the_replacements_without_their_code():
    class Brittle(abm.Transformer):
        def thermal_hazard(self, age_years):
            return (age_years / 20) ** 2

    scenario = fast_growth(changes={"plan.sizing": True})
    stored = abm.simulate(OLD, scenario, realizations=1, agents=[Brittle]).realization(0)
    ages = np.array([0, 0.001, 7, 300])
    hazard = stored.new_unit_hazard(scenario.failure, np.array([1]), ages, np.ones(4))
    assert hazard == pytest.approx((ages / 20) ** 2, rel=1e-4)

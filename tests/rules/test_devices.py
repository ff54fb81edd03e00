"""The cold-climate heat pump and rooftop solar."""

import dataclasses
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from small import small_feeder
from with_rules import agent, run, scenario

import abm
from abm.rules.cold_climate import field_cop


def pump_kw(air_c, **settings):
    """The load of a pump that gives 10 kW of heat."""
    weather = pd.DataFrame({"temp_c": np.resize(air_c, 8760)})
    feeder = dataclasses.replace(small_feeder(1), weather=weather)
    pump = agent("heat_pump", {"cold_climate": settings}, feeder=feeder)
    pump.size_btu_h = 10 / 2.93e-4
    return pump.hourly_kw()[: len(air_c)]


def test_the_cold_climate_load_agrees_with_hand_calculations():
    needed, capacity = 10 * (12 + 25.6) / 22, 10 * (1 - 0.02 * 10.6)
    expected = {
        1.4: 10 * 10.6 / 22 / 2.44,
        -14.4: 10 / 1.7 + 2,  # needs 12 kW
        -25.6: capacity / 1.21 + needed - capacity,
        17: 0,
        32: 10 * 0.3 * 10 / 25,  # cools as the paper's does
    }
    assert pump_kw([*expected]) == pytest.approx([*expected.values()])
    assert pump_kw([-14.4], backup_share=0, cop_scale=2) == pytest.approx([10 / 3.4])


def test_the_cop_is_the_field_studys(shared):
    field = pd.read_csv(shared / "oracles/heat_pump_field_cop.csv")
    assert field_cop((field["outdoor_f"] - 32) / 1.8) == pytest.approx(field["cop"], abs=0.005)


@pytest.mark.slow
def test_the_heat_that_it_gives_follows_the_vermont_homes(shared):
    script = runpy.run_path(str(Path(__file__).parents[2] / "analysis/check_heat_pump.py"))
    hours = script["hourly_table"](shared / "data")
    frost = hours[hours["air_c"] <= 0]
    bands = frost.groupby(frost["air_c"] // 10).mean()
    assert (bands["cold_climate_heat"] / bands["homes_heat"]).between(0.9, 1.1).all()
    assert hours["cold_climate_heat"].corr(hours["homes_heat"]) > 0.95


def test_solar_yields_its_energy_by_day_and_most_in_summer():
    for latitude, best_months in ((44.5, (6, 7)), (-34, (12, 1))):
        roof = agent("solar", {"solar": {"size_kw": 5, "latitude": latitude}})
        output_kw = pd.Series(-roof.hourly_kw(), roof.model.timestamps)
        assert output_kw.sum() == pytest.approx(5 * 1150)
        assert output_kw.min() == output_kw.between_time("21:00", "03:00").max() == 0
        assert output_kw.idxmax().hour == 12
        assert output_kw.groupby(output_kw.index.month).mean().idxmax() in best_months


def test_the_sun_follows_burlingtons_measured_sunlight(shared):
    measured = pd.read_csv(shared / "data/weather/burlington_2018.epw", skiprows=8, header=None)[13]
    roof = agent("solar", {"solar": {"noon_hour": 11.9}})  # the file keeps standard time
    when = roof.model.timestamps
    both = pd.DataFrame({"measured": measured, "ours": -roof.hourly_kw()})
    assert both.corr().iloc[0, 1] > 0.85
    assert both.groupby([when.month, when.hour]).mean().corr().iloc[0, 1] > 0.97


def test_solar_spreads_on_its_own_curve_and_reaches_the_transformer():
    rules = {"solar": {"share_now": 0.01, "midpoint_year": 2025, "max_share": 0.6}}
    results = abm.simulate(small_feeder(30), scenario(rules), realizations=4, workers=1)
    assert results.adoption["solar_share"].iloc[-1] == pytest.approx(0.59, abs=0.08)
    unit = run(rules, feeder=small_feeder(1, homes=4), record=True).transformers[0]
    roofs = sum(meter.has("solar") for meter in unit.meters)
    assert roofs > 0
    assert unit.hours["solar_kw"].sum() == pytest.approx(-roofs * 7 * 1150)

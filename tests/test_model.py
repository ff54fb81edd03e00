import dataclasses
import gc
import weakref

import mesa
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from small import run_model, small_feeder

import abm
from abm.kernels.charging import CAR_COLUMNS
from abm.physics.adoption import logistic_share

FEEDER = small_feeder()


def test_agents_sit_on_a_radial_graph_that_decides_who_loads_whom():
    model = run_model(FEEDER)
    assert isinstance(model, mesa.Model)
    assert nx.is_arborescence(model.graph)
    assert set(model.agents_by_type) == {abm.Meter, abm.Transformer, abm.HeatPump, abm.EVDriver}
    assert len({agent.unique_id for agent in model.agents}) == len(model.agents)
    for unit in model.transformers:
        below = {model.agent_at(node) for node in nx.descendants(model.graph, unit.node)}
        assert below == set(unit.meters)


def test_a_step_is_a_year_and_the_collector_records_it():
    model = abm.FeederModel(FEEDER, abm.Scenario(years=3), rng=1)
    model.run_model()
    assert model.datacollector.get_model_vars_dataframe()["year"].tolist() == [2025, 2026, 2027]
    table = model.datacollector.get_agenttype_vars_dataframe(abm.Transformer)
    last = table[table["year"] == 2027]
    assert last["age_years"].tolist() == [unit.age_years for unit in model.transformers]


@pytest.mark.slow
def test_a_finished_model_is_freed():
    model = weakref.ref(run_model(FEEDER))
    gc.collect()
    assert model() is None


def test_steady_load_ages_a_unit_as_by_hand():
    feeder = dataclasses.replace(
        small_feeder(1, 2),
        load_kw=np.full((2, 8760), 6.75),
        weather=pd.DataFrame({"temp_c": np.full(8760, 20.0)}),
    )
    model = run_model(feeder, changes={"heat_pump.max_share": 0, "ev.max_share": 0})
    hot_c = 20 + (0.587 * 1.5**2 + 0.178) / 0.0149  # 13.5 kW on 10 kVA at 0.9 is 1.5 per unit
    age_years = 3 * np.exp(15000 / 383 - 15000 / (hot_c + 273))
    [unit] = model.transformers
    assert (unit.peak_load_pu, unit.peak_hot_spot_c) == pytest.approx((1.5, hot_c), rel=1e-5)
    assert unit.age_years == pytest.approx(age_years, rel=1e-4)
    assert unit.failure_probability == pytest.approx(1 - np.exp(-((age_years / 112) ** 3.5)), 1e-3)


@pytest.mark.slow
def test_mean_adoption_follows_the_curve():
    results = abm.simulate(small_feeder(40, 5), "medium", realizations=30, workers=1)
    for name, now, midpoint in [("heat_pump", 0.11, 2040), ("ev", 0.005, 2045)]:
        curve = {"share_now": now, "base_year": 2024, "midpoint_year": midpoint}
        gain = [logistic_share(year, **curve) - now for year in range(2025, 2045)]
        # 6,000 homes in all, so a standard error is at most 0.0065.
        assert results.adoption[f"{name}_share"].tolist() == pytest.approx(gain, abs=0.02)


def test_empty_homes_do_not_adopt_and_owners_add_no_load():
    feeder = small_feeder(1, 3)
    load_kw = feeder.load_kw.copy()
    load_kw[0] = 0.19
    load_kw[1, feeder.timestamps.month.isin([12, 1, 2])] = 0.1
    meters = feeder.meters.assign(has_heat_pump=[False, False, True], has_ev=[False, False, True])
    model = run_model(dataclasses.replace(feeder, load_kw=load_kw, meters=meters), years=6)
    assert [[d.technology for d in m.devices] for m in model.meters] == [[], ["ev"], []]
    last = model.datacollector.get_model_vars_dataframe().iloc[-1]
    assert (last["heat_pump_share"], last["ev_share"]) == pytest.approx((1 / 3, 2 / 3))


def test_devices_are_drawn_from_the_papers_distributions():
    model = run_model(small_feeder(100, 10), years=4)
    sizes = [pump.size_btu_h for pump in model.devices("heat_pump")]
    assert stats.kstest(sizes, stats.weibull_min(1.73, 7000, 23700).cdf).pvalue > 0.001
    assert np.mean([p.peak_kw for p in model.devices("heat_pump")]) == pytest.approx(2.47, abs=0.12)
    ranges = {"miles_scale": (25, 12), "miles_per_kwh": (2, 3), "battery_kwh": (50, 70)}
    for name, span in (ranges | {"charge_threshold": (0.4, 0.2)}).items():
        values = [getattr(car, name) for car in model.devices("ev")]
        assert stats.kstest(values, stats.uniform(*span).cdf).pvalue > 0.001


@pytest.mark.parametrize("days", [365, 366])
@pytest.mark.parametrize("plug_in_hour", [18.5, 11.5, 23.9])
def test_energy_at_the_meter_balances_miles_driven(days, plug_in_hour):
    """Late plug-ins cross midnight and the year's end. The batteries are too big to run flat."""
    changes = {"ev.plug_in_hour_mean": plug_in_hour, "ev.miles_per_kwh_min": 4.5}
    changes |= {"ev.battery_kwh_min": 110, "heat_pump.max_share": 0}
    loads = []

    class Watched(abm.Transformer):
        def thermal_response(self, load_pu, air_c, state):
            if self.year >= 2025:
                base_kwh = sum(meter.hourly_kw().sum() for meter in self.meters)
                loads.append(load_pu.sum() * 0.9 * self.rating_kva - base_kwh)
            return super().thermal_response(load_pu, air_c, state)

    model = run_model(small_feeder(10, days=days), agents=[Watched], changes=changes, steps=0)
    driven_kwh = supplied_kwh = 0
    for _ in range(3):
        model.step()
        cars = model.devices("ev")
        driven_kwh += sum(car.daily_miles().sum() / car.miles_per_kwh for car in cars)
        supplied_kwh += sum(car.home_kwh for car in cars)
    stored_kwh = sum((car.battery_level - 0.7) * car.battery_kwh for car in cars)
    assert 0.85 * supplied_kwh == pytest.approx(driven_kwh + stored_kwh, rel=1e-9)
    assert sum(loads) == pytest.approx(supplied_kwh, rel=1e-6)
    assert plug_in_hour < 23 or any(car.owed_kwh > 0 for car in cars)


def test_one_charge_by_hand():
    class Commuter(abm.EVDriver):
        battery_kwh, miles_per_kwh, charge_threshold = 60.0, 3.0, 0.5

        def daily_miles(self):
            return np.where(np.arange(365) == 0, 48.0, 0.0)

        def plug_in_hour(self):
            return 21.75

    model = run_model(small_feeder(1, 1), agents=[Commuter], steps=0)
    model.meters[0].adopt("ev")
    model.transformers[0].record_hours()
    model.step()
    # 18 + 16 kWh are missing, so 40 kWh come from the meter: 5 h 33 min 20 s.
    hours, levels = model.transformers[0].hours, model.transformers[0].batteries.iloc[:, 0]
    assert hours["ev_kw"].iloc[20:29].tolist() == pytest.approx([0, 1.8, *[7.2] * 5, 2.2, 0])
    assert levels.iloc[[20, 21, 28]].tolist() == pytest.approx([0.7, (26 + 1.53) / 60, 1])


def test_realizations_differ_in_every_draw():
    a, b = (run_model(FEEDER, realization=i, years=6) for i in (0, 1))
    assert [d.installed_year for m in a.meters for d in m.devices] != [
        d.installed_year for m in b.meters for d in m.devices
    ]
    for kind, names in [("heat_pump", ["size_btu_h"]), ("ev", ["battery_kwh", "miles_scale"])]:
        theirs = {device.node: device for device in b.devices(kind)}
        pairs = [(d, theirs[d.node]) for d in a.devices(kind) if d.node in theirs]
        assert pairs
        for one, other in pairs:
            assert all(getattr(one, name) != getattr(other, name) for name in names)
    for one, other in pairs:
        assert abs(np.corrcoef(one.daily_miles(), other.daily_miles())[0, 1]) < 0.25
        assert abs(np.corrcoef(one.plug_in_hour(), other.plug_in_hour())[0, 1]) < 0.25


def test_a_home_gets_the_same_car_in_every_scenario():
    slow, fast = (run_model(FEEDER, years=6, changes={"ev.midpoint_year": y}) for y in (2029, 2026))
    cars = {car.node: car for car in fast.devices("ev")}
    pairs = [(car, cars[car.node]) for car in slow.devices("ev") if car.node in cars]
    assert any(one.installed_year != other.installed_year for one, other in pairs)
    for one, other in pairs:
        assert one.battery_kwh == other.battery_kwh
        assert (one.daily_miles() == other.daily_miles()).all()


def test_a_drivers_columns_are_in_the_order_that_the_kernels_read():
    assert tuple(column.name for column in abm.EVDriver._columns) == CAR_COLUMNS

"""Weather that varies and load that grows, by every route through a year."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import abm
from tests.small import fast_growth, run_model, small_feeder
from tests.small_weather import driven_kw, heated_feeder, record, saved

NO_DEVICES = {"ev.max_share": 0, "heat_pump.max_share": 0}
GROWTH, WARMING = {"base_load.growth_per_year": 0.05}, {"weather_years.warming_k_per_decade": 2}
DISPLACING = {"heat_pump.displaces_heating": 0.8, "heat_pump.displaces_cooling": 0.5}


def ages(model):
    return np.array([unit.age_years for unit in model.transformers])


def drawn(model):
    return model.datacollector.model_vars["weather_year"]


def test_draws_depend_on_seed_realization_and_year_alone(tmp_path):
    changes = saved(tmp_path)
    model = run_model(small_feeder(), 8, changes)
    other = dataclasses.replace(small_feeder(2, seed=3, days=366), start=pd.Timestamp("2023-12-25"))
    later = run_model(other, 6, changes | GROWTH | {"start_year": 2027}, agents=[abm.Utility])
    assert drawn(later) == drawn(model)[2:] and len(set(drawn(model))) > 3
    assert drawn(run_model(small_feeder(), 8, changes, realization=1)) != drawn(model)
    assert model.air_c[17] == record()["tmax_c"][f"{model.weather_year}-01-01"]


@pytest.mark.parametrize("days", [365, 366])
def test_the_measured_weather_gives_back_the_measured_load(tmp_path, days):
    feeder = small_feeder(days=days)
    own = feeder.weather.set_index(feeder.timestamps[::24].rename("date"))
    with pytest.warns(UserWarning, match="only 1 year"):
        model = run_model(feeder, changes=saved(tmp_path, own, min_years=1))
    assert np.array_equal([meter.hourly_kw() for meter in model.meters], feeder.load_kw)
    assert ages(model) == pytest.approx(ages(run_model(feeder)), rel=1e-4)


def test_load_follows_the_drawn_weather_beyond_the_measured_range(tmp_path):
    feeder, table = heated_feeder(), record()
    table[(table.index.month == 1) & (table.index.day > 25)] -= 15
    model = run_model(feeder, 1, saved(tmp_path, table) | WARMING)
    assert model.air_c.min() < feeder.air_c().min() - 3
    assert model.meters[0].hourly_kw() == pytest.approx(1 + sum(driven_kw(model.air_c)), abs=1e-3)


def test_every_measured_day_is_used_once(tmp_path):
    model = run_model(small_feeder(), 1, saved(tmp_path))
    assert (np.sort(model.prepared.climate.like_day) == np.arange(365)).all()


def test_growth_and_warming_need_no_record():
    feeder = heated_feeder()
    grown, warmed = (run_model(feeder, 5, changes) for changes in (GROWTH, WARMING))
    assert grown.meters[0].hourly_kw() == pytest.approx(1.05**5 * feeder.load_kw[0])
    assert grown.air_c == pytest.approx(feeder.air_c()) and grown.weather_year is None
    assert warmed.air_c == pytest.approx(feeder.air_c() + 1)
    assert warmed.meters[0].hourly_kw() == pytest.approx(1 + sum(driven_kw(warmed.air_c)), abs=1e-3)


def test_a_new_pump_displaces_its_own_meters_heating_and_cooling():
    feeder = heated_feeder()
    feeder.meters["has_heat_pump"] = feeder.meters.index == 0
    model = run_model(feeder, 2, DISPLACING)
    heating_kw, cooling_kw = driven_kw(model.air_c)
    adopters = {pump.meter for pump in model.devices("heat_pump")}
    assert 0 < len(adopters) < len(model.meters) - 1
    for meter in model.meters:
        left_kw = (
            0.2 * heating_kw + 0.5 * cooling_kw if meter in adopters else heating_kw + cooling_kw
        )
        assert meter.hourly_kw() == pytest.approx(1 + left_kw, abs=1e-3)


@pytest.mark.parametrize("exports", [False, True])
@pytest.mark.parametrize("changes", [GROWTH, DISPLACING, GROWTH | DISPLACING, WARMING | DISPLACING])
def test_transformers_carry_what_their_meters_say_and_no_export_is_made_up(changes, exports):
    feeder = heated_feeder()
    feeder.load_kw[:] *= np.random.default_rng(0).random(feeder.load_kw.shape) < 0.5
    feeder.load_kw[:, 12::24] -= 3 * exports
    model = run_model(feeder, 3, changes)
    for unit in model.transformers:
        base_kw = model.thermal_state.base_kw[unit.row]
        assert base_kw == pytest.approx(sum(m.hourly_kw() for m in unit.meters), abs=1e-4)
    assert all((m.hourly_kw() >= np.minimum(feeder.load_kw[m.row], 0)).all() for m in model.meters)


class Hooked(abm.Transformer):
    def ageing_rate(self, hot_spot_c):
        return super().ageing_rate(hot_spot_c)


class Stepped(abm.Transformer):
    def step(self):
        if self.row == 0:
            self.record_hours()


class PromisingMeter(abm.Meter):
    @abm.same_every_year
    def hourly_kw(self):
        return 1.2 * super().hourly_kw()


class PromisingPump(abm.HeatPump):
    @abm.same_every_year
    def hourly_kw(self):
        return super().hourly_kw()


@pytest.mark.slow
@pytest.mark.parametrize("rule", [Hooked, Stepped, PromisingPump])
def test_every_route_agrees(tmp_path, rule):
    changes = saved(tmp_path) | GROWTH | WARMING | DISPLACING | {"plan.sizing": True}
    usual, other = (run_model(heated_feeder(), 4, changes, agents=a) for a in ([], [rule]))
    assert ages(other) == pytest.approx(ages(usual), rel=2e-3)
    sized = [m.datacollector.model_vars["replacement_ageing_years"][-1] for m in (usual, other)]
    assert sized[1] == pytest.approx(sized[0], rel=2e-3, nan_ok=True)
    if rule is Stepped:
        assert np.array_equal(other.transformers[0].hours["air_c"], usual.air_c)


@pytest.mark.parametrize("changes", [GROWTH, WARMING, DISPLACING])
def test_a_meter_that_promises_is_asked_again_when_its_base_load_changes(changes):
    feeder = heated_feeder()
    larger = dataclasses.replace(feeder, load_kw=1.2 * feeder.load_kw)
    model = run_model(feeder, 4, changes, agents=[PromisingMeter])
    assert ages(model) == pytest.approx(ages(run_model(larger, 4, changes)), rel=2e-3)


def test_a_unit_with_no_new_device_does_not_repeat_last_year(tmp_path):
    model = run_model(heated_feeder(), 8, saved(tmp_path) | NO_DEVICES)
    peaks = [row[0] for row in model.datacollector.model_vars["peak_load_pu"]]
    assert (
        len(set(peaks)) == len(set(drawn(model))) == len(set(zip(peaks, drawn(model), strict=True)))
    )


def test_once_works_out_again_only_what_was_made_from_the_weather(tmp_path):
    calls = []

    def coldest(model):
        return model.air_c.min()

    def indirectly(model):
        return model.once(coldest)

    def first_kw(model):
        return model.meters[0].hourly_kw().max()

    model = run_model(heated_feeder(), 4, saved(tmp_path), steps=0)
    for _ in range(4):
        assert model.once(coldest) == model.once(indirectly) == model.air_c.min()
        assert model.once(first_kw) == first_kw(model)
        model.once(calls.append)
        model.step()
    assert len(calls) == 1


def test_a_utility_sees_no_weather_before_it_comes(tmp_path):
    def coldest(model):
        return model.air_c.min()

    seen = []

    class Watching(abm.Utility):
        def step(self):
            peak_pu = self.model.transformers[0].peak_load_pu
            seen.append((self.model.weather_year, self.model.once_a_year(coldest), peak_pu))

    feeder = heated_feeder()
    model = run_model(feeder, 3, saved(tmp_path) | GROWTH, agents=[Watching])
    assert [row[0] for row in seen] == [None, *drawn(model)[:2]]
    measured_pu = run_model(feeder, steps=0).transformers[0].peak_load_pu
    assert seen[0][1:] == (feeder.air_c().min(), measured_pu)
    assert model.once_a_year(coldest) == model.air_c.min()


@pytest.mark.slow
def test_the_record_reaches_workers_and_guards_a_resumed_run(tmp_path):
    table = record()
    table.loc["2003-08-10", "tmax_c"] = 48.0
    scenario, feeder = fast_growth(3, saved(tmp_path, table)), heated_feeder()
    here = abm.simulate(feeder, scenario, realizations=3, workers=1, out=tmp_path / "out")
    there = abm.simulate(feeder, scenario, realizations=3, workers=2)
    pd.testing.assert_frame_equal(here.failure, there.failure, check_exact=True)
    assert "record_suspect" in {finding.code for finding in here.findings}
    assert "weather_years/record.csv" in here.input_hashes
    saved(tmp_path, table + 0.1)
    with pytest.raises(abm.InputError, match="cannot resume"):
        abm.simulate(feeder, scenario, realizations=3, out=tmp_path / "out", resume=True)

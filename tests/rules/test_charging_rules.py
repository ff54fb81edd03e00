import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from small import small_feeder
from with_rules import agent, history, run, scenario

import abm

CARS_ONLY = {"heat_pump.max_share": 0}


def daily_kw(rules):
    """The mean day of 30 cars, by hour."""
    model = run(rules, feeder=small_feeder(10), years=2, **CARS_ONLY)
    return np.mean([car.hourly_kw().reshape(-1, 24).mean(0) for car in model.devices("ev")], 0)


def wanted_kwh(model):
    """All that the cars have had, or have still to get."""
    had = sum(history(model, f"ev_{name}_kwh").sum() for name in ("home", "away", "unserved"))
    return had + sum(car.owed_kwh for car in model.devices("ev"))


@pytest.mark.parametrize(
    "names", [["time_of_use"], ["staggered"], ["time_of_use", "staggered"], ["hot_spot_control"]]
)
def test_moving_charges_loses_no_energy(names):
    moved = run(dict.fromkeys(names, True))
    assert wanted_kwh(moved) == pytest.approx(wanted_kwh(run()), rel=1e-9)
    if names != ["hot_spot_control"]:
        assert history(moved, "ev_unserved_kwh").sum() == 0


def test_the_timer_has_a_rebound_peak_which_staggering_flattens():
    plain, timed, spread = (
        daily_kw(dict.fromkeys(["nightly", *names], True))
        for names in ([], ["time_of_use"], ["time_of_use", "staggered"])
    )
    assert timed.sum() == pytest.approx(plain.sum(), rel=0.005)  # but for the year's last night
    assert (plain.argmax(), timed.argmax()) == (19, 22)
    assert timed[12:22].sum() < 1e-6
    assert timed.max() > 2 * plain.max()
    assert spread.max() < 0.6 * timed.max()


@pytest.mark.slow
@given(st.integers(0, 47), st.integers(1, 47))
def test_the_timer_starts_at_the_first_cheap_moment(start_halves, length_halves):
    start, end = start_halves / 2, (start_halves + length_halves) / 2 % 24
    driver = agent("ev", {"time_of_use": {"start_hour": start, "end_hour": end}})
    hours = np.arange(-2, 100, 0.25)
    cheap = hours[(hours - start) % 24 < length_halves / 2]
    arrivals = hours[hours < 72]
    assert driver.start_hour(arrivals).tolist() == [cheap[cheap >= a][0] for a in arrivals]


def test_only_a_share_of_drivers_have_a_timer():
    cars = run({"time_of_use": {"share": 0.3}}, feeder=small_feeder(40), **CARS_ONLY).devices("ev")
    waits = [car.start_hour(np.array([18.0]))[0] == 22 for car in cars]
    assert np.mean(waits) == pytest.approx(0.3, abs=0.12)


def test_nightly_drivers_top_up_every_day():
    days = [
        (np.roll(agent("ev", rules).hourly_kw(), -12).reshape(-1, 24).sum(1) > 0).sum()
        for rules in ({}, {"nightly": True})
    ]
    assert days[0] < 150
    assert days[1] == 365


def test_a_share_of_the_energy_is_charged_away():
    model = run({"away": {"share": 0.3}})
    assert history(model, "ev_away_kwh").sum() / wanted_kwh(model) == pytest.approx(0.3, abs=0.03)
    assert wanted_kwh(model) == pytest.approx(wanted_kwh(run()), rel=1e-9)
    assert history(run({"away": {"share": 1}}), "ev_home_kwh").sum() == 0


def test_range_falls_on_cold_days_up_to_a_limit():
    driver = agent("ev", {"winter_range": {"mild_c": 10, "loss_per_k": 0.02, "max_loss": 0.3}})
    day_c = driver.model.air_c.reshape(-1, 24).mean(axis=1)
    range_left = 1 / (driver.driving_kwh(np.ones(365)) * driver.miles_per_kwh)
    assert range_left == pytest.approx(np.interp(day_c, [-5, 10], [0.7, 1]))
    assert (range_left.min(), range_left.max()) == pytest.approx((0.7, 1))


def test_the_controller_cools_transformers_and_reports_what_drivers_did_not_get():
    plain, managed = (
        abm.simulate(small_feeder(), scenario(rules), realizations=2, workers=1)
        for rules in ({}, {"hot_spot_control": True})
    )
    assert managed.matrix("age_years")[:, -1].sum() < 0.5 * plain.matrix("age_years")[:, -1].sum()
    assert plain.ev_energy["unserved_kwh"].sum() == 0
    lost_kwh = (plain.ev_energy["home_kwh"] - managed.ev_energy["home_kwh"]).sum()
    assert managed.ev_energy["unserved_kwh"].sum() == pytest.approx(lost_kwh, abs=100)
    assert lost_kwh > 500


def test_chargers_stop_in_the_hour_after_the_hot_spot_passes_the_limit():
    rules = {"hot_spot_control": {"start_c": 60, "stop_c": 80}}
    hours = run(rules, feeder=small_feeder(1), record=True).transformers[0].hours
    before_c = hours["hot_spot_c"].shift()
    assert (before_c >= 80).sum() > 100
    assert hours["ev_kw"][before_c >= 80].max() == 0
    assert hours["ev_kw"][before_c < 60].max() >= 7.2

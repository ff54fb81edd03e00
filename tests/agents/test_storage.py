"""Batteries and cars keep to energy, power and efficiency, on every route."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small import small_feeder
from with_rules import history, run, scenario

import abm
from abm.kernels import storage

FEEDER = small_feeder(1, homes=1)
HOUR = np.arange(8760) % 24
NOBODY = {"ev.max_share": 0, "heat_pump.max_share": 0, "rules.battery.max_share": 0}


def home(*rules, owns=("ev",), years=1, record=False, changes=None):
    """One home with the given devices, after some years."""
    chosen = scenario().with_changes(NOBODY | (changes or {}))
    model = abm.FeederModel(FEEDER, chosen, rng=1, agents=rules)
    devices = [model.meters[0].adopt(technology) for technology in owns]
    if record:
        model.transformers[0].record_hours()
    for _ in range(years):
        model.step()
    return devices


def accounts(device):
    names = ["battery_level", "given_kwh", "taken_kwh", "home_kwh", "away_kwh", "unserved_kwh"]
    own = [getattr(device, name, 0) for name in [*names, "driven_kwh", "owed_kwh"]]
    return [*own, device.transformer.age_years, device.transformer.peak_load_pu]


@settings(max_examples=60, deadline=None, derandomize=True)
@given(*[st.floats(0.05, 1)] * 6, st.integers(0, 99))
def test_no_wish_takes_a_battery_past_its_limits(size, reserve, up, down, one_way, level, seed):
    limits = storage.StorageLimits(20 * size, 20 * size * reserve, 9 * up, 9 * down, one_way)
    opening, wanted_kw = 20 * size * level, np.random.default_rng(seed).normal(0, 8, 200)
    kw, closing, taken, given_kwh = storage.run_battery(limits, opening, wanted_kw)
    stored = opening + np.cumsum(kw.clip(min=0) * one_way + kw.clip(max=0) / one_way)
    assert closing == pytest.approx(stored[-1], abs=1e-9)
    assert taken - given_kwh == pytest.approx(kw.sum(), abs=1e-9)
    assert (
        min(opening, limits.reserve_kwh) - 1e-9 <= stored.min() <= stored.max() <= 20 * size + 1e-9
    )
    allowed_kw = wanted_kw.clip(-9 * down, 9 * up)
    assert (kw * allowed_kw >= 0).all() and (abs(kw) <= abs(allowed_kw) + 1e-9).all()
    between = (stored > limits.reserve_kwh + 1e-9) & (stored < 20 * size - 1e-9)
    assert kw[between] == pytest.approx(allowed_kw[between], abs=1e-9)


def test_a_battery_by_hand():
    class Greedy(abm.Battery):
        battery_kwh, charger_kw, discharge_kw, round_trip_efficiency = 9.0, 4.0, 3.0, 0.81

        def wanted_kw(self, other_kw):
            return np.select([HOUR == 23, HOUR < 3], [99.0, 99.0], -99.0)

    (first,), (second,) = (home(Greedy, owns=["battery"], years=n) for n in (1, 2))
    # 10 kWh fill it, and 8.1 come back. The last hour's charge is there in the new year.
    assert first.hourly_kw()[:7] == pytest.approx([4, 4, 2, -3, -3, -2.1, 0])
    assert second.hourly_kw()[:7] == pytest.approx([4, 2, 0, -3, -3, -2.1, 0])
    assert second.given_kwh == pytest.approx(0.81 * second.taken_kwh) == pytest.approx(365 * 8.1)


def test_storage_sees_the_loads_that_count_and_each_rule_is_asked_once():
    seen, asked = {}, []

    class Fickle(abm.HeatPump):
        def hourly_kw(self):
            asked.append("pump")
            return self.rng.random(8760)

    class Restless(abm.EVDriver):
        def daily_miles(self):
            asked.append("car")
            return 80 * self.rng.random(365)

        def wanted_kw(self, other_kw):
            seen["car"] = other_kw.copy()
            return -other_kw

    class Watching(abm.Battery):
        def wanted_kw(self, other_kw):
            asked.append("battery")
            seen["battery"] = other_kw.copy()
            return 2 - other_kw

    owns = ["battery", "ev", "heat_pump", "solar"]
    battery, car, *_ = home(Fickle, Restless, Watching, abm.rules.Solar, owns=owns)
    assert sorted(asked) == ["battery", "car", "pump"]
    total_kw = seen["battery"].sum() + battery.taken_kwh - battery.given_kwh
    heat = battery.model.thermal_state
    assert heat.own_kw.sum() + heat.base_kw.sum() + car.home_kwh == pytest.approx(total_kw, 1e-5)
    assert seen["battery"].sum() - seen["car"].sum() == pytest.approx(car.home_kwh - car.given_kwh)
    assert seen["car"].min() < 0 < car.given_kwh


def test_the_library_battery_shaves_peaks_or_stores_sunshine():
    (battery,) = home(owns=["battery"])
    base_kw = battery.meter.hourly_kw()
    assert (base_kw + battery.hourly_kw()).max() == pytest.approx(2 * base_kw.mean())
    changes = {"rules.battery.peak_ratio": 0, "rules.solar.max_share": 0}
    battery, roof = home(owns=["battery", "solar"], changes=changes)
    net_kw, kw = base_kw + roof.hourly_kw(), battery.hourly_kw()
    assert (
        battery.given_kwh > 500
        and (kw * net_kw <= 0).all()
        and (abs(kw) <= abs(net_kw) + 1e-9).all()
    )


class Commuter(abm.EVDriver):
    battery_kwh, miles_per_kwh, charge_threshold, reserve_level = 60.0, 3.0, 0.0, 0.5

    def daily_miles(self):
        return np.where(np.arange(365) == 0, 18.0, 0.0)

    def plug_in_hour(self):
        return 18.5

    def wanted_kw(self, other_kw):
        return -2.0


def test_a_car_feeds_its_home_by_hand():
    """It comes home with 36 kWh and keeps 30, so 5.1 reach the home, and 6 / 0.85 come back."""
    (car,) = home(Commuter)
    assert car.hourly_kw()[17:24] == pytest.approx([0, -1, -2, -2, -0.1, 6 / 0.85, 0])
    assert car.battery_level == pytest.approx(0.6)


def test_a_car_gives_only_while_at_home_and_only_what_it_can_charge_back():
    class Generous(Commuter):
        reserve_level, charger_kw = 0.0, 3.0

    day_kw = home(Generous)[0].hourly_kw().reshape(-1, 24)
    assert not day_kw[:, 7:18].any() and day_kw.max() == pytest.approx(3)
    night_kw = day_kw.ravel()[18:31]
    assert -night_kw.clip(max=0).sum() == pytest.approx(0.85**2 * night_kw.clip(min=0).sum())
    assert night_kw[-2] == pytest.approx(3)


def random_driver(seed, feeds):
    rng = np.random.default_rng(seed)

    class Driver(abm.EVDriver):
        battery_kwh, charger_kw = rng.uniform(8, 40), rng.uniform(2, 11)
        charge_threshold, reserve_level = rng.uniform(0, 1), rng.uniform(0, 0.3)
        discharge_kw = 4.0 * feeds

        def trips(self):
            count = 200 + 150 * (seed % 5)
            return 8765 * self.uniform("when", count), self.stream("kwh").exponential(9, count)

        def start_hour(self, arrival_hour):
            return arrival_hour + seed % 3 * 3

        def home_share(self, arrival_hour):
            return np.minimum(4 * self.uniform("home", len(arrival_hour)), 1)

        def wanted_kw(self, other_kw):
            return self.stream("wish").normal(-1, 3, 8760)

    return Driver


class Slowing(abm.Transformer):
    def charging_share(self, hot_spot_c):
        return np.clip((50 - hot_spot_c) / 30, 0.1, 1)


def imbalance_kwh(car, opening_level):
    supplied_kwh = 0.85 * (car.home_kwh + car.away_kwh + car.unserved_kwh)
    stored_kwh = (car.battery_level - opening_level) * car.battery_kwh
    return supplied_kwh - car.given_kwh / 0.85 - car.driven_kwh - stored_kwh


@pytest.mark.slow
@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.booleans(), st.booleans())
def test_a_cars_energy_balances_however_it_drives_and_feeds(seed, feeds, slowed):
    (car,) = home(random_driver(seed, feeds), *[Slowing] * slowed, years=0)
    for _ in range(2):
        level = car.battery_level
        car.model.step()
        assert car.driven_kwh == pytest.approx(car.trips()[1].sum())
        assert imbalance_kwh(car, level) == pytest.approx(0, abs=1e-6)
        assert feeds or not car.given_kwh


@pytest.mark.parametrize("hook", [None, "plug_in_below", "hourly_kw", "substep"])
def test_driving_beyond_the_battery_is_charged_elsewhere(hook):
    def passing_on(self, *arguments):
        return getattr(abm.EVDriver, hook)(self, *arguments)

    members = {"battery_kwh": 10.0, "charge_threshold": 1.0} | ({hook: passing_on} if hook else {})
    (car,) = home(type("Small", (abm.EVDriver,), members), changes={"ev.initial_level": 1})
    used_kwh = car.daily_miles() / car.miles_per_kwh
    assert car.away_kwh == pytest.approx((used_kwh - 10).clip(min=0).sum() / 0.85, rel=1e-6)
    assert car.away_kwh > 100
    assert imbalance_kwh(car, 1) == pytest.approx(0, abs=1e-3)  # an hourly load is float32


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "slowed"), [(4, False), (8, True)])
def test_storage_gives_the_same_numbers_hour_by_hour(seed, slowed):
    rules = [random_driver(seed, feeds=True), *[Slowing] * slowed]
    owns = ["battery", "ev", "heat_pump", "battery", "ev"]
    compiled, stepped = (home(*rules, owns=owns, years=2, record=r) for r in (False, True))
    for ours, theirs in zip(compiled, stepped, strict=True):
        assert accounts(ours) == pytest.approx(accounts(theirs), rel=1e-3, abs=1e-6)
    assert min(device.given_kwh for device in compiled[:2]) > 10
    hours = stepped[0].transformer.hours
    assert hours["battery_kw"].to_numpy() == pytest.approx(
        sum(b.hourly_kw() for b in compiled[::3])
    )


@pytest.mark.slow
def test_an_hour_without_substep_is_an_hour_without_giving():
    def resting(self, hour):
        if hour % 24 != 19:
            super(type(self), self).substep(hour)

    rules = [type("Rests", (b,), {"substep": resting}) for b in (abm.rules.PeakShaving, Commuter)]
    battery, car = home(*rules, owns=["battery", "ev"], record=True)
    assert not car.transformer.hours[["battery_kw", "ev_kw"]][HOUR == 19].any(axis=None)
    assert imbalance_kwh(car, 0.7) == pytest.approx(0, abs=1e-6)
    kept_kwh = battery.taken_kwh * 0.9**0.5 - battery.given_kwh / 0.9**0.5
    assert kept_kwh == pytest.approx(13.5 * battery.battery_level)


def test_a_hook_set_on_one_car_counts():
    (car,) = home(years=0)
    car.wanted_kw = lambda other_kw: -1.0
    car.model.step()
    assert car.given_kwh > 100


def test_reading_a_load_changes_nothing():
    class Twice(abm.EVDriver):
        def hourly_kw(self):
            super().hourly_kw()
            return super().hourly_kw()

    class Nosy(abm.Meter):
        def step(self):
            self.read_kwh = [device.hourly_kw().sum() for device in self.devices]

    plain = home(owns=["ev", "battery"], years=2)
    for rule in (Twice, Nosy):
        car, battery = home(rule, owns=["ev", "battery"], years=2)
        lived_kwh = [car.home_kwh, battery.taken_kwh - battery.given_kwh]
        assert [car.hourly_kw().sum(), battery.hourly_kw().sum()] == pytest.approx(lived_kwh)
        for ours, theirs in zip((car, battery), plain, strict=True):
            assert accounts(ours) == pytest.approx(accounts(theirs), rel=1e-4)
    assert car.meter.read_kwh == pytest.approx(lived_kwh)


EVENING, NIGHT = (HOUR >= 17) & (HOUR < 20), HOUR < 3
CURVE = {"share_now": 0.1, "midpoint_year": 2040, "max_share": 0}


@pytest.mark.parametrize(
    ("base", "members", "load", "warns"),
    [
        (abm.EVDriver, {}, lambda car: abm.EVDriver.hourly_kw(car) - 1.0 * EVENING, True),
        (abm.EVDriver, {}, lambda car: np.where(np.arange(8760) < 4000, 1.0, -0.5), True),
        (abm.EVDriver, {}, lambda car: abm.EVDriver.hourly_kw(car) - EVENING + NIGHT, False),
        (abm.EVDriver, {}, lambda car: abm.EVDriver.hourly_kw(car) / 2, False),
        (abm.Battery, {}, lambda _: 6.0 * NIGHT - 6.0 * EVENING, True),
        (abm.Battery, {}, lambda battery: abm.Battery.hourly_kw(battery), False),
        (abm.Device, {"technology": "box"}, lambda _: 1.0 * NIGHT - 2.0 * EVENING, True),
        (abm.Device, {"technology": "storage"}, lambda _: -2.0 * EVENING, True),
        (abm.Device, {"technology": "box"}, lambda _: 1.0 * NIGHT - 0.9 * EVENING, False),
        (abm.Device, {"technology": "wind"}, lambda _: 0.01 - 2.0 * EVENING, False),
        (abm.Device, {"technology": "chp", "generates": True}, lambda _: 0.1 - EVENING, False),
    ],
)
def test_energy_from_nothing_is_warned_of(base, members, load, warns):
    rule = type("Mine", (base,), CURVE | members | {"hourly_kw": load})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        home(rule, owns=[rule.technology])
    said = [str(warning.message) for warning in caught]
    assert len(said) == warns
    assert all("Mine.hourly_kw" in text and "Override wanted_kw" in text for text in said)


def test_energy_from_nothing_in_a_substep_is_warned_of():
    class Magic(abm.EVDriver):
        def substep(self, hour):
            self.load_kw = -1.0

    with pytest.warns(UserWarning, match="Magic.substep .* from nothing"):
        home(Magic)


@pytest.mark.parametrize(
    ("base", "members", "words"),
    [
        (abm.Battery, {"wanted_kw": lambda self, kw: kw[:24]}, r"wanted_kw.*shape \(24,\)"),
        (abm.Battery, {"round_trip_efficiency": 90}, "round_trip_efficiency.*up to 1"),
        (Commuter, {"wanted_kw": lambda self, kw: np.nan}, "wanted_kw.*NaN"),
        (Commuter, {"discharge_kw": -5}, "discharge_kw.*at least 0"),
    ],
)
def test_a_broken_store_is_named(base, members, words):
    with pytest.raises(abm.RuleError, match=f"Rule Broken.*{words}"):
        home(type("Broken", (base,), members), owns=[base.technology])


def test_the_librarys_cars_give_in_their_hours_and_drive_as_before():
    plain, feeding = run(), run({"vehicle_to_home": {"share": 0.5, "start_hour": 19.5}})
    cars = feeding.devices("ev")
    assert {car.given_kwh > 0 for car in cars} == {True, False}
    assert set(HOUR[np.min([car.hourly_kw() for car in cars], 0) < 0]) == {19, 20, 21}
    assert history(feeding, "ev_away_kwh") == pytest.approx(history(plain, "ev_away_kwh"))

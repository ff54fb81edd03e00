"""Limits, against plain NumPy on recorded hours."""

import dataclasses
import shutil
from pathlib import Path

import numpy as np
import pytest
from command import abm_here
from small import fast_growth, run_model, small_feeder

import abm
from abm.engine.collector import history
from abm.physics.voltage import customer_voltage_pu, load_at_voltage_pu, typical_impedance_percent

pytestmark = pytest.mark.slow
NAN = np.nan
SITES = {
    "fuse_pu": [2.4, NAN, 0.9, 5, NAN, NAN],
    "r_percent": [2.5, NAN, 1.1, NAN, 1.4, NAN],
    "x_percent": [3.0, NAN, 4.0, NAN, NAN, 2.0],
    "primary_voltage_pu": [1.04, 0.99, NAN, NAN, 1.03, 0.96],
    "service_drop_percent": [1.0, NAN, 2.0, 0, NAN, NAN],
}
SEASONS = {"limits.load_pu": 1.2, "limits.winter_load_pu": 2.2, "limits.hot_spot_c": 100}
CHANCES = [f"{name}_probability" for name in ("overload", "overheat", "fuse", "low_voltage")]


class Managed(abm.Transformer):
    def charging_share(self, hot_spot_c):
        return np.clip((70 - hot_spot_c) / 20, 0.1, 1)


class Exporter(abm.Meter):
    def hourly_kw(self):
        sunny = (self.model.timestamps.hour == 12) & (self.model.timestamps.month == 6)
        return super().hourly_kw() - 14 * sunny


class Hooked(abm.Transformer):
    def ageing_rate(self, hot_spot_c):
        return super().ageing_rate(hot_spot_c)


def by_hand(unit, first_kva):
    """The breaches, lowest voltage and peak hour of a unit's recorded year."""
    hours, own = unit.hours, {k: v for k, v in unit.attributes.items() if v == v}
    load_pu, kva = hours["load_pu"].to_numpy(), unit.rating_kva
    r, x = typical_impedance_percent(kva)
    if kva == first_kva:
        r, x = own.get("r_percent", r), own.get("x_percent", x)
    angle = np.exp(1j * np.arccos(0.9))
    z = (r + 1j * x + own.get("service_drop_percent", 0.5) * kva / first_kva * angle) / 100
    volts = source = own.get("primary_voltage_pu", 1.0)
    for _ in range(200):
        volts = source - z * np.conj(load_pu * angle / volts)
    limit_pu = np.where(hours.index.month.isin([12, 1, 2]), 2.2, 1.2)
    passed = [
        (abs(load_pu) > limit_pu).any(),
        hours["hot_spot_c"].max() > 100,
        abs(load_pu).max() > own.get("fuse_pu", np.inf),
        abs(volts).min() < 0.95,
    ]
    return np.dot(passed, [1, 2, 4, 8]), abs(volts).min(), load_pu.argmax()


def recorded(feeder, years, agents=(), realization=0):
    """`by_hand` as [transformer, year, 3], and the model that was stepped in Python for it."""
    model = run_model(feeder, years, SEASONS, steps=0, agents=agents, realization=realization)
    found = []
    for _ in range(years):
        for unit in model.transformers:
            unit.record_hours()
        model.step()
        found.append([by_hand(unit, unit.attributes["kva"]) for unit in model.transformers])
    return np.array(found).swapaxes(0, 1), model


def assert_as_by_hand(model, expected):
    assert history(model, "breaches").tolist() == expected[..., 0].tolist()
    assert history(model, "min_voltage_pu") == pytest.approx(expected[..., 1], abs=1e-5)
    assert history(model, "peak_hour").tolist() == expected[..., 2].tolist()


@pytest.mark.parametrize("agents", [[], [Managed], [Exporter]])
def test_every_route_gives_the_limits_of_the_recorded_hours(agents):
    feeder = small_feeder(days=366, **SITES)
    expected, stepped = recorded(feeder, 2, agents)
    assert_as_by_hand(stepped, expected)
    assert_as_by_hand(run_model(feeder, 2, SEASONS, agents=agents), expected)
    if Managed not in agents:  # with a hook too it is stepped
        assert_as_by_hand(run_model(feeder, 2, SEASONS, agents=[*agents, Hooked]), expected)
    if not agents:
        bits = expected[..., :1].astype(int) & [1, 2, 4, 8] > 0
        assert bits.any(axis=(0, 1)).all() and not bits.all(axis=(0, 1)).any()


@pytest.mark.parametrize(
    ("day", "kw", "breaches"),
    [(58, 19, 0), (59, 19, 1), (364, 19, 0), (0, 21, 1), (180, 10.8, 0), (180, -21, 1)],
)
def test_the_load_limit_follows_the_season_and_counts_reverse_flow(day, kw, breaches):
    feeder = small_feeder(transformers=1, homes=1, primary_voltage_pu=1.05)
    load_kw = np.full((1, 8760), 0.1)  # too little for anyone to adopt
    load_kw[0, 24 * day + 23] = kw
    changes = SEASONS | {"limits.hot_spot_c": 500}
    model = run_model(dataclasses.replace(feeder, load_kw=load_kw), 1, changes)
    assert history(model, "breaches") == breaches
    assert history(model, "peak_hour") == (24 * day + 23 if kw > 0 else 0)


def test_the_tables_are_the_means_of_the_realizations_and_are_saved(tmp_path):
    feeder = small_feeder(transformers=3, **{name: own[:3] for name, own in SITES.items()})
    expected = np.array([recorded(feeder, 2, realization=i)[0] for i in range(3)])
    abm.simulate(feeder, fast_growth(2, SEASONS), realizations=3, workers=1, out=tmp_path)
    results = abm.Results.load(tmp_path)
    for bit, name in enumerate(CHANCES):
        chance = (expected[..., 0].astype(int) >> bit & 1).mean(axis=0)
        assert results.matrix(name) == pytest.approx(chance, abs=1e-6)
    assert results.matrix("min_voltage_pu") == pytest.approx(expected[..., 1].mean(0), abs=1e-5)
    for row, unit in results.transformers.iterrows():
        times = feeder.timestamps[expected[:, row, :, 2].astype(int).ravel()]
        assert unit["worst_month"] == np.bincount(times.month).argmax()
        assert unit["worst_hour"] == np.bincount(times.hour).argmax()

    table = tmp_path / "limits.csv"
    table.write_text("".join(table.read_text().splitlines(keepends=True)[:-1]))
    with pytest.raises(abm.InputError, match=r"limits\.csv: it lacks a value"):
        abm.Results.load(tmp_path)


@pytest.mark.parametrize("agents", [[], [Hooked]])
def test_each_other_size_breaches_as_a_utilitys_new_unit_of_that_size_does(agents):
    feeder = small_feeder(homes=4, **SITES)
    model = run_model(feeder, 2, SEASONS | {"plan.sizing": True}, agents=agents)
    others, sizes = history(model, "replacement_breaches"), model.prepared.replacement_kva

    class Eager(abm.Utility):
        def step(self):
            for unit in self.model.transformers if self.model.year == 2025 else ():
                assert self.replace(unit, kva=sizes[unit.row, 1])

    expected, upgraded = recorded(feeder, 2, [Eager])
    assert_as_by_hand(upgraded, expected)
    assert others[:, 1].tolist() == expected[..., 0].tolist()
    assert others[:, 0].tolist() == history(model, "breaches").tolist() != others[:, 1].tolist()


def test_a_territory_has_each_feeders_own_limits():
    leap = small_feeder(3, seed=2, days=366)
    meters = leap.meters.assign(meter_id="B" + leap.meters["meter_id"])
    feeders = [small_feeder(**SITES), dataclasses.replace(leap, meters=meters)]
    feeders[1] = dataclasses.replace(feeders[1], name="leap")
    options = {"scenario": fast_growth(2, SEASONS), "realizations": 2, "workers": 1}
    whole = abm.simulate(feeders, **options)
    for feeder in feeders:
        alone, rows = (
            abm.simulate(feeder, **options),
            whole.transformers["feeder_id"] == feeder.name,
        )
        for name in (*CHANCES, "min_voltage_pu"):
            assert (whole.matrix(name)[rows] == alone.matrix(name)).all()
        for name in ("worst_month", "worst_hour"):
            assert list(whole.transformers[name][rows]) == list(alone.transformers[name])


def test_results_of_format_1_have_no_limits_until_they_are_resumed(tmp_path, monkeypatch, capsys):
    shutil.copytree(Path(__file__).parents[1] / "stored/format-1", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    before = abm.Results.load("results")
    assert before.limits is None and before.realization(0).breaches is None
    before.save("copy")
    assert abm.Results.load("copy").limits is None
    run = ["run", "scenario.toml", "--feeder", "feeder", "--out", "results", "--workers", 1]
    status, _, error = abm_here(capsys, *run, "--seed", before.seed, "--resume")
    assert status == 0, error
    after = abm.Results.load("results")
    assert len(after.limits) == len(before.failure) and after.realizations == before.realizations
    assert after.expected_failures == pytest.approx(before.expected_failures, rel=1e-3)


def test_the_load_at_a_voltage_undoes_the_voltage_at_a_load():
    rng = np.random.default_rng(0)
    load_pu, supply = rng.uniform(0, 3, 200), (0.9, *rng.uniform(0, 3, (3, 200)), 1.02)
    for load, voltage, *own in np.broadcast(
        load_pu, customer_voltage_pu(load_pu, *supply), *supply
    ):
        assert load_at_voltage_pu(voltage, *own) == pytest.approx(load)
    assert load_at_voltage_pu(0.95, 0.9, 1, 1, 1, primary_pu=0.9) == 0
    assert load_at_voltage_pu(0.95, 0.9, 0, 0, 0, primary_pu=1) == np.inf


@pytest.mark.parametrize("days", [365, 366])
def test_the_energy_over_the_limits_and_the_mean_load_are_those_of_the_hours(days):
    feeder = small_feeder(homes=6, days=days, fuse_pu=[None, None, 0.7] * 2)
    limits = {"load_pu": 1.1, "winter_load_pu": 1.4, "min_voltage_pu": 0.962}
    scenario = abm.Scenario.load("low", changes={"limits": limits, "plan.sizing": True})
    model = abm.FeederModel(feeder, scenario, rng=1)
    load_kw, capacity_kw = model.prepared.base_kw, model.thermal_state.units.capacity_kw
    limit_pu = np.where(feeder.timestamps.month.isin((12, 1, 2)), 1.4, 1.1)
    for other_pu in model.prepared.site_limits.limits_pu(capacity_kw).values():
        limit_pu = np.minimum(limit_pu, other_pu[..., None])
    over_kwh = np.maximum(load_kw[:, None] - limit_pu * capacity_kw[..., None], 0).sum(axis=2)
    assert over_kwh[:, 0].all() and not over_kwh[:, -1].all()
    np.testing.assert_allclose(model.year_limits.over_limit_kwh, over_kwh, rtol=3e-3, atol=1e-3)
    rms_kva = np.sqrt((load_kw**2).mean(axis=1)) / 0.9
    np.testing.assert_allclose(model.year_limits.rms_load_kva, rms_kva, rtol=3e-3)

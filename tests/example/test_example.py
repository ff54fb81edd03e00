import runpy
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import abm
from abm.cli import main
from abm.example.base_load import synthetic_load_kw
from abm.example.recipe import recipe
from abm.example.weather import synthetic_weather

START = pd.Timestamp("2023-01-01")
AIR_C = 9 - 17 * np.cos(2 * np.pi * np.arange(8760) / 8760)


@pytest.fixture(scope="module")
def example():
    return abm.example_feeder()


def load_kw(ids=("a",), *, seed=1, start=START, air_c=AIR_C, **columns):
    return synthetic_load_kw(pd.DataFrame({"meter_id": ids, **columns}), start, air_c, seed=seed)


@pytest.mark.slow
def test_the_example_says_what_it_is(example):
    assert example.synthetic and "synthetic" in example.name
    assert example.source == {"example": {"seed": 2024, "transformers": 1386}}
    assert "install_year" not in example.transformers


def test_the_example_is_the_one_that_the_docs_measure(example):
    """If this fails, run analysis/fit_example.py again, and every figure made on the example."""
    assert (len(example.meters), len(example.lines)) == (2483, 1980)
    assert example.load_kw.sum(dtype=float) == pytest.approx(23_698_401, abs=5)


def test_sizes_and_devices_are_the_papers(example):
    shares = example.transformers["kva"].value_counts(normalize=True)
    assert len(example.transformers) == 1386
    assert shares[[10, 15, 25]].round(2).tolist() == [0.58, 0.25, 0.11]
    assert example.meters["has_heat_pump"].mean() == pytest.approx(0.11, abs=0.01)
    assert example.meters["has_ev"].mean() == pytest.approx(0.005, abs=0.002)
    assert (example.transformers["customers"] <= 2).mean() > 0.8


def test_the_recipe_has_the_published_counts(shared):
    published = pd.read_csv(shared / "oracles/south_alburgh_size_counts.csv").query("kva < 10000")
    ours = [[size["kva"], size["count"]] for size in recipe()["sizes"]]
    assert ours == published.to_numpy().tolist()


def test_the_recipes_chances_sum_to_one():
    chances = [size["homes"] for size in recipe()["sizes"] if "homes" in size]
    chances.append(recipe()["homes"]["types"].values())
    assert [sum(each) for each in chances] == pytest.approx([1] * len(chances))


def test_attributes_show_in_the_load(example):
    meters, month, air_c = example.meters, example.timestamps.month, example.air_c()

    def mean_kw(query, hours):
        return example.load_kw[meters.eval(query).to_numpy()][:, hours].mean()

    winter, july, cold, hot = month.isin([12, 1, 2]), month == 7, air_c < -10, air_c > 28
    plain = "home_type == 'year_round' and not (has_heat_pump or has_electric_heat or has_ev)"
    seasonal = "home_type == 'seasonal'"
    assert mean_kw(seasonal, winter) < 0.2 < 0.6 < mean_kw(seasonal, july)
    assert mean_kw("home_type == 'vacant'", july) < 0.2
    assert mean_kw("has_electric_heat", cold) > mean_kw("has_heat_pump", cold) + 1
    assert mean_kw("has_heat_pump", cold) > mean_kw(plain, cold) + 1
    assert mean_kw("has_ev", july) > mean_kw(plain, july) + 0.2
    cooled = mean_kw(f"{plain} and has_air_conditioning", hot)
    assert cooled > mean_kw(f"{plain} and not has_air_conditioning", hot) + 1


def test_no_unit_is_so_overloaded_that_it_looks_like_an_error(example):
    peak_kw = (
        pd.DataFrame(example.load_kw).groupby(example.meters["transformer_id"]).sum().max(axis=1)
    )
    assert (peak_kw.to_numpy() / example.transformers["kva"]).max() < 2


@pytest.mark.slow
def test_high_growth_fails_a_tenth_to_a_fifth_of_the_units(example):
    results = abm.simulate(example, abm.Scenario.load("high"), realizations=2, workers=1)
    assert 0.1 < results.matrix("failure_probability")[:, -1].mean() < 0.2


@pytest.mark.slow
def test_statistics_are_near_those_of_the_public_data(example, shared):
    fit = runpy.run_path(str(Path(__file__).parents[2] / "analysis/fit_example.py"))
    homes, _ = fit["load_tables"](example, shared / "data")
    ours, vermont = homes["**Example**, appliances only"], homes["Vermont (simulated)"]
    for name in set(ours) - {"Series"}:
        assert float(ours[name]) == pytest.approx(float(vermont[name]), rel=0.25), name
    ours, *real = fit["weather_table"](example, shared / "data/weather").values()
    for name in ("Mean, °C", "Seasonal amplitude, K", "Daily range, K", "Lowest, °C"):
        low, high = sorted(float(year[name]) for year in real)
        assert low <= float(ours[name]) <= high, name


@pytest.mark.slow
@settings(max_examples=25)
@given(seed=st.integers(0, 2**63 - 1), count=st.integers(5, 60))
def test_any_seed_and_size_gives_a_sound_feeder(seed, count):
    feeder = abm.example_feeder(seed=seed, transformers=count)
    units = feeder.transformers.set_index("transformer_id")
    assert len(units) == count and nx.is_arborescence(feeder.graph)
    assert feeder.meters["transformer_id"].value_counts().to_dict() == units["customers"].to_dict()
    assert set(feeder.buses["bus"]) == {"substation", *feeder.lines["to_bus"]}
    assert not units.duplicated(["x", "y"]).any()
    assert feeder.load_kw.min() > 0


def test_a_seed_decides_everything():
    first, again, other = (abm.example_feeder(seed=seed, transformers=9) for seed in (0, 0, 1))
    assert first.fingerprint() == again.fingerprint()
    assert not first.weather.equals(other.weather)
    assert not first.buses.equals(other.buses)
    assert not np.array_equal(first.load_kw[0], other.load_kw[0])


@pytest.mark.parametrize(
    "bad", [{"transformers": 4}, {"transformers": 10**9}, {"transformers": 7.5}, {"seed": -1}]
)
def test_a_bad_size_or_seed_is_refused(bad):
    with pytest.raises(abm.InputError, match=f"{next(iter(bad))} is .* whole number"):
        abm.example_feeder(**bad)


@given(seed=st.integers(0, 10**6))
def test_every_year_has_a_cold_snap_and_a_heat_wave(seed):
    _, weather = synthetic_weather(seed=seed)
    assert (weather["tmin_c"] < weather["tmax_c"]).all()
    assert -42 < weather["tmin_c"].min() < -18
    assert 28 < weather["tmax_c"].max() <= 36


@given(st.permutations(range(5)), st.integers(1, 5))
def test_a_meters_load_ignores_the_other_rows(order, count):
    ids, nominal_kw = np.array(["1", "01", "=x", "é", "b"]), np.array([np.nan, 2, np.nan, 9, 0])
    rows = order[:count]
    whole = load_kw(ids, nominal_kw=nominal_kw)
    assert np.array_equal(load_kw(ids[rows], nominal_kw=nominal_kw[rows]), whole[rows])


def test_nominal_kw_is_exceeded_in_one_hour_in_a_hundred():
    nominal_kw = [0.5, 4, 40, 900, 0, -3]
    kw = load_kw(list("abcdef"), nominal_kw=nominal_kw)
    assert np.percentile(kw, 99, axis=1) == pytest.approx(np.clip(nominal_kw, 0, None), rel=0.01)
    assert kw[2].max() / kw[2].mean() < kw[1].max() / kw[1].mean()


def test_a_leap_year_from_july_keeps_its_seasons():
    start, air_c = pd.Timestamp("2023-07-01"), np.full(8784, 15.0)
    [kw] = load_kw(start=start, air_c=air_c, home_type=["seasonal"])
    by_month = pd.Series(kw).groupby(pd.date_range(start, periods=8784, freq="h").month).mean()
    assert by_month[1] < 0.2 < by_month[8]


@pytest.mark.slow
def test_the_template_reads_back_exactly(tmp_path, capsys):
    assert main(["example", str(tmp_path / "new"), "--transformers", "30", "--seed", "3"]) == 0
    assert "synthetic" in capsys.readouterr().out
    made, read = abm.example_feeder(seed=3, transformers=30), abm.read_feeder(tmp_path / "new")
    assert read.fingerprint() == made.fingerprint()
    assert read.synthetic
    assert [f.code for f in read.findings if f.level != "read"] == ["synthetic_load"]
    readme = (tmp_path / "new/README.md").read_text(encoding="utf-8")
    assert "--seed 3 --transformers 30" in readme
    assert all(f"`{p.name}`" in readme for p in (tmp_path / "new").glob("*.[ct]*"))


@pytest.mark.parametrize("name", ["README.md", "loads.csv", "feeder.toml"])
def test_the_template_overwrites_nothing(tmp_path, capsys, name):
    (tmp_path / name).write_text("mine", encoding="utf-8")
    assert main(["example", str(tmp_path), "--transformers", "5"]) == 2
    assert f"{name} is already there" in capsys.readouterr().err
    assert [path.read_text(encoding="utf-8") for path in tmp_path.iterdir()] == ["mine"]

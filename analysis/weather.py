"""Check, on days held out, how well the base load follows other weather, and time it.

    python analysis/weather.py DATA

DATA holds `iowa240/`, `behaviour/`, `weather/` and `validation/`. It prints the tables of
docs/how-to/weather.md.
"""

import sys
import time
import tracemalloc
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import abm
from abm.engine.prepared import prepare
from abm.kernels.base_load import WeatherChange, fill_transformers
from abm.montecarlo.realize import Realizer
from abm.physics import base_load
from abm.rules.cold_climate import field_cop

EXTREME_DAYS = 10
METHODS = ("Nothing", "Like days alone", "Slopes alone", "Both (the model)")


def vermont(data: Path) -> abm.Feeder:
    """Simulated homes, each on its own transformer, heated by pumps with the field COP."""
    weather = abm.read_weather(data / "weather/burlington_2018.epw")
    base, heat = (
        pd.read_csv(data / f"behaviour/vermont_homes_{name}_kw.csv.gz", index_col=0)
        for name in ("base", "heat_demand")
    )
    return abm.Feeder(
        transformers=pd.DataFrame({"transformer_id": base.columns, "kva": 25}),
        meters=pd.DataFrame({"meter_id": base.columns, "transformer_id": base.columns}),
        load_kw=base.to_numpy().T + heat.to_numpy().T / field_cop(weather["temp_c"].to_numpy()),
        start=pd.Timestamp(base.index[0]),
        weather=weather.reset_index(drop=True),
    )


def hours_of(days: np.ndarray) -> np.ndarray:
    return (24 * days[:, None] + np.arange(24)).ravel()


def predict(feeder: abm.Feeder, held: np.ndarray, known: np.ndarray, method: str) -> np.ndarray:
    """The load of the days `held`, from their weather and from the days `known` alone."""
    air_c, weekend = feeder.air_c(), np.asarray(feeder.timestamps[::24].day_of_week >= 5)
    degrees, hours = base_load.degrees_k(air_c), hours_of(known)
    slopes = base_load.fit_slopes(feeder.load_kw[:, hours], degrees[:, hours], weekend[known])
    if method in (METHODS[1], METHODS[3]):
        unlike = base_load.unlikeness(air_c, air_c, weekend)[np.ix_(held, known)]
    else:  # the nearest date with the same weekday: the right season, in unrelated weather
        apart = abs(held[:, None] - known)
        unlike = (apart + 1000 * (apart % 7 > 0)) ** 2
    like_day = known[base_load.pair_days(unlike)]
    change_k = degrees[:, hours_of(held)] - degrees[:, hours_of(like_day)]
    change_k = np.ascontiguousarray(change_k * (method in METHODS[2:]))
    like_kw = np.ascontiguousarray(feeder.load_kw[:, hours_of(like_day)])
    load_kw, each = np.empty_like(like_kw), np.arange(len(like_kw) + 1)  # a transformer a meter
    move = WeatherChange(np.arange(len(held)), change_k, 1.0)
    fill_transformers(load_kw, each[:-1], each, each[:-1], like_kw, slopes, move)
    return load_kw


def trials(feeder: abm.Feeder) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each trial's name, the days held out and the days known."""
    days = np.arange(364)
    even, odd = days[days // 7 % 2 == 0], days[days // 7 % 2 == 1]
    yield "Every other week", odd, even
    order = np.argsort(feeder.air_c().reshape(-1, 24).mean(axis=1))
    for name, ranked in (("coldest", order), ("hottest", order[::-1])):
        yield f"{EXTREME_DAYS} {name} days", ranked[:EXTREME_DAYS], ranked[EXTREME_DAYS:]


def errors(feeder: abm.Feeder, held: np.ndarray, load_kw: np.ndarray) -> dict[str, float]:
    """In per cent of the measured values. A peak is the highest hour of all the days held out."""
    true_kw, units = feeder.load_kw[:, hours_of(held)], feeder.meters["transformer_id"]
    ours, true = (pd.DataFrame(kw).groupby(units).sum().to_numpy() for kw in (load_kw, true_kw))
    daily, true_daily = (kw.sum(axis=0).reshape(-1, 24).max(axis=1) for kw in (ours, true))
    peaks, true_peaks = ours.max(axis=1), true.max(axis=1)
    return {
        "Feeder's daily peak, mean error": 100 * abs(daily - true_daily).mean() / true_daily.mean(),
        "Feeder's peak, bias": 100 * (daily.max() / true_daily.max() - 1),
        "Units' peaks, mean error": 100 * abs(peaks - true_peaks).sum() / true_peaks.sum(),
        "Units' peaks, bias": 100 * (peaks.sum() / true_peaks.sum() - 1),
        "Energy, bias": 100 * (ours.sum() / true.sum() - 1),
    }


def held_out(feeder: abm.Feeder) -> pd.DataFrame:
    rows = []
    for name, held, known in trials(feeder):
        for method in METHODS:
            scores = errors(feeder, held, predict(feeder, held, known, method))
            rows.append({"Held out": name, "Method": method, **scores})
    return pd.DataFrame(rows)


def costs(record: Path) -> pd.DataFrame:
    """A realization of the example: the least CPU time of five, and its peak of memory."""
    feeder, drawn = abm.example_feeder(), {"weather_years.file": record}
    displacing = {"heat_pump.displaces_heating": 1, "heat_pump.displaces_cooling": 1}
    growth, cold = {"base_load.growth_per_year": 0.01}, {"rules.cold_climate": True}
    cases = {
        "None": {},
        "Record": drawn,
        "Growth": growth,
        "Displacement": displacing,
        "All, with warming": drawn
        | growth
        | displacing
        | {"weather_years.warming_k_per_decade": 1},
        "None, with `rules.cold_climate`": cold,
        "Record, with `rules.cold_climate`": drawn | cold,
    }
    rows = []
    for name, changes in cases.items():
        realizer = Realizer(prepare(feeder, abm.Scenario.load(changes=changes)), (), seed=1)
        seconds = []
        for index in range(5):
            start = time.process_time()
            realizer.realize(index)
            seconds.append(time.process_time() - start)
        tracemalloc.start()
        realizer.realize(0)
        rows.append((name, min(seconds), tracemalloc.get_traced_memory()[1] / 1e6))
        tracemalloc.stop()
    table = pd.DataFrame(rows, columns=["Settings", "CPU, ratio", "Memory, MB"])
    table["CPU, ratio"] /= table["CPU, ratio"][0]
    return table


def show(title: str, table: pd.DataFrame) -> None:
    cells = table.map(lambda cell: cell if isinstance(cell, str) else f"{cell:z.1f}")
    rule = ["---" if isinstance(cell, str) else "--:" for cell in table.iloc[0]]
    print(f"\n{title}\n")
    for row in (table.columns, rule, *cells.to_numpy()):
        print(f"| {' | '.join(row)} |", flush=True)


def main(data: Path) -> None:
    warnings.filterwarnings("ignore", "Weather record")
    show("Iowa", held_out(abm.read_feeder(data / "iowa240")))
    show("Vermont", held_out(vermont(data)))
    show("Cost", costs(data / "validation/burlington_daily_1991_2020.csv"))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))

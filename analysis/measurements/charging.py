"""EV charging against a Norwegian log of charges, and against Electric Nation's mean day."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import ndimage, special

import abm
from abm.report.style import BLUE, GREEN, GREY, INK, VERMILION

from .common import Comparison, devices, panels, rms

# The log grows as users join. These are late weeks, in which over 30 are recorded side by side.
START, WEEKS = pd.Timestamp("2019-10-31"), 12
HOURS = 168 * WEEKS
GROUPS = (1, 2, 3, 5, 10, 15, 20, 30)
USUAL = abm.Scenario().ev
DISTANCES = ("ev.miles_scale_min", "ev.miles_scale_max")
US_MILES = "`measured`, default miles"


@dataclass(frozen=True)
class Cars:
    """Twelve weeks of charging: `load_kw` with shape (cars, hours), and each charge's kWh."""

    load_kw: np.ndarray
    charge_kwh: np.ndarray

    @property
    def day_kw(self) -> np.ndarray:
        """The mean car's load in each hour of the mean day."""
        return self.load_kw.reshape(-1, 24).mean(axis=0)

    def habits(self) -> dict[str, float]:
        """Return how large and how frequent the charges are."""
        return {
            "Median charge, kWh": float(np.median(self.charge_kwh)),
            "90th percentile, kWh": float(np.quantile(self.charge_kwh, 0.9)),
            "Charges a week": len(self.charge_kwh) / len(self.load_kw) / WEEKS,
        }

    def peak_kw(self, count: int) -> float:
        """Return the highest hour of `count` cars together, as a mean over random groups."""
        if count > len(self.load_kw):
            return np.nan
        rng = np.random.default_rng(0)
        groups = (rng.choice(len(self.load_kw), count, replace=False) for _ in range(400))
        return float(np.mean([self.load_kw[group].sum(axis=0).max() for group in groups]))


def read_log(path: Path) -> pd.DataFrame:
    """Return the `user`, `hour` and `kwh` of charges by private users who span all the weeks."""
    log = pd.read_csv(path, sep=";", decimal=",").query("User_type == 'Private'")
    hour = (pd.to_datetime(log["Start_plugin"], dayfirst=True) - START) / pd.Timedelta(hours=1)
    table = pd.DataFrame({"user": log["User_ID"], "hour": hour, "kwh": log["El_kWh"]})
    by_user = table.groupby("user")["hour"]
    spans = (by_user.transform("min") <= 0) & (by_user.transform("max") >= HOURS)
    return table[spans & (hour >= 0) & (hour < HOURS)]


def recorded(log: pd.DataFrame, charger_kw: float = USUAL.charger_kw) -> Cars:
    """Turn charges into load. The log has no power, so each runs at `charger_kw` from its start."""
    rows = []
    for _, own in log.groupby("user"):
        since_hours = np.arange(HOURS + 1) - own[["hour"]].to_numpy()
        given_kwh = np.clip(charger_kw * since_hours, 0, own[["kwh"]].to_numpy())
        rows.append(np.minimum(np.diff(given_kwh.sum(axis=0)), charger_kw))
    return Cars(np.array(rows), log["kwh"].to_numpy())


def simulated(changes: dict, count: int = 400) -> Cars:
    """Drive the model's cars. A charge is an unbroken run of hours with load."""
    drivers = devices("ev", changes, count, np.array([10.0]))
    load_kw = np.array([driver.hourly_kw()[-HOURS:] for driver in drivers], float)
    flat_kw = np.pad(load_kw, ((0, 0), (0, 1))).ravel()
    runs, _ = ndimage.label(flat_kw > 1e-3)
    return Cars(load_kw, np.bincount(runs, flat_kw)[1:])


def fit(cars: Cars) -> dict[str, float]:
    """Fit distance to daily energy, thresholds to the charges, and plug-in time to the mean day.

    No peak is fitted to.
    """
    # A car's daily kWh is a constant times its scale of miles, over its miles per kWh.
    low, high = USUAL.miles_per_kwh_min, USUAL.miles_per_kwh_max
    per_mile, per_mile_squared = np.log(high / low) / (high - low), 1 / (low * high)
    daily_kwh = 24 * cars.load_kw.mean(axis=1)
    used = daily_kwh * USUAL.charging_efficiency / special.gamma(1 + 1 / USUAL.miles_shape)
    mean = used.mean() / per_mile
    reach = min(np.sqrt(3 * max(np.mean(used**2) / per_mile_squared - mean**2, 0)), mean)
    changes = dict(zip(DISTANCES, np.round([mean - reach, mean + reach], 1).tolist(), strict=True))

    def habit_misfit(trial: dict) -> float:
        ours = simulated(changes | trial, 150).habits()
        return rms(np.log([ours[name] / seen for name, seen in cars.habits().items()]))

    levels = [0.4, 0.5, 0.6, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 1.0]
    ranges = [(a, b) for a in levels for b in levels if a <= b]
    keys = ("ev.charge_threshold_min", "ev.charge_threshold_max")
    changes |= min((dict(zip(keys, pair, strict=True)) for pair in ranges), key=habit_misfit)

    # Cars that all plug in at midnight give the day that any spread of times then smears.
    at_once = simulated(changes | {"ev.plug_in_hour_mean": 0, "ev.plug_in_hour_sd": 0}).day_kw

    def shape_misfit(clock: tuple[float, float]) -> float:
        pace = 2 * np.pi * np.arange(13) / 24
        smear = np.exp(-1j * pace * clock[0] - (pace * clock[1]) ** 2 / 2)
        return rms(np.fft.irfft(np.fft.rfft(at_once) * smear) - cars.day_kw)

    clocks = [(hour / 10, sd / 10) for hour in range(240) for sd in range(5, 61)]
    hour, sd = min(clocks, key=shape_misfit)
    return changes | {"ev.plug_in_hour_mean": hour, "ev.plug_in_hour_sd": sd}


def compare(data: Path) -> Comparison:
    """Fit on every other user, in the order of their ids, and score on the rest."""
    log = read_log(data / "behaviour/ev_charging_norway.csv")
    is_held = log["user"].isin(sorted(set(log["user"]))[1::2])
    held, seen = recorded(log[is_held]), recorded(log[~is_held])
    changes = fit(seen)
    models = {
        "Default": simulated({}),
        "`measured`": simulated(changes),
        US_MILES: simulated({key: changes[key] for key in changes if key not in DISTANCES}),
    }
    cases = {"Log, held out": held, "Log, fitted to": seen} | models
    everyone = {"Log, all": recorded(log), "Log, all, at 3.6 kW": recorded(log, 3.6)}
    peaks = pd.DataFrame(
        {name: {n: c.peak_kw(n) for n in GROUPS} for name, c in (cases | everyone).items()}
    )
    habits = pd.DataFrame(
        {
            name: {"Cars": len(c.load_kw)} | c.habits() | {"kWh a day": c.day_kw.sum()}
            for name, c in cases.items()
        }
    )
    errors = 100 * (habits.div(habits["Log, held out"], axis=0) - 1).iloc[1:, 1:]
    errors.index = [f"{name.removesuffix(', kWh')}, %" for name in errors.index]
    errors.loc["Mean day, kW"] = [rms(cases[name].day_kw - held.day_kw) for name in errors]
    errors.loc["Peaks, %"] = 100 * (peaks.div(peaks["Log, held out"], axis=0) - 1).abs().mean()
    nation = pd.read_csv(data / "validation/electric_nation_half_hourly.csv")
    weekday = nation.query("day_type == 'weekday'")
    british = {
        f"Electric Nation, {kw} kW": own.groupby(own["start_hour"] // 1)["kw_per_car_70pct_plug_in"]
        .mean()
        .to_numpy()
        for kw, own in weekday.groupby("charger_kw")
    }
    days = british | {name: c.day_kw for name, c in ({"Log, held out": held} | models).items()}
    fast = "Electric Nation, 7.36 kW"
    shapes = pd.DataFrame(
        {
            name: {
                "kWh a day": kw.sum(),
                "Highest hour, kW": kw.max(),
                "Its time of day": kw.argmax(),
                "Error against 7.36 kW": np.nan if name == fast else rms(kw - days[fast]),
            }
            for name, kw in days.items()
        }
    )
    tables = {
        "ev habits": habits.T,
        "ev errors": errors.T.rename_axis("Error against the held-out users"),
        "ev peaks": peaks.T.rename_axis("Peak kW, by number of cars"),
        "ev day": shapes.T.rename_axis("The mean car"),
    }
    return Comparison(changes, tables, {"ev": draw(cases, days, peaks)})


def draw(cases: dict[str, Cars], days: dict[str, np.ndarray], peaks: pd.DataFrame) -> Figure:
    """Draw charge sizes, the mean day and the peaks, with one legend."""
    figure, (sizes, day, peak) = panels(
        ("Size of a charge, kWh", "Share of charges that are smaller"),
        ("Hour of the day", "Mean load of one car, kW"),
        ("Cars", f"Highest hour in {WEEKS} weeks, kW"),
    )
    styles = {
        "Log, held out": {"c": INK, "lw": 2.2},
        "Log, all": {"c": INK, "ls": ":"},
        "Electric Nation, 7.36 kW": {"c": GREY, "ls": "-."},
        "Default": {"c": VERMILION},
        "`measured`": {"c": BLUE},
        US_MILES: {"c": GREEN, "ls": "--"},
    }
    lines = {}
    for name, style in styles.items():
        if name in cases:
            sizes.ecdf(cases[name].charge_kwh, **style)
        if name in days:
            (lines[name],) = day.plot(np.arange(24) + 0.5, days[name], **style)
        if name in peaks:
            (lines[name],) = peak.plot(peaks[name], **style)
    sizes.set_xlim(0, 100)
    day.set(xlim=(0, 24), xticks=range(0, 25, 6), ylim=(0, None))
    peak.set(xlim=(0, 30), ylim=(0, None))
    labels = [name.replace("`", "") for name in lines]
    figure.legend(lines.values(), labels, loc="outside lower center", ncols=6, frameon=False)
    return figure

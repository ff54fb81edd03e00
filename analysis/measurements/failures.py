"""Lifetimes against ReLife's, failure rates against Cauca's, and the fitted settings' effect."""

from pathlib import Path

import numpy as np
import pandas as pd

import abm
from abm.report.style import BLUE, INK, VERMILION

from .charging import DISTANCES, US_MILES
from .common import Comparison, panels
from .heat_pumps import REPORT_FACTOR

PUBLISHED = {"Shape": 3.466, "Scale, years": 81.44}
SIZES = {"Up to 10 kVA": 10, "Over 10, to 25": 25, "Over 25, to 50": 50, "Over 50": np.inf}
CROWDING = {"Up to 0.5": 0.5, "0.5 to 1": 1, "Over 1": np.inf}
REALIZATIONS = 20


def survival(lives: pd.DataFrame) -> pd.Series:
    """Return Kaplan and Meier's share still working, by age. A unit counts once it has entered."""
    failures = lives.loc[lives["failed"] == 1, "exit_age"].value_counts().sort_index()
    at_risk = [((lives["entry_age"] < a) & (lives["exit_age"] >= a)).sum() for a in failures.index]
    return (1 - failures / at_risk).cumprod()


def expected_failures(lives: pd.DataFrame, shape: float, scale_years: float) -> float:
    """Return the hazard that the units met while watched, which a true curve makes their count."""
    hazard = (lives[["entry_age", "exit_age"]] / scale_years) ** shape
    return float((hazard["exit_age"] - hazard["entry_age"]).sum())


def lifetimes(data: Path) -> Comparison:
    """Fit all of ReLife's units, then fit every other one and predict the rest."""
    lives = pd.read_csv(data / "validation/power_transformer_lifetimes.csv")
    held, usual = lives[1::2], abm.Scenario().failure
    whole, half = abm.fit_weibull(lives), abm.fit_weibull(lives[::2])
    naive = abm.fit_weibull(lives.drop(columns="entry_age"))
    fits = {"`fit_weibull`": whole, "`fit_weibull`, without `entry_age`": naive}
    table = pd.DataFrame({"ReLife, published": PUBLISHED}).astype(str)
    for name, fit in fits.items():
        table[name] = [
            "{:.3f} ({:.2f} to {:.2f})".format(fit.shape, *fit.shape_interval),
            "{:.2f} ({:.1f} to {:.1f})".format(fit.scale_years, *fit.scale_interval),
        ]
    curves = {
        "Fitted to the other half": (half.shape, half.scale_years),
        "Default for old age": (usual.calendar_shape, usual.calendar_scale_years),
        "Default for thermal age": (usual.weibull_shape, usual.weibull_scale_years),
    }
    scores = pd.DataFrame(
        [(*c, expected_failures(held, *c), held["failed"].sum()) for c in curves.values()],
        index=list(curves),
        columns=[*PUBLISHED, "Failures expected", "Failures seen"],
    ).rename_axis("On the held-out half")

    figure, (ax,) = panels(("Calendar age, years", "Share still working"))
    ax.step(*zip(*survival(held).items(), strict=True), where="post", c=INK, label="Held-out half")
    age_years = np.arange(101)
    styles = ({"c": BLUE}, {"c": VERMILION}, {"c": VERMILION, "ls": ":"})
    for (name, (shape, scale)), style in zip(curves.items(), styles, strict=True):
        ax.plot(age_years, np.exp(-((age_years / scale) ** shape)), label=name, **style)
    ax.legend(frameon=False)
    return Comparison({}, {"lifetimes": table.T, "lifetimes held": scores}, {"lifetimes": figure})


def bands(values: pd.Series, tops: dict[str, float]) -> pd.Series:
    """Label each value with the first band whose top it does not pass."""
    return pd.cut(values, [0, *tops.values()], labels=list(tops))


def rates(data: Path, changes: dict[str, float]) -> Comparison:
    """Set Cauca's yearly failure rates beside the example feeder's, and try the fitted settings."""
    feeder = abm.example_feeder()
    cars = {key: value for key, value in changes.items() if key.startswith("ev.")}
    habits = {key: value for key, value in cars.items() if key not in DISTANCES}
    pumps = {key: value for key, value in changes.items() if key not in cars}
    draw = "heat_pump.electric_per_heat"
    reported = REPORT_FACTOR * pumps[draw]
    cases = {
        "`medium`": {},
        "Measured plug-in habits alone": habits,
        "Measured plug-in habits and miles": cars,
        "Measured heat pumps alone": pumps,
        f"{US_MILES}, heat pumps × {REPORT_FACTOR}": pumps | habits | {draw: reported},
        US_MILES: pumps | habits,
        "`measured`": changes,
    }
    runs = {
        name: abm.simulate(
            feeder, abm.Scenario.load(changes=case), realizations=REALIZATIONS, seed=1, workers=1
        )
        for name, case in cases.items()
    }
    effect = pd.DataFrame({"Expected failures": {n: r.expected_failures for n, r in runs.items()}})

    units = pd.read_csv(data / "validation/cauca_transformer_failures.csv.gz")
    size, percent = bands(units["kva"], SIZES), 100 * units["failed"]
    table = percent.groupby([size, units["year"]]).mean().unstack().add_prefix("Cauca, ")
    by_unit = runs["`medium`"].failure.groupby("transformer_id")["failure_probability"]
    ours = 100 * by_unit.max() / by_unit.size()
    our_size = bands(feeder.transformers.set_index("transformer_id")["kva"], SIZES)
    table["Example, `medium`"] = ours.groupby(our_size).mean()
    table.index = table.index.astype(str)
    table.loc["All"] = [*percent.groupby(units["year"]).mean(), ours.mean()]
    crowding = bands(units["customers"] / units["kva"], CROWDING)
    tables = {
        "cauca": table.rename_axis("% failing a year"),
        "cauca crowding": percent.groupby([size, crowding])
        .mean()
        .unstack()
        .rename_axis("% a year, by customers per kVA"),
        "effect": effect,
    }
    return Comparison({}, tables, {})

"""Heat pump draw against the mini-splits that Cadmus metered in Vermont."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, special

import abm
from abm.physics.heat_pump import duty
from abm.report.style import BLUE, FAINT, GREEN, INK, VERMILION
from abm.rules.cold_climate import field_cop

from .common import Comparison, devices, panels, rms

RATED_BTU_H = 17_388  # the metered units' mean, at 47 °F
REPORT_FACTOR = 1.9  # the study's Figure 9 over its workbook
FULL_LOAD_C = -30  # assumed: the draw is still rising at the coldest bin, −25 °C
USUAL = abm.Scenario().heat_pump
USUAL_BTU_H = USUAL.size_min_btu_h + USUAL.size_scale_btu_h * special.gamma(
    1 + 1 / USUAL.size_shape
)
METERED_SIZE = {
    f"heat_pump.{name}": float(round(getattr(USUAL, name) * RATED_BTU_H / USUAL_BTU_H, -1))
    for name in ("size_min_btu_h", "size_scale_btu_h")
}


def fit(air_c: np.ndarray, unit_kw: np.ndarray) -> dict[str, float]:
    """Fit the paper's V-shaped curve to a unit's mean draw, by least squares."""

    def curve_kw(air_c: np.ndarray, setpoint_c: float, peak_kw: float) -> np.ndarray:
        return peak_kw * duty(air_c, setpoint_c, setpoint_c - FULL_LOAD_C)

    (setpoint_c, peak_kw), _ = optimize.curve_fit(curve_kw, air_c, unit_kw, p0=(20, 1))
    return METERED_SIZE | {
        "heat_pump.setpoint_c": round(setpoint_c, 1),
        "heat_pump.full_load_delta_k": round(setpoint_c - FULL_LOAD_C, 1),
        "heat_pump.electric_per_heat": round(peak_kw / (RATED_BTU_H * USUAL.kw_per_btu_h), 3),
    }


def mean_kw(changes: dict, air_c: np.ndarray) -> np.ndarray:
    """Return the draw of the model's mean-sized pump at each temperature."""
    (pump,) = devices("heat_pump", changes, 1, air_c)
    sizes = pump.settings.heat_pump
    extra_btu_h = sizes.size_scale_btu_h * special.gamma(1 + 1 / sizes.size_shape)
    pump.size_btu_h = sizes.size_min_btu_h + extra_btu_h
    return pump.hourly_kw()[: len(air_c)]


def compare(data: Path) -> Comparison:
    """Fit on every other 5 K band of temperature, and score on the bands between."""
    files = [data / f"validation/cadmus_vt_{mode}_kw.csv" for mode in ("heating", "cooling")]
    bins = pd.concat(map(pd.read_csv, files)).sort_values("outdoor_c")
    air_c, unit_kw = bins["outdoor_c"].to_numpy(), bins["mean_kw_per_unit"].to_numpy()
    reported_kw = np.where(air_c < 18, REPORT_FACTOR * unit_kw, np.nan)  # heating only
    held = air_c // 5 % 2 == 1
    changes = fit(air_c[~held], unit_kw[~held])
    cold = {"rules.cold_climate": True}
    cases = {
        "Default": {},
        "Default, at the metered size": METERED_SIZE,
        "`cold_climate`": cold,
        "`cold_climate`, at the metered size, no back-up": METERED_SIZE
        | {"rules.cold_climate.backup_share": 0},
        "`measured`": changes,
    }
    model_kw = {name: mean_kw(case, air_c) for name, case in cases.items()}
    rows = {"Metered": unit_kw, f"Metered × {REPORT_FACTOR}": reported_kw} | model_kw
    draw = pd.DataFrame(
        {
            name: {f"{c} °C": np.interp(c, air_c, kw) for c in (-25, -15, 0, 10, 30)}
            | {"Held-out error": rms((kw - unit_kw)[held]) if name in cases else np.nan}
            for name, kw in rows.items()
        }
    ).T.rename_axis("kW a unit")

    coldest = air_c < -10
    mild_fit = fit(air_c[~coldest], unit_kw[~coldest])
    errors = {"Default": model_kw["Default"], "Fitted from −10 °C up": mean_kw(mild_fit, air_c)}
    beyond = pd.DataFrame(
        {
            name: {"Error": rms((kw - unit_kw)[coldest]), "Bias": (kw - unit_kw)[coldest].mean()}
            for name, kw in errors.items()
        }
    ).T.rename_axis("kW a unit, under −10 °C")

    seen = pd.read_csv(data / "validation/cadmus_vt_cop.csv")
    points_c = np.array([-25, -15, 0, 10])
    cop = pd.DataFrame(
        {
            "Metered": np.interp(points_c, seen["outdoor_c"], seen["observed_cop"]),
            "Default": 1 / USUAL.electric_per_heat,
            "`cold_climate`": field_cop(points_c),
        },
        index=[f"{c} °C" for c in points_c],
    ).T.rename_axis("COP")

    figure, (ax,) = panels(("Air temperature, °C", "Mean draw of one unit, kW"))
    label = f"Up to {REPORT_FACTOR} times, as in the study's report"
    ax.fill_between(air_c, unit_kw, reported_kw, color=FAINT, alpha=0.6, label=label)
    ax.plot(air_c[~held], unit_kw[~held], "o", ms=3.5, c=INK, mfc="w", label="Metered, fitted to")
    ax.plot(air_c[held], unit_kw[held], "o", ms=3.5, c=INK, label="Metered, held out")
    for name, style in {
        "Default": {"c": VERMILION},
        "Default, at the metered size": {"c": VERMILION, "ls": ":"},
        "`cold_climate`, at the metered size, no back-up": {"c": GREEN, "ls": "--"},
        "`measured`": {"c": BLUE},
    }.items():
        ax.plot(air_c, model_kw[name], label=name.replace("`", ""), **style)
    ax.set_ylim(0, 4.2)
    ax.legend(frameon=False, fontsize=8, loc="upper right")
    tables = {"heat pump draw": draw, "heat pump cold": beyond, "heat pump cop": cop}
    return Comparison(changes, tables, {"heat-pump": figure})

"""Measure the synthetic example beside the public data that it was fitted to.

    python analysis/fit_example.py [--data ../shared/data] [--calibration]

Prints the Markdown tables of docs/explanation/example-feeder.md.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import abm


def load_statistics(load_kw: pd.DataFrame) -> dict[str, str]:
    """Medians over the columns, each of which is a customer or a transformer."""
    relative = load_kw / load_kw.mean()
    daily = relative.resample("D").mean()
    by_hour = relative.mean(axis=1).groupby(load_kw.index.hour).mean()
    figures = {
        "Mean, kW": load_kw.mean(),
        "Peak, kW": load_kw.max(),
        "Peak / mean": relative.max(),
        "99th percentile / mean": relative.quantile(0.99),
        "Hourly s.d. / mean": relative.std(),
        "Daily s.d. / mean": daily.std(),
        "Hour-to-hour correlation": relative.apply(pd.Series.autocorr),
        "18:00 / 03:00": pd.Series(by_hour[18] / by_hour[3]),
    }
    return {"Series": f"{load_kw.shape[1]:,}"} | {
        name: f"{values.median():.2f}" for name, values in figures.items()
    }


def weather_statistics(tmin_c: np.ndarray, tmax_c: np.ndarray) -> dict[str, str]:
    mean_c = (tmin_c + tmax_c) / 2
    angle = 2 * np.pi * np.arange(len(mean_c)) / len(mean_c)
    terms = np.column_stack([np.ones_like(angle), np.cos(angle), np.sin(angle)])
    fit = np.linalg.lstsq(terms, mean_c)[0]
    anomaly_k = pd.Series(mean_c - terms @ fit)
    return {
        "Mean, °C": f"{mean_c.mean():.1f}",
        "Seasonal amplitude, K": f"{np.hypot(*fit[1:]):.1f}",
        "Daily range, K": f"{(tmax_c - tmin_c).mean():.1f}",
        "Anomaly s.d., K": f"{anomaly_k.std():.1f}",
        "Day-to-day correlation": f"{anomaly_k.autocorr():.2f}",
        "Lowest, °C": f"{tmin_c.min():.1f}",
        "Highest, °C": f"{tmax_c.max():.1f}",
        "Nights under −15 °C": f"{(tmin_c < -15).sum()}",
        "Days over 30 °C": f"{(tmax_c > 30).sum()}",
    }


def customer_downloads(folder: Path) -> dict[str, pd.DataFrame]:
    """Three real homes' hourly kW."""
    opower = pd.read_csv(folder / "opower_greenbutton_hourly.csv", skiprows=4)
    opower.index = pd.to_datetime(opower["DATE"] + " " + opower["START TIME"])
    texas = pd.read_csv(folder / "smart_meter_texas_15min.csv")
    texas.index = pd.to_datetime(texas["USAGE_DATE"] + " " + texas["USAGE_START_TIME"])
    texas_kwh = pd.to_numeric(texas["USAGE_KWH"], errors="coerce")
    # The Ausgrid file states no unit; its cells are taken as half-hourly kW.
    ausgrid = pd.read_csv(folder / "ausgrid_day_per_row.csv", index_col=0)
    hours = pd.date_range(ausgrid.index[0], periods=ausgrid.size // 2, freq="h")
    return {
        "Opower home": opower[["USAGE"]],
        "Texas home": texas_kwh.resample("h").sum(min_count=1).to_frame(),
        "Ausgrid home": pd.DataFrame(ausgrid.to_numpy().reshape(-1, 2).mean(axis=1), hours),
    }


def load_tables(feeder: abm.Feeder, data: Path) -> list[dict[str, dict[str, str]]]:
    def read(name: str) -> pd.DataFrame:
        return pd.read_csv(data / name, index_col=0, parse_dates=True)

    meters = feeder.meters
    load_kw = pd.DataFrame(feeder.load_kw.T, feeder.timestamps)
    year_round = meters["home_type"] == "year_round"
    extras = ["has_air_conditioning", "has_electric_heat", "has_heat_pump", "has_ev"]
    homes = {
        "**Example**, appliances only": load_kw.loc[:, year_round & ~meters[extras].any(axis=1)],
        "Vermont (simulated)": read("behaviour/vermont_homes_base_kw.csv.gz"),
        "**Example**, year-round": load_kw.loc[:, year_round],
        **customer_downloads(data / "exports"),
    }

    summed_kw = load_kw.T.groupby(meters["transformer_id"]).sum().T
    customers = feeder.transformers.set_index("transformer_id")["customers"]
    iowa_kw = read("iowa240/loads.csv.gz")
    iowa = pd.read_csv(data / "iowa240/transformers.csv", index_col=0).loc[iowa_kw.columns]
    units = {
        "**Example**, 3–6 homes": summed_kw.loc[:, customers.between(3, 6)],
        "Iowa, 3–6 customers": iowa_kw.loc[:, iowa["customers"].between(3, 6)],
        "**Example**, businesses": load_kw.loc[:, meters["home_type"] == "business"],
        "Iowa, three-phase": iowa_kw.loc[:, iowa["phases"] == 3],
    }
    return [{name: load_statistics(kw) for name, kw in group.items()} for group in (homes, units)]


def weather_table(feeder: abm.Feeder, folder: Path) -> dict[str, dict[str, str]]:
    epw = pd.read_csv(folder / "burlington_2018.epw", skiprows=8, header=None)
    days_c = epw[6].to_numpy().reshape(-1, 24)
    noaa = pd.read_csv(folder / "noaa_daily_burlington_2024.csv").query("STATION == 'USW00014742'")
    return {
        "**Example**": weather_statistics(*feeder.weather[["tmin_c", "tmax_c"]].to_numpy().T),
        "Burlington 2018": weather_statistics(days_c.min(axis=1), days_c.max(axis=1)),
        "Burlington 2024": weather_statistics(*(noaa[["TMIN", "TMAX"]].to_numpy().T - 32) / 1.8),
    }


def calibration_table(feeder: abm.Feeder) -> dict[str, dict[str, str]]:
    table = {}
    for growth in ("low", "medium", "high"):
        results = abm.simulate(feeder, abm.Scenario.load(growth), workers=1)
        last = results.matrix("failure_probability")[:, -1]
        shares = results.adoption.iloc[-1]
        table[growth] = {
            "Expected failures by 2044": f"{last.sum():.1f}",
            "Share of units": f"{last.mean():.1%}",
            "Units with under 1 % risk": f"{(last < 0.01).mean():.0%}",
            "Heat pump share": f"{shares['heat_pump_share']:.0%}",
            "EV share": f"{shares['ev_share']:.0%}",
        }
    return table


def show(columns: dict[str, dict[str, str]]) -> None:
    table = pd.DataFrame(columns)
    print("| |", " | ".join(table.columns), "|\n|---" + "|--:" * table.shape[1] + "|")
    for name, row in table.iterrows():
        print("|", " | ".join([name, *row]), "|")
    print()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[2] / "shared/data")
    parser.add_argument("--calibration", action="store_true", help="simulate the three scenarios")
    args = parser.parse_args()
    feeder = abm.example_feeder()
    if args.calibration:
        show(calibration_table(feeder))
    elif not args.data.is_dir():
        parser.error(f"{args.data} is not a folder. Give the public data's folder with --data.")
    else:
        for table in (
            *load_tables(feeder, args.data),
            weather_table(feeder, args.data / "weather"),
        ):
            show(table)


if __name__ == "__main__":
    main()

"""Rank the planner's assumptions by how much of the work order each one changes.

python analysis/sensitivity.py [--feeder DIR] [--scale 0.4] [--weather FILE] [--realizations 12]

Every run has the same seed, so each change meets the same adopters and the same driving. The other
values are assumed, and the ranking holds only for them. Crews are raised, so that their limit
hides no change.
"""

import argparse
from pathlib import Path

import joblib

import abm

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
BASE = {"start_year": 2027, "plan.max_per_year": 1000}
OTHERS = [
    {"plan.breach_cost": 0},
    {"plan.breach_cost": 3000},
    {"limits.load_pu": 1.8},
    {"limits.winter_load_pu": 1.5},
    {"limits.hot_spot_c": 120},
    {"limits.primary_voltage_pu": 1.0},
    {"transformer.power_factor": 1.0},
    {"transformer.thermal_model": "empirical"},
    {"heat_pump.electric_per_heat": 0.192},
    {"ev.charger_kw": 11.5},
    {"ev.midpoint_year": 2035, "heat_pump.midpoint_year": 2035},
    {"base_load.growth_per_year": 0.01},
    {"failure.calendar_hazard": True, "failure.assumed_age_years": 33},
    {"plan.failure_cost": 50000},
    {"plan.breach_kwh": "none", "plan.breach_ageing_years": "none"},
    {"plan.energy_cost_per_kwh": 0},
    {"utility.new_peak_pu": 1.3},
    {"plan.return_rate": 0.03},
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--feeder", default=DATA / "iowa240", metavar="DIR")
    parser.add_argument("--scale", type=float, default=0.4, help="factor on every rating")
    parser.add_argument("--weather", default=DATA / "validation" / "ames_daily_1991_2020.csv")
    parser.add_argument("--realizations", type=int, default=12)
    parser.add_argument("--workers", type=int, default=-1)
    args = parser.parse_args()
    feeder = abm.read_feeder(args.feeder)
    base = abm.Scenario.load("planner", changes=BASE | {"transformer.capacity_scale": args.scale})

    def work_order(changes: dict, seed: int) -> dict[str, float]:
        options = {"realizations": args.realizations, "seed": seed, "workers": 1}
        orders = abm.advise(feeder, base.with_changes(changes), **options).work_order
        orders = orders[orders["status"] == "order"]
        return dict(zip(orders["transformer_id"], orders["new_kva"], strict=True))

    others = [*OTHERS, {"weather_years.file": str(args.weather)}]
    runs = {"": ({}, 1), "Another seed, and no change": ({}, 3)}
    for changes in others:
        said = (f"`{key} = {Path(str(value)).name}`" for key, value in changes.items())
        runs[", ".join(said)] = changes, 1
    found = joblib.Parallel(args.workers)(joblib.delayed(work_order)(*run) for run in runs.values())
    usual, rows = found[0], []
    for name, other in list(zip(runs, found, strict=True))[1:]:
        added, dropped = len(other.keys() - usual), len(usual.keys() - other)
        resized = sum(other.get(unit, kva) != kva for unit, kva in usual.items())
        share = (added + dropped) / max(len(usual | other), 1)
        rows.append((share, f"| {name} | {share:.0%} | {added} | {dropped} | {resized} |"))
    print(f"The planner's own work order has {len(usual)} units.\n")
    print("| Instead | Changed | Added | Dropped | Resized |\n|---|--:|--:|--:|--:|")
    print(*(row for _, row in sorted(rows, reverse=True)), sep="\n")


if __name__ == "__main__":
    main()

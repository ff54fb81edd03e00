"""Print the tables of docs/explanation/policies.md as Markdown.

python analysis/policies.py [example] [iowa] [mix] [few] [weather] [tight] [--realizations 100]
"""

import argparse
from pathlib import Path

import abm

IOWA = Path(__file__).resolve().parents[2] / "shared" / "data" / "iowa240"
RECORD = IOWA.parent / "validation" / "ames_daily_1991_2020.csv"
TIGHT = {"plan.budget": 35_000, "plan.lead_time_years": 1}
# The feeder (Iowa, or how many units of the example), the scenarios, and changes to them.
STUDIES = {
    "example": (1386, ["medium"], {}),
    "iowa": ("iowa", ["medium"], {}),
    "mix": ("iowa", ["low", "medium", "high"], {}),
    "few": (150, ["medium"], {}),
    "weather": ("iowa", ["medium"], {"weather_years.file": str(RECORD)}),
    "tight": ("iowa", ["medium"], TIGHT),
}


def markdown(table) -> str:
    rows = [table.columns, ["---", *["--:"] * (table.shape[1] - 1)], *table.to_numpy()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("studies", nargs="*", default=list(STUDIES), metavar="STUDY")
    parser.add_argument("--iowa", type=Path, default=IOWA, metavar="DIR")
    parser.add_argument("--realizations", type=int, default=100)
    parser.add_argument("--workers", type=int)
    args = parser.parse_args()
    for study in args.studies:
        if study not in STUDIES:
            parser.error(f"choose among {', '.join(STUDIES)}")
        where, names, own = STUDIES[study]
        real = where == "iowa"
        feeder = abm.read_feeder(args.iowa) if real else abm.example_feeder(transformers=where)
        changes = {"plan.sizing": True, "transformer.capacity_scale": 0.4 if real else 1}
        scenarios = [abm.Scenario.load(name, changes=changes | own) for name in names]
        evaluation = abm.evaluate_policies(
            feeder, scenarios, realizations=args.realizations, workers=args.workers
        )
        table = evaluation.formatted()
        if len(scenarios) > 1:
            costs = table.pivot(index="policy", columns="scenario", values="cost, $")
            table = costs.loc[table["policy"].unique(), table["scenario"].unique()].reset_index()
        print(f"## {study}\n\n{markdown(table.drop(columns='scenario', errors='ignore'))}\n")
        for name, words in evaluation.rules.items():
            print(f"- The {name}: {words}.")
        if rule := evaluation.summary()["falls_back_on"]:
            print(f"- The adaptive policy falls back on the {rule}.")
        print(f"\n{evaluation.verdict()}\n", flush=True)


if __name__ == "__main__":
    main()

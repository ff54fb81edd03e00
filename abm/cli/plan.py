"""Plan upgrades again from saved results, without simulating."""

import argparse
from pathlib import Path

from abm.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("results", type=Path, metavar="RESULTS_DIR_OR_FAILURE_CSV")
    parser.add_argument("--max-per-year", type=int, metavar="N", help="most upgrades in a year")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="(default: the results folder itself; for a CSV file, a folder named plan)",
    )
    options.add_set(parser, "plan.return_rate=0.03")


def run(args: argparse.Namespace) -> None:
    from abm.report import terminal
    from abm.scenario.toml import parse_assignments
    from abm.studies.run import plan_again

    plan, out = plan_again(args.results, args.out, parse_assignments(args.set), args.max_per_year)
    print(terminal.printable(plan.describe()), terminal.written(out), sep="\n\n")

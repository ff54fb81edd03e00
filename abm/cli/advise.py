"""Say what to replace this year, what to watch, and what to buy later.

It learns when waiting pays from simulated futures, and tests that on others. Run it each year on
new meter data. Earlier advice in --out is kept, under earlier/.
"""

import argparse
import sys
from pathlib import Path

from abm.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenarios(parser, ["planner-low", "planner", "planner-high"])
    parser.add_argument(
        "--out", type=Path, default=Path("advice"), metavar="DIR", help="(default: advice)"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    parser.add_argument(
        "--start-year", type=int, metavar="YEAR", help="to decide for (default: next calendar year)"
    )
    parser.add_argument(
        "--observed",
        action="append",
        default=[],
        metavar="TECHNOLOGY=SHARE",
        help="share of meters with one at the end of the year before, such as ev=0.02; "
        "it reweights the scenarios, and may be repeated",
    )
    parser.add_argument(
        "--previous",
        type=Path,
        metavar="DIR",
        help="last year's advice, to say what has changed (default: an earlier year's in --out)",
    )


def run(args: argparse.Namespace) -> None:
    from abm.studies.advise.job import advise_to_folder, open_for_advice

    inputs = open_for_advice(
        args.scenarios, args.feeder, args.rules, args.set, args.start_year, args.observed
    )

    from abm.report import terminal

    names = ("weights", "realizations", "seed", "workers", "scheduler", "previous")
    settings = {name: getattr(args, name) for name in names}
    advice, out, kept = advise_to_folder(args.out, **inputs, **settings, progress=_say)
    print(advice.describe(), end="\n\n")
    if kept:
        print(f"What was there before is kept in {kept}.")
    print(terminal.written(out))


def _say(step: str) -> None:
    from abm.report.terminal import printable

    print(f"{printable(step)}...", file=sys.stderr, flush=True)

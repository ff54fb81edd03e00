"""Export a year's worst hour as an OpenDSS case, and solve it for voltages and line loading."""

import argparse
from pathlib import Path

from abm.cli import options
from abm.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source", metavar="RESULTS_DIR|SCENARIO", help="a run's folder, or a scenario to simulate"
    )
    options.add_inputs(parser)
    parser.set_defaults(seed=None)
    parser.add_argument("--year", type=int, help="(default: the last)")
    parser.add_argument("--realization", type=int, default=0, metavar="I", help="(default: 0)")
    parser.add_argument("--feeder-id", metavar="NAME", help="which feeder of a territory")
    parser.add_argument(
        "--plan", action="store_true", help="put in the sizes that the run's plan has by then"
    )
    parser.add_argument("--export-only", action="store_true", help="write the case, unsolved")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="(default: power-flow, in RESULTS_DIR if given)"
    )


def run(args: argparse.Namespace) -> None:
    from abm.studies.power_flow.job import flow_of

    given = {n: getattr(args, n) for n in ("year", "realization", "seed", "feeder_id", "plan")}
    flow, folder = flow_of(
        args.source, args.feeder, args.rules, args.set, solve=not args.export_only, **given
    )
    case, *tables = flow.save(args.out or folder)
    if flow.status == "unsolved":
        raise InputError(f"{case} is written, but not solved. {flow.reason}")
    print(f"{flow.describe()}\n\nWrote {case}, with {', '.join(t.name for t in tables)}.")

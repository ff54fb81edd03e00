"""Say what to replace this year, what to watch, and what to buy later.

It learns when waiting pays from simulated futures, and tests that on others. Run it each year on
new meter data. Earlier advice in --out is kept, under earlier/. So are the futures, under futures/:
--from answers a what-if from them, with no simulating.
"""

import argparse
import sys
from pathlib import Path

from abm.cli import options
from abm.errors import InputError

_SCENARIOS = ["planner-low", "planner", "planner-high"]
# The options that the stored futures have settled.
_NOT_WITH_FROM = (
    *("scenarios", "feeder", "rules", "seed", "realizations", "start_year", "observed"),
    *("previous", "resume", "scheduler"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenarios(parser, _SCENARIOS, realizations="24 to 100, as precision needs")
    parser.set_defaults(scenarios=None, seed=None)  # so that --from can tell if they were given
    parser.add_argument("--out", type=Path, metavar="DIR", help="(default: advice)")
    parser.add_argument(
        "--from",
        dest="source",
        type=Path,
        metavar="DIR",
        help="answer from this advice's futures, with other --weights or --set plan.KEY=VALUE",
    )
    parser.add_argument(
        "--resume", action="store_true", help="use the futures that --out has of this same study"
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
    from abm.studies.advise import job

    shared = {"weights": args.weights, "workers": args.workers}
    shared["progress"] = sys.stderr.isatty() or _say
    if args.source is not None:
        _check_what_if(args)
        advice, out, kept = job.what_if_to_folder(args.source, args.out, args.set, **shared)
    else:
        scenarios = args.scenarios or _SCENARIOS
        inputs = job.open_for_advice(
            scenarios, args.feeder, args.rules, args.set, args.start_year, args.observed
        )
        names = ("realizations", "scheduler", "previous", "resume")
        inputs |= {name: getattr(args, name) for name in names}
        inputs["seed"] = 1 if args.seed is None else args.seed
        advice, out, kept = job.advise_to_folder(args.out or Path("advice"), **inputs, **shared)

    from abm.report import terminal

    print(advice.describe(), end="\n\n")
    if kept:
        print(f"What was there before is kept in {kept}.")
    print(job.kept_futures(out.path))
    print(terminal.written(out))


def _check_what_if(args: argparse.Namespace) -> None:
    for name in _NOT_WITH_FROM:
        value = getattr(args, name)
        if value is not None and value is not False and value != []:
            given = "a scenario" if name == "scenarios" else f"--{name.replace('_', '-')}"
            raise InputError(
                f"{given} cannot be given with --from, which uses the futures in {args.source}. "
                "Leave out one of the two."
            )
    if args.out is None:
        raise InputError("--from needs --out, the folder for the new advice, such as: --out half")


def _say(step: str) -> None:
    from abm.report.terminal import printable

    print(f"{printable(step)}...", file=sys.stderr, flush=True)

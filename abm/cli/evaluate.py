"""Score the plan against run to failure and two simple rules, on futures it has not seen.

With several scenarios, each one's plan is scored under the others, and so is one plan for the mix.
"""

import argparse
from contextlib import nullcontext
from pathlib import Path

from abm.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenarios",
        nargs="*",
        default=["medium"],
        metavar="SCENARIO",
        help="built-in names or TOML files; limits and costs are the first's (default: medium)",
    )
    parser.add_argument(
        "--weights", type=float, nargs="+", metavar="W", help="one a scenario (default: equal)"
    )
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="write policies.csv and the plan's schedule.csv here",
    )
    options.add_inputs(parser)
    options.add_monte_carlo(parser)
    parser.set_defaults(realizations=100)


def run(args: argparse.Namespace) -> None:
    from abm.scenario import Scenario
    from abm.studies.inputs import open_inputs, split_settings

    changes, _ = split_settings(args.set)
    others = [Scenario.load(name, changes=changes) for name in args.scenarios[1:]]
    first, feeders, agents = open_inputs(args.scenarios[0], args.feeder, args.rules, args.set)

    from abm.report import terminal
    from abm.results.output import OutputFolder
    from abm.studies.evaluate import FILES, evaluate_policies, save_evaluation

    with OutputFolder(args.out) if args.out else nullcontext() as out:
        if out:
            out.require_free(FILES)
        names = ("weights", "realizations", "seed", "workers")
        settings = {name: getattr(args, name) for name in names}
        evaluation = evaluate_policies(feeders, [first, *others], agents=agents, **settings)
        print(terminal.printable(evaluation.describe()))
        if out:
            save_evaluation(evaluation, out)
            print(f"\n{terminal.written(out)}")

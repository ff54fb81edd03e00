"""Set scenarios or saved results against the first, on the same random draws; or advice."""

import argparse
from pathlib import Path

from abm.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "studies",
        nargs="+",
        metavar="RESULTS_DIR_OR_SCENARIO",
        help="two or more, such as: medium managed. Scenarios are simulated. "
        "Or two or more folders of `abm advise`",
    )
    options.add_inputs(parser)
    options.add_monte_carlo(parser)
    parser.add_argument("--out", type=Path, metavar="DIR", help="also write comparison.csv here")
    parser.add_argument(
        "--unpaired", action="store_true", help="allow other seeds or feeders, with wider intervals"
    )
    parser.set_defaults(seed=None)  # saved results bring their own


def run(args: argparse.Namespace) -> None:
    from abm.report import terminal
    from abm.results.output import OutputFolder
    from abm.studies.compare.comparison import FILE
    from abm.studies.compare.pairing import compare
    from abm.studies.inputs import open_feeders, split_settings
    from abm.studies.rule_files import load_rules

    changes, reading = split_settings(args.set)
    out = args.out and OutputFolder(args.out)
    if out:
        out.require_free([FILE])
    comparison = compare(
        args.studies,
        agents=load_rules(args.rules),
        feeder=open_feeders(args.feeder, reading) if args.feeder or reading else None,
        changes=changes,
        realizations=args.realizations,
        seed=args.seed,
        workers=args.workers,
        paired=not args.unpaired,
    )
    print(terminal.printable(comparison.describe()))
    if out:
        comparison.save(out)
        print(f"\n{terminal.written(out)}")

"""Say why a transformer is upgraded in its year, or why it is not in the plan."""

import argparse
from pathlib import Path

from abm.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("results", type=Path, metavar="RESULTS_DIR")
    parser.add_argument("transformer_id", metavar="TRANSFORMER_ID")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="for the page (default: RESULTS_DIR/explain)"
    )
    parser.add_argument(
        "--feeder", type=Path, metavar="DIR", help="the feeder that was simulated, if it has moved"
    )
    options.add_rules(parser, "the rules that the run was given; results never store code")
    parser.add_argument("--year", type=int, help="whose hours to show (default: the riskiest)")
    parser.add_argument(
        "--realization",
        type=int,
        metavar="I",
        help="whose hours to show, from 0 (default: one typical of the risk)",
    )
    parser.add_argument(
        "--replays",
        type=int,
        metavar="N",
        help="realizations to simulate again for other sizes (default: a few seconds' worth)",
    )


def run(args: argparse.Namespace) -> None:
    from abm.studies.explain.gather import explain
    from abm.studies.rule_files import load_rules

    given = {name: getattr(args, name) for name in ("feeder", "year", "realization", "replays")}
    story = explain(args.results, args.transformer_id, agents=load_rules(args.rules), **given)
    print(story.describe(), flush=True)
    page, figure = story.save(args.out or args.results / "explain")
    print(f"\nWrote {figure}. Open {page}.")

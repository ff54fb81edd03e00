"""Show why a transformer is or is not replaced, in the advice or in a run's plan."""

import argparse
from pathlib import Path

from abm.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "results",
        type=Path,
        metavar="RESULTS_DIR",
        help="the --out folder of `abm advise` or `abm run`",
    )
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
    from abm.results.output import holds_advice
    from abm.studies.explain.advised import AdviceExplanation, refuse_for_advice
    from abm.studies.explain.gather import explain
    from abm.studies.rule_files import load_rules

    given = {name: getattr(args, name) for name in ("feeder", "year", "realization", "replays")}
    if holds_advice(args.results):  # asked here to name the flags, and before any rule is run
        flags = given | {"rules": args.rules or None}
        refuse_for_advice([f"--{name}" for name, value in flags.items() if value is not None])
    story = explain(args.results, args.transformer_id, agents=load_rules(args.rules), **given)
    print(story.describe(), flush=True)
    if isinstance(story, AdviceExplanation) and story.evidence is None:
        return
    page, figure = story.save(args.out or args.results / "explain")
    print(f"\nWrote {figure}. Open {page}.")

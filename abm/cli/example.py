"""Write the synthetic example feeder to a folder, as a template for your own."""

import argparse
import shlex
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="a new or empty folder")
    parser.add_argument(
        "--transformers", type=int, metavar="N", help="how many, from 5 up (default: 1386)"
    )
    parser.add_argument("--seed", type=int, metavar="N", help="other roads, homes and weather")


def run(args: argparse.Namespace) -> None:
    from abm.studies.example import write_example

    feeder = write_example(args.folder, seed=args.seed, transformers=args.transformers)
    print(
        f"Wrote a synthetic feeder of {len(feeder.transformers):,} transformers and "
        f"{len(feeder.meters):,} meters to {args.folder}. Its README.md explains each file.\n"
        f"Next: abm run --feeder {shlex.quote(str(args.folder))}"
    )

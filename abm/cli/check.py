"""Read a feeder, and say what was read, what was repaired and what looks wrong."""

import argparse
from pathlib import Path

from abm.cli.options import add_set


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("feeder", type=Path, metavar="FEEDER_DIR", help="a folder, or a .dss file")
    parser.add_argument("--export", type=Path, metavar="DIR", help="write it in the clean format")
    parser.add_argument("--all", action="store_true", help="list every id under each finding")
    add_set(parser, "loads.unit=kWh")


def run(args: argparse.Namespace) -> None:
    from abm.studies.check import check_feeders

    for text in check_feeders(args.feeder, args.set, export=args.export, all_ids=args.all):
        print(text)

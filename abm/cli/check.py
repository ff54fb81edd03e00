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
    from abm.reading.export import check_free, write_feeder
    from abm.reading.feeder_folder import read_feeder
    from abm.reading.territory_folder import feeder_folders
    from abm.report.findings_text import describe
    from abm.scenario import Scenario
    from abm.studies.inputs import split_settings

    changes, settings = split_settings(args.set)
    # People paste the flags of `abm run`, so scenario keys are checked and otherwise unused.
    Scenario.load(changes=changes)
    inner = feeder_folders(args.feeder)
    for folder in inner or [args.feeder]:
        export = args.export / folder.name if args.export and inner else args.export
        if export:
            check_free(export)
        feeder = read_feeder(folder, settings=settings)
        if inner:
            print(f"\n=== {folder} ===")
        print(describe(feeder, all_ids=args.all))
        if export:
            write_feeder(feeder, export)
            print(f"\nThe clean folder is in {export}")
    if changes:
        print(f"\nThe checks take the data and ratings as given, and ignore {', '.join(changes)}.")

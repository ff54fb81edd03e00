"""Options that several commands share."""

import argparse
from pathlib import Path


def add_set(parser: argparse.ArgumentParser, example: str) -> None:
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help=f"change a setting, such as {example}; may be repeated",
    )


def add_rules(parser: argparse.ArgumentParser, about: str) -> None:
    parser.add_argument(
        "--rules", type=Path, action="append", default=[], metavar="FILE.py", help=about
    )


def add_inputs(parser: argparse.ArgumentParser) -> None:
    """Add what every command that simulates needs: feeder, rules, seed and settings."""
    parser.add_argument(
        "--feeder", type=Path, metavar="DIR", help="a feeder folder (default: a synthetic example)"
    )
    add_rules(parser, "run this Python file and use the agent classes that it defines")
    parser.add_argument("--seed", type=int, default=1, metavar="N", help="(default: 1)")
    add_set(parser, "transformer.capacity_scale=1.5")


def add_monte_carlo(parser: argparse.ArgumentParser, default: str = "100") -> None:
    parser.add_argument(
        "--realizations", type=int, metavar="N", help=f"futures to simulate (default: {default})"
    )
    parser.add_argument("--workers", type=int, metavar="N", help="processes (default: all cores)")


def add_scenarios(
    parser: argparse.ArgumentParser, default: list[str], realizations: str = "100"
) -> None:
    """Add what a command needs to try policies on a mix of scenarios."""
    parser.add_argument(
        "scenarios",
        nargs="*",
        default=default,
        metavar="SCENARIO",
        help="built-in names or TOML files; limits and costs are the first's "
        f"(default: {' '.join(default)})",
    )
    parser.add_argument(
        "--weights", type=float, nargs="+", metavar="W", help="one a scenario (default: equal)"
    )
    add_inputs(parser)
    add_monte_carlo(parser, realizations)

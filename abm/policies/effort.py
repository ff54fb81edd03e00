"""How much work goes into making policies."""

from typing import NamedTuple


class Effort(NamedTuple):
    """Limits on the work of tuning and learning. A *path* is one unit in one future.

    Attributes:
        rounds: The most sets of shadow prices that are tried.
        rows_a_fit: The most rows that one regression is fitted to.
        paths: The most paths to learn from, unless that would leave too few futures.
        tuning_paths: The most of them on which the simple rules' settings are tried.
    """

    rounds: int
    rows_a_fit: int
    paths: int
    tuning_paths: int


# `abm evaluate` spares nothing. The advice of `QUICK` costs within 1 % as much.
THOROUGH = Effort(rounds=5, rows_a_fit=120_000, paths=600_000, tuning_paths=600_000)
QUICK = Effort(rounds=2, rows_a_fit=30_000, paths=75_000, tuning_paths=12_000)

"""The released home of `compare_policies` and `Evaluation`, which live in `abm.policies`."""

from abm.policies import Evaluation, compare_policies

__all__ = ["Evaluation", "compare_policies"]

"""Tune and learn policies for a utility, and score them on futures that they have not seen."""

from abm.policies.evaluation import Evaluation
from abm.policies.scoring import compare_policies

__all__ = ["Evaluation", "compare_policies"]

"""Score a plan against simple rules, on futures that neither was made from."""

from abm.planning.policies.evaluation import Evaluation
from abm.planning.policies.scoring import compare_policies

__all__ = ["Evaluation", "compare_policies"]

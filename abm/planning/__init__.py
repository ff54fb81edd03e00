"""Failure curves in, upgrade plan out."""

from abm.planning.plan import Outcome, Plan
from abm.planning.plan_model import PlanModel
from abm.planning.replacement import size_risks
from abm.planning.upgrades import check_plan_settings, cost_curve, plan_upgrades
from abm.reading.failure_table import read_failure_csv

__all__ = [
    "Outcome",
    "Plan",
    "PlanModel",
    "check_plan_settings",
    "cost_curve",
    "plan_upgrades",
    "read_failure_csv",
    "size_risks",
]

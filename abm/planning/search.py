"""From the solved relaxation to a plan in whole upgrades, with a proven bound.

With crew limits and stock alone, the relaxation is a network flow and its optimum is already
whole. A budget over unequal prices, or a user's constraint, needs an integer search.
"""

from __future__ import annotations

import time
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from abm.errors import InputError

Status = highspy.HighsModelStatus
INFEASIBLE = (Status.kInfeasible, Status.kUnboundedOrInfeasible)
_TOLERANCE = 1e-6
_CENT = 0.01
_CORE_COLUMNS = 1500


class Found(NamedTuple):
    values: np.ndarray
    status: str
    slack: float


class Search:
    """`highs` holds the solved relaxation, and `whole` marks its integer columns."""

    def __init__(self, highs: highspy.Highs, whole: np.ndarray) -> None:
        self.highs, self.whole = highs, whole
        self.columns = np.arange(len(whole), dtype=np.int32)
        if highs.getModelStatus() not in (Status.kOptimal, *INFEASIBLE):
            highs.setOptionValue("solver", "simplex")
            highs.run()
        highs.setOptionValue("solver", "choose")
        highs.setOptionValue("presolve", "choose")

    def run(
        self,
        base_cost: float,
        gap: float,
        time_limit_s: float,
        *,
        start: np.ndarray | None = None,
        negligible: float = _CENT,
    ) -> Found | None:
        """Return None if there is no solution. `gap` is a share of `base_cost` + objective.

        `start` is a known solution. One within `negligible` of the bound counts as optimal.
        """
        highs = self.highs
        if highs.getModelStatus() in INFEASIBLE:
            return None
        self._require(Status.kOptimal)
        solution, lp = highs.getSolution(), highs.getLp()
        relaxed, duals = np.array(solution.col_value), np.array(solution.col_dual)
        if np.abs(relaxed - relaxed.round())[self.whole].max() < _TOLERANCE:
            return Found(relaxed, "optimal", 0)
        stop = time.monotonic() + time_limit_s
        cost, lower, upper = map(np.array, (lp.col_cost_, lp.col_lower_, lp.col_upper_))
        floor = bound = base_cost + cost @ relaxed
        best = _round(lp, relaxed, duals)
        if start is not None and (best is None or cost @ start < cost @ best):
            best = start
        value = np.inf if best is None else base_cost + cost @ best
        self.require_whole()
        highs.changeObjectiveOffset(base_cost)
        highs.setOptionValue("mip_rel_gap", gap)
        highs.setOptionValue("mip_abs_gap", negligible - _CENT / 2)
        # Moving a whole column off its bound costs at least its reduced cost. So search the
        # cheap moves first, and then every move that could still beat the best plan.
        move = np.where(self.whole & (relaxed == relaxed.round()), np.abs(duals), 0)
        if start is not None:
            move[start != relaxed] = 0  # so that every search can begin from it
        core = np.sort(move)[: (move < _TOLERANCE).sum() + _CORE_COLUMNS][-1]
        for reach, share in ((core, 0.5), (np.inf, 1)):
            seconds = stop - time.monotonic()
            if best is not None and (value - bound <= gap * value + negligible or seconds <= 0):
                break
            fixed = move > min(reach, value - floor)
            if not (fixed & (move <= value - floor)).any():
                share = 1
            limits = (np.where(fixed, relaxed, side) for side in (lower, upper))
            highs.changeColsBounds(len(cost), self.columns, *limits)
            values, least = self._branch(best, seconds * share)
            if values is not None and base_cost + cost @ values < value:
                best, value = values, base_cost + cost @ values
            bound = max(bound, min(least, floor + move[fixed].min(initial=np.inf)))
        if best is None:
            return None
        if value - bound <= negligible:
            return Found(best, "optimal", 0)
        status = "within_gap" if value - bound <= gap * value + negligible else "time_limit"
        return Found(best, status, float(value - bound))

    def require_whole(self) -> None:
        self.highs.changeColsIntegrality(len(self.whole), self.columns, self.whole.astype(np.uint8))

    def _branch(self, start: np.ndarray | None, seconds: float) -> tuple[np.ndarray | None, float]:
        """Return the best values, if there are any, and a bound on the objective."""
        highs = self.highs
        highs.clearSolver()
        if start is not None:
            highs.setSolution(len(start), self.columns, start)
        highs.setOptionValue("time_limit", max(seconds, 0.0))
        highs.run()
        if start is None and highs.getModelStatus() == Status.kTimeLimit and not self._has_plan():
            # A late plan is worth more than none.
            highs.setOptionValue("time_limit", np.inf)
            highs.setOptionValue("mip_max_improving_sols", 1)
            highs.run()
            highs.setOptionValue("mip_max_improving_sols", highspy.kHighsIInf)
        if highs.getModelStatus() in INFEASIBLE:
            return None, np.inf
        self._require(Status.kOptimal, Status.kTimeLimit, Status.kSolutionLimit)
        values = np.array(highs.getSolution().col_value)
        values = np.where(self.whole, values.round(), values)
        return values if self._has_plan() else None, highs.getInfo().mip_dual_bound

    def _has_plan(self) -> bool:
        return self.highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible

    def _require(self, *expected: highspy.HighsModelStatus) -> None:
        status = self.highs.getModelStatus()
        if status not in expected:
            raise InputError(
                f"HiGHS could not solve the plan ({self.highs.modelStatusToString(status)}). "
                "Check the size of the costs, and any constraints of your own."
            )


def _round(lp: highspy.HighsLp, relaxed: np.ndarray, duals: np.ndarray) -> np.ndarray | None:
    """Take upgrades in the relaxation's order of preference while they fit. None if that fails."""
    a = lp.a_matrix_
    build = sparse.csc_array if a.format_ == highspy.MatrixFormat.kColwise else sparse.csr_array
    matrix = build((a.value_, a.index_, a.start_), shape=(lp.num_row_, lp.num_col_)).tocsc()
    cost, most = np.array(lp.col_cost_), np.array(lp.row_upper_) + _TOLERANCE
    binary = (np.array(lp.col_lower_) == 0) & (np.array(lp.col_upper_) == 1)
    values = np.where(binary, 0, relaxed.round().clip(lp.col_lower_, lp.col_upper_))
    used = matrix @ values
    order = np.lexsort((cost, duals, -relaxed))
    for j in order[(binary & ((cost < 0) | (relaxed > _TOLERANCE)))[order]]:
        entries = slice(matrix.indptr[j], matrix.indptr[j + 1])
        rows, weights = matrix.indices[entries], matrix.data[entries]
        if ((used[rows] + weights <= most[rows]) | (weights < 0)).all():
            used[rows] += weights
            values[j] = 1
    fits = (used <= most) & (used >= np.array(lp.row_lower_) - _TOLERANCE)
    return values if fits.all() else None

"""Name limits that no plan can meet together, none of which is needless to the conflict."""

from __future__ import annotations

import time

import numpy as np

from abm.planning.constraints import Label
from abm.planning.search import INFEASIBLE, Search, Status

OWN = "your constraint"
_NAMED = 6
_SECONDS, _SECONDS_A_TEST = 20.0, 3.0


def describe_conflict(search: Search, labels: list[Label | None]) -> str:
    """`labels` has an entry for each row of the infeasible program; None is never lifted."""
    by_setting: dict[str, list[str]] = {}
    conflict, minimal = _minimal_conflict(search, labels)
    for setting, detail in conflict:
        by_setting.setdefault(setting, []).append(detail)
    parts = []
    for setting, details in by_setting.items():
        if len(details) > _NAMED:
            details = [*details[:3], f"{len(details) - 4:,} more", details[-1]]
        parts.append(f"{setting} ({', '.join(details)})")
    if not parts:
        return "no plan fits the bounds that your constraints put on variables. Loosen them."
    doubt = "" if minimal else " Time ran out for narrowing this list, so some may play no part."
    return f"no plan meets these limits together: {'; '.join(parts)}. Loosen one of them.{doubt}"


def _minimal_conflict(search: Search, labels: list[Label | None]) -> tuple[list[Label], bool]:
    """Lift limits, in blocks that halve, and leave lifted those that the conflict outlasts."""
    highs, lp = search.highs, search.highs.getLp()
    names = [label for label in dict.fromkeys(labels) if label]
    place = {label: i for i, label in enumerate(names)}
    rows = np.array([i for i, label in enumerate(labels) if label], dtype=np.int32)
    owner = np.array([place[label] for label in labels if label], dtype=int)
    lower, upper = np.array(lp.row_lower_)[rows], np.array(lp.row_upper_)[rows]
    whole_needed = highs.getModelStatus() not in INFEASIBLE
    highs.changeColsCost(len(search.columns), search.columns, np.zeros(len(search.columns)))

    in_force = np.ones(len(rows), dtype=bool)

    def infeasible(kept: np.ndarray) -> bool:
        for i in np.flatnonzero(in_force != kept[owner]):
            in_force[i] = not in_force[i]
            sides = (lower[i], upper[i]) if in_force[i] else (-np.inf, np.inf)
            highs.changeRowBounds(rows[i], *sides)
        highs.run()
        return highs.getModelStatus() in INFEASIBLE

    settings = np.array([setting for setting, _ in names])
    kept, minimal = np.ones(len(names), dtype=bool), True
    # The relaxation is quick to test, but whole upgrades can conflict with fewer limits.
    for whole in sorted({whole_needed, True}):
        if whole and not whole_needed and not {"plan.budget", OWN} & {*settings[kept]}:
            break  # a network flow, in which the relaxation decides
        stop = time.monotonic() + _SECONDS if whole else np.inf
        if whole:
            search.require_whole()
            highs.setOptionValue("time_limit", _SECONDS_A_TEST)
        blocks = [np.flatnonzero(kept & (settings == name)) for name in np.unique(settings[kept])]
        while blocks and time.monotonic() < stop:
            block = blocks.pop(0)
            kept[block] = False
            if not infeasible(kept):
                kept[block] = True
                minimal &= highs.getModelStatus() == Status.kOptimal or len(block) > 1
                blocks += np.array_split(block, 2) if len(block) > 1 else []
    conflict = [name for name, needed in zip(names, kept, strict=True) if needed]
    return conflict, minimal and not blocks

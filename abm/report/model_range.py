"""Where the model's numbers stop being forecasts, and how those beyond are written.

The three ends are our choice. Loading guides stop at 140 to 200 °C and at about twice the rating.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from abm.errors import InputError

if TYPE_CHECKING:
    from abm.results.results import Results

TOP_C, TOP_LOAD_PU, LOWEST_VOLTAGE_PU = 200, 3, 0.85
BEYOND = "beyond the model's range"
MARK = "†"
NOTE = f"{MARK} {BEYOND.capitalize()}: a sign that something gives way first, not a forecast."
ENDS = (
    f"We end the model's range at {TOP_C} °C, {TOP_LOAD_PU:.0%} of the rating and "
    f"{LOWEST_VOLTAGE_PU} pu. That is our choice: loading guides stop at 140 to 200 °C."
)
# A share near a half need not be exact, so a large study is sampled.
_MOST_FUTURES, _MOST_UNIT_YEARS = 20, 2_000_000


def hot_spot_cell(hot_spot_c: float) -> str:
    """For a table. One that holds `MARK` needs `NOTE` under it, as with the next two."""
    return f">{TOP_C}{MARK}" if hot_spot_c > TOP_C else f"{hot_spot_c:z.0f}"


def load_cell(load_pu: float) -> str:
    return f">{TOP_LOAD_PU:.0%}{MARK}" if load_pu > TOP_LOAD_PU else f"{load_pu:.0%}"


def voltage_cell(voltage_pu: float) -> str:
    return f"<{LOWEST_VOLTAGE_PU}{MARK}" if voltage_pu < LOWEST_VOLTAGE_PU else f"{voltage_pu:.3f}"


def hot_spot(hot_spot_c: float) -> str:
    """For a sentence, as are the next two."""
    return f"over {TOP_C} °C ({BEYOND})" if hot_spot_c > TOP_C else f"{hot_spot_c:z.0f} °C"


def load(load_pu: float) -> str:
    if load_pu > TOP_LOAD_PU:
        return f"over {TOP_LOAD_PU:.0%} of its rating ({BEYOND})"
    return f"{load_pu:.0%} of its rating"


def voltage(voltage_pu: float) -> str:
    if voltage_pu < LOWEST_VOLTAGE_PU:
        return f"under {LOWEST_VOLTAGE_PU} pu ({BEYOND})"
    return f"{voltage_pu:.3f} pu"


def with_note(table: str) -> str:
    return f"{table}\n{NOTE}" if MARK in table else table


def failures_warning(results: Results) -> str:
    """Two sentences if most failures fall in years beyond the range, or else none."""
    if results.expected_failures < 0.01 or (share := share_of_failures_beyond(results)) <= 0.5:
        return ""
    return (
        f"{'Nearly all' if share >= 0.95 else 'Most'} of the failures"
        f"{'' if results.utility else ' with no upgrades'} fall in years with a hot spot over "
        f"{TOP_C} °C, {BEYOND}. Those units would be past their limits long before, so read the "
        "failures and their cost as a ranking, not a forecast."
    )


def share_of_failures_beyond(results: Results) -> float:
    """From the first few realizations, or from the means if those are no longer on disk."""
    count = min(results.realizations, _MOST_FUTURES, 1 + _MOST_UNIT_YEARS // len(results.failure))
    try:
        futures = map(results.realization, range(count))
        sums = [_failures(f.failure_probability, f.peak_hot_spot_c) for f in futures]
    except InputError:
        sums = [_failures(*map(results.matrix, ("failure_probability", "peak_hot_spot_c")))]
    beyond, total = np.sum(sums, axis=0)
    return float(beyond / total) if total else 0.0


def _failures(failed: np.ndarray, hot_spot_c: np.ndarray) -> tuple[float, float]:
    yearly = np.diff(failed, axis=1, prepend=0)
    return yearly[hot_spot_c > TOP_C].sum(), yearly.sum()

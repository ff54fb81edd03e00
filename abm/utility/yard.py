"""The yard: spares, and removed units with life left. Neither kind needs any lead time.

A yard is an array of counts, with a column for each size on offer: the single-phase ones, and then
the three-phase ones. Column 0 stands for every other size, and is always empty.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from abm.scenario.plan import PlanSettings
from abm.utility.events import OPEN_ORDER, REFURBISHED, SPARE
from abm.utility.sizing import Sizing, rounded_kva

SOURCES = (SPARE, REFURBISHED)  # in the order in which they are used up
Spares: TypeAlias = Sequence[Sequence[float]]  # each lot's kVA, phases and count


def stocked(settings: PlanSettings, spares: Spares) -> np.ndarray:
    """Return the yard that holds these spares. Any of a size that is not on offer is left out."""
    units = np.zeros(1 + len(settings.sizes_kva) + len(settings.three_phase_sizes_kva))
    for kva, phases, count in spares:
        units[column_of(settings, kva, phases == 3)] += count
    units[0] = 0
    return units


def column_of(settings: PlanSettings, kva: Any, three_phase: Any) -> np.ndarray:
    """Return the column for each size. The last two arguments broadcast."""
    # Three-phase sizes are told apart by their sign.
    keys = np.concatenate([[0], settings.sizes_kva, np.negative(settings.three_phase_sizes_kva)])
    wanted, order = np.where(three_phase, -1, 1) * rounded_kva(kva), np.argsort(keys)
    found = order[np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)]
    return np.where(keys[found] == wanted, found, 0)


def columns(sizing: Sizing, rows: np.ndarray, kva: np.ndarray) -> np.ndarray:
    """Return the column for units of `kva` at the sites `rows`. The two broadcast."""
    return column_of(sizing.settings, kva, sizing.three_phase[rows])


def price_from(settings: PlanSettings, source: Any, price: np.ndarray) -> np.ndarray:
    """Return what is left to pay for units from `source`, which would cost `price` if bought now.

    A removed unit is refurbished, and that is paid for, only when it is needed again.
    """
    to_install = settings.install_share * price
    refurbished = np.minimum(to_install + (settings.refurbish_cost or 0), price)
    ways = [source == SPARE, source == REFURBISHED, source == OPEN_ORDER]
    return np.select(ways, [to_install, refurbished, 0.0], price) if np.any(source) else price


def has_life_left(settings: PlanSettings, age_years: Any, service_years: Any) -> np.ndarray:
    """Tell which removed units go to the yard: those with both ages under half of their life."""
    half_years = 0 if settings.refurbish_cost is None else (settings.life_years or 0) / 2
    return np.maximum(age_years, service_years) < half_years

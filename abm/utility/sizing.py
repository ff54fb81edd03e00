"""The sizes on offer at a site, their prices, and the one to choose."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from abm.scenario import Scenario
from abm.scenario.plan import PlanSettings

# Installed cost of a single-phase unit, from NREL DISCO's generic, undated cost table.
SIZE_COSTS = {10.0: 6300.0, 25.0: 6600.0, 50.0: 7000.0, 75.0: 7400.0, 100.0: 7800.0}
_PEAK_ROUNDING = 1e-6  # the kernels work a peak out in float32


@dataclass(frozen=True, eq=False)
class Sizing:
    """What can be bought for each transformer's site, and for how much.

    Attributes:
        settings: The scenario's `plan` table.
        first_kva: Each site's rating at the start of the study, or NaN if that is not known.
        own_upgrade_cost: Each site's `upgrade_cost` in dollars, or NaN for the usual price.
    """

    settings: PlanSettings
    first_kva: np.ndarray
    own_upgrade_cost: np.ndarray

    @cached_property
    def offered_kva(self) -> np.ndarray:
        """The sizes on offer, [transformer, size]. A unit above them all can only be renewed."""
        sizes_kva, first_kva = np.array(self.settings.sizes_kva, float), self.first_kva[:, None]
        return np.where(first_kva > sizes_kva[-1], first_kva, sizes_kva)

    @cached_property
    def offered_prices(self) -> np.ndarray:
        """The price of each of `offered_kva`, in dollars."""
        return self.prices(self.offered_kva)

    def price(self, rows: Any, kva: Any) -> np.ndarray:
        """Return the dollars to put a unit of `kva` at the sites `rows`. The two broadcast.

        With `plan.sizing`, a site's own `upgrade_cost` buys its present size, and a larger one
        adds the difference in list price. Without it, every size has one price.
        """
        own, settings = self.own_upgrade_cost[rows], self.settings
        if not settings.sizing:
            return np.where(np.isnan(own), settings.upgrade_cost, own) + np.zeros(np.shape(kva))
        listed = list_price(settings, kva)
        adjusted = np.maximum(own + listed - list_price(settings, self.first_kva[rows]), 0)
        return np.where(np.isnan(own), listed, adjusted)

    def prices(self, kva: np.ndarray) -> np.ndarray:
        """Return the `price` of each size in `kva`, which is [transformer, option]."""
        return self.price(np.arange(len(kva))[:, None], kva)

    def next_size_price(self, rating_kva: np.ndarray) -> np.ndarray:
        """Return the price of one size up from each rating, or of the largest, [..., site]."""
        last = len(self.settings.sizes_kva) - 1
        above = np.minimum(_place_above(self.settings, rating_kva), last)
        return self.offered_prices[np.arange(len(self.first_kva)), above]

    def can_buy(self, option_kva: np.ndarray) -> np.ndarray:
        """Tell which of the `options_to_simulate` can be bought.

        A present size that is no longer on offer can be, only if there is none above it.
        """
        offered = np.isfinite(option_kva)
        if self.settings.sizing:
            offered[:, 0] = np.isin(option_kva[:, 0], self.settings.sizes_kva) | ~offered[:, 1]
        return offered

    def of_transformers(self, rows: np.ndarray) -> Sizing:
        return Sizing(self.settings, self.first_kva[rows], self.own_upgrade_cost[rows])


def is_rating(kva: Any) -> bool:
    return isinstance(kva, Real) and not isinstance(kva, bool) and 1e-3 <= float(kva) < np.inf


def rounded_kva(kva: Any) -> np.ndarray:
    """Round ratings, so that a scaled one such as 0.4 × 37.5 equals the size 15."""
    return np.round(np.asarray(kva, float), 6)


def list_price(settings: PlanSettings, kva: Any) -> np.ndarray:
    """Return dollars on straight lines between the listed sizes. The last line goes on upward."""
    sizes, dollars = np.array(sorted((settings.size_costs or SIZE_COSTS).items())).T
    slope = max((dollars[-1] - dollars[-2]) / (sizes[-1] - sizes[-2]), 0)
    return np.interp(kva, sizes, dollars) + slope * np.maximum(kva - sizes[-1], 0)


def larger_sizes(settings: PlanSettings, rating_kva: Any, count: int) -> np.ndarray:
    """Return the next `count` sizes above each rating, [..., step]. NaN is past the largest."""
    sizes_kva = np.array([*settings.sizes_kva, *[np.nan] * count])
    return sizes_kva[_place_above(settings, rating_kva)[..., None] + np.arange(count)]


def options_to_simulate(settings: PlanSettings, rating_kva: np.ndarray) -> np.ndarray:
    """Return each present size and the next ones up, [transformer, option]; none without sizing."""
    if not settings.sizing:
        return np.zeros((len(rating_kva), 0))
    return np.column_stack([rating_kva, larger_sizes(settings, rating_kva, settings.size_steps)])


def rank_sizes(
    sizes_kva: np.ndarray,
    rating_kva: Any,
    needed_kva: Any,
    *,
    renew: Any = False,
    least_kva: Any = 0,
) -> np.ndarray:
    """Rank the sizes for a new unit. Every choice of a size by its load is made here.

    The smallest size that is enough comes first, and then the larger ones. If none of those can be
    had, any step up is better than none, so the smaller ones follow, largest first.

    Args:
        sizes_kva: The sizes on offer, [unit, size]. The largest always counts as enough.
        rating_kva: Each unit's present rating, [unit]. No smaller size is ever chosen.
        needed_kva: The rating that each unit's load calls for, [unit].
        renew: Whether a unit may get its present size again, if that is enough.
        least_kva: A size that is not enough is never chosen if it is under this.

    Returns:
        A preference for each unit and size. The highest is the first choice, and 0 means never.
    """
    rating_kva, needed_kva, renew, least_kva = (
        np.asarray(values)[..., None] for values in (rating_kva, needed_kva, renew, least_kva)
    )
    largest_kva = sizes_kva.max(axis=-1, keepdims=True)
    enough = sizes_kva >= np.minimum(needed_kva * (1 - _PEAK_ROUNDING), largest_kva)
    allowed = (sizes_kva > rating_kva) | (enough & renew & (sizes_kva == rating_kva))
    allowed &= enough | (sizes_kva >= least_kva)
    return allowed * np.where(enough, 1 + 1 / sizes_kva, 1 - 1 / (1 + sizes_kva))


def size_to_carry(scenario: Scenario, rating_kva: Any, peak_kva: Any) -> np.ndarray:
    """Return the first choice to carry each peak at `utility.new_peak_pu`, or else the rating."""
    sizes_kva, rating_kva = np.array(scenario.plan.sizes_kva, float), rounded_kva(rating_kva)
    needed_kva = peak_kva / scenario.utility.new_peak_pu
    first_choice = rank_sizes(sizes_kva, rating_kva, needed_kva, renew=True).argmax(axis=-1)
    return np.maximum(sizes_kva[first_choice], rating_kva)


def cost_to_own(settings: PlanSettings, kva: np.ndarray, losses: np.ndarray) -> np.ndarray:
    """Return each size's list price plus its `losses`. Every choice by cost takes the least.

    List prices hold even without `plan.sizing`, since at one price the largest would always win.
    """
    return list_price(settings, kva) + losses


def _place_above(settings: PlanSettings, rating_kva: Any) -> np.ndarray:
    return np.searchsorted(settings.sizes_kva, rounded_kva(rating_kva), "right")

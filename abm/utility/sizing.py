"""The sizes on offer at a site, their prices, and the one to choose."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from abm.physics import losses
from abm.scenario.plan import PlanSettings
from abm.utility.costs import amounts

# Installed costs, from NREL DISCO's generic, undated cost table.
SIZE_COSTS = {10.0: 6300.0, 25.0: 6600.0, 50.0: 7000.0, 75.0: 7400.0, 100.0: 7800.0}
THREE_PHASE_SIZE_COSTS = {
    **{75.0: 13600.0, 150.0: 14800.0, 300.0: 17300.0},
    **{500.0: 20600.0, 1000.0: 28900.0, 1500.0: 37200.0},
}
NORMAL_AGEING_PU = 1.5  # up to this peak, a unit is taken to age no more than a year a year
_PEAK_ROUNDING = 1e-6  # the kernels work a peak out in float32


@dataclass(frozen=True, eq=False)
class Sizing:
    """What can be bought for each transformer's site, for how much, and what it would lose as heat.

    Attributes:
        settings: The scenario's `plan` table.
        new_peak_pu: The scenario's `utility.new_peak_pu`.
        first_kva: Each site's rating at the start of the study, or NaN if that is not known.
        own_upgrade_cost: Each site's `upgrade_cost` in dollars, or NaN for the usual price.
        three_phase: Whether each site takes the three-phase sizes and prices.
        first_r_percent: The resistance of each site's first unit, or NaN for a typical one.
        measured_peak_kva: Each site's peak, or NaN without `plan.strict_sizing`.
    """

    settings: PlanSettings
    new_peak_pu: float
    first_kva: np.ndarray
    own_upgrade_cost: np.ndarray
    three_phase: np.ndarray
    first_r_percent: np.ndarray
    measured_peak_kva: np.ndarray

    @property
    def is_strict(self) -> bool:
        """Whether a size that the last peak would load past `new_peak_pu` is never ordered."""
        return self.settings.sizing and self.settings.strict_sizing

    @cached_property
    def catalogue_kva(self) -> np.ndarray:
        """The sizes for each site's phases, [transformer, size]. A short list repeats its last."""
        lists = [self.settings.sizes_kva]
        lists += [self.settings.three_phase_sizes_kva] if self.three_phase.any() else []
        width = max(map(len, lists))
        table = np.array([np.pad(own, (0, width - len(own)), "edge") for own in lists], float)
        return table[self.three_phase.astype(int)]

    @cached_property
    def offered_kva(self) -> np.ndarray:
        """The sizes on offer, [transformer, size]. A unit above them all can only be renewed."""
        sizes_kva, first_kva = self.catalogue_kva, self.first_kva[:, None]
        return np.where(first_kva > sizes_kva[:, -1:], first_kva, sizes_kva)

    @cached_property
    def offered_prices(self) -> np.ndarray:
        """The price of each of `offered_kva`, in dollars."""
        return self.prices(self.offered_kva)

    def list_price(self, rows: Any, kva: Any) -> np.ndarray:
        """Return the usual dollars for a unit of `kva` at the sites `rows`. The two broadcast."""
        single = _interpolated(self.settings.size_costs or SIZE_COSTS, kva)
        if not self.three_phase.any():
            return single
        three = _interpolated(self.settings.three_phase_size_costs or THREE_PHASE_SIZE_COSTS, kva)
        return np.where(self.three_phase[rows], three, single)

    def price(self, rows: Any, kva: Any) -> np.ndarray:
        """Return the dollars to put a unit of `kva` at the sites `rows`. The two broadcast.

        With `plan.sizing`, a site's own `upgrade_cost` buys its present size, and a larger one
        adds the difference in list price. Without it, every size has one price.
        """
        own, settings = self.own_upgrade_cost[rows], self.settings
        if not settings.sizing:
            return np.where(np.isnan(own), settings.upgrade_cost, own) + np.zeros(np.shape(kva))
        listed = self.list_price(rows, kva)
        adjusted = np.maximum(own + listed - self.list_price(rows, self.first_kva[rows]), 0)
        return np.where(np.isnan(own), listed, adjusted)

    def prices(self, kva: np.ndarray) -> np.ndarray:
        """Return the `price` of each size in `kva`, which is [transformer, option]."""
        return self.price(np.arange(len(kva))[:, None], kva)

    def next_size_price(self, rating_kva: np.ndarray) -> np.ndarray:
        """Return the price of one size up from each rating, or of the largest, [..., site]."""
        above = np.minimum(self._place_above(rating_kva), self.catalogue_kva.shape[1] - 1)
        return self.offered_prices[np.arange(len(self.first_kva)), above]

    def options_to_simulate(self) -> np.ndarray:
        """Return each present size and the next ones up, [transformer, option].

        Without sizing there are none. NaN is past the largest. Strict sizing skips the sizes that
        the measured peak would overload, but never the largest.
        """
        if not self.settings.sizing:
            return np.zeros((len(self.first_kva), 0))
        sizes_kva, steps = self.catalogue_kva, self.settings.size_steps
        least_kva = np.minimum(self.measured_peak_kva / NORMAL_AGEING_PU, sizes_kva[:, -1])
        skipped = (sizes_kva < least_kva[:, None]).sum(axis=1)
        first = np.maximum(self._place_above(self.first_kva), skipped)
        once_kva = np.where(np.diff(sizes_kva, prepend=0) > 0, sizes_kva, np.nan)
        padded_kva = np.pad(once_kva, [(0, 0), (0, steps)], constant_values=np.nan)
        larger_kva = np.take_along_axis(padded_kva, first[:, None] + np.arange(steps), axis=1)
        return np.column_stack([self.first_kva, larger_kva])

    def can_buy(self, option_kva: np.ndarray) -> np.ndarray:
        """Tell which of the `options_to_simulate` can be bought.

        A present size that is no longer on offer can be, only if there is none above it. Of those
        that do not carry the measured peak, strict sizing leaves only the largest.
        """
        offered = np.isfinite(option_kva)
        if self.settings.sizing:
            offered[:, 0] = (option_kva[:, :1] == self.catalogue_kva).any(axis=1) | ~offered[:, 1]
            largest = option_kva == np.fmax.reduce(option_kva, axis=1, keepdims=True)
            offered &= largest | self.carries(option_kva, self.measured_peak_kva[:, None])
        return offered

    def carries(self, kva: Any, peak_kva: Any) -> np.ndarray:
        """Tell whether strict sizing, if it is on, allows each size under each peak."""
        return ~(self.is_strict & (peak_kva * (1 - _PEAK_ROUNDING) > self.new_peak_pu * kva))

    def size_to_carry(self, rows: Any, rating_kva: Any, peak_kva: Any) -> np.ndarray:
        """Return the first choice to carry each peak at `new_peak_pu`, or else the rating."""
        sizes_kva, rating_kva = self.catalogue_kva[rows], rounded_kva(rating_kva)
        preference = rank_sizes(sizes_kva, rating_kva, peak_kva / self.new_peak_pu, renew=True)
        first_choice = preference.argmax(axis=-1, keepdims=True)
        return np.maximum(np.take_along_axis(sizes_kva, first_choice, -1)[..., 0], rating_kva)

    def losses_percent(self, rows: Any, kva: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the no-load loss and the resistance of new units of `kva` at the sites `rows`."""
        return losses.typical_losses_percent(kva, self.three_phase[rows])

    @cached_property
    def first_losses_percent(self) -> tuple[np.ndarray, np.ndarray]:
        """The same for the units that are there at the start."""
        no_load, typical = self.losses_percent(..., self.first_kva)
        return no_load, np.where(np.isnan(self.first_r_percent), typical, self.first_r_percent)

    def of_transformers(self, rows: np.ndarray) -> Sizing:
        by_site = (own.name for own in fields(self) if own.type == "np.ndarray")
        return replace(self, **{name: getattr(self, name)[rows] for name in by_site})

    def _place_above(self, rating_kva: np.ndarray) -> np.ndarray:
        """Return the place in `catalogue_kva` of the first size above each rating, [..., site]."""
        rating_kva, settings = rounded_kva(rating_kva), self.settings
        places = np.searchsorted(settings.sizes_kva, rating_kva, "right")
        if not self.three_phase.any():
            return places
        three = np.searchsorted(settings.three_phase_sizes_kva, rating_kva, "right")
        return np.where(self.three_phase, three, places)


def make_sizing(settings: PlanSettings, transformers: pd.DataFrame, new_peak_pu: float) -> Sizing:
    """Work out the sizing for a table of transformers like `Results.transformers`."""
    by_phases = settings.sizing and bool(settings.three_phase_sizes_kva)
    return Sizing(
        settings=settings,
        new_peak_pu=new_peak_pu,
        first_kva=rounded_kva(amounts(transformers, "rating_kva")),
        own_upgrade_cost=amounts(transformers, "upgrade_cost"),
        three_phase=(amounts(transformers, "phases") == 3) & by_phases,
        first_r_percent=amounts(transformers, "r_percent"),
        measured_peak_kva=amounts(transformers, "measured_peak_kva"),
    )


def is_rating(kva: Any) -> bool:
    return isinstance(kva, Real) and not isinstance(kva, bool) and 1e-3 <= float(kva) < np.inf


def rounded_kva(kva: Any) -> np.ndarray:
    """Round ratings, so that a scaled one such as 0.4 × 37.5 equals the size 15."""
    return np.round(np.asarray(kva, float), 6)


def rank_sizes(
    sizes_kva: np.ndarray,
    rating_kva: Any,
    needed_kva: Any,
    *,
    renew: Any = False,
) -> np.ndarray:
    """Rank the sizes for a new unit. Every choice of a size by its load is made here.

    The smallest size that is enough comes first, and then the larger ones. If none of those can be
    had, any step up is better than none, so the smaller ones follow, largest first.

    Args:
        sizes_kva: The sizes on offer, [unit, size]. The largest always counts as enough.
        rating_kva: Each unit's present rating, [unit]. No smaller size is ever chosen.
        needed_kva: The rating that each unit's load calls for, [unit].
        renew: Whether a unit may get its present size again, if that is enough.

    Returns:
        A preference for each unit and size. The highest is the first choice, and 0 means never.
    """
    rating_kva, needed_kva, renew = (
        np.asarray(values)[..., None] for values in (rating_kva, needed_kva, renew)
    )
    largest_kva = sizes_kva.max(axis=-1, keepdims=True)
    enough = sizes_kva >= np.minimum(needed_kva * (1 - _PEAK_ROUNDING), largest_kva)
    allowed = (sizes_kva > rating_kva) | (enough & renew & (sizes_kva == rating_kva))
    return allowed * np.where(enough, 1 + 1 / sizes_kva, 1 - 1 / (1 + sizes_kva))


def _interpolated(prices: Mapping[float, float], kva: Any) -> np.ndarray:
    """Return dollars on straight lines between the listed sizes. The last line goes on upward."""
    sizes, dollars = np.array(sorted(prices.items())).T
    slope = max((dollars[-1] - dollars[-2]) / (sizes[-1] - sizes[-2]), 0)
    return np.interp(kva, sizes, dollars) + slope * np.maximum(kva - sizes[-1], 0)

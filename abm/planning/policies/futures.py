"""Simulated futures with no utility, stacked so that a policy can be tried on all at once."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from abm.engine.fleet import MEASURED, TECHNOLOGIES, failure_draws
from abm.engine.remit import Remit
from abm.physics.failure import failure_probability
from abm.physics.streams import run_key, site_key
from abm.planning.breaches import heeds_limits
from abm.planning.replacement import new_unit_losses, yearly_ageing
from abm.results.realization import Realization
from abm.scenario import Scenario
from abm.scenario.terms import Terms

if TYPE_CHECKING:
    from abm.results.results import Results

# Futures times transformers. Each takes about 3 kB.
_MOST_TO_HOLD, _MOST_IN_A_BATCH, _FEWEST_FUTURES = 600_000, 200_000, 8
_NEGLIGIBLE_RISK, _LIGHT_LOAD_PU = 1e-9, 1.5


class Futures:
    """Some realizations of one scenario, for the transformers at `rows`.

    Arrays are [year, future, transformer], and describe the units that were there at the start.
    `weight` is the futures' share of the whole mix.
    """

    def __init__(
        self,
        results: Results,
        indices: Sequence[int],
        rows: np.ndarray,
        settings: Scenario,
        weight: float = 1.0,
    ) -> None:
        self.scenario = results.scenario.model_copy(
            update={"plan": settings.plan, "utility": settings.utility}
        )
        self.weight, self.shape = weight, (len(indices), len(rows))
        customers = results.transformers["customers"].to_numpy(float)
        parts, measured, gained = [], [], []
        for whole in map(results.realization, indices):
            known = dict(zip(MEASURED, _measured(whole, customers).T, strict=True))
            added = [getattr(whole, f"{n}s").sum(0) - known[f"{n}s"].sum() for n in TECHNOLOGIES]
            gained.append(np.pad(added, [(0, 0), (1, 0)]) / max(int(whole.meters), 1))
            measured.append([column[rows] for column in known.values()])
            parts.append(whole.of_transformers(rows.tolist()))
        joined = Realization.join(parts)
        self._hazards = replace(joined.of_transformers([]), hazard_table=joined.hazard_table)

        def before(name: str) -> np.ndarray:
            return np.concatenate([self.measured[name][None], self._by_year(getattr(joined, name))])

        self.measured = dict(zip(MEASURED, np.swapaxes(measured, 0, 1), strict=True))
        # These three, like `measured`, are as the utility sees them: before each year.
        self.gained = dict(zip(TECHNOLOGIES, np.transpose(gained, (1, 2, 0)), strict=True))
        self.counts = {name: before(f"{name}s") for name in TECHNOLOGIES}
        self.peak_load_pu = before("peak_load_pu")
        self.ageing_years = np.maximum(np.diff(before("age_years"), axis=0), 0)
        hazard = joined.thermal_hazard.astype(float) + joined.calendar_hazard
        self.risk = self._by_year(failure_probability(np.diff(hazard, prepend=0)))
        self.option_kva = np.array(parts[0].replacement_kva, float).round(6)
        self.option_ageing_years = self._by_year(np.nan_to_num(yearly_ageing(joined)))
        self.breaches = np.zeros(self.risk.shape, np.uint8)
        self.option_breaches = np.zeros(self.option_ageing_years.shape, np.uint8)
        if joined.breaches is not None and joined.replacement_breaches is not None:
            self.breaches = self._by_year(joined.breaches)
            self.option_breaches = self._by_year(joined.replacement_breaches)
        self._flat_rows = np.arange(np.prod(self.shape)).reshape(self.shape)
        sites = np.array([*map(site_key, results.transformers["transformer_id"].iloc[rows])])
        keys = [run_key(results.seed, index) for index in indices]
        years = self.scenario.calendar_years
        self.luck = np.array([[failure_draws(key, sites, y) for key in keys] for y in years])

    def hazard(
        self, age_years: np.ndarray, service_years: np.ndarray, where: tuple = (...,)
    ) -> np.ndarray:
        """Cumulative hazard at these ages, for all futures and transformers or those at `where`."""
        rows = self._flat_rows[where]
        return self._hazards.new_unit_hazard(self.scenario.failure, rows, age_years, service_years)

    def option_of(self, rows: np.ndarray, kva: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The largest simulated size that is no larger than `kva`, and whether it is smaller."""
        option = np.maximum((self.option_kva[rows] <= kva[..., None]).sum(axis=-1) - 1, 0)
        return option, self.option_kva[rows, option] < kva

    @cached_property
    def survival(self) -> np.ndarray:
        """The chance that a unit is still working when each year begins."""
        return np.cumprod(np.concatenate([np.ones((1, *self.shape)), 1 - self.risk[:-1]]), axis=0)

    def yearly_losses(self, terms: Terms) -> np.ndarray:
        """The dollars that a unit still in service is expected to lose to failure and breaches."""
        return self.risk * terms.failure_cost + (self.breaches > 0) * terms.settings.breach_cost

    def at_stake(self, terms: Terms) -> np.ndarray:
        """Each unit's chance of failing, or 1 if it has breaches that cost, [future, unit]."""
        passes = self.breaches.any(axis=0) & (terms.settings.breach_cost > 0)
        return np.maximum((self.survival * self.risk).sum(axis=0), passes)

    def new_unit_losses(self, terms: Terms) -> np.ndarray:
        """The same for a new unit over the rest of the study, discounted to its first year.

        The shape is [first year served, future, transformer, option], with one year to spare.
        """
        ageing, breaches = self.option_ageing_years, self.option_breaches
        total = np.zeros((len(ageing) + 1, *ageing.shape[1:]), np.float32)
        hazard, dollars = partial(self.hazard, where=(..., None)), terms.failure_cost[:, None]
        for first, lost in enumerate(new_unit_losses(ageing, breaches, hazard, dollars, terms)):
            total[first] = lost / max(terms.weights[first], 1e-9)
        return total

    def _by_year(self, array: np.ndarray) -> np.ndarray:
        return np.moveaxis(array.reshape(*self.shape, *array.shape[1:]), -1, 0).copy()


def _measured(future: Realization, customers: np.ndarray) -> np.ndarray:
    """Results from release 1 lack the measured year, so there the first year stands in for it."""
    if future.measured is not None:
        return future.measured
    ageing, devices = yearly_ageing(future)[:, 0, 0], [future.evs[:, 0], future.heat_pumps[:, 0]]
    before = np.maximum(future.age_years[:, 0] - ageing, 0)
    room = np.maximum(customers - devices, 0)
    return np.column_stack([before, ageing, future.peak_load_pu[:, 0], *devices, *room, 0 * before])


def rows_at_stake(mix: Sequence[tuple[Results, float]], remit: Remit) -> tuple[np.ndarray, float]:
    """The transformers that tuning must look at, and the highest peak among the others."""
    risk, peak_pu = np.zeros((2, len(remit.due)))
    for results, _ in mix:
        for future in map(results.realization, range(results.realizations)):
            risk = np.maximum(risk, future.failure_probability[:, -1])
            if future.breaches is not None and heeds_limits(remit.terms.settings):
                risk = np.maximum(risk, future.breaches.any(axis=1))
            peak_pu = np.maximum(peak_pu, future.peak_load_pu.max(axis=1))
    kept = (risk > _NEGLIGIBLE_RISK) | (peak_pu > _LIGHT_LOAD_PU) | (remit.due >= 0)
    kept[peak_pu.argmax()] = True
    return np.flatnonzero(kept), float(peak_pu[~kept].max(initial=0))


def places_to_learn_on(mix: Sequence[tuple[Results, float]], units: int) -> np.ndarray | None:
    """A random sample of so many units, if even their fewest futures are too much to hold."""
    futures = sum(min(own.realizations, _FEWEST_FUTURES) for own, weight in mix if weight > 0)
    if units * futures <= _MOST_TO_HOLD:
        return None
    size = max(_MOST_IN_A_BATCH // futures, 1)
    return np.sort(np.random.default_rng(0).choice(units, size, replace=False))


def training_futures(
    mix: Sequence[tuple[Results, float]], rows: np.ndarray, settings: Scenario, units: int
) -> tuple[list[Futures], list[Futures]]:
    """Each scenario's futures to learn from, and a quarter of them kept back to check on.

    `rows` are the `units` transformers at stake, or a sample of them.
    """
    learning: list[Futures] = []
    checking: list[Futures] = []
    for results, weight, count in _counted(mix, units):
        cut = count - count // 4 if count >= _FEWEST_FUTURES else count
        for side, indices in ((learning, range(cut)), (checking, range(cut, count))):
            if indices:
                side.append(
                    Futures(results, indices, rows, settings, weight * len(indices) / count)
                )
    return learning, checking


def _counted(mix: Sequence[tuple[Results, float]], units: int) -> list[tuple[Results, float, int]]:
    """A large territory has so many units to learn from that its first few futures are enough."""
    mix = [(results, weight) for results, weight in mix if weight > 0]
    most = max(_MOST_TO_HOLD // (units * len(mix)), _FEWEST_FUTURES)
    return [(results, weight, min(results.realizations, most)) for results, weight in mix]


@dataclass(frozen=True)
class Streamed:
    """The futures of `training_futures`, one at a time, read afresh in each pass over them."""

    mix: Sequence[tuple[Results, float]]
    rows: np.ndarray
    settings: Scenario

    def __iter__(self) -> Iterator[Futures]:
        for results, weight, count in _counted(self.mix, len(self.rows)):
            for index in range(count):
                yield Futures(results, [index], self.rows, self.settings, weight / count)


def in_batches(results: Results, settings: Scenario) -> Iterator[Futures]:
    """All realizations, for all transformers, as many at a time as memory allows."""
    rows, indices = np.arange(len(results.transformers)), range(results.realizations)
    size = max(_MOST_IN_A_BATCH // len(rows), 1)
    for first in indices[::size]:
        yield Futures(results, indices[first : first + size], rows, settings)

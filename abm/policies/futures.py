"""Simulated futures with no utility, stacked so that a policy can be tried on all at once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from abm.kernels.streams import run_key, site_key
from abm.physics.failure import failure_probability
from abm.planning.replacement import yearly_ageing
from abm.results.realization import Realization
from abm.results.stored_run import StoredRun
from abm.scenario import Scenario
from abm.utility.costs import Costs
from abm.utility.fleet import MEASURED, TECHNOLOGIES, draw_for_failures
from abm.utility.sizing import rounded_kva

_NEGLIGIBLE_HAZARD = 1e-10
_NOT_BY_YEAR = ("technologies", "meters", "replacement_kva", "hazard_table", "measured")


class Futures:
    """Some realizations of one scenario, for the transformers at `rows`, which are in order.

    Arrays are [year, future, transformer], and describe the units that were there at the start.
    `weight` is the futures' share of the whole mix. With `years`, only so many are held.
    """

    def __init__(
        self,
        run: StoredRun,
        indices: Sequence[int],
        rows: np.ndarray,
        settings: Scenario,
        weight: float = 1.0,
        years: int | None = None,
    ) -> None:
        self.scenario = run.scenario.model_copy(
            update={"plan": settings.plan, "utility": settings.utility}
        )
        self.weight, self.shape = weight, (len(indices), len(rows))
        self.years = self.scenario.calendar_years[:years]
        self._ids = run.transformers["transformer_id"].iloc[rows]
        self._run_keys = [run_key(run.seed, index) for index in indices]
        joined, gained = _read(run, indices, rows, len(self.years))
        self._hazards = replace(joined.of_transformers([]), hazard_table=joined.hazard_table)

        def before(name: str) -> np.ndarray:
            return np.concatenate([self.measured[name][None], self._by_year(getattr(joined, name))])

        assert joined.measured is not None
        self.measured = dict(zip(MEASURED, self._by_year(joined.measured), strict=True))
        # These three are as the utility sees them, so they start with the measured year.
        self.gained = dict(zip(TECHNOLOGIES, np.transpose(gained, (1, 2, 0)), strict=True))
        self.counts = {name: before(f"{name}s") for name in TECHNOLOGIES}
        self.peak_load_pu = before("peak_load_pu")
        self.ageing_years = np.maximum(np.diff(before("age_years"), axis=0), 0)
        hazard = joined.thermal_hazard.astype(float) + joined.calendar_hazard
        self.risk = self._by_year(failure_probability(np.diff(hazard, prepend=0)))
        self.option_kva = rounded_kva(joined.replacement_kva)[: len(rows)]
        self.option_ageing_years = self._by_year(np.nan_to_num(yearly_ageing(joined)))
        self.breaches = np.zeros(self.risk.shape, np.uint8)
        self.option_breaches = np.zeros(self.option_ageing_years.shape, np.uint8)
        if joined.breaches is not None and joined.replacement_breaches is not None:
            self.breaches = self._by_year(joined.breaches)
            self.option_breaches = self._by_year(joined.replacement_breaches)
        self._flat_rows = np.arange(np.prod(self.shape)).reshape(self.shape)

    @cached_property
    def failure_draws(self) -> np.ndarray:
        """The draws of every year. A unit fails if its draw is under its risk."""
        sites, keys = np.array([*map(site_key, self._ids)]), self._run_keys
        return np.array(
            [[draw_for_failures(key, sites, year) for key in keys] for year in self.years]
        )

    def hazard(
        self, age_years: np.ndarray, service_years: np.ndarray, where: tuple = (...,)
    ) -> np.ndarray:
        """Return the cumulative hazard at these ages, for all units or for those at `where`."""
        rows = self._flat_rows[where]
        return self._hazards.new_unit_hazard(self.scenario.failure, rows, age_years, service_years)

    def option_of(self, rows: np.ndarray, kva: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the largest simulated option up to `kva`, and whether `kva` is larger still."""
        option = np.maximum((self.option_kva[rows] <= kva[..., None]).sum(axis=-1) - 1, 0)
        return option, self.option_kva[rows, option] < kva

    @cached_property
    def survival(self) -> np.ndarray:
        """The chance that a unit is still working when each year begins."""
        return np.cumprod(np.concatenate([np.ones((1, *self.shape)), 1 - self.risk[:-1]]), axis=0)

    def yearly_losses(self, costs: Costs) -> np.ndarray:
        """Return the dollars that a unit still in service can expect to lose in each year."""
        return costs.unit_losses(self.risk, self.breaches > 0)

    def at_stake(self, costs: Costs) -> np.ndarray:
        """Return each unit's chance of failing, or 1 if it has costly breaches, [future, unit]."""
        passes = self.breaches.any(axis=0) & (costs.breach_cost > 0)
        return np.maximum((self.survival * self.risk).sum(axis=0), passes)

    def new_unit_losses(self, costs: Costs) -> np.ndarray:
        """Return what a new unit would lose in the rest of the study, as of its first year.

        The shape is [first year served, future, transformer, option], with one year to spare.
        """
        ageing, breaches = self.option_ageing_years, self.option_breaches
        total = np.zeros((len(ageing) + 1, *ageing.shape[1:]), np.float32)
        # Most sizes never warm up. They lose what one with no load would, through old age alone.
        hazard = self.hazard(ageing.sum(axis=0), np.zeros(()), where=(..., None))
        futures, rows, option = np.nonzero((hazard > _NEGLIGIBLE_HAZARD) | breaches.any(axis=0))
        idle = np.zeros((len(ageing), self.shape[1]), np.float32)
        cool = costs.new_unit_losses(
            idle, idle, partial(self.hazard, where=(0,)), installed_at="start"
        )
        warm = costs.of_transformers(rows).new_unit_losses(
            ageing[:, futures, rows, option],
            breaches[:, futures, rows, option],
            partial(self.hazard, where=(futures, rows)),
            installed_at="start",
        )
        for first, (by_unit, by_option) in enumerate(zip(cool, warm, strict=True)):
            weight = max(costs.weights[first], 1e-9)
            total[first], total[first, futures, rows, option] = (
                by_unit[:, None] / weight,
                by_option / weight,
            )
        return total

    def _by_year(self, array: np.ndarray) -> np.ndarray:
        return np.moveaxis(array.reshape(*self.shape, *array.shape[1:]), -1, 0).copy()


def _read(
    run: StoredRun, indices: Sequence[int], rows: np.ndarray, years: int
) -> tuple[Realization, list[np.ndarray]]:
    """Return the futures' rows end to end, and the share of meters that gained each device.

    Each feeder is cut down as it is read, so that a whole territory is never held.
    """
    customers = run.transformers["customers"].to_numpy(float)
    parts, gained = [], []
    for index in indices:
        added, meters = np.zeros((len(TECHNOLOGIES), years)), 0
        for own, stored in run.parts(index):
            measured = _measured(stored, customers[own])
            yearly = (n for n, a in vars(stored).items() if a is not None and n not in _NOT_BY_YEAR)
            cut = {name: getattr(stored, name)[..., :years] for name in yearly}
            whole = replace(stored, measured=measured, **cut)
            known = dict(zip(MEASURED, measured.sum(axis=0), strict=True))
            added += [getattr(whole, f"{n}s").sum(0) - known[f"{n}s"] for n in TECHNOLOGIES]
            meters += int(whole.meters)
            first, last = np.searchsorted(rows, [own.start, own.stop])
            parts.append(whole.of_transformers((rows[first:last] - own.start).tolist()))
        gained.append(np.pad(added, [(0, 0), (1, 0)]) / max(meters, 1))
    return Realization.join(parts), gained


def _measured(future: Realization, customers: np.ndarray) -> np.ndarray:
    """Results from release 1 lack the measured year, so there the first year stands in for it."""
    if future.measured is not None:
        return future.measured
    ageing, devices = yearly_ageing(future)[:, 0, 0], [future.evs[:, 0], future.heat_pumps[:, 0]]
    before = np.maximum(future.age_years[:, 0] - ageing, 0)
    room = np.maximum(customers - devices, 0)
    return np.column_stack([before, ageing, future.peak_load_pu[:, 0], *devices, *room, 0 * before])

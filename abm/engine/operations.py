"""Carry out a utility's orders, fail units by their draws, and keep the list of events."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from abm.agents import Transformer, Utility
from abm.agents.machinery.rule_errors import BadCall, rule_error
from abm.engine import collector
from abm.engine.nameplates import unit_table
from abm.physics.failure import calendar_hazard, failure_probability
from abm.utility.basis import is_rating, make_remit
from abm.utility.capacity import OrderBook
from abm.utility.fleet import TECHNOLOGIES, Fleet, devices_known, failure_draws, size_to_carry

if TYPE_CHECKING:
    from abm.model import FeederModel

UPGRADE, FAILURE = 0, 1
_ONLY = np.zeros(1, int)


class LiveOperations:
    """A row of `events` has year index, transformer row, kind, kVA, new kVA and dollars."""

    def __init__(self, model: FeederModel, kind: type[Utility]) -> None:
        prepared = model.prepared
        self.model = model
        remit = prepared.remit or make_remit(
            model.settings, unit_table(model.feeder, model.settings), kind.schedule
        )
        self.book = OrderBook(remit, 1)
        self.service_years = np.array(prepared.service_years, float)
        self.first_kva = model.unit_table.column("rating_kva")  # a rule may have set its own
        self.ageing_years = model.measured["ageing_years"].copy()
        self.breaches = model.measured["breaches"].copy()
        self.is_new, self.has_failed = np.zeros((2, len(model.transformers)), bool)
        self.events: list[tuple[float, ...]] = []
        self.risk = np.zeros(len(model.transformers))
        self.failing: list[int] = []
        self._site_keys = np.array([site.stream_id for site in prepared.transformers], np.int64)

    @property
    def _year(self) -> int:
        """The index of the first year whose hours have not run."""
        return self.model.yearly_rows.years

    @property
    def _utility(self) -> Utility:
        assert self.model.utility is not None
        return self.model.utility

    def order(self, unit: Any, kva: Any) -> bool:
        """Do as `Utility.replace` says. `kva` may be None."""
        self._require_ours("replace", unit)
        self.model.require_between_hours("replace")
        if kva is None:
            rating_kva = round(unit.rating_kva, 6)
            larger = [size for size in self.model.settings.plan.sizes_kva if size > rating_kva]
            kva = max(self._size_for(unit), min(larger, default=0))
        elif not is_rating(kva):
            raise BadCall(f"replace was given the size {kva!r:.40}. Give kVA above 0, or None.")
        kva = round(float(kva), 6)
        if not self.book.allows(self._year, unit.row, kva):
            return False
        self.book.book(self._year, _ONLY, np.array([unit.row]), np.array([kva]))
        self.deliver()
        return True

    def size_to_carry(self, unit: Transformer) -> float:
        self._require_ours("size_for", unit)
        rating_kva = unit.rating_kva
        return float(size_to_carry(self.model.settings, rating_kva, unit.peak_load_pu * rating_kva))

    def begin_year(self) -> None:
        if "schedule" in vars(self._utility):
            problem = "was set on the agent, too late to be booked. Set it in the class body"
            raise rule_error(self._utility, "schedule", problem)
        self.deliver()

    def deliver(self) -> None:
        _, rows, sizes = self.book.deliver(self._year)
        for row, kva in zip(rows.tolist(), sizes.tolist(), strict=True):
            self._install(self._year, row, UPGRADE, kva, float(self.book.remit.price(row, kva)))

    def draw_failures(self) -> None:
        """After the hours, and before the year is recorded."""
        model = self.model
        opening, closing = model.opening_age_years, model.unit_table.column("age_years")
        self.ageing_years = closing - opening
        self.breaches = model.year_limits.breaches[:, 0].copy()
        before = self._hazard(opening, self.service_years)
        after = self._hazard(closing, self.service_years + 1)
        self.risk = failure_probability(np.maximum(after - before, 0))
        draws = failure_draws(model.run_key, self._site_keys, model.year)
        self.failing = np.flatnonzero(draws < self.risk).tolist()
        self.has_failed[self.failing] = True

    def replace_failed(self) -> None:
        """After the year is recorded, so that the record shows the units that served in it."""
        terms = self.book.remit.terms
        self.service_years = self.service_years + 1
        self.book.drop(np.zeros(len(self.failing), int), np.array(self.failing, int))
        for row in self.failing:
            kva = self._size_for(self.model.transformers[row])
            self._install(self._year - 1, row, FAILURE, kva, terms.failure_cost[row])

    def fleet(self) -> Fleet:
        model, measured = self.model, dict(self.model.measured)
        for name in TECHNOLOGIES if model.homes.new else ():
            rows = [home.transformer.row for home in model.homes.new if home.is_occupied(name)]
            joined = np.bincount(np.array(rows, int), minlength=len(model.transformers))
            measured[f"{name}_room"] = measured[f"{name}_room"] + joined
        rating_kva = model.unit_table.column("rating_kva")
        counts = {name: collector.devices(name, model)[None] for name in TECHNOLOGIES}
        at_first = max(len(model.feeder.meters), 1)
        gained = {
            name: (count - measured[f"{name}s"]).sum(1, keepdims=True) / at_first
            for name, count in counts.items()
        }
        return Fleet(
            year=model.settings.start_year + self._year,
            settings=model.settings,
            rating_kva=rating_kva.round(6)[None],
            age_years=model.unit_table.column("age_years")[None],
            service_years=self.service_years[None].copy(),
            ageing_years=self.ageing_years[None].copy(),
            breaches=self.breaches[None].copy(),
            is_new=self.is_new[None].copy(),
            peak_kva=(model.unit_table.column("peak_load_pu") * rating_kva)[None],
            measured_peak_kva=(measured["peak_load_pu"] * self.first_kva.round(6))[None],
            **devices_known(measured, counts, gained),
            book=self.book,
            hazard=lambda age_years, service: self._hazard(age_years[0], service[0])[None],
        )

    def _hazard(self, age_years: np.ndarray, service_years: np.ndarray) -> np.ndarray:
        old_age = calendar_hazard(self.model.settings.failure, service_years)
        return collector.hazard_at(self.model, age_years[:, None])[:, 0] + old_age

    def _install(self, year: int, row: int, kind: int, kva: float, dollars: float) -> None:
        unit = self.model.transformers[row]
        self.events.append((year, row, kind, round(unit.rating_kva, 6), kva, dollars))
        self.model.routes.renew(unit, kva)
        self.service_years[row], self.ageing_years[row], self.is_new[row] = 0, 0, True
        self.breaches[row] = 0

    def _size_for(self, unit: Transformer) -> float:
        kva = self._utility.size_for(unit)
        if not is_rating(kva):
            problem = f"gave {kva!r:.40} for {unit!r}. Return kVA above 0"
            raise rule_error(self._utility, "size_for", problem)
        return round(float(kva), 6)

    def _require_ours(self, member: str, unit: Any) -> None:
        if not isinstance(unit, Transformer) or unit.model is not self.model:
            raise BadCall(f"{member} was given {unit!r:.40}. Give one of model.transformers.")

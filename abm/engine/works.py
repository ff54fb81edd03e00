"""Carry out a utility's orders, fail units by their draws, and keep the list of events."""

from __future__ import annotations

import math
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from abm.agents import Transformer, Utility
from abm.agents.machinery.rule_errors import rule_error
from abm.engine import collector
from abm.engine.fleet import TECHNOLOGIES, Fleet, devices_known, failure_draws, size_to_carry
from abm.engine.nameplates import unit_table
from abm.engine.orders import OrderBook
from abm.engine.remit import make_remit
from abm.physics.failure import calendar_hazard, failure_probability

if TYPE_CHECKING:
    from abm.model import FeederModel

UPGRADE, FAILURE = 0, 1
_ONLY = np.zeros(1, int)


class Works:
    """A row of `events` has year index, transformer row, kind, kVA, new kVA and dollars."""

    def __init__(self, model: FeederModel, kind: type[Utility]) -> None:
        prepared = model.prepared
        self.model = model
        remit = prepared.remit or make_remit(
            model.settings, unit_table(model.feeder, model.settings), kind.schedule
        )
        self.book = OrderBook(remit, 1)
        self.service_years = np.array(prepared.service_years, float)
        self.ageing_years = model.measured["ageing_years"].copy()
        self.is_new, self.has_failed = np.zeros((2, len(model.transformers)), bool)
        self.events: list[tuple[float, ...]] = []
        self.risk = np.zeros(len(model.transformers))
        self.failing: list[int] = []
        self.hours_running = False
        self._site_keys = np.array([site.stream_id for site in prepared.transformers], np.int64)

    @property
    def _year(self) -> int:
        """The index of the first year whose hours have not run."""
        return self.model.yearly_rows.years

    def order(self, unit: Any, kva: Any) -> bool:
        if not isinstance(unit, Transformer) or unit.model is not self.model:
            raise self._slip("replace", f"was given {unit!r:.40}, not one of model.transformers")
        if self.hours_running:
            raise self._slip("replace", "was called in mid-year. Call it from a step()")
        kva = self._rating("replace", kva)
        if not self.book.allows(self._year, unit.row, kva):
            return False
        self.book.book(self._year, _ONLY, np.array([unit.row]), np.array([kva]))
        self.deliver()
        return True

    def size_to_carry(self, unit: Transformer) -> float:
        rating_kva = unit.rating_kva
        return float(size_to_carry(self.model.settings, rating_kva, unit.peak_load_pu * rating_kva))

    def deliver(self) -> None:
        _, rows, sizes = self.book.deliver(self._year)
        for row, kva in zip(rows.tolist(), sizes.tolist(), strict=True):
            self._install(self._year, row, UPGRADE, kva, float(self.book.remit.price(row, kva)))

    def draw_failures(self) -> None:
        """After the hours, and before the year is recorded."""
        model = self.model
        opening, closing = model.opening_age_years, model.unit_table.column("age_years")
        self.ageing_years = closing - opening
        before = self._hazard(opening, self.service_years)
        after = self._hazard(closing, self.service_years + 1)
        self.risk = failure_probability(np.maximum(after - before, 0))
        draws = failure_draws(model.run_key, self._site_keys, model.year)
        self.failing = np.flatnonzero(draws < self.risk).tolist()

    def replace_failed(self) -> None:
        """After the year is recorded, so that the record shows the units that served in it."""
        utility, terms = self.model.utility, self.book.remit.terms
        assert utility is not None
        self.service_years = self.service_years + 1
        self.has_failed[self.failing] = True
        self.book.drop(np.zeros(len(self.failing), int), np.array(self.failing, int))
        for row in self.failing:
            kva = self._rating("size_for", utility.size_for(self.model.transformers[row]))
            self._install(self._year - 1, row, FAILURE, kva, terms.failure_cost[row])
        self.hours_running = False

    def fleet(self) -> Fleet:
        model, measured = self.model, self.model.measured
        rating_kva = model.unit_table.column("rating_kva")
        counts = {name: collector.devices(name, model)[None] for name in TECHNOLOGIES}
        gained = {
            name: (count - measured[f"{name}s"]).sum(1, keepdims=True) / max(len(model.meters), 1)
            for name, count in counts.items()
        }
        return Fleet(
            year=model.settings.start_year + self._year,
            settings=model.settings,
            rating_kva=rating_kva.round(6)[None],
            age_years=model.unit_table.column("age_years")[None],
            service_years=self.service_years[None].copy(),
            ageing_years=self.ageing_years[None].copy(),
            is_new=self.is_new[None].copy(),
            peak_kva=(model.unit_table.column("peak_load_pu") * rating_kva)[None],
            measured_peak_kva=(measured["peak_load_pu"] * self.book.remit.first_kva)[None],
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

    def _rating(self, member: str, kva: Any) -> float:
        if isinstance(kva, bool) or not isinstance(kva, Real) or not 1e-3 <= float(kva) < math.inf:
            raise self._slip(member, f"has the size {kva!r:.40}, where kVA above 0 is needed")
        return round(float(kva), 6)

    def _slip(self, member: str, problem: str) -> Exception:
        assert self.model.utility is not None
        return rule_error(self.model.utility, member, problem)

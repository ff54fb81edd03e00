"""The transformers in service in one realization, as failures and upgrades replace them.

Arrays are [lane, transformer]. A lane is one history: a setting of a rule, and a draw of luck.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from abm.physics.failure import failure_probability
from abm.planning.curves import Mix
from abm.planning.replacement import stream, weighted_new_failures, yearly_ageing
from abm.results.realization import Realization
from abm.scenario.terms import Terms, list_price
from abm.scenario.transformer import FailureSettings

ORIGINAL = -1


@dataclass(frozen=True, eq=False)
class Catalogue:
    """`kva` and `price` are [transformer, option]; `advised` is an option, [transformer, year]."""

    terms: Terms
    kva: np.ndarray
    price: np.ndarray
    advised: np.ndarray

    @property
    def largest(self) -> np.ndarray:
        return np.isfinite(self.kva).sum(axis=1) - 1


def make_catalogue(training: Mix, terms: Terms, kva: np.ndarray) -> Catalogue:
    """Advise the size that costs least over the training futures in which the unit is at risk."""
    rows, options = np.nonzero(terms.on_offer(kva))
    risk, at_risk = np.zeros((len(rows), len(terms.years))), np.zeros((len(rows), 1))
    for realization, settings, share in stream(training):
        weight = share * (realization.failure_probability[rows, -1:] + 1e-9)
        risk += weight * weighted_new_failures(realization, settings, rows, options, terms.weights)
        at_risk += weight
    cost = np.full((*kva.shape, len(terms.years)), np.inf)
    cost[rows, options] = terms.failure_cost[rows, None] * risk / at_risk
    cost[rows, options] += list_price(terms.settings, kva[rows, options, None]) * terms.weights
    return Catalogue(terms, kva, np.broadcast_to(terms.prices(kva), kva.shape), cost.argmin(axis=1))


class Fleet:
    """`option` is each unit's size, and `installed` the year at whose end it went in."""

    def __init__(
        self, catalogue: Catalogue, realization: Realization, settings: FailureSettings, lanes: int
    ) -> None:
        self.catalogue, self.realization, self._settings = catalogue, realization, settings
        self.option = np.zeros((lanes, len(catalogue.kva)), dtype=np.int8)
        self.installed = np.full(self.option.shape, ORIGINAL, dtype=np.int16)
        self._ageing = yearly_ageing(realization)
        self._worn = np.cumsum(self._ageing, axis=2, dtype=float)
        hazard = realization.thermal_hazard.astype(float) + realization.calendar_hazard
        self._original_risk = failure_probability(np.diff(hazard, prepend=0))
        self._service = catalogue.terms.transformers["service_years"].to_numpy(float)

    def risk(self, year: int) -> np.ndarray:
        """Probability that each unit now in service fails in `year`."""
        risk = np.tile(self._original_risk[:, year], (len(self.option), 1))
        lanes, rows = np.nonzero(self.installed != ORIGINAL)
        age, service = self._new_unit_age(lanes, rows, year - 1)
        rate = self._ageing[rows, self.option[lanes, rows], year]
        risk[lanes, rows] = self._risk_over(1, rows, age, service, rate)
        return risk

    def outlook(self, seen: int, years_ahead: np.ndarray) -> np.ndarray:
        """Probability of failing in each lane's `years_ahead`, if year `seen` were to repeat."""
        spans, span_of_lane = np.unique(years_ahead, return_inverse=True)
        rows = np.arange(self.option.shape[1])
        age, rate = self.realization.age_years[:, seen], self._ageing[:, 0, seen]
        original = self._risk_over(spans[:, None], rows, age, self._service + seen + 1, rate)
        outlook = original[span_of_lane]
        lanes, rows = np.nonzero(self.installed != ORIGINAL)
        age, service = self._new_unit_age(lanes, rows, seen)
        rate = self._ageing[rows, self.option[lanes, rows], seen]
        outlook[lanes, rows] = self._risk_over(years_ahead[lanes], rows, age, service, rate)
        return outlook

    def peak_load_pu(self, seen: int) -> np.ndarray:
        """The peak of year `seen`, over the rating of the unit now in service."""
        kva = self.catalogue.kva
        by_option = self.realization.peak_load_pu[:, seen, None] * kva[:, :1] / kva
        return by_option[np.arange(len(kva)), self.option]

    def next_size(self, lanes: np.ndarray, rows: np.ndarray, year: int, seen: int) -> np.ndarray:
        """The advised size; but no smaller than the present one, or than one that the load of
        year `seen` would have aged at no more than the normal rate."""
        enough = (self._ageing[rows, :, seen] > 1).sum(axis=1)
        wanted = [self.catalogue.advised[rows, year], self.option[lanes, rows], enough]
        return np.minimum(np.max(wanted, axis=0), self.catalogue.largest[rows])

    def replace(self, lanes: np.ndarray, rows: np.ndarray, options: np.ndarray, year: int) -> None:
        self.option[lanes, rows], self.installed[lanes, rows] = options, year

    def _new_unit_age(
        self, lanes: np.ndarray, rows: np.ndarray, year: int
    ) -> tuple[np.ndarray, np.ndarray]:
        option, installed = self.option[lanes, rows], self.installed[lanes, rows]
        until = np.maximum(installed, year)
        age = self._worn[rows, option, until] - self._worn[rows, option, installed]
        return age, until - installed

    def _risk_over(
        self,
        years: np.ndarray | int,
        rows: np.ndarray,
        age: np.ndarray,
        service: np.ndarray,
        rate: np.ndarray,
    ) -> np.ndarray:
        hazard = self.realization.new_unit_hazard
        before = hazard(self._settings, rows, age, service)
        after = hazard(self._settings, rows, age + years * rate.astype(float), service + years)
        return failure_probability(np.maximum(after - before, 0))

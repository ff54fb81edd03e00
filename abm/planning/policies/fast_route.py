"""Try a policy on stored futures without simulating their hours again. Tuning needs this speed.

It gives the events that the agents give, as a test holds, so long as load does not depend on the
transformer. Under managed charging it does, and a larger unit here sees too little of it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from abm.engine.operations import FAILURE, UPGRADE
from abm.physics.failure import failure_probability
from abm.planning.policies.futures import Futures
from abm.rules.policies import Policy
from abm.scenario.terms import Terms
from abm.utility.basis import Remit
from abm.utility.capacity import OrderBook
from abm.utility.fleet import Fleet, devices_known, size_to_carry

MEASURES = ("cost", "failures", "upgrades", "breaches")
_SAFE_PU = 1.5


class Played(NamedTuple):
    """`scores` is [future, measure], and `events` has each future's `Realization.events`."""

    scores: np.ndarray
    events: list[np.ndarray]


def score(events: np.ndarray, expected_losses: np.ndarray, terms: Terms) -> np.ndarray:
    """One future's `MEASURES`.

    Luck decides what is in service, but each year's failures are charged at their probabilities.
    That has the same mean as counting them, with less noise.
    """
    upgrades = events[events[:, 2] == UPGRADE]
    failures, lost, breaches = expected_losses
    weights, lost = terms.weights, lost + terms.settings.breach_cost * breaches
    cost = lost @ weights + upgrades[:, 5] @ weights[upgrades[:, 0].astype(int)]
    return np.array([cost, failures.sum(), len(upgrades), breaches.sum()])


def play(futures: Futures, remit: Remit, policy: type[Policy]) -> Played:
    """Follow `policy` through every year, and score it."""
    route = FastRoute(futures, remit)
    each, losses = route.follow(policy), np.transpose(route.losses, (2, 1, 0))
    scores = [score(*own, remit.terms) for own in zip(each, losses, strict=True)]
    return Played(np.array(scores), each)


class FastRoute:
    """The units in service, [future, transformer]."""

    def __init__(self, futures: Futures, remit: Remit) -> None:
        self.futures, self.remit, self.year = futures, remit, 0
        self.book, each = OrderBook(remit, futures.shape[0]), (futures.shape[0], 1)
        self.rating_kva = np.tile(remit.first_kva, each)
        self.service_years = np.tile(remit.terms.transformers["service_years"], each).astype(float)
        self.age_years = futures.measured["age_years"].astype(float)
        self.ageing_years = futures.measured["ageing_years"].astype(float)
        self.breaches = futures.measured["breaches"].astype(np.uint8)
        self.is_new = np.zeros(futures.shape, bool)
        self.events: list[np.ndarray] = []
        self.losses: list[list[np.ndarray]] = []

    def fleet(self) -> Fleet:
        futures, year = self.futures, self.year
        counts = {name: count[year] for name, count in futures.counts.items()}
        gained = {name: share[year, :, None] for name, share in futures.gained.items()}
        return Fleet(
            year=futures.scenario.start_year + year,
            settings=futures.scenario,
            rating_kva=self.rating_kva,
            age_years=self.age_years,
            service_years=self.service_years,
            ageing_years=self.ageing_years,
            breaches=self.breaches,
            is_new=self.is_new,
            peak_kva=self._peak_kva(year),
            measured_peak_kva=self._peak_kva(0),
            **devices_known(futures.measured, counts, gained),
            book=self.book,
            hazard=futures.hazard,
        )

    def follow(
        self, policy: type[Policy], watch: Callable[[Fleet], None] | None = None
    ) -> list[np.ndarray]:
        """Run all years, and give each future's events. `watch` is shown what the policy sees."""
        for _ in self.futures.years:
            self.deliver()
            if watch:
                watch(self.fleet())
            self.order(policy)
            self.run_year()
        events = np.concatenate(self.events)
        events = events[np.argsort(events[:, 0], kind="stable")]
        later_futures = np.arange(1, self.futures.shape[0])
        return np.split(events[:, 1:], np.searchsorted(events[:, 0], later_futures))

    def order(self, policy: type[Policy]) -> None:
        for stage in policy.stages():
            self.book.book(self.year, *stage.orders(self.fleet()))
            self.deliver()

    def deliver(self) -> None:
        futures, rows, kva = self.book.deliver(self.year)
        self._install(futures, rows, UPGRADE, kva, self.remit.price(rows, kva))

    def run_year(self, *, failures: bool = True) -> None:
        futures, year, terms = self.futures, self.year, self.remit.terms
        self.ageing_years, risk = (
            futures.ageing_years[year].astype(float),
            futures.risk[year].copy(),
        )
        peak_kva, new = self._peak_kva(year + 1), np.nonzero(self.is_new)
        option, larger = futures.option_of(new[1], self.rating_kva[new])
        ageing = futures.option_ageing_years[year, *new, option]
        # A size past those simulated ages like the largest, or normally if its load is light.
        light = larger & (peak_kva[new] <= _SAFE_PU * self.rating_kva[new])
        self.ageing_years[new] = np.where(light, np.minimum(ageing, 1), ageing)
        self.breaches = futures.breaches[year].copy()
        within = larger & (peak_kva[new] <= self.rating_kva[new])
        self.breaches[new] = futures.option_breaches[year, *new, option] * ~within
        before = futures.hazard(self.age_years[new], self.service_years[new], new)
        self.age_years = self.age_years + self.ageing_years
        self.service_years = self.service_years + 1
        after = futures.hazard(self.age_years[new], self.service_years[new], new)
        risk[new] = failure_probability(np.maximum(after - before, 0))
        self.losses.append(
            [risk.sum(axis=1), risk @ terms.failure_cost, np.count_nonzero(self.breaches, axis=1)]
        )
        if failures:
            failed = np.nonzero(futures.luck[year] < risk)
            self.book.drop(*failed)
            kva = size_to_carry(futures.scenario, self.rating_kva[failed], peak_kva[failed])
            self._install(failed[0], failed[1], FAILURE, kva, terms.failure_cost[failed[1]])
        self.year += 1

    def _peak_kva(self, before_year: int) -> np.ndarray:
        return self.futures.peak_load_pu[before_year] * self.remit.first_kva

    def _install(
        self, futures: np.ndarray, rows: np.ndarray, kind: int, kva: np.ndarray, cost: np.ndarray
    ) -> None:
        at = futures, rows
        columns = futures, self.year, rows, kind, self.rating_kva[at], kva, cost
        self.events.append(np.column_stack(np.broadcast_arrays(*columns)))
        self.rating_kva[at], self.is_new[at] = kva, True
        self.age_years[at] = self.service_years[at] = self.ageing_years[at] = 0
        self.breaches[at] = 0

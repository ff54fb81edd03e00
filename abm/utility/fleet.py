"""A utility's year, and what it knows when it decides.

`Operations` states the year once. The engine feeds it a model's live hours, and `policies` feeds it
stored futures, so a policy that was tuned on those does the very same as an agent.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from abm.errors import RuleError
from abm.kernels.streams import first_uniforms, purpose_key
from abm.physics.failure import failure_probability
from abm.scenario import Scenario
from abm.utility.actions import Action, Orders
from abm.utility.basis import PlanningBasis
from abm.utility.capacity import OrderBook
from abm.utility.events import EVENT, FAILURE, RUNNING_COST, YearlyLosses
from abm.utility.sizing import size_to_carry

# The columns of `Realization.measured`: each transformer in the measured year.
MEASURED = (
    "age_years",
    "ageing_years",
    "peak_load_pu",
    "evs",
    "heat_pumps",
    "homes_without_ev",
    "homes_without_heat_pump",
    "breaches",
)
TECHNOLOGIES = ("ev", "heat_pump")


@dataclass(frozen=True, kw_only=True, eq=False)
class Fleet:
    """The transformers in service, as the utility sees them at the start of a year.

    `Utility.fleet()` returns one. It holds nothing of the year to come. Arrays have shape
    (futures, transformers) unless noted. An agent lives in one future, so it reads row 0; there
    are more when a ready-made policy is being tuned.

    Attributes:
        year: The calendar year that is about to run.
        settings: The scenario.
        rating_kva: The rating of the unit now in service.
        age_years: Its thermal age.
        service_years: Its calendar age.
        ageing_years: How much it aged last year; 0 if it has gone in since.
        breaches: The limits that it passed last year, as in `Realization.breaches`; likewise 0.
        is_new: Whether it was put in during the study.
        peak_kva: Last year's peak load at its place; at first, the measured year's.
        measured_peak_kva: The measured year's peak there.
        new_devices: The `"ev"` and `"heat_pump"` devices that its homes have added in the study.
        homes_without: Its occupied homes that still lack each of those two.
        share_gained: The share of the feeder's meters that has added each, shape (futures, 1).
        book: The orders on their way, and what is left of the limits. Its members are for the
            built-in policies, and may change.
        hazard: A function from thermal and calendar ages to cumulative hazards.
    """

    year: int
    settings: Scenario
    rating_kva: np.ndarray
    age_years: np.ndarray
    service_years: np.ndarray
    ageing_years: np.ndarray
    breaches: np.ndarray
    is_new: np.ndarray
    peak_kva: np.ndarray
    measured_peak_kva: np.ndarray
    new_devices: dict[str, np.ndarray]
    homes_without: dict[str, np.ndarray]
    share_gained: dict[str, np.ndarray]
    book: OrderBook
    hazard: Callable[[np.ndarray, np.ndarray], np.ndarray]

    @property
    def years_done(self) -> int:
        """How many years of the study have run."""
        return self.year - self.settings.start_year

    @property
    def peak_load_pu(self) -> np.ndarray:
        """Last year's peak over the rating of the unit now in service."""
        return self.peak_kva / self.rating_kva

    @property
    def failure_cost(self) -> np.ndarray:
        """The dollars that a failure would cost, shape (transformers,)."""
        return self.book.basis.costs.failure_cost.copy()

    def risk(self, years: float) -> np.ndarray:
        """Return each unit's chance of failing within `years`, if it keeps ageing as it did."""
        later = self.hazard(self.age_years + years * self.ageing_years, self.service_years + years)
        return risk_between(self.hazard(self.age_years, self.service_years), later)


class Readings(NamedTuple):
    """What the meters show of each site at the start of a year. The fields are as in `Fleet`."""

    peak_kva: np.ndarray
    measured_peak_kva: np.ndarray
    new_devices: dict[str, np.ndarray]
    homes_without: dict[str, np.ndarray]
    share_gained: dict[str, np.ndarray]


class YearOutcome(NamedTuple):
    """What a year's hours did to the units in service. `risk` is the chance of failing in it."""

    ageing_years: np.ndarray
    breaches: np.ndarray
    risk: np.ndarray


class Operations(ABC):
    """A utility's fleet through the years. Arrays are [future, transformer].

    A year is `begin_year`, any calls of `place`, the hours, `draw_failures` and `replace_failed`.
    A subclass holds each unit's rating and thermal age, and says what the hours did to it.

    Attributes:
        year: The year under way, or else the coming one.
        last: The outcome of the last hours that ran, or at first of the measured year. It is 0
            for a unit that has gone in since.
        service_years: Each unit's calendar age.
        is_new: Whether it was put in during the study.
        failing: Whether the unit at each site failed in the last hours that ran.
        has_failed: Whether any unit has failed at the site.
        in_force: For each action, where it has been carried out on the unit now in service.
    """

    def __init__(
        self, scenario: Scenario, basis: PlanningBasis, measured: Mapping[str, np.ndarray]
    ) -> None:
        shape = measured["ageing_years"].shape
        self.scenario, self.basis, self.year = scenario, basis, 0
        self.book = OrderBook(basis, futures=shape[0])
        self.last = YearOutcome(
            measured["ageing_years"].astype(float),
            measured["breaches"].astype(np.uint8),
            np.zeros(shape),
        )
        self.service_years = np.zeros(shape) + basis.transformers["service_years"].to_numpy(float)
        self.is_new, self.failing, self.has_failed = np.zeros((3, *shape), bool)
        self._events, self._futures_of_events = [np.zeros(0, EVENT)], [np.zeros(0, int)]
        self.in_force: dict[Action, np.ndarray] = {}
        self._losses: list[YearlyLosses] = []

    def begin_year(self) -> None:
        """Carry out the orders that fall due this year."""
        self._deliver()

    def place(self, orders: Orders) -> None:
        """Place orders, which must fit. Those with no lead time are carried out at once."""
        if not len(orders.rows):
            return
        self.book.book(orders, due=self.year + orders.action.lead_years(self.basis))
        if self.book.overdrawn().any():
            raise RuleError(f"A policy's {orders.action.name} orders are past the plan's limits.")
        self._deliver()

    def draw_failures(self) -> None:
        """Age the units by the hours that have run, enter the year's costs, and see which fail."""
        self.last = _, breaches, risk = self.age_units()
        failure_dollars = risk @ self.basis.costs.failure_cost
        self._losses.append(
            YearlyLosses(risk.sum(axis=1), failure_dollars, np.count_nonzero(breaches, axis=1))
        )
        for action, where in self.in_force.items():
            dollars = action.yearly_cost(self) * where
            if dollars.any():
                at = futures, rows = np.nonzero(dollars)
                self._record(RUNNING_COST, futures, rows, self.rating_kva()[at], dollars[at])
        self.failing = self.failure_draws() < risk
        self.has_failed |= self.failing

    def replace_failed(self) -> None:
        """Replace the failed units, outside the limits on crews and money, and end the year."""
        self.service_years, self.year = self.service_years + 1, self.year + 1
        futures, rows = np.nonzero(self.failing)
        if len(rows):
            self.book.cancel(futures, rows)
            kva, dollars = self.emergency_kva(futures, rows), self.basis.costs.failure_cost[rows]
            self._record(FAILURE, futures, rows, kva, dollars, years_ago=1)
            self.install(futures, rows, kva)

    def install(self, futures: np.ndarray, rows: np.ndarray, kva: np.ndarray) -> None:
        """Put in new units, with no thermal or calendar age. That ends any action there."""
        at = futures, rows
        for where in self.in_force.values():
            where[at] = False
        self.renew_units(futures, rows, kva)
        self.service_years[at] = self.last.ageing_years[at] = self.last.breaches[at] = 0
        self.is_new[at] = True

    def emergency_kva(self, futures: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Choose the sizes that replace failed units."""
        at = futures, rows
        return size_to_carry(self.scenario, self.rating_kva()[at], self.readings().peak_kva[at])

    def fleet(self) -> Fleet:
        """Return all that the utility knows now. Its arrays change with the next order."""
        return Fleet(
            year=self.scenario.start_year + self.year,
            settings=self.scenario,
            rating_kva=self.rating_kva(),
            age_years=self.age_years(),
            service_years=self.service_years,
            ageing_years=self.last.ageing_years,
            breaches=self.last.breaches,
            is_new=self.is_new,
            **self.readings()._asdict(),
            book=self.book,
            hazard=self.hazard,
        )

    def events(self) -> list[np.ndarray]:
        """Return each future's events so far, as `EVENT` records in the order of time."""
        futures = np.concatenate(self._futures_of_events)
        order = np.argsort(futures, kind="stable")
        starts = np.searchsorted(futures[order], np.arange(1, len(self.is_new)))
        return np.split(np.concatenate(self._events)[order], starts)

    def losses(self) -> list[YearlyLosses]:
        """Return each future's losses in the years so far."""
        return [YearlyLosses(*own) for own in np.transpose(self._losses, (2, 1, 0))]

    @abstractmethod
    def rating_kva(self) -> np.ndarray:
        """Return the rating of each unit in service. Change it with `install` or `rerate`."""

    @abstractmethod
    def age_years(self) -> np.ndarray:
        """Return the thermal age of each unit in service."""

    @abstractmethod
    def readings(self) -> Readings:
        """Return what the meters have shown up to now."""

    @abstractmethod
    def hazard(self, age_years: np.ndarray, service_years: np.ndarray) -> np.ndarray:
        """Return each unit's cumulative hazard at these thermal and calendar ages."""

    @abstractmethod
    def age_units(self) -> YearOutcome:
        """Bring the thermal ages up to the end of this year's hours, and say what those did."""

    @abstractmethod
    def failure_draws(self) -> np.ndarray:
        """Return this year's `draw_for_failures`."""

    @abstractmethod
    def renew_units(self, futures: np.ndarray, rows: np.ndarray, kva: np.ndarray) -> None:
        """Give these sites the rating `kva`, and no thermal age."""

    @abstractmethod
    def rerate(self, futures: np.ndarray, rows: np.ndarray, kva: np.ndarray) -> None:
        """Give the units in service another rating, and leave them their ages."""

    def _deliver(self) -> None:
        for orders in self.book.deliver(self.year):
            futures, rows, kva, action = orders
            self._record(action.kind, futures, rows, kva, action.price(self.basis, rows, kva))
            action.carry_out(self, orders)
            self.in_force.setdefault(action, np.zeros_like(self.is_new))[futures, rows] = True

    def _record(
        self,
        kind: int,
        futures: np.ndarray,
        rows: np.ndarray,
        new_kva: np.ndarray,
        dollars: np.ndarray,
        years_ago: int = 0,
    ) -> None:
        events = np.empty(len(rows), EVENT)
        events["year"], events["row"], events["kind"] = self.year - years_ago, rows, kind
        events["kva"], events["new_kva"] = self.rating_kva()[futures, rows], new_kva
        events["cost"] = dollars
        self._events.append(events)
        self._futures_of_events.append(futures)


def risk_between(hazard_before: np.ndarray, hazard_after: np.ndarray) -> np.ndarray:
    """Return the chance that a working unit fails while its cumulative hazard grows so much."""
    return failure_probability(np.maximum(hazard_after - hazard_before, 0))


def draw_for_failures(run_key: int, site_keys: np.ndarray, year: int) -> np.ndarray:
    """Draw a number for each site. Its unit fails if that is under its risk, in any policy."""
    return first_uniforms(run_key, purpose_key("failure"), site_keys, year)

"""Rules that upgrade on what a utility has seen so far. Each lane has its own settings."""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from abm.planning.policies.fleet import ORIGINAL, Fleet
from abm.scenario.terms import Terms

_RESTS = (1, 2, 4, 7)


@dataclass(frozen=True, eq=False)
class Rule(ABC):
    """Upgrade the units whose score passes `threshold`, highest first.

    A rule does nothing in the last `rest_years`, in which the study would count an upgrade's cost
    and little of its benefit. The plan knows when the study ends, so the rules may too.
    """

    threshold: np.ndarray
    rest_years: np.ndarray
    years_ahead: np.ndarray

    name: ClassVar[str]

    @abstractmethod
    def score(self, fleet: Fleet, seen: int) -> np.ndarray:
        """[lane, transformer], from what was known at the end of year `seen`."""

    @abstractmethod
    def least_option(self, fleet: Fleet) -> np.ndarray:
        """The smallest size that would count as an upgrade, [lane, transformer]."""

    @abstractmethod
    def trigger(self) -> str:
        """The first lane's settings, in words."""

    @classmethod
    @abstractmethod
    def coarse(cls, terms: Terms) -> Self:
        """The settings to try first."""

    @abstractmethod
    def fine(self) -> Self:
        """Settings around the first lane's, itself included."""

    @classmethod
    def grid(cls, thresholds: Iterable, rests: Iterable = (2,), ahead: Iterable = (0,)) -> Self:
        return cls(*map(np.array, zip(*itertools.product(thresholds, rests, ahead), strict=True)))

    def lane(self, index: int, copies: int = 1) -> Self:
        return type(self)(*(np.repeat(values[index], copies) for values in vars(self).values()))

    def describe(self, terms: Terms) -> str:
        if np.isinf(self.threshold[0]):
            return "never upgrade"
        return f"until {terms.years[-1] - self.rest_years[0]}, upgrade once {self.trigger()}"


class PeakRule(Rule):
    """Last year's peak load, over the rating."""

    name = "peak rule"

    def score(self, fleet: Fleet, seen: int) -> np.ndarray:
        return fleet.peak_load_pu(seen)

    def least_option(self, fleet: Fleet) -> np.ndarray:
        return fleet.option + 1

    def trigger(self) -> str:
        return f"a year's peak has passed {100 * self.threshold[0]:.0f} % of the rating"

    @classmethod
    def coarse(cls, terms: Terms) -> Self:
        return cls.grid([np.inf, 6, 5, 4.5, *np.arange(4, 0.3, -0.25)])

    def fine(self) -> Self:
        return self.grid(self.threshold[0] + np.linspace(0.2, -0.2, 9), _RESTS)


class AgeingRule(Rule):
    """The expected cost of failure in `years_ahead`, from the ageing so far and last year's."""

    name = "ageing rule"

    def score(self, fleet: Fleet, seen: int) -> np.ndarray:
        return fleet.outlook(seen, self.years_ahead) * fleet.catalogue.terms.failure_cost

    def least_option(self, fleet: Fleet) -> np.ndarray:
        # An old unit may only need renewing.
        return fleet.option + (fleet.installed != ORIGINAL)

    def trigger(self) -> str:
        dollars = self.threshold[0]
        amount = f"{dollars:,.0f}" if dollars >= 10 else f"{dollars:.2g}"
        return (
            f"last year's ageing, kept up for {self.years_ahead[0]} years, "
            f"would risk ${amount} in failure cost"
        )

    @classmethod
    def coarse(cls, terms: Terms) -> Self:
        # Ageing is so steep in load that an early warning is a very small risk.
        shares = np.r_[0.8, 0.4, 0.2, 0.1, 0.05, 0.02, 5e-3, np.logspace(-3, -9, 7)]
        return cls.grid([np.inf, *np.median(terms.failure_cost) * shares], ahead=(3, 10, 30))

    def fine(self) -> Self:
        around = [4, 2, 1.5, 1.2, 1, 1 / 1.2, 1 / 1.5, 1 / 2, 1 / 4]
        return self.grid(self.threshold[0] * np.array(around), _RESTS, self.years_ahead[:1])

"""One future, a year at a time, as the numbers that the pictures show."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from abm.agents import Meter
from abm.agents.machinery.rule_errors import blaming_rules
from abm.dashboard.subject import Subject
from abm.engine import adoption, collector
from abm.model import FeederModel
from abm.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Frame:
    """The feeder at the end of a year. Tables are by year, from the one before the start.

    Attributes:
        shares, targets: of meters, a column a technology. Targets run to the last year.
        failures: the sum of the units' failure probabilities.
        owned: [meter, technology].
        hot_spot_c, failure_probability: a value a transformer.
        unserved_kwh: energy that drivers did not get this year.
    """

    scenario: Scenario
    shares: pd.DataFrame
    targets: pd.DataFrame
    failures: pd.Series
    owned: np.ndarray
    hot_spot_c: np.ndarray
    failure_probability: np.ndarray
    unserved_kwh: float

    @property
    def year(self) -> int:
        return int(self.shares.index[-1])


@dataclass(frozen=True, eq=False)
class Week:
    """The seven days around one transformer's hottest hour of a year.

    `faithful` is false if the rules did not repeat themselves when the year was run again.
    """

    row: int
    hours: pd.DataFrame
    batteries: pd.DataFrame
    rating_kw: float
    faithful: bool


class _AdoptsNothing(Meter):
    def can_adopt(self, technology: str) -> bool:
        return False


class Playback:
    """Steps one model, and gives each year's `Frame` and any transformer's `Week`.

    Hours are recorded on a twin of the model, so that looking changes no result.
    """

    def __init__(self, subject: Subject, scenario: Scenario) -> None:
        self.subject, self.scenario = subject, scenario
        self.model = subject.model(scenario)
        self.years_done = 0
        self._twin: FeederModel | None = None
        self._technologies = list(self.model.device_types)
        self._shares = [self._owned().mean(axis=0)]
        self._failures = [0.0]
        self._targets = self._target_shares()

    def step(self) -> None:
        self.model.step()
        self.years_done += 1
        recorded = self.model.datacollector.model_vars
        self._shares.append([recorded[f"{name}_share"][-1] for name in self._technologies])
        self._failures.append(self.model.failure_probabilities().sum())

    def frame(self) -> Frame:
        years = self._targets.index[: self.years_done + 1]
        return Frame(
            scenario=self.scenario,
            shares=pd.DataFrame(np.array(self._shares), years, self._technologies),
            targets=self._targets,
            failures=pd.Series(self._failures, years),
            owned=self._owned(),
            hot_spot_c=collector.unit_values("peak_hot_spot_c", self.model),
            failure_probability=self.model.failure_probabilities(),
            unserved_kwh=(self.model.datacollector.model_vars["ev_unserved_kwh"] or [0.0])[-1],
        )

    def week(self, row: int) -> Week:
        """Before the first step, this is the week of the measured load alone."""
        if self.years_done:
            twin = self._twin_a_year_behind()
        else:
            twin = self.subject.model(self.scenario, _AdoptsNothing)
        unit = twin.transformers[row]
        unit.record_hours()
        twin.step()
        del twin.recorded[unit]
        hours, batteries, unit.hours, unit.batteries = unit.hours, unit.batteries, None, None
        assert hours is not None and batteries is not None
        hottest_day = int(hours["hot_spot_c"].to_numpy().argmax()) // 24
        first_day = min(max(hottest_day - 3, 0), twin.days - 7)
        week = slice(24 * first_day, 24 * (first_day + 7))
        shown_c = self.model.transformers[row].peak_hot_spot_c
        return Week(
            row=row,
            hours=hours.iloc[week],
            batteries=batteries.iloc[week],
            rating_kw=unit.rating_kva * twin.prepared.power_factor,
            faithful=not self.years_done or abs(unit.peak_hot_spot_c - shown_c) < 0.5,
        )

    def _twin_a_year_behind(self) -> FeederModel:
        if self._twin is None or self._twin.year >= self.model.year:
            self._twin = self.subject.model(self.scenario)
        while self._twin.year < self.model.year - 1:
            self._twin.step()
        return self._twin

    def _owned(self) -> np.ndarray:
        owned = [[name in m.owned for name in self._technologies] for m in self.model.meters]
        return np.array(owned, bool).reshape(-1, len(self._technologies))

    def _target_shares(self) -> pd.DataFrame:
        """The feeder gains the curve's growth on top of its own starting share."""
        years = [self.model.year, *self.scenario.calendar_years]
        with blaming_rules(self.model):
            curves = pd.DataFrame(
                {
                    name: [adoption.target_share(self.model, name, year) for year in years]
                    for name in self._technologies
                },
                index=years,
            )
        return (curves - curves.iloc[0] + self._shares[0]).clip(0, 1)

"""When, where and how much drivers charge."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from abm.agents import EVDriver, Transformer
from abm.scenario.rules import (
    AwaySettings,
    HotSpotControlSettings,
    StaggeredSettings,
    TimeOfUseSettings,
    WinterRangeSettings,
)

if TYPE_CHECKING:
    from abm.model import FeederModel


class Nightly(EVDriver):
    """A driver who plugs in every night, however full the battery is. Set `rules.nightly`."""

    charge_threshold = 1.0


class Away(EVDriver):
    """A driver who takes some charges at work or at a public charger, off this feeder.

    Each charge is taken elsewhere with the chance `rules.away.share` (0 to 1).
    """

    def home_share(self, arrival_hour: np.ndarray) -> ArrayLike:
        away = self.settings.rules.away or AwaySettings()
        at_home = self.uniform("charge away", len(arrival_hour)) >= away.share
        return np.where(at_home, super().home_share(arrival_hour), 0.0)


class WinterRange(EVDriver):
    """A driver whose car takes more energy for a mile on a cold day.

    For each degree that the day's mean is under `rules.winter_range.mild_c`, the car loses the
    share `loss_per_k` of its range, up to `max_loss`.
    """

    def driving_kwh(self, miles: np.ndarray) -> np.ndarray:
        return super().driving_kwh(miles) / self.model.once(range_left)


def range_left(model: FeederModel) -> np.ndarray:
    """Each day's range, as a share of that on a mild day."""
    winter = model.settings.rules.winter_range or WinterRangeSettings()
    cold_k = winter.mild_c - model.air_c.reshape(-1, 24).mean(axis=1)
    return 1 - np.clip(winter.loss_per_k * cold_k, 0, winter.max_loss)


class TimeOfUse(EVDriver):
    """A driver whose timer holds each charge until the cheap hours of `rules.time_of_use`."""

    @cached_property
    def has_timer(self) -> bool:
        """Whether this driver uses a timer. It is drawn once, and kept."""
        tariff = self.settings.rules.time_of_use or TimeOfUseSettings()
        return self.uniform("timer", yearly=False) < tariff.share

    def start_hour(self, arrival_hour: np.ndarray) -> np.ndarray:
        ready = super().start_hour(arrival_hour)
        if not self.has_timer:
            return ready
        tariff = self.settings.rules.time_of_use or TimeOfUseSettings()
        dear_hours = (tariff.start_hour - tariff.end_hour) % 24
        day = np.floor((ready - tariff.end_hour) / 24)  # on which the cheap hours last ended
        return np.maximum(ready, 24 * day + (tariff.end_hour + dear_hours))


class Staggered(EVDriver):
    """A driver whose charger waits for a time of its own, so that few start together.

    The delay is up to `rules.staggered.spread_hours`. It follows the timer of `TimeOfUse`, or else
    the arrival home.
    """

    @cached_property
    def delay_hours(self) -> float:
        """This charger's delay. It is drawn once, and kept."""
        staggered = self.settings.rules.staggered or StaggeredSettings()
        return staggered.spread_hours * self.uniform("stagger", yearly=False)

    def start_hour(self, arrival_hour: np.ndarray) -> np.ndarray:
        return np.add(super().start_hour(arrival_hour), self.delay_hours)


class HotSpotControl(Transformer):
    """A transformer that slows the chargers below it as its hot spot rises.

    Their power falls in a straight line from full at `rules.hot_spot_control.start_c` to
    `min_share` at `stop_c`. They catch up until the cars leave, and the rest is unserved energy.
    """

    def charging_share(self, hot_spot_c: np.ndarray) -> ArrayLike:
        control = self.settings.rules.hot_spot_control or HotSpotControlSettings()
        share = np.interp(hot_spot_c, (control.start_c, control.stop_c), (1.0, control.min_share))
        return np.minimum(share, super().charging_share(hot_spot_c))

"""Anything that a meter can adopt."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from abm.agents.machinery import DeviceBase, built_in
from abm.kernels.streams import drawn_rank
from abm.physics.adoption import logistic_share
from abm.scenario.outlooks import outlook

if TYPE_CHECKING:
    from abm import FeederModel


@built_in
class Device(DeviceBase):
    """A load that homes adopt along a curve. Subclass it to add a new kind.

    Attributes:
        technology: The name of the kind. A column `has_<technology>` in `meters.csv` marks the
            meters that have one already.
        share_now: The curve's share of meters in `adoption.base_year`, 0 to 1. It sets how steep
            the curve is, and puts no device on the feeder: only the curve's growth does.
        midpoint_year: The year in which the curve reaches half of `max_share`.
        max_share: The share at which the curve levels off.
        meter: The meter that owns it.
        transformer: The transformer that serves that meter.
        installed_year: The year in which it was adopted.

    Example:
        ```python
        class HotTub(abm.Device):
            technology, share_now, midpoint_year = "hot_tub", 0.02, 2045

            def hourly_kw(self):
                return np.where(self.model.timestamps.hour == 20, 4.0, 0.2)
        ```
    """

    technology: ClassVar[str]
    share_now: ClassVar[float]
    midpoint_year: ClassVar[float]
    max_share: ClassVar[float] = 1.0

    @classmethod
    def curve(cls, model: FeederModel) -> Any:
        """Return the object that holds `share_now`, `midpoint_year` and `max_share`.

        By default that is the class itself. Override this to take them from `model.settings`.
        """
        return cls

    @classmethod
    def target_share(cls, model: FeederModel, year: int) -> float:
        """Return the adoption curve's share of all meters in a calendar year, 0 to 1.

        Each year the feeder gains as many adopters as this share has grown by. Under a fit from
        `abm.fit_adoption`, it is the curve that this realization drew.
        """
        if fitted := outlook(model.settings, cls.technology):
            return fitted.share_in(year, drawn_rank(model.run_key, cls.technology))
        base_year = model.settings.adoption.base_year
        return logistic_share(year, base_year=base_year, **cls.curve_values(model))

    def hourly_kw(self) -> np.ndarray:
        """Return this year's load in kW, shape (hours,). Generation is negative."""
        return np.zeros(self.model.hours)

    def substep(self, hour: int) -> None:
        """Set `load_kw` for one hour of the year, from 0. By default it follows `hourly_kw`."""
        self.load_kw = self._profile_kw[hour]

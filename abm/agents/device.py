"""Anything that a meter can adopt."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from abm.agents.machinery.base import FeederAgent
from abm.agents.machinery.overrides import built_in
from abm.physics.adoption import logistic_share
from abm.physics.streams import purpose_key, stream_key

if TYPE_CHECKING:
    from abm.agents.meter import Meter
    from abm.agents.transformer import Transformer
    from abm.model import FeederModel


class Device(FeederAgent):
    """For a new kind, set `technology` and its curve, and write `hourly_kw`.

    A `has_<technology>` column in `meters.csv` marks the meters that have one already.
    """

    technology: ClassVar[str]
    share_now: ClassVar[float]
    midpoint_year: ClassVar[float]
    max_share: ClassVar[float] = 1.0
    _profile_kw: list[float]

    def __init__(self, meter: Meter) -> None:
        super().__init__(meter.model)
        self.meter = meter
        self.transformer: Transformer = meter.transformer
        self.node = meter.node
        self.installed_year = meter.model.year
        # A home's second device of a kind must not repeat the draws of its first.
        count = meter._count(self.technology, +1)
        self.stream_id = stream_key(meter.stream_id, purpose_key(self.technology), count, 0)
        meter.devices.append(self)

    def __repr__(self) -> str:
        return f"the {self.technology} of {self.meter!r}"

    @property
    def attributes(self) -> dict[str, Any]:
        return self.meter.attributes

    @classmethod
    def curve(cls, model: FeederModel) -> Any:
        """Whatever holds this technology's `share_now`, `midpoint_year` and `max_share`."""
        return cls

    @classmethod
    def curve_values(cls, model: FeederModel) -> dict[str, float]:
        """Those three, with any that the class sets in its body taking precedence."""
        curve, own = cls.curve(model), model.class_attributes(cls)
        names = ("share_now", "midpoint_year", "max_share")
        return {name: getattr(cls if name in own else curve, name) for name in names}

    @classmethod
    def target_share(cls, model: FeederModel, year: int) -> float:
        """The adoption curve. Each year the feeder gains this share's growth, of all meters."""
        base_year = model.settings.adoption.base_year
        return logistic_share(year, base_year=base_year, **cls.curve_values(model))

    @built_in
    def hourly_kw(self) -> np.ndarray:
        """This year's load, a value an hour. Generation is negative."""
        return np.zeros(self.model.hours)

    @built_in
    def substep(self, hour: int) -> None:
        """One hour: set `load_kw`."""
        self.load_kw = self._profile_kw[hour]

    def remove(self) -> None:
        """Take the device out of its home and out of the model."""
        if self in self.meter.devices:
            self.meter.devices.remove(self)
            self.meter._count(self.technology, -1)
            if self._table is not None:
                self._table.remove(self)
        super().remove()

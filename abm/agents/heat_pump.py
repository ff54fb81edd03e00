"""A heat pump, whose load follows the weather."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from abm.agents.device import Device
from abm.agents.machinery import Number, built_in
from abm.kernels.streams import weibull_quantile
from abm.physics import heat_pump

if TYPE_CHECKING:
    from abm import FeederModel, Meter


@built_in
class HeatPump(Device):
    """It works harder the further the air is from the set point, up to its full power.

    Attributes:
        size_btu_h: The heat that it gives at full output, in BTU an hour.
    """

    technology = "heat_pump"
    size_btu_h = Number(low=0)

    def __init__(self, meter: Meter) -> None:
        super().__init__(meter)
        self.model.pump_table.add(self, size_btu_h=self.choose_size_btu_h())

    @classmethod
    def curve(cls, model: FeederModel) -> Any:
        """Take the adoption curve from the scenario's `heat_pump` table."""
        return model.settings.heat_pump

    def choose_size_btu_h(self) -> float:
        """Return the size to install, in BTU/h: the smallest on sale, plus a Weibull draw."""
        pump = self.settings.heat_pump
        draw = self.uniform("size", yearly=False)
        extra = weibull_quantile(draw, float(pump.size_scale_btu_h), 1 / pump.size_shape)
        return pump.size_min_btu_h + extra

    @property
    def peak_kw(self) -> float:
        """Its electric power at full output. Setting it changes `size_btu_h` to match."""
        return self.size_btu_h * self.model.prepared.heat_pump_kw_per_btu_h

    @peak_kw.setter
    def peak_kw(self, kw: float) -> None:
        self.size_btu_h = kw / self.model.prepared.heat_pump_kw_per_btu_h

    def hourly_kw(self) -> np.ndarray:
        """Return this year's load in kW, shape (hours,), from the air temperature."""
        return self.peak_kw * self.model.once(_duty)


def _duty(model: FeederModel) -> np.ndarray:
    pump = model.settings.heat_pump
    return heat_pump.duty(model.air_c, pump.setpoint_c, pump.full_load_delta_k)

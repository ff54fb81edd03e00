"""A heat pump, whose load follows the weather."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from abm.agents.device import Device
from abm.agents.machinery.overrides import BuiltInProperty, built_in
from abm.agents.machinery.state import Column
from abm.physics import heat_pump
from abm.physics.streams import weibull_quantile

if TYPE_CHECKING:
    from abm.agents.meter import Meter
    from abm.model import FeederModel


class HeatPump(Device):
    """Its one attribute is `size_btu_h`, the heat that it gives at full output."""

    technology = "heat_pump"
    size_btu_h = Column(low=0)

    def __init__(self, meter: Meter) -> None:
        super().__init__(meter)
        self.model.pump_table.add(self, (self.choose_size_btu_h(),))

    @classmethod
    def curve(cls, model: FeederModel) -> Any:
        return model.settings.heat_pump

    def choose_size_btu_h(self) -> float:
        pump = self.settings.heat_pump
        draw = self.uniform("size", yearly=False)
        extra = weibull_quantile(draw, float(pump.size_scale_btu_h), 1 / pump.size_shape)
        return pump.size_min_btu_h + extra

    def _peak_kw(self) -> float:
        return self.size_btu_h * self.model.prepared.heat_pump_kw_per_btu_h

    def _set_peak_kw(self, kw: float) -> None:
        self.size_btu_h = kw / self.model.prepared.heat_pump_kw_per_btu_h

    peak_kw = BuiltInProperty(_peak_kw, _set_peak_kw, doc="Electric power at full output.")

    @built_in
    def hourly_kw(self) -> np.ndarray:
        pump = self.settings.heat_pump
        duty = heat_pump.duty(self.model.air_c, pump.setpoint_c, pump.full_load_delta_k)
        return self.peak_kw * duty

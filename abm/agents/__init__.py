"""The Mesa agents. Subclass one, override a method, and pass the class in `agents=[...]`."""

from abm.agents.device import Device
from abm.agents.ev_driver import EVDriver
from abm.agents.heat_pump import HeatPump
from abm.agents.machinery.overrides import same_every_year
from abm.agents.meter import Meter
from abm.agents.transformer import Transformer

__all__ = ["Device", "EVDriver", "HeatPump", "Meter", "Transformer", "same_every_year"]

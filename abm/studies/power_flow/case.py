"""An OpenDSS script, and where in its circuit to look once it is solved."""

from dataclasses import dataclass, field
from typing import NamedTuple

# Loads keep their power over any voltage that a feeder can hold.
CONSTANT_POWER = "model=1 status=fixed vminpu=0.4 vlowpu=0.3 vmaxpu=2"
SOLVE = ("set maxiterations=200", "set maxcontroliter=200", "solve")


class Customer(NamedTuple):
    """A load, the row of its transformer, and its rated kV to neutral and between live wires."""

    name: str
    row: int
    neutral_kv: float
    across_kv: float


class Bus(NamedTuple):
    name: str  # in the script
    label: str  # in the feeder
    phase_kv: float
    nodes: tuple[int, ...] = (1, 2, 3)  # the phases that the source reaches


class PrimaryLine(NamedTuple):
    """A primary line. `amps` is its rating in the script, or NaN."""

    name: str
    from_bus: str
    to_bus: str
    amps: float
    backwards: bool = False  # whether the script gives `to_bus` first
    real_per_amp: float = 1  # over 1 where three phases stand for fewer


@dataclass
class OpenDssCase:
    """Every command is one that we spelt: none runs a program, or names a file to write."""

    commands: list[str]
    assumptions: list[str]
    customers: list[Customer] = field(default_factory=list)
    buses: list[Bus] = field(default_factory=list)
    spans: list[PrimaryLine] = field(default_factory=list)
    unit_buses: list[str] = field(default_factory=list)  # each transformer's, by label


def power(kw: float, power_factor: float) -> str:
    kvar = kw * (1 / power_factor**2 - 1) ** 0.5
    return f"kw={kw:.8g} kvar={kvar:.8g} {CONSTANT_POWER}"

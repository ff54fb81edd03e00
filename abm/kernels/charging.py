"""An EV's battery and charger.

Hours count from the start of the simulated year. A charge is a row `[start_hour, meter_kwh]`.
One car's charges never overlap: a later one waits for the charger.
"""

from typing import Any, NamedTuple

import numpy as np

from abm.kernels.compiling import inlined, lean_kernel
from abm.kernels.elementary import f32, larger, smaller
from abm.kernels.lanes import NARROW, read, write

# Columns of a table of cars, named as EVDriver's attributes. The first five are only read.
CAR_COLUMNS = (
    "battery_kwh",
    "charger_kw",
    "miles_scale",
    "miles_per_kwh",
    "charge_threshold",
    "battery_level",
    "owed_kwh",
    "owed_from_hour",
    "home_kwh",
    "away_kwh",
    "unserved_kwh",
    "driven_kwh",
)
BATTERY, CHARGER, MILES_SCALE, MILES_PER_KWH, THRESHOLD = range(5)
LEVEL, OWED, OWED_FROM, HOME, AWAY, UNSERVED, DRIVEN = range(5, 12)

ROUNDING_KWH = 1e-9
_COUNTING = np.arange(NARROW, dtype=f32)

# A transformer's control curve is tabulated at these temperatures.
CONTROL_HOT_SPOTS_C = np.arange(-50.0, 251.0)
CONTROL_HOT_SPOTS_C.flags.writeable = False


class Habits(NamedTuple):
    """What all drivers have in common."""

    miles_shape: float
    plug_in_hour_mean: float
    plug_in_hour_sd: float
    charging_efficiency: float
    departure_hour: float


@inlined
def level_gain(meter_kwh: float, battery_kwh: float, efficiency: float) -> float:
    """How far energy from the meter raises the battery's level."""
    return meter_kwh * efficiency / battery_kwh


@inlined
def drive(level: float, used_kwh: float, battery_kwh: float) -> float:
    """The level after a trip. It stops at 0."""
    return larger(level - used_kwh / battery_kwh, 0.0)


@inlined
def beyond_kwh(level: float, used_kwh: float, battery_kwh: float) -> float:
    """What a trip needs beyond what the battery holds. It is charged on the way."""
    return larger(used_kwh - level * battery_kwh, 0.0)


@inlined
def refill_kwh(level: float, battery_kwh: float, efficiency: float) -> float:
    """What the meter supplies to fill the battery."""
    return (1 - level) * battery_kwh / efficiency


@inlined
def next_departure(hour: float, departure_hour: float) -> float:
    return 24 * (np.floor((hour - departure_hour) / 24) + 1) + departure_hour


@inlined
def deadline_hour(start_hour: float, end_hour: float, departure_hour: float) -> float:
    """A curtailed charge may catch up until the next departure, or its own uncurtailed end."""
    return larger(end_hour, next_departure(start_hour, departure_hour))


@inlined
def hours_plugged(hour: Any, start_hour: Any, stop_hour: Any) -> Any:
    """How much of one hour lies between start and stop. Part hours count in proportion."""
    return larger(smaller(hour + 1.0, stop_hour) - larger(hour, start_hour), 0.0)


@inlined
def charge_in_hour(
    hour: int, start_hour: float, stop_hour: float, owed_kwh: float, power_kw: float
) -> float:
    """kWh taken in one hour."""
    return smaller(owed_kwh, power_kw * hours_plugged(hour, start_hour, stop_hour))


@inlined
def allowed_share(curve: np.ndarray, hot_spot_c: float) -> float:
    """Read a control curve, with straight lines between its points."""
    place = smaller(larger(hot_spot_c - CONTROL_HOT_SPOTS_C[0], 0.0), len(curve) - 1.0)
    low = min(int(place), len(curve) - 2)
    return curve[low] + (curve[low + 1] - curve[low]) * (place - low)


@inlined
def owe(car: np.ndarray, start_hour: float, kwh: float, hours: int) -> None:
    """Carry what is left of a charge into the next year."""
    if kwh > 0:
        if car[OWED] == 0:
            car[OWED_FROM] = larger(start_hour - hours, 0.0)
        car[OWED] += kwh


@lean_kernel
def settle(cars: np.ndarray, efficiency: float) -> None:
    """Take out of the batteries what the meters still owe at the year's end."""
    for i in range(len(cars)):
        car = cars[i]
        car[LEVEL] -= level_gain(car[OWED], car[BATTERY], efficiency)


@lean_kernel
def add_charges(load_kw: np.ndarray, car: np.ndarray, charges: np.ndarray, hours: int) -> None:
    """Add one car's charges, at full power, to a load that is `stretches.padded`."""
    car[OWED], car[OWED_FROM], car[UNSERVED] = 0.0, 0.0, 0.0
    charger_kw, home_kwh, coming = car[CHARGER], 0.0, read(_COUNTING, 0, NARROW)
    for i in range(len(charges)):
        start_hour, kwh = charges[i, 0], charges[i, 1]
        end_hour = start_hour + kwh / charger_kw
        hour, stop_hour = int(smaller(start_hour, hours)), smaller(end_hour, hours)
        while hour < stop_hour:  # counting from `hour` keeps float32 exact enough
            plugged = hours_plugged(coming, start_hour - hour, stop_hour - hour)
            write(load_kw, hour, read(load_kw, hour, NARROW) + charger_kw * plugged)
            hour += NARROW
        if end_hour > hours:
            left_kwh = smaller((end_hour - hours) * charger_kw, kwh)
            owe(car, start_hour, left_kwh, hours)
            kwh -= left_kwh
        home_kwh += kwh
    car[HOME] = home_kwh

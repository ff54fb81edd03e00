"""Make a meter hourly, by a short way if nothing but its values sets it apart from the last.

Every meter is still checked: one in which there could be anything to repair or to report takes
all the steps.
"""

import numpy as np

from abm.reading.loads import registers, spill
from abm.reading.loads.hourly import Hourly, HourlyMaker
from abm.reading.loads.intake import LARGEST, NO_READING
from abm.reading.loads.series import Series
from abm.reading.tables.typed_cells import widened

_ALL_BUT_VALUES = ("time", "offset", "minutes", "channel", "flags")


class Shortcut:
    """Plain meters copy how the last of them to take all the steps was treated."""

    def __init__(self, series: Series, maker: HourlyMaker) -> None:
        self._series, self._maker = series, maker
        self._readings: np.ndarray = np.zeros(0, spill.READING)
        self._hourly: Hourly | None = None

    def of_readings(self, meter: str, file: str, readings: np.ndarray) -> Hourly | None:
        """Return a meter's hours, or None if it has none."""
        values = np.ascontiguousarray(readings["value"])
        if self._has_the_same_times(readings) and (hourly := self.of_values(values)):
            return hourly
        plain = readings.copy() if len(values) and is_plain(values) else None
        readings = self._series.settle(meter, file, readings)
        hourly = self._maker(meter, file, readings) if len(readings) else None
        if hourly and plain is not None and _fill_evenly(plain, hourly):
            self._readings, self._hourly = plain, hourly
        return hourly

    def of_values(self, values: np.ndarray, factor: float = 1) -> Hourly | None:
        """The same by the short way, or None if that is closed.

        The caller knows that meters with as many readings differ in nothing but their `values`.
        """
        if not (self._hourly and len(values) == len(self._readings) and is_plain(values)):
            return None
        first, minutes = self._hourly.first, self._hourly.minutes
        each = len(values) // len(minutes)
        self._maker.count_even(len(values), 60 // each)
        if each == 1 and factor == 1 and values.dtype.kind == "f":
            return Hourly(first, values, minutes, whole=True)
        energy_kwh = widened(values) * factor
        if self._readings["flags"][0] & spill.POWER:
            energy_kwh *= 60 // each / 60
        energy_kwh = sum(energy_kwh.reshape(-1, each).T, np.zeros(len(minutes)))
        return Hourly(first, energy_kwh, minutes, whole=True)

    def _has_the_same_times(self, readings: np.ndarray) -> bool:
        return all(np.array_equal(readings[f], self._readings[f]) for f in _ALL_BUT_VALUES)


def is_plain(values: np.ndarray) -> bool:
    """Whether there is no gap, no mark for one, no zero to catch up on, and no register."""
    low = values.min()  # NaN if there is a gap
    if not (low > max(NO_READING) and values.max() <= LARGEST and (low > 0 or values.all())):
        return False
    sizes = np.abs(values[: registers.GLANCE], dtype=float)
    return registers.rises_and_falls(sizes[1:] - sizes[:-1])


def _fill_evenly(readings: np.ndarray, hourly: Hourly) -> bool:
    """Whether readings of load alone are in order, and each hour is made of the same number."""
    minutes, flags = 60 * len(hourly.minutes) / len(readings), readings["flags"]
    return bool(
        len(readings) % len(hourly.minutes) == 0
        and (hourly.minutes == 60).all()
        and (np.diff(readings["time"]) == minutes).all()
        and np.isin(readings["minutes"], (0, minutes)).all()
        and not readings["channel"].any()
        and (flags == flags[0] & ~np.uint8(spill.NUMBERED | spill.EXTRA | spill.REGISTER)).all()
    )

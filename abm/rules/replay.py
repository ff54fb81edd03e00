"""Drivers who repeat the charges that real users were recorded to make."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

import numpy as np

from abm.agents import EVDriver, Meter
from abm.errors import InputError
from abm.scenario.rules import ReplaySettings

if TYPE_CHECKING:
    from abm.model import FeederModel

_YEAR_WEEKS = 54


class Record:
    """One user's charges, as a loop of whole weeks. Hours count from a Monday's midnight."""

    def __init__(self, hour: np.ndarray, meter_kwh: np.ndarray) -> None:
        self.weeks = int(np.ptp(hour) // 168) + 1
        hour = hour % (168 * self.weeks)
        order = np.lexsort((meter_kwh, hour))
        laps = np.arange(_YEAR_WEEKS // self.weeks + 2)
        self.hour = (hour[order] + 168 * self.weeks * laps[:, None]).ravel()
        self.meter_kwh = np.tile(meter_kwh[order], len(laps))

    def between(self, first_hour: int, hours: int) -> tuple[np.ndarray, np.ndarray]:
        first, last = self.hour.searchsorted((first_hour, first_hour + hours)).tolist()
        return self.hour[first:last] - first_hour, self.meter_kwh[first:last]


class Replay(EVDriver):
    """A driver who repeats one user of `rules.replay.file`, from a new week in every year."""

    records: ClassVar[list[Record]]
    charge_threshold = 1.0

    def __init__(self, meter: Meter) -> None:
        super().__init__(meter)
        self.record = self.records[int(self.uniform("record", yearly=False) * len(self.records))]
        # A car that starts full, and can hold every charge, takes just what was recorded.
        self.battery_kwh = max(self.battery_kwh, float(self.record.meter_kwh.max()))
        self.battery_level = 1.0

    def trips(self) -> tuple[np.ndarray, np.ndarray]:
        week = int(self.uniform("record week") * self.record.weeks)
        first_hour = 168 * week + 24 * self.model.once(first_weekday)
        arrival_hour, meter_kwh = self.record.between(first_hour, self.model.hours)
        return arrival_hour, meter_kwh * self.settings.ev.charging_efficiency


def first_weekday(model: FeederModel) -> int:
    return model.timestamps[0].weekday()


def read_records(settings: ReplaySettings) -> list[Record]:
    """The users with a long enough record, in the order of their ids."""
    from abm.reading.charge_log import read_charges  # late: the table readers are slow to import

    records = [
        Record(charges["hour"].to_numpy(), charges["kwh"].to_numpy())
        for _, charges in read_charges(settings).groupby("user")
        if np.ptp(charges["hour"]) >= 24 * settings.min_days
    ]
    if not records:
        raise InputError(
            f"{settings.file}: no user's charges span {settings.min_days} days. "
            "Give a longer record, or lower rules.replay.min_days."
        )
    return records

"""The weather years that a feeder may meet, and how its meters answer to them."""

from __future__ import annotations

import numpy as np

from abm.feeder.feeder import Feeder
from abm.kernels.streams import first_uniform, purpose_key
from abm.physics import base_load
from abm.reading.weather.record import WeatherRecord
from abm.scenario import Scenario


def varies(scenario: Scenario) -> bool:
    """Whether any year's air or base load can differ from the measured year's."""
    weather, pump = scenario.weather_years, scenario.heat_pump
    trends = weather.warming_k_per_decade, scenario.base_load.growth_per_year
    return any((weather.file, *trends, pump.displaces_heating, pump.displaces_cooling))


def drawn_index(run_key: int, year: int, count: int) -> int:
    """Which of a record's years is met. No feeder, scenario or policy has a part in the key."""
    return int(count * first_uniform(run_key, purpose_key("weather year"), 0, year))


class Climate:
    """Worked out once, and shared by all realizations. Without a record, it is the measured year.

    `air_c` is [weather year, hour], and `like_day` has the measured day for each of their days.
    """

    def __init__(
        self,
        feeder: Feeder,
        scenario: Scenario,
        measured_c: np.ndarray,
        record: WeatherRecord | None,
    ) -> None:
        dates, pump = feeder.timestamps[::24], scenario.heat_pump
        weekend = np.asarray(dates.day_of_week >= 5)
        self.years = record.years if record else ()
        self.air_c, self.like_day = measured_c[None], np.arange(len(dates))[None]
        if record:
            daily = scenario.daily_weather.model_dump()
            self.air_c = np.array([record.air_c(i, dates, **daily) for i in range(len(self.years))])
            scores = (base_load.unlikeness(air_c, measured_c, weekend) for air_c in self.air_c)
            self.like_day = np.array([base_load.pair_days(unlike) for unlike in scores])
        self.exports = bool(feeder.load_kw.min(initial=0) < 0)
        self.measured_k = base_load.degrees_k(measured_c)
        self.slopes = base_load.fit_slopes(feeder.load_kw, self.measured_k, weekend)
        heats = np.arange(base_load.CURVES) < base_load.HEATING_CURVES
        displaced = np.where(heats, pump.displaces_heating, pump.displaces_cooling)
        self.kept = (1 - displaced[:, None]).astype(np.float32)

    def change_k(self, air_c: np.ndarray, new_day: np.ndarray) -> np.ndarray:
        """The degrees that `air_c` adds to each measured day, by curve, then with a new pump."""
        by_day = base_load.degrees_k(air_c).reshape(base_load.CURVES, -1, 24)
        now = by_day.take(new_day, axis=1).reshape(self.measured_k.shape)
        return np.concatenate([now - self.measured_k, self.kept * now - self.measured_k])

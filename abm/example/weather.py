"""A made-up year of daily weather, like that of Burlington, Vermont."""

import numpy as np
import pandas as pd

from abm.example.recipe import recipe, stream, winter


def synthetic_weather(*, seed: int) -> tuple[pd.Timestamp, pd.DataFrame]:
    """Return the first day, and `tmin_c` and `tmax_c` for each of 365 days.

    Every year has two cold snaps and two heat waves, since those are what age a transformer.
    """
    climate, rng = recipe()["weather"], stream(seed, "weather")
    day = np.arange(365)
    season = winter(day)

    def seasonal(name: str) -> np.ndarray:
        return climate[name]["mean"] + climate[name]["winter_extra"] * season

    persistence = climate["anomaly_persistence"]
    anomaly = rng.standard_normal(len(day))
    for today in day[1:]:
        anomaly[today] *= np.sqrt(1 - persistence**2)
        anomaly[today] += persistence * anomaly[today - 1]
    mean_c = climate["mean_c"] - climate["seasonal_swing_k"] * season
    mean_c += seasonal("anomaly_sd_k") * anomaly
    for spell in climate["spells"]:
        weight = np.exp(-0.5 * ((day - rng.integers(*spell["days"])) / spell["width_days"]) ** 2)
        mean_c += weight * (rng.uniform(*spell["mean_c"]) - mean_c)
    mean_c = mean_c.clip(*climate["daily_mean_limits_c"])

    shape = climate["daily_range_shape"]
    range_k = seasonal("daily_range_k") * rng.gamma(shape, 1 / shape, len(day))
    # The hottest days are humid, which keeps their range narrow.
    range_k = np.minimum(range_k, 2 * (climate["hottest_c"] - mean_c))
    extremes = {"tmin_c": mean_c - range_k / 2, "tmax_c": mean_c + range_k / 2}
    # Adding zero turns -0.0, which a CSV file may not keep, into 0.0.
    return pd.Timestamp(year=climate["year"], month=1, day=1), pd.DataFrame(extremes).round(1) + 0.0

"""Hourly air temperature from daily extremes."""

import numpy as np


def hourly_from_daily_c(
    tmin_c: np.ndarray, tmax_c: np.ndarray, coldest_hour: float, warmest_hour: float
) -> np.ndarray:
    """Return hourly air temperatures in °C, by half cosines between daily minima and maxima.

        T = last extreme + (next extreme − last extreme) × (1 − cos(π × share of the way)) / 2

    The default hours, 05:00 and 17:00, are those of the scripts of the paper's authors.

    Before the first minimum and after the last maximum the temperature holds. Joining the two
    would invent a front between days that are a year apart.

    >>> hourly_from_daily_c(np.array([0.0]), np.array([10.0]), 5, 17)[[5, 11, 17]].round(1).tolist()
    [0.0, 5.0, 10.0]
    """
    midnights = 24.0 * np.arange(-1, len(tmin_c) + 1)
    turning_hour = np.column_stack([midnights + coldest_hour, midnights + warmest_hour]).ravel()
    turning_c = np.pad(np.column_stack([tmin_c, tmax_c]).ravel(), 2, mode="edge")
    hour = np.arange(24 * len(tmin_c))
    last = np.searchsorted(turning_hour, hour, side="right") - 1
    progress = (hour - turning_hour[last]) / np.diff(turning_hour)[last]
    return turning_c[last] + np.diff(turning_c)[last] * (1 - np.cos(np.pi * progress)) / 2

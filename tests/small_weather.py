"""A made-up record of weather for the small feeder, and a feeder whose load follows the air."""

import dataclasses

import numpy as np
import pandas as pd

from abm.physics.base_load import felt_c
from tests.small import small_feeder

HEATING_KW_PER_K, COOLING_KW_PER_K = 0.1, 0.2


def record(first="2001-01-01", last="2012-12-31"):
    dates = pd.date_range(first, last, name="date")
    mean_c = 8 - 15 * np.cos(2 * np.pi * (dates.day_of_year.to_numpy() - 21) / 365)
    noise_k = np.random.default_rng(5).normal(0, 4, len(dates) + 2)
    mean_c += np.convolve(noise_k, np.ones(3) / np.sqrt(3), "valid")
    return pd.DataFrame({"tmin_c": mean_c - 5, "tmax_c": mean_c + 5}, dates).round(1)


def saved(folder, table=None, **settings):
    """Write a record, and return the changes to a scenario that draw from it."""
    (record() if table is None else table).to_csv(folder / "record.csv")
    return {"weather_years": {"file": folder / "record.csv", **settings}}


def driven_kw(air_c):
    felt = felt_c(air_c)
    return HEATING_KW_PER_K * np.maximum(14 - felt, 0), COOLING_KW_PER_K * np.maximum(felt - 18, 0)


def heated_feeder(**options):
    """Every meter draws 1 kW, and heats and cools by `driven_kw`."""
    feeder = small_feeder(**options)
    load_kw = np.tile(1 + sum(driven_kw(feeder.air_c())), (len(feeder.meters), 1))
    return dataclasses.replace(feeder, load_kw=load_kw)

"""Check that a long record of weather belongs to the place of a feeder."""

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.feeder.feeder import Feeder
from abm.feeder.findings import Finding
from abm.reading.weather.record import LEAP_YEAR, WeatherRecord


def check_climate(record: WeatherRecord, feeder: Feeder) -> list[Finding]:
    """Refuse a record whose monthly means are too far from the feeder's (root mean square).

    One year's differ from their own climate's by about 2 K.
    """
    most_k = record.settings.max_difference_k
    own_c = _monthly(feeder.air_c(), feeder.timestamps)
    usual_c = _monthly(record.values_c.mean(axis=(0, 2)), LEAP_YEAR)

    def apart_k(means_c: np.ndarray) -> float:
        return float(np.sqrt(np.mean((means_c - own_c) ** 2)))

    facts = (
        f"January and July average {usual_c[0]:.0f} and {usual_c[6]:.0f} °C in it, and "
        f"{own_c[0]:.0f} and {own_c[6]:.0f} °C in the feeder's own weather"
    )
    if apart_k(usual_c) > most_k:
        cure = "Give a record from near the feeder"
        causes = {
            "seems to be in °F. {}. Set weather_years.unit to F": (usual_c - 32) / 1.8,
            "seems to be in °C, but was read as °F. {}. Set weather_years.unit to C": (
                1.8 * usual_c + 32
            ),
            "seems to be from the other hemisphere. {}. " + cure: np.roll(usual_c, 6),
        }
        cause = min(causes, key=lambda text: apart_k(causes[text]))
        if apart_k(causes[cause]) > most_k:
            cause = "is of another climate. {}. " + cure
            cause += f", or set weather_years.max_difference_k above {apart_k(usual_c):.1f}"
        raise InputError(f"{record.settings.file}: the record {cause.format(facts)}.")
    findings = []
    if apart_k(usual_c) > 2 / 3 * most_k:
        text = f"Weather record: it may be of another climate. {facts}."
        findings.append(Finding("warning", "record_climate", text))
    if any(finding.code == "weather_year" for finding in feeder.findings):
        text = (
            "The feeder's own weather is partly from another year than its load, so the base load "
            "will follow the drawn weather too weakly. Give the weather of the load's own days."
        )
        findings.append(Finding("warning", "record_unmatched", text))
    return findings


def _monthly(values_c: np.ndarray, when: pd.DatetimeIndex) -> np.ndarray:
    return pd.Series(values_c).groupby(when.month).mean().to_numpy()

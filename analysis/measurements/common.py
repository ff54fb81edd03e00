"""What the comparisons share: devices to watch, blank figures, and the form of an answer."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import abm
from abm.report.style import tidy


class Comparison(NamedTuple):
    """Fitted settings by key, and the page's tables and figures by name."""

    changes: dict[str, float]
    tables: dict[str, pd.DataFrame]
    figures: dict[str, Figure]


def devices(technology: str, changes: dict, count: int, air_c: np.ndarray) -> list:
    """Return `count` new devices, in a model whose year repeats the temperatures `air_c`."""
    feeder = abm.Feeder(
        transformers=pd.DataFrame({"transformer_id": ["T"], "kva": [1e5]}),
        meters=pd.DataFrame({"meter_id": [f"{i:04}" for i in range(count)], "transformer_id": "T"}),
        load_kw=np.ones((count, 8760), np.float32),
        start=pd.Timestamp("2018-01-01"),
        weather=pd.DataFrame({"temp_c": np.resize(air_c, 8760)}),
    )
    model = abm.FeederModel(feeder, abm.Scenario.load(changes=changes), rng=1)
    return [meter.adopt(technology) for meter in model.meters]


def panels(*labels: tuple[str, str]) -> tuple[Figure, np.ndarray]:
    """Return a figure with a panel for each pair of axis labels."""
    figure = Figure(figsize=(max(7, 4.2 * len(labels)), 4), layout="constrained")
    axes = figure.subplots(1, len(labels), squeeze=False)[0]
    for ax, (across, up) in zip(axes, labels, strict=True):
        ax.set(xlabel=across, ylabel=up)
        tidy(ax)
    return figure, axes


def rms(error: np.ndarray) -> float:
    """Return the root mean square."""
    return float(np.sqrt(np.mean(np.square(error))))

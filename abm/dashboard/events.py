"""What a utility has done so far, and which unit stood where."""

from __future__ import annotations

import numpy as np
import pandas as pd

from abm.engine import collector
from abm.model import FeederModel
from abm.utility.events import EVENT, FAILURE


def event_table(model: FeederModel) -> pd.DataFrame:
    """Failures and upgrades in order, with calendar years. `failed` tells them apart."""
    table = pd.DataFrame(
        model.utility_operations.events()[0] if model.utility else np.zeros(0, EVENT)
    )
    table["year"] += model.settings.start_year
    table["failed"] = table.pop("kind") == FAILURE
    return table


def so_far(events: pd.DataFrame, years: pd.Index) -> pd.Series:
    """How many of these events had happened by the end of each year."""
    return events["year"].value_counts().reindex(years, fill_value=0).cumsum()


def served_kva(model: FeederModel) -> np.ndarray:
    """The ratings in the last year's hours. The agent of a failed unit has the new one's."""
    rating_kva, events = collector.unit_values("rating_kva", model).copy(), event_table(model)
    lost = events[events["failed"] & (events["year"] == model.year)]
    rating_kva[lost["row"]] = lost["kva"]
    return rating_kva


def served_hot_spot_c(model: FeederModel) -> np.ndarray:
    """Each unit's peak as recorded, before any was replaced. At first, the measured year's."""
    recorded = model.yearly_rows.by_year("peak_hot_spot_c")
    return recorded[-1] if recorded else collector.unit_values("peak_hot_spot_c", model)

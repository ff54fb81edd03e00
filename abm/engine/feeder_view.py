"""The feeder as rules see it, which cannot drift apart from the arrays that were built from it."""

from __future__ import annotations

import copy

import pandas as pd

from abm.agents.machinery.rule_errors import BadCall
from abm.engine.thermal_state import read_only
from abm.feeder.feeder import Feeder

# By table, the columns that place and size the agents, and those of the weather.
_BUILT_FROM = {
    "transformers": ("transformer_id", "kva"),
    "meters": ("meter_id", "transformer_id"),
    "weather": ("temp_c", "tmin_c", "tmax_c"),
}


class FeederView:
    """Gives one model its own shallow copy of a shared feeder, with a read-only `load_kw`."""

    def __init__(self, shared: Feeder) -> None:
        self.shared = shared
        self._tables: dict[str, pd.DataFrame] = {}
        self._feeder: Feeder | None = None

    def __getstate__(self) -> dict:
        """Leave out the view of the load, which would be pickled as a second, writable copy."""
        return {**vars(self), "_feeder": None}

    def read(self) -> Feeder:
        if self._feeder is None:
            self._tables = self._tables or {
                name: getattr(self.shared, name).copy(deep=False) for name in _BUILT_FROM
            }
            self._feeder = copy.copy(self.shared)
            vars(self._feeder).update(self._tables, load_kw=read_only(self.shared.load_kw))
        return self._feeder

    def require_unedited(self) -> None:
        for name, table in self._tables.items():
            shared = getattr(self.shared, name)
            for column in (column for column in _BUILT_FROM[name] if column in shared):
                if column not in table or not table[column].equals(shared[column]):
                    raise BadCall(
                        f"The {column} column of model.feeder.{name} was edited or reordered, but "
                        "the model was built from it. Edit the feeder before you make the model, "
                        "or work on the table's copy()."
                    )

"""What the DataCollector records each year, and the failure hazards that follow from it."""

from __future__ import annotations

from functools import partial
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import mesa
import numpy as np

from abm.agents import Transformer
from abm.agents.machinery.rule_errors import checked, rule_error
from abm.physics import failure, year

if TYPE_CHECKING:
    from abm.model import FeederModel

UNIT_COLUMNS = ("age_years", "peak_load_pu", "peak_hot_spot_c")
EV_ENERGY_COLUMNS = ("home_kwh", "away_kwh", "unserved_kwh")


class YearlyRows:
    """The DataCollector's rows that `step` made. Users may collect more often, or use their own."""

    def __init__(self, collector: mesa.DataCollector) -> None:
        self._collector = collector
        self._rows: list[int] = []

    @property
    def years(self) -> int:
        return len(self._rows)

    def collect(self, model: FeederModel) -> None:
        self._rows.append(len(self._collector.model_vars["year"]))
        self._collector.collect(model)

    def by_year(self, name: str) -> list[Any]:
        return [self._collector.model_vars[name][row] for row in self._rows]


def make_collector(model: FeederModel, *, by_agent: bool) -> mesa.DataCollector:
    """Transformers' values are arrays in the order of `model.transformers`.

    `by_agent` also fills Mesa's table of agents, which is slower and holds the same numbers.
    """
    reporters: dict[str, Any] = {"year": "year"}
    reporters |= {f"{name}_share": partial(_share, name) for name in model.device_types}
    reporters |= {f"ev_{name}": partial(_energy_kwh, name) for name in EV_ENERGY_COLUMNS}
    reporters |= {name: partial(unit_values, name) for name in UNIT_COLUMNS}
    reporters |= {
        "opening_age_years": "opening_age_years",
        "heat_pumps": partial(_devices, "heat_pump"),
        "evs": partial(_devices, "ev"),
    }
    if model.settings.plan.sizing:
        reporters["replacement_ageing_years"] = lambda m: m.thermal_state.units.outcome[
            :, 1:, year.AGEING
        ]
    agent_columns = {name: attrgetter(name) for name in ("transformer_id", "year", *UNIT_COLUMNS)}
    return mesa.DataCollector(
        model_reporters=reporters,
        agenttype_reporters={Transformer: agent_columns} if by_agent else None,
    )


def unit_values(name: str, model: FeederModel) -> np.ndarray:
    return model.unit_table.column(name)


def history(model: FeederModel, name: str) -> np.ndarray:
    """A recorded value, with years on the last axis."""
    return np.stack(model.yearly_rows.by_year(name), axis=-1)


def thermal_hazard(model: FeederModel) -> np.ndarray:
    """Thermal hazard accumulated since the first simulated year, shape (transformers, years).

    Hazard before that is left out, because each unit is known to be working at the start.
    """
    ages = np.stack([history(model, "opening_age_years"), history(model, "age_years")], axis=1)
    hazard = failure.thermal_hazard(model.settings.failure, ages)
    for agent in model.overriding("thermal_hazard"):
        hazard[agent.row] = own_hazard(agent, ages[agent.row].ravel()).reshape(2, -1)
    return np.cumsum(np.maximum(hazard[:, 1] - hazard[:, 0], 0), axis=1)


def own_hazard(agent: Transformer, age_years: np.ndarray) -> np.ndarray:
    hazard = checked(agent, "thermal_hazard", agent.thermal_hazard(age_years), len(age_years), 0)
    in_order = hazard[np.argsort(age_years)]
    if (np.diff(in_order) < -1e-9 * in_order[1:]).any():
        raise rule_error(agent, "thermal_hazard", "falls with age, but it must be cumulative")
    return hazard


def calendar_hazard(model: FeederModel) -> np.ndarray:
    """Hazard from old age, accumulated and shaped like `thermal_hazard`."""
    years = np.arange(model.yearly_rows.years + 1)
    service_years = model.prepared.service_years[:, None] + years
    hazard = failure.calendar_hazard(model.settings.failure, service_years)
    return hazard[:, 1:] - hazard[:, :1]


def _share(technology: str, model: FeederModel) -> float:
    return np.count_nonzero(model.ownership[technology]) / max(len(model.meters), 1)


def _devices(technology: str, model: FeederModel) -> np.ndarray:
    rows, owned = model.prepared.transformer_of_meter, model.ownership[technology]
    return np.bincount(rows, owned, len(model.transformers)).astype(int)


def _energy_kwh(name: str, model: FeederModel) -> float:
    table = model.car_table
    return float(table.column(name, table.in_service()).sum())

"""A service transformer, which heats, ages and may fail."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from abm.agents.machinery.base import FeederAgent
from abm.agents.machinery.overrides import BuiltInProperty, built_in
from abm.agents.machinery.rule_errors import checked, rule_error
from abm.agents.machinery.state import Column
from abm.physics import charging, failure, thermal
from abm.physics.thermal import Thermal

if TYPE_CHECKING:
    import pandas as pd

    from abm.agents.meter import Meter
    from abm.model import FeederModel


class Transformer(FeederAgent):
    """Override `thermal_response`, `ageing_rate` or `thermal_hazard` to plug in another model.

    Attributes:
        meters: those below it in the graph. They are made after `__init__`.
        rating_kva: its `kva` times `transformer.capacity_scale`.
        thermal: its thermal parameters, a `physics.thermal.Thermal`.
        age_years: thermal age of its insulation.
        charging_allowed: the share of their power that its chargers may draw in the next hour.
        hot_spot_c: at the close of the last hour simulated.
        peak_load_pu, peak_hot_spot_c: of the last year simulated.
        hours, batteries: after `record_hours()`, the last year's loads and temperatures, and its
            EVs' battery levels, a row an hour.
    """

    meters: tuple[Meter, ...]
    rating_kva = Column(low=1e-6)
    charging_allowed = Column(low=0)
    age_years = Column(low=0)
    peak_load_pu = Column()
    peak_hot_spot_c = Column()
    hot_spot_c = Column()
    load_pu: float = 0.0
    hours: pd.DataFrame | None = None
    batteries: pd.DataFrame | None = None
    _thermal_state: Any = None
    _closing_c: float = 0.0

    def __init__(self, model: FeederModel, row: int) -> None:
        super().__init__(model)
        facts = model.prepared.transformers[row]
        self.row = row
        self.node = facts.node
        self.transformer_id = facts.node[1]
        self.stream_id = facts.stream_id
        model.unit_table.seat(self, row)

    @cached_property
    def attributes(self) -> dict[str, Any]:
        """Its row of `transformers.csv`."""
        return self.model.prepared.transformers[self.row].attributes.copy()

    def __repr__(self) -> str:
        return f"transformer '{self.transformer_id}'"

    def _model(self) -> Thermal:
        return self.model.thermal_models[self.row]

    def _set_model(self, parameters: Thermal) -> None:
        self.model.thermal_models[self.row] = parameters

    thermal = BuiltInProperty(_model, _set_model)

    @property
    def failure_probability(self) -> float:
        """Of having failed by the end of the last year simulated, in this realization."""
        return float(self.model.failure_probabilities()[self.row])

    def record_hours(self) -> None:
        """From the next step on, fill `hours` and `batteries`. The unit is stepped in Python."""
        self.model.recorded[self] = None

    @built_in
    def thermal_response(
        self, load_pu: np.ndarray, air_c: np.ndarray, state: Any
    ) -> tuple[np.ndarray, Any]:
        """Each hour's closing hot spot, and the state to go on from. The first state is None.

        It is given one hour or a whole year, so keep all memory in the state.
        """
        state = np.zeros(thermal.STATE_SIZE) if state is None else np.array(state)
        load_pu, air_c = np.array(load_pu, float), np.array(air_c, float)
        return thermal.hot_spots_c(np.array(self.thermal), load_pu, air_c, state), state

    @built_in
    def ageing_rate(self, hot_spot_c: np.ndarray) -> np.ndarray:
        """Years of ageing a year, at each temperature."""
        in_numpy = thermal.ageing_rate.py_func  # type: ignore[attr-defined]
        return in_numpy(hot_spot_c, *self.model.prepared.ageing_constants)

    @built_in
    def thermal_hazard(self, age_years: np.ndarray) -> np.ndarray:
        """Cumulative hazard H at each thermal age: a new unit fails with chance 1 − exp(−H)."""
        weibull = self.settings.failure
        return failure.weibull_hazard(age_years, weibull.weibull_scale_years, weibull.weibull_shape)

    @built_in
    def charging_share(self, hot_spot_c: np.ndarray) -> ArrayLike:
        """The share of their power that chargers may draw in the hour after each hot spot.

        It is asked once a year for every whole degree, with straight lines between.
        """
        return 1.0

    @built_in
    def substep(self, hour: int) -> None:
        """One hour, after the meters have taken theirs: sum the load, heat up and age."""
        self.load_kw = sum([meter.load_kw for meter in self.meters])
        self.load_pu = self.load_kw / (self.model.prepared.power_factor * self.rating_kva)
        if self.hot_spot_c != self._closing_c and not self.overrides("thermal_response"):
            self._thermal_state[0] += self.hot_spot_c - self._closing_c  # a rule set it
        hot_spot_c, rate, self._thermal_state = self._heat(
            np.array([self.load_pu]), self.model.air_c[hour : hour + 1], self._thermal_state
        )
        self.hot_spot_c = self._closing_c = float(hot_spot_c[0])
        self.age_years += float(rate[0]) / self.model.hours

    def _heat(
        self, load_pu: np.ndarray, air_c: np.ndarray, state: Any
    ) -> tuple[np.ndarray, np.ndarray, Any]:
        """Hot spots, ageing rates and the closing state, through the hooks."""
        response = self.thermal_response(load_pu, air_c, state)
        if not isinstance(response, tuple) or len(response) != 2:
            raise rule_error(self, "thermal_response", "must return (hot_spot_c, state)")
        hot_spot_c = checked(self, "thermal_response", response[0], len(load_pu), low=-272)
        rate = checked(self, "ageing_rate", self.ageing_rate(hot_spot_c), len(load_pu), low=0)
        return hot_spot_c, rate, response[1]

    def _tabulate_control(self) -> np.ndarray:
        points_c = charging.CONTROL_HOT_SPOTS_C
        return checked(self, "charging_share", self.charging_share(points_c), len(points_c), 0, 1)

"""Call agents' hooks on the engine's behalf, and check what they give."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from abm.agents.machinery.charger import Charger
from abm.agents.machinery.rule_errors import checked, rule_error
from abm.agents.machinery.stores import is_car, stores
from abm.kernels.charging import CONTROL_HOT_SPOTS_C
from abm.physics.thermal import WEIGHTS

if TYPE_CHECKING:
    from abm.agents import Transformer


def heat(
    unit: Any, load_pu: np.ndarray, air_c: np.ndarray, state: Any
) -> tuple[np.ndarray, np.ndarray, Any]:
    """Hot spots as [moment, hour], each hour's mean ageing rate, and the closing state.

    The last moment is the hour's close. It is the only one, unless the built-in
    `thermal_response` ran a standard's model.
    """
    hours = len(load_pu)
    courses: list[np.ndarray] = []
    unit._courses = courses
    try:
        response = unit.thermal_response(load_pu, air_c, state)
    finally:
        unit._courses = None
    if not isinstance(response, tuple) or len(response) != 2:
        raise rule_error(unit, "thermal_response", "must return (hot_spot_c, state)")
    hot_c = _within_hours(checked(unit, "thermal_response", response[0], hours, low=-272), courses)
    rates = [checked(unit, "ageing_rate", unit.ageing_rate(c), hours, low=0) for c in hot_c]
    return hot_c, rates[0] if len(rates) == 1 else WEIGHTS @ rates, response[1]


def _within_hours(closing_c: np.ndarray, courses: list[np.ndarray]) -> np.ndarray:
    """Shift the built-in model's course through each hour, so that it ends at `closing_c`.

    An override may have asked that model for the hours piece by piece, or several times over.
    Then each hour takes the answer that closed nearest.
    """
    hours, asked = len(closing_c), sum(course.shape[1] for course in courses)
    if not asked or asked % hours:
        return closing_c[None]
    course = np.concatenate(courses, axis=1)
    if asked > hours:
        nearest = abs(course[-1].reshape(-1, hours) - closing_c).argmin(axis=0)
        course = course[:, nearest * hours + np.arange(hours)]
    return np.maximum(course - course[-1] + closing_c, -272)


def control_curve(unit: Transformer) -> np.ndarray:
    shares = unit.charging_share(CONTROL_HOT_SPOTS_C)
    return checked(unit, "charging_share", shares, len(CONTROL_HOT_SPOTS_C), 0, 1)


def begin_hours(unit: Transformer, below: list[Any], thermal_state: Any) -> None:
    """Give a transformer and the agents below it what their `substep` goes on from."""
    unit._thermal_state = thermal_state
    answers, built_in = unit.model.answers, [a for a in below if not a.overrides("hourly_kw")]
    cars = [agent for agent in built_in if is_car(agent)]
    batteries = [agent for agent in built_in if stores(agent) and not is_car(agent)]
    answers.next_transformer(keep=any(map(stores, below)))
    for battery in batteries:
        battery._wanted_kw = []  # for `hourly_kw` to fill in
    for agent in below:
        if agent in cars:
            agent._charger = Charger(agent)
            continue
        agent._profile_kw = answers.hourly_kw(agent).tolist()
        if is_car(agent):
            agent.home_kwh = 0.0
    for battery in batteries:  # they live the year again, an hour at a time
        battery.battery_level, battery.taken_kwh, battery.given_kwh = battery._opening[1], 0.0, 0.0
    unit._closing_c, unit._peak_within_c = unit.hot_spot_c, -np.inf


def peak_within_hours_c(unit: Transformer) -> float:
    """The highest hot spot since `begin_hours`, leaving out the hours' closes."""
    return unit._peak_within_c


def end_hours(unit: Transformer, below: list[Any]) -> Any:
    """Close the year, and return the transformer's thermal state."""
    for agent in below:
        agent._profile_kw = []
        if stores(agent) and not is_car(agent):
            agent._wanted_kw = None
        if getattr(agent, "_charger", None) is not None:
            agent._charger.end_year(unit.model.hours)
            agent._charger = None
    return unit._thermal_state

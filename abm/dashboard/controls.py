"""The controls: where they start for a scenario, and what moving them changes in it."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from abm.dashboard.policies import Option, policy_options
from abm.scenario import Scenario

OWN = "As in the scenario"
CHARGING = {
    "When the battery is low": None,
    "Every night": "nightly",
    "Time-of-use timer": "time_of_use",
    "Staggered starts": "staggered",
    "Hot-spot control": "hot_spot_control",
}


class Choice(NamedTuple):
    growth: str
    neighbours: float
    charging: str
    capacity: float
    policy: str


class Span(NamedTuple):
    """A slider's stops."""

    min: float
    max: float
    step: float

    def nearest(self, value: float) -> float:
        return round(self.min + round((value - self.min) / self.step) * self.step, 2)


class Controls:
    """A control that stands where it started changes nothing, even if its stop is only near."""

    def __init__(self, scenario: Scenario, utilities: tuple[type, ...] = ()) -> None:
        self.scenario = scenario
        self._growths = {n.title(): _midpoints(Scenario.load(n)) for n in ("low", "medium", "high")}
        growth = next((n for n, m in self._growths.items() if m == _midpoints(scenario)), OWN)
        in_force = [n for n, rule in CHARGING.items() if rule and getattr(scenario.rules, rule)]
        charging = OWN if len(in_force) > 1 else (*in_force, *CHARGING)[0]
        self.growths = list(dict.fromkeys([*self._growths, growth]))
        self.chargings = list(dict.fromkeys([*CHARGING, charging]))
        given = Option(scenario.utility.policy, utilities)
        self.policies = policy_options(given)
        policy = next(label for label, option in self.policies.items() if option == given)

        strength, scale = neighbour_strength(scenario), scenario.transformer.capacity_scale
        self.neighbours = Span(0, max(50, math.ceil(strength)), 1)
        self.capacity = Span(0.05 if scale < 0.25 else 0.25, max(2.5, math.ceil(scale)), 0.05)
        capacity = self.capacity.nearest(max(scale, self.capacity.min))
        self.start = Choice(growth, self.neighbours.nearest(strength), charging, capacity, policy)

    def applied(self, choice: Choice) -> Scenario:
        changes: dict[str, Any] = {}
        if choice.growth != self.start.growth:
            changes |= self._growths[choice.growth]
        if choice.neighbours != self.start.neighbours:
            changes["rules.neighbours"] = choice.neighbours > 0 and {"strength": choice.neighbours}
        if choice.charging != self.start.charging:
            # `True` keeps the parameters that the scenario gives a rule.
            wanted = CHARGING[choice.charging]
            changes |= {f"rules.{rule}": rule == wanted for rule in CHARGING.values() if rule}
        if choice.capacity != self.start.capacity:
            changes["transformer.capacity_scale"] = choice.capacity
        if choice.policy != self.start.policy:
            changes["utility.policy"] = self.policies[choice.policy].setting
        return self.scenario.with_changes(changes) if changes else self.scenario


def neighbour_strength(scenario: Scenario) -> float:
    return scenario.rules.neighbours.strength if scenario.rules.neighbours else 0.0


def _midpoints(scenario: Scenario) -> dict[str, float]:
    return {f"{n}.midpoint_year": getattr(scenario, n).midpoint_year for n in ("heat_pump", "ev")}

"""A scenario: every group of settings, together."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from abm.errors import InputError
from abm.scenario.devices import AdoptionSettings, Curve, EVSettings, HeatPumpSettings
from abm.scenario.plan import PlanSettings
from abm.scenario.rules import RuleSettings, merge_scenario
from abm.scenario.section import Section, validate
from abm.scenario.toml import read_chain
from abm.scenario.transformer import (
    AgeingSettings,
    DailyWeatherSettings,
    FailureSettings,
    TransformerSettings,
)


class Scenario(Section):
    """Every assumption of a study. It is frozen: `with_changes` gives an altered copy."""

    name: str = Field("medium", description="Label in figures and reports.")
    description: str = Field("", description="What the scenario stands for.")
    start_year: int = Field(2025, ge=1900, le=2200, description="First simulated year.")
    years: int = Field(20, ge=1, le=200, description="How many years to simulate.")
    adoption: AdoptionSettings = AdoptionSettings()
    heat_pump: HeatPumpSettings = HeatPumpSettings()
    ev: EVSettings = EVSettings()
    daily_weather: DailyWeatherSettings = DailyWeatherSettings()
    transformer: TransformerSettings = TransformerSettings()
    ageing: AgeingSettings = AgeingSettings()
    failure: FailureSettings = FailureSettings()
    plan: PlanSettings = PlanSettings()
    rules: RuleSettings = RuleSettings()

    @classmethod
    def load(cls, name: str | Path = "medium", *, changes: Mapping[str, Any] | None = None) -> Self:
        """Read a built-in scenario or a TOML file, then apply `changes`."""
        values: dict[str, Any] = {}
        for path, own in read_chain(name):
            values = merge_scenario(
                values, {"name": path.stem, "description": "", **own}, path.parent
            )
            scenario = validate(cls, values, str(path))
        return scenario.with_changes(changes) if changes else scenario

    def with_changes(self, changes: Mapping[str, Any]) -> Self:
        """Return a copy with other values, such as `{"transformer.capacity_scale": 1.5}`."""
        values = merge_scenario(self.model_dump(mode="json"), changes, Path())
        return validate(type(self), values, f"scenario '{self.name}'")

    @property
    def calendar_years(self) -> range:
        return range(self.start_year, self.start_year + self.years)

    @model_validator(mode="after")
    def _curves_rise(self) -> Self:
        curves = {"heat_pump": self.heat_pump, "ev": self.ev}
        curves |= {f"rules.{name}": rule for name, rule in self.rules if isinstance(rule, Curve)}
        for key, curve in curves.items():
            curve.check_rises(key, self.adoption.base_year)
        return self


def as_scenario(scenario: Scenario | str | Path) -> Scenario:
    """Let a built-in name or a path stand for a scenario."""
    if isinstance(scenario, Scenario):
        return scenario
    if not isinstance(scenario, str | Path):
        raise InputError(f"scenario: {scenario!r:.60} is not a Scenario, a name or a path.")
    return Scenario.load(scenario)

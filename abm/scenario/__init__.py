"""Typed, bounded settings, read from TOML."""

from abm.scenario.scenario import Scenario, as_scenario

__all__ = ["Scenario", "as_scenario"]

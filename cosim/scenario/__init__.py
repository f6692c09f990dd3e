"""TOML, expressions, signals and tables, turned into one checked, immutable description."""

from cosim.scenario.documents import bundled_scenarios
from cosim.scenario.loading import load_scenario, with_settings
from cosim.scenario.schema import Scenario

__all__ = ["Scenario", "bundled_scenarios", "load_scenario", "with_settings"]

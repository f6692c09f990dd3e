"""dfoc's Python interface. These names are public; the modules behind them are not.

Each is imported on first use, which keeps the command line and the workers quick to start.
"""

import importlib
from typing import TYPE_CHECKING, Any

from cosim import name_clash

if TYPE_CHECKING:
    from cosim.errors import BuildError, DfocError, DfocWarning, InputError, SimulationError
    from cosim.report.saving import save
    from cosim.rig.deployment import Deployment
    from cosim.scenario.loading import load_scenario
    from cosim.scenario.schema import Scenario
    from cosim.studies.bundled import init, scenarios
    from cosim.studies.calibration import Calibration, Replay, fit, replay
    from cosim.studies.compare import run
    from cosim.studies.comparison import Comparison
    from cosim.studies.deploy import deploy
    from cosim.studies.export import Export, export_controller
    from cosim.studies.linear_model import LinearModel, linearise
    from cosim.studies.models import Model, Simulation, build
    from cosim.studies.simulation import simulate
    from cosim.studies.stored import load_results
    from cosim.studies.tuning import Tuning, tune
    from cosim.studies.validation import Validation, validate

__all__ = [
    "BuildError",
    "Calibration",
    "Comparison",
    "Deployment",
    "DfocError",
    "DfocWarning",
    "Export",
    "InputError",
    "LinearModel",
    "Model",
    "Replay",
    "Scenario",
    "Simulation",
    "SimulationError",
    "Tuning",
    "Validation",
    "build",
    "deploy",
    "export_controller",
    "fit",
    "init",
    "linearise",
    "load_results",
    "load_scenario",
    "replay",
    "run",
    "save",
    "scenarios",
    "simulate",
    "tune",
    "validate",
]

_HOMES = {
    "errors": ("BuildError", "DfocError", "DfocWarning", "InputError", "SimulationError"),
    "rig.deployment": ("Deployment",),
    "report.saving": ("save",),
    "scenario.loading": ("load_scenario",),
    "scenario.schema": ("Scenario",),
    "studies.bundled": ("init", "scenarios"),
    "studies.calibration": ("Calibration", "Replay", "fit", "replay"),
    "studies.compare": ("run",),
    "studies.comparison": ("Comparison",),
    "studies.deploy": ("deploy",),
    "studies.export": ("Export", "export_controller"),
    "studies.linear_model": ("LinearModel", "linearise"),
    "studies.models": ("Model", "Simulation", "build"),
    "studies.simulation": ("simulate",),
    "studies.stored": ("load_results",),
    "studies.tuning": ("Tuning", "tune"),
    "studies.validation": ("Validation", "validate"),
}

name_clash.claim_name()

if not TYPE_CHECKING:  # or the type checker would accept any misspelt name

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(f"cosim.{home}"), name)
        raise AttributeError(f"module 'cosim' has no attribute '{name}'")

    def __dir__() -> list[str]:
        return __all__

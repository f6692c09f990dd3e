"""What every study of controllers does before its first run."""

import contextlib
import functools
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from cosim.errors import InputError, SimulationError
from cosim.master.assembly import Assembly
from cosim.master.frame import Run
from cosim.master.system import open_system
from cosim.master.watch import Watch
from cosim.master.workers import Workers
from cosim.scenario import Scenario, load_scenario, with_settings
from cosim.scenario.gains import missing_gains
from cosim.scenario.problems import refuse, unknown
from cosim.studies.advice import refusals
from cosim.studies.summary import pin_compiler

ScenarioLike = Scenario | str | Path
"""A scenario, the path of one, or the name of a bundled one."""


def as_scenario(scenario: ScenarioLike) -> Scenario:
    return scenario if isinstance(scenario, Scenario) else load_scenario(scenario)


def with_controllers(scenario: Scenario, only: Sequence[str] | None) -> Scenario:
    """Return a scenario that has something to run, with only these controllers if any are named."""
    for section in ("subsystems", "resources", "controllers"):
        if not getattr(scenario, section):
            raise InputError(f"{scenario.origin}: has no {section}. Add a [{section}.NAME] table.")
    if only:
        strays = [name for name in only if name not in scenario.controllers]
        refuse(
            scenario.origin,
            [unknown("--only", "controller", name, scenario.controllers) for name in strays],
        )
        dropped = scenario.controllers.keys() - set(only)
        scenario = with_settings(scenario, {f"controllers.{name}": False for name in dropped})
    refuse(scenario.origin, refusals(scenario))
    return scenario


def make_ready(assembly: Assembly, workers: Workers) -> Assembly:
    """Return the assembly with every gain in place, and every controller known to accept it."""
    scenario = assembly.scenario
    refuse(
        scenario.origin,
        [
            f"controllers.{name}: give {', '.join(missing)}"
            for name, spec in scenario.controllers.items()
            if (missing := missing_gains(scenario, spec))
        ],
    )
    assembly = replace(assembly, scenario=pin_compiler(scenario, assembly))
    with contextlib.suppress(SimulationError):  # each run will meet it, and report it as its own
        workers.call(functools.partial(_build_each_controller, assembly))
    return assembly


def _build_each_controller(assembly: Assembly, watch: Watch) -> None:
    scenario = assembly.scenario
    with open_system(assembly, [Run(0, scenario)], watch) as system:
        optimum = system.start()
        system.estimation.observe(0)
        for name in scenario.controllers:
            system.take_control(name, optimum)

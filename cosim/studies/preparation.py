"""What every study of controllers does before its first run."""

import contextlib
import functools
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from cosim.arguments import listed
from cosim.errors import DfocWarning, InputError, SimulationError
from cosim.master.assembly.assembly import Assembly
from cosim.master.assembly.readings import fault_problems
from cosim.master.processes.pool import Workers
from cosim.master.processes.progress_record import ProgressRecord
from cosim.master.runtime.control import start_supervisor
from cosim.master.runtime.process_image import Run
from cosim.master.runtime.system import open_system
from cosim.scenario import Scenario, load_scenario, with_settings
from cosim.scenario.control_checks import controller_problems
from cosim.scenario.controller_settings import (
    ControllerSettings,
    all_settings,
)
from cosim.scenario.problems import refuse, unknown
from cosim.studies.derivation import Tuner, with_gains
from cosim.studies.summary import pin_compiler, warn_of_changed_fmus
from cosim.studies.time_scales import TimeScales, time_scales

ScenarioLike = Scenario | str | Path
"""A scenario, the path of one, or the name of a bundled one."""


def as_scenario(scenario: ScenarioLike) -> Scenario:
    return scenario if isinstance(scenario, Scenario) else load_scenario(scenario)


def with_controllers(scenario: Scenario, only: Sequence[str] | None) -> Scenario:
    """Return a scenario that has something to run, with only these controllers if any are named."""
    scenario = _chosen(scenario, only)
    reasons = [f"controllers.{c.name}: {x}" for c in all_settings(scenario) for x in c.refusals()]
    refuse(scenario.origin, reasons)
    return scenario


def able_and_skipped(
    scenario: Scenario, only: Sequence[str] | None
) -> tuple[Sequence[str] | None, dict[str, str]]:
    """Narrow `only` to the controllers that can serve the problem, and say why the rest cannot.

    If none can, nothing is skipped, and `with_controllers` goes on to refuse them.
    """
    reasons = {c.name: ". ".join(c.refusals()) for c in all_settings(_chosen(scenario, only))}
    able = [name for name, why in reasons.items() if not why]
    if len(able) in (0, len(reasons)):
        return only, {}
    return able, {name: why for name, why in reasons.items() if why}


def _chosen(scenario: Scenario, only: Sequence[str] | None) -> Scenario:
    for section in ("subsystems", "resources", "controllers"):
        if not getattr(scenario, section):
            raise InputError(f"{scenario.origin}: has no {section}. Add a [{section}.NAME] table.")
    if only := listed("only", only):
        strays = [name for name in only if name not in scenario.controllers]
        refuse(
            scenario.origin,
            [unknown("--only", "controller", name, scenario.controllers) for name in strays],
        )
        dropped = scenario.controllers.keys() - set(only)
        scenario = with_settings(scenario, {f"controllers.{name}": False for name in dropped})
    controllers = all_settings(scenario)
    refuse(scenario.origin, [x for item in controllers for x in controller_problems(item)])
    return scenario


def make_ready(assembly: Assembly, workers: Workers, tuner: Tuner | None = None) -> Assembly:
    """Return the assembly with every gain in place, and every controller known to accept it."""
    scenario = assembly.scenario
    warn_of_changed_fmus(assembly)
    refuse(scenario.origin, fault_problems(assembly, scenario))
    if names := [item.name for item in all_settings(scenario) if item.missing()]:
        assembly, _ = with_gains(assembly, tuner or Tuner(assembly, workers), names)
        _tell_of_gains(scenario, assembly.scenario, names)
    assembly = replace(assembly, scenario=pin_compiler(assembly.scenario, assembly))
    check_controllers(assembly, workers, list(scenario.controllers))
    return assembly


def ready_with_time_scales(
    assembly: Assembly, workers: Workers
) -> tuple[Assembly, dict[str, TimeScales]]:
    """Return what `make_ready` does and each controller's time scales, from one linearisation."""
    tuner = Tuner(assembly, workers)
    ready = make_ready(assembly, workers, tuner)
    return ready, time_scales(ready, tuner)


def check_controllers(assembly: Assembly, workers: Workers, names: Sequence[str]) -> None:
    """Raise InputError if one of these controllers cannot serve the problem."""
    with contextlib.suppress(SimulationError):  # each run will meet it, and report it as its own
        workers.call(functools.partial(_build_each_controller, assembly, names))


def _tell_of_gains(given: Scenario, ready: Scenario, names: Sequence[str]) -> None:
    def derived(name: str) -> str:
        before, after = (set(ControllerSettings(item, name).given) for item in (given, ready))
        return f"{name} ({', '.join(sorted(after - before))})"

    warnings.warn(
        f"gains were not given, so dfoc derived them for {', '.join(map(derived, names))}. "
        "`dfoc tune` lists such gains with their units, and results keep them in scenario.toml.",
        DfocWarning,
        stacklevel=3,
    )


def _build_each_controller(
    assembly: Assembly, names: Sequence[str], progress: ProgressRecord
) -> None:
    scenario = assembly.scenario
    with open_system(assembly, [Run(0, scenario)], progress) as system:
        optimum = system.start()
        system.estimation.observe(0)
        for name in names:
            start_supervisor(system, name, optimum)

"""Building a batch's controller from its scenario table, and starting it."""

import contextlib
import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from controllers.blocks import without_rounding
from controllers.description import own_description
from controllers.estimators.steady_state import Steady
from controllers.interface import Array, Controller, Mask, Problem
from controllers.optimisation.optimum import Optimum
from controllers.supervision.actuators import ActuatorSettings
from controllers.supervision.handover import Handover
from controllers.supervision.reduction import Reduction
from controllers.supervision.supervisor import Supervisor
from cosim.errors import InputError, describe
from cosim.master.runtime.system import System
from cosim.scenario import Scenario
from cosim.scenario.controller_settings import ControllerSettings
from cosim.scenario.expressions import names, parse
from cosim.scenario.plugins import instantiate
from cosim.scenario.schema import entry_of

_SETTLING = 5  # samples


def start_supervisor(system: System, name: str, optimum: Optimum | None) -> Supervisor:
    """Return the controller `name` under its supervisor, started from the first observation."""
    builder, scenario = ControllerBuilder(system, name), system.image.assembly.scenario
    problem, description, inputs = (
        builder.settings.problem,
        builder.settings.description,
        system.inputs,
    )
    whole = builder.build()
    ask_of_models(system, builder.settings)
    price = builder.price_start
    with builder.explained():
        whole.start(
            system.estimation.observation,
            inputs,
            optimum.price if optimum and price is None else price,
        )
    # A plug-in's own options may be by unit, in ways that nothing here knows of.
    reducible = own_description(type(whole)) is not None
    return Supervisor(
        problem,
        Handover(
            problem,
            whole,
            builder.build if reducible else None,
            len(inputs),
            system.estimation.attend if description.role == "optimiser" else lambda runs: None,
        ),
        actuator_settings(scenario, problem),
        inputs,
        feasible=description.feasible,
        metered=metered(scenario),
    )


def ask_of_models(system: System, settings: ControllerSettings) -> None:
    """Have the started estimators work out what this controller needs besides gradients."""
    if settings.description.role == "optimiser":
        system.estimation.correct_steady_states()
    if "curvature" in settings.values:
        system.estimation.need_models(f"{settings.place}.curvature")
        system.estimation.add_curvature()


class ControllerBuilder:
    """Makes the controller `name` of a batch, for all its units or for some."""

    def __init__(self, system: System, name: str) -> None:
        self._system, estimation = system, system.estimation
        self._place = f"{system.image.assembly.scenario.origin}: controllers.{name}"
        runs = [(run.number, ControllerSettings(run.scenario, name)) for run in system.image.runs]
        self.settings = first = runs[0][1]
        self._plugged_in = first.spec.architecture == "custom"
        keywords: dict[str, Any] = first.options | first.structure(runs)
        for key, gain in first.description.gains.items():
            if key in first.values:
                values = np.array([run.array(key) for _, run in runs])
                keywords[key] = values[..., 0] if gain.over == "unit" else values
        slopes, exact = np.nan_to_num(estimation.observation.gradients.use), first.problem.input_use
        slopes = without_rounding(slopes, (first.problem.upper - first.problem.lower)[..., None])
        self._slopes = slopes if exact is None else np.broadcast_to(exact, slopes.shape)
        for key in first.choices_of("guards"):
            keywords[key] *= np.where(self._slopes.sum(axis=0) < 0, -1, 1)
        if first.description.role == "optimiser":
            estimation.need_models(f"controllers.{name}")
        self.price_start = keywords.pop("price_start") if "price_start" in first.values else None
        self._keywords = keywords

    def build(self, part: Reduction | None = None) -> Controller:
        problem = self.settings.problem
        part = part or Reduction(problem, np.ones(problem.units, bool))
        description, keywords = self.settings.description, self._keywords
        if not part.is_whole:
            keywords = part.keywords(description, keywords, self._slopes)
        if description.role == "optimiser":
            steady = self._system.estimation.steady
            keywords = keywords | {
                "steady": steady if part.is_whole else partial(self._steady, part)
            }
        if self._plugged_in:
            return instantiate(self._place, self.settings.law(), [part.problem], keywords)
        with self.explained():
            return self.settings.law()(part.problem, **keywords)  # type: ignore[call-arg]

    def _steady(self, part: Reduction, inputs: Array) -> Steady:
        everyone = self._system.inputs
        everyone[:, part.units] = inputs
        whole, resources = self._system.estimation.steady(everyone), self._system.problem.resources
        entries = np.r_[0, 1 + part.rows, 1 + resources : whole.objective.shape[-1]]
        return Steady(
            whole.objective[:, part.units][..., entries], part.gradients(whole.gradients), inputs
        )

    @contextlib.contextmanager
    def explained(self) -> Iterator[None]:
        try:
            yield
        except ValueError as error:  # how an architecture refuses a problem
            reason = describe(error) if self._plugged_in else error
            raise InputError(f"{self._place}: {reason}") from None


def actuator_settings(scenario: Scenario, problem: Problem) -> ActuatorSettings:
    units, step = scenario.unit_names, scenario.sample_time
    table = np.full((len(units), problem.lower.shape[1], 3), [0, np.nan, np.inf])
    for row, unit in zip(table, units, strict=True):
        ports = scenario.subsystems[entry_of(unit)].inputs
        for entry, (name, port) in zip(row, ports.items(), strict=False):
            settling = _SETTLING * step if port.settling is None else port.settling
            samples = math.ceil((port.delay + settling) / step - 1e-9)
            entry[:] = samples, port.tolerance or np.nan, scenario.max_rate(unit, name) * step
    window, tolerance, max_step = table.T
    return ActuatorSettings(window.T.astype(np.int64), tolerance.T.copy(), max_step.T.copy())


def metered(scenario: Scenario) -> Mask:
    units = scenario.subsystems.values()
    read = [
        [
            any(x in unit.measurements for x in names(parse(unit.uses.get(resource, 0.0))))
            for resource in scenario.resources
        ]
        for unit in units
    ]
    return np.repeat(read, [unit.count or 1 for unit in units], axis=0)

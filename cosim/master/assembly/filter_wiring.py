"""Matching a unit's estimator to its model, and to what the unit is allowed to know."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from cosim.fmi import Fmu
from cosim.master.assembly.wiring import Matcher, Port, declared, objective, own_names
from cosim.scenario import Scenario, with_settings
from cosim.scenario.problems import unknown
from cosim.scenario.schema.estimation import EkfSpec
from cosim.scenario.schema.system import Subsystem


@dataclass(frozen=True)
class FilterWiring:
    """The model of one subsystem's Kalman filter, by the scenario's names."""

    fmu: Fmu
    estimated: tuple[str, ...]
    inputs: dict[str, Port]
    """The manipulated inputs, in the order of the unit's, then the known disturbances."""
    outputs: dict[str, Port]
    """The measured variables, then the others that the objective names."""
    measured: int

    @property
    def sensors(self) -> list[str]:
        return list(self.outputs)[: self.measured]

    @property
    def estimates(self) -> list[str]:
        """The model's names of all that the filter estimates, in the order of its state."""
        return [*self.fmu.states, *self.estimated]


def with_plant_parameters(
    scenario: Scenario, fmus: Mapping[str, Fmu], problems: list[str]
) -> Scenario:
    """Spell out `parameters = "plant"`, so that no later draw of a plant reaches its filter."""
    settings: dict[str, Any] = {}
    for name, unit in scenario.subsystems.items():
        spec, place = unit.estimator, f"subsystems.{name}.estimator"
        if not (isinstance(spec, EkfSpec) and spec.from_plant and spec.label in fmus):
            continue
        model, plant = fmus[spec.label], fmus.get(unit.plant.label)
        shared = {k: x for k, x in unit.plant.parameters.items() if not model.why_not_settable(k)}
        if unit.plant.parameters and not shared:
            problems.append(
                f"{place}.parameters: {model.name} has none of the plant's "
                f"({', '.join(unit.plant.parameters)}). List its own."
            )
        for key in shared.keys() - spec.parameters.keys():
            ours, theirs = model.variables[key], plant.variables.get(key) if plant else None
            if theirs and ours.unit and theirs.unit and ours.unit != theirs.unit:
                problems.append(
                    f"{place}.parameters: {key} is in {theirs.unit} in the plant, but in "
                    f"{ours.unit} in {model.name}. Set from_plant = true, and give {key} here."
                )
        settings |= {f"{place}.parameters": shared | spec.parameters, f"{place}.from_plant": None}
    return with_settings(scenario, settings)


def input_feeds(spec: EkfSpec, subsystem: Subsystem, wiring: FilterWiring) -> list[float | str]:
    """Return the expression that feeds each of the model's inputs."""
    movers = {spec.manipulated.get(name, name): name for name in subsystem.inputs}
    return [
        spec.inputs.get(name, name if name in declared(subsystem) else movers.get(name, name))
        for name in wiring.inputs
    ]


def unmeasured(scenario: Scenario, subsystem: Subsystem, expression: float | str) -> list[str]:
    """Return the variables in an expression that the unit has no reading of."""
    known = declared(subsystem)
    return [name for name in own_names(scenario, subsystem, expression) if name not in known]


def model_free_problems(scenario: Scenario, place: str, subsystem: Subsystem) -> Iterator[str]:
    """Yield what keeps a unit from computing its objective out of readings alone."""
    for key, expression in objective(scenario, subsystem).items():
        if missing := unmeasured(scenario, subsystem, expression):
            yield (
                f"{place}.{key}: this estimator works from readings, and has none of "
                f"{', '.join(missing)}. Add it under `measurements`."
            )


def wire_filter(
    scenario: Scenario, place: str, subsystem: Subsystem, spec: EkfSpec, matcher: Matcher
) -> FilterWiring:
    """Match an estimator's model. `place` is the subsystem's key."""
    fmu, problems, here = matcher.fmu, matcher.problems, f"{place}.estimator"
    if "me" not in fmu.interfaces:
        problems.append(
            f"{here}.model: {fmu.name} offers no model exchange, which a filter needs. "
            "Export it again with that interface."
        )
    model_inputs = matcher.variables("input")
    for name in spec.estimated.keys() - set(model_inputs):
        problems.append(
            unknown(f"{here}.estimated", "input", name, model_inputs)
            + " (a filter estimates inputs, or settable parameters of a model in Modelica)"
        )
    named: dict[str, str] = {}
    for name in (name for name in spec.states if name != "*"):
        if (state := fmu.state_named(name)) is None:
            problems.append(unknown(f"{here}.states", "state", name, fmu.states))
        elif named.setdefault(state, name) != name:
            problems.append(f"{here}.states: {named[state]} and {name} are one state. Keep one.")

    inputs: dict[str, Port] = {}
    for name in subsystem.inputs:
        target = spec.manipulated.get(name, name)
        inputs[target] = matcher.port(target, f"{here}.manipulated.{name}", is_input=True)
        if inputs[target].variable in spec.estimated:
            problems.append(f"{here}.estimated.{target}: is manipulated, so cannot be estimated.")
    taken = {port.variable for port in inputs.values()} | spec.estimated.keys()
    for variable in model_inputs:
        name = matcher.scenario_name(variable) or variable
        if variable in taken:
            continue
        if name not in spec.inputs and name not in declared(subsystem):
            problems.append(
                f"{here}: nothing feeds the input '{variable}' of {fmu.name}. "
                "List it under `inputs` or `estimated`."
            )
        inputs[name] = matcher.port(name, here, is_input=True)
    for name, expression in spec.inputs.items():
        if name not in inputs:
            problems.append(unknown(f"{here}.inputs", "input", name, inputs))
        for secret in unmeasured(scenario, subsystem, expression):
            known = [*declared(subsystem), *subsystem.constants, *scenario.signals]
            problems.append(unknown(f"{here}.inputs.{name}", "reading or signal", secret, known))

    set_or_fed = {*inputs, *subsystem.inputs, *subsystem.disturbances}
    sensed = [name for name in subsystem.measurements if name not in set_or_fed]
    outputs = {
        name: matcher.port(name, here, is_input=False)
        for name in sensed
        if matcher.has(name) or name in spec.names
    }
    measured = len(outputs)
    if fmu.states and sensed and not measured:
        problems.append(
            f"{here}: {fmu.name} has none of the measurements ({', '.join(sensed)}), so the "
            "filter would never correct itself. Map them under `names`."
        )
    for key, expression in objective(scenario, subsystem).items():
        for name in own_names(scenario, subsystem, expression):
            if name in subsystem.inputs:
                outputs[name] = inputs[spec.manipulated.get(name, name)]
            elif name not in subsystem.disturbances and name not in outputs:
                also = [*scenario.signals, *subsystem.constants]
                outputs[name] = matcher.port(name, f"{place}.{key}", is_input=False, also=also)
    if spec.modifier:
        problems.extend(model_free_problems(scenario, place, subsystem))
    return FilterWiring(fmu, tuple(spec.estimated), inputs, outputs, measured)

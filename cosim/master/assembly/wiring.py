"""Matching a scenario's names and units to the variables of its FMUs, before the first step."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from cosim.errors import DfocWarning, InputError, suggest
from cosim.fmi import Fmu, Variable, defined_conversion, out_of_range, step_warning
from cosim.scenario import Scenario
from cosim.scenario.expressions import names, parse
from cosim.scenario.problems import unknown
from cosim.scenario.schema import entry_of
from cosim.scenario.schema.models import ModelSpec, PlantSpec
from cosim.scenario.schema.system import Component, Subsystem
from cosim.units import conversion


@dataclass(frozen=True)
class Port:
    """A model's variable, of which the scenario sees scale × value + offset."""

    variable: str
    scale: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True)
class Wiring:
    """The plant of one subsystem or component, by the scenario's names."""

    model: Fmu | None
    """None where the plant is a real one."""
    inputs: dict[str, Port]
    """The controlled inputs, then those that expressions feed."""
    outputs: dict[str, Port]
    units: dict[str, str]

    @property
    def fmu(self) -> Fmu:
        assert self.model
        return self.model

    def description(self, name: str) -> str:
        """Return what the model says of a variable."""
        port = self.inputs.get(name) or self.outputs.get(name)
        variable = self.fmu.variables.get(port.variable) if port and self.model else None
        return " ".join(variable.description.split()) if variable else ""


def feeds(entry: Subsystem | Component) -> dict[str, float | str]:
    """Return the expressions that feed a plant's uncontrolled inputs."""
    return entry.disturbances if isinstance(entry, Subsystem) else entry.inputs


def objective(scenario: Scenario, subsystem: Subsystem) -> dict[str, float | str]:
    """Return the cost, each resource's use and the local constraints, by their keys."""
    uses = {f"uses.{name}": subsystem.uses.get(name, 0.0) for name in scenario.resources}
    constraints = {f"constraints.{name}": text for name, text in subsystem.constraints.items()}
    return {"cost": subsystem.cost, **uses, **constraints}


def capped_objective(scenario: Scenario, subsystem: Subsystem) -> list[float | str]:
    """Return those rows as controllers take them: a supply that must be met is a negative use."""
    supplied = {f"uses.{name}" for name, item in scenario.resources.items() if item.at_least}
    rows = objective(scenario, subsystem).items()
    return [f"-({text})" if key in supplied else text for key, text in rows]


def is_shared(scenario: Scenario, name: str) -> bool:
    """Tell the names that mean the same to every unit: time, signals and `owner.variable`."""
    owner = entry_of(name.partition(".")[0])
    return (
        name == "time"
        or name in scenario.signals
        or ("." in name and any(owner in table for table in _owners(scenario)))
    )


def _owners(scenario: Scenario) -> tuple[Mapping[str, object], ...]:
    return scenario.resources, scenario.subsystems, scenario.components


def declared(subsystem: Subsystem) -> set[str]:
    """Return the names that a subsystem defines, which hide a signal of the same name."""
    return {*subsystem.inputs, *subsystem.disturbances, *subsystem.measurements}


def own_names(scenario: Scenario, subsystem: Subsystem, expression: float | str) -> list[str]:
    """Return the unit's own variables that an expression names."""
    return [
        name
        for name in names(parse(expression))
        if name not in subsystem.constants
        and (name in declared(subsystem) or not is_shared(scenario, name))
    ]


@dataclass
class Matcher:
    """Looks up scenario names in one model, and notes each mismatch in `problems`."""

    place: str
    spec: ModelSpec
    fmu: Fmu
    units: dict[str, str]
    """The scenario's units. A variable without one takes the model's."""
    problems: list[str]
    _renamed: dict[str, str] = field(init=False)

    def __post_init__(self) -> None:
        self._renamed = {alias.name: name for name, alias in self.spec.names.items()}
        if problem := self.fmu.platform_problem():
            self.problems.append(f"{self.place}.model: {problem}")
        variables = self.fmu.variables
        for name, value in self.spec.parameters.items():
            if name not in variables:
                hint = suggest(name, self.variables("parameter"))
                self.problems.append(
                    f"{self.place}.parameters: {self.fmu.name} has no '{name}'; {hint} "
                    "(`parameters = {}` drops inherited ones)"
                )
            elif reason := self.fmu.why_not_settable(name) or _misfit(variables[name], value):
                self.problems.append(f"{self.place}.parameters.{name}: {reason}")
            # A plant's parameters are checked as it runs, when those that vary are known.
            elif not (isinstance(self.spec, PlantSpec) or isinstance(value, str)) and (
                breach := out_of_range(variables[name], value)
            ):
                warnings.warn(f"{self.place}.parameters: {breach}.", DfocWarning, stacklevel=1)

    def variables(self, *causalities: str) -> list[str]:
        """Return the model's numeric variables of these causalities, by its own names."""
        return [
            name
            for name, variable in self.fmu.variables.items()
            if variable.causality in causalities and variable.type != "string"
        ]

    def scenario_name(self, variable: str) -> str | None:
        """Return what the scenario calls a variable, unless that name is taken by another."""
        if variable in self._renamed:
            return self._renamed[variable]
        return None if variable in self.spec.names else variable

    def model_name(self, name: str) -> str:
        return self.spec.names[name].name if name in self.spec.names else name

    def has(self, name: str) -> bool:
        return self.model_name(name) in self.fmu.variables

    def port(self, name: str, user: str, *, is_input: bool, also: Iterable[str] = ()) -> Port:
        """Return the port behind a name that the key `user` needs; `also` are other candidates."""
        target = self.model_name(name)
        variable = self.fmu.variables.get(target)
        inputs = self.variables("input")
        if variable is None:
            valid = inputs if is_input else [*self.variables("output", "input"), *also]
            if name in self.spec.names:
                user = f"{self.place}.names.{name}"
            self.problems.append(
                f"{user}: {self.fmu.name} has no {'input' if is_input else 'variable'} "
                f"'{target}'; {suggest(target, valid)} "
                f"(`names` in {self.place} maps the scenario's names to the model's)"
            )
        elif variable.type == "string":
            self.problems.append(f"{user}: '{target}' of {self.fmu.name} is text. Choose a number.")
        elif is_input and variable.causality != "input":
            self.problems.append(
                f"{user}: '{target}' of {self.fmu.name} is no input (its causality is "
                f"{variable.causality}); {suggest(target, inputs)}"
            )
        else:
            return Port(target, *self._conversion(name, variable))
        return Port(target)

    def _conversion(self, name: str, variable: Variable) -> tuple[float, float]:
        alias, model_unit = self.spec.names.get(name), variable.unit
        if alias and (alias.scale is not None or alias.offset is not None):
            return alias.scale or 1.0, alias.offset or 0.0
        if not model_unit:
            return 1.0, 0.0
        try:
            unit = self.units.setdefault(name, model_unit)
            return defined_conversion(model_unit, unit, self.fmu.units, relative=variable.relative)
        except InputError:
            self.problems.append(
                f"{self.place}: '{name}' is in {self.units[name]} in the scenario, but in "
                f"{model_unit} in {self.fmu.name}, and dfoc cannot convert between them. "
                f"Correct the unit, or give `scale` in names.{name}."
            )
            return 1.0, 0.0


def _misfit(variable: Variable, value: float | str) -> str | None:
    if variable.type == "string":
        return None if isinstance(value, str) else "is a string. Give text in quotes."
    if isinstance(value, str):
        return "is no string. Give a number, or true or false, without quotes."
    if isinstance(value, bool) and variable.type != "boolean":
        return "is no boolean. Give a number."
    return None


def scenario_units(
    scenario: Scenario, place: str, entry: Subsystem | Component, problems: list[str]
) -> dict[str, str]:
    """Return the units that the scenario itself declares for an entry's variables."""
    units = dict(entry.units)
    for name, expression in feeds(entry).items():
        source = parse(expression)
        if isinstance(source, str) and (unit := _shared_unit(scenario, source)):
            try:
                agree = conversion(unit, units.setdefault(name, unit)) == (1, 0)
            except InputError:
                agree = False
            if not agree:
                problems.append(
                    f"{place}.units.{name}: is {units[name]}, but {source}, which feeds it, is in "
                    f"{unit}. Make them the same; dfoc converts to the model's unit from there."
                )
    return units


def _shared_unit(scenario: Scenario, name: str) -> str | None:
    if name in scenario.signals:
        return scenario.signals[name].unit
    owner, _, variable = name.partition(".")
    if owner in scenario.resources and variable == "use":
        return scenario.resources[owner].unit
    return None


def wire_rig(
    scenario: Scenario, entry: Subsystem | Component, units: dict[str, str], wanted: Iterable[str]
) -> Wiring:
    """Return the names of a real plant, which are all that the scenario uses of it."""
    inputs, outputs = list(feeds(entry)), list(wanted)
    if isinstance(entry, Subsystem):
        inputs = [*entry.inputs, *inputs]
        named = [own_names(scenario, entry, text) for text in objective(scenario, entry).values()]
        outputs = [*entry.measurements, *(name for own in named for name in own), *outputs]
    return Wiring(
        None, {x: Port(x) for x in inputs}, {x: Port(x) for x in outputs if x not in inputs}, units
    )


def wire_plant(
    scenario: Scenario,
    place: str,
    entry: Subsystem | Component,
    matcher: Matcher,
    wanted: Mapping[str, str],
) -> Wiring:
    """Match a plant. `wanted` holds the variables that others read, each with a reader's key."""
    fed = "disturbances" if isinstance(entry, Subsystem) else "inputs"
    setters = {name: f"{place}.{fed}.{name}" for name in feeds(entry)}
    readers = dict(wanted)
    also = list(scenario.signals)
    if isinstance(entry, Subsystem):
        setters = {name: f"{place}.inputs.{name}" for name in entry.inputs} | setters
        readers |= {name: f"{place}.measurements.{name}" for name in entry.measurements}
        also += entry.constants
        for name in entry.constants.keys() & matcher.variables("output"):
            matcher.problems.append(
                f"{place}.constants.{name}: the plant has an output of that name. Rename it."
            )
        for key, expression in objective(scenario, entry).items():
            own = own_names(scenario, entry, expression)
            readers |= {name: f"{place}.{key}" for name in own if name not in readers}
            for name in set(names(parse(expression))).difference(own):
                if name in scenario.signals and name in matcher.variables("output"):
                    matcher.problems.append(
                        f"{place}.{key}: '{name}' is both a signal and an output of the plant. "
                        "Rename the signal."
                    )
    offered = filter(None, map(matcher.scenario_name, matcher.variables("output")))
    readers = dict.fromkeys((*offered, *entry.plant.names), f"{place}.plant") | readers

    inputs = {name: matcher.port(name, key, is_input=True) for name, key in setters.items()}
    outputs = {
        name: matcher.port(name, key, is_input=False, also=also)
        for name, key in readers.items()
        if name not in inputs
    }
    modelled = getattr(getattr(entry, "estimator", None), "inputs", {})
    for name in entry.units.keys() - {*inputs, *outputs, *modelled}:
        matcher.problems.append(unknown(f"{place}.units", "variable", name, [*inputs, *outputs]))
    given = {port.variable for port in inputs.values()}
    for name in given & entry.plant.parameters.keys():
        matcher.problems.append(
            f"{place}.plant.parameters.{name}: is an input that the scenario feeds. Remove it."
        )
    if len(given) < len(inputs):
        matcher.problems.append(f"{place}.plant.names: two inputs map to one. Give each its own.")
    if idle := [
        name
        for name in matcher.variables("input")
        if name not in given and name not in entry.plant.parameters and not matcher.problems
    ]:
        warnings.warn(
            f"{scenario.origin}: {place}: nothing feeds the input(s) {', '.join(idle)} of "
            f"{matcher.fmu.name}, which keep their start values. List them under `{fed}`.",
            DfocWarning,
            stacklevel=1,
        )
    for warning in _clock_warnings(scenario, entry.plant, matcher.fmu):
        warnings.warn(f"{scenario.origin}: {warning}.", DfocWarning, stacklevel=1)
    return Wiring(matcher.fmu, inputs, outputs, matcher.units)


def _clock_warnings(scenario: Scenario, plant: PlantSpec, fmu: Fmu) -> Iterator[str]:
    if warning := step_warning(fmu, plant.interface, plant.step or scenario.sample_time):
        yield warning
    if fmu.start_time and plant.start_time is None:
        yield (
            f"{fmu.name} is made to start at {fmu.start_time:.10g} s, but its clock starts at 0 "
            "here. Give the plant a `start_time`, either that or 0"
        )

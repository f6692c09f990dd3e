"""A scenario made ready to run: FMUs built, tables read, and every name matched."""

import functools
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from cosim.compilers import build_fmu
from cosim.errors import BuildError, DfocWarning, InputError
from cosim.fmi import Fmu, default_interface, read_fmu, solver_warning
from cosim.master.assembly.columns import ColumnIndex
from cosim.master.assembly.connections import entries, exchange_rounds, read_variables
from cosim.master.assembly.filter_wiring import (
    FilterWiring,
    model_free_problems,
    wire_filter,
    with_plant_parameters,
)
from cosim.master.assembly.groups import Group, signature
from cosim.master.assembly.unit_checks import unit_problems, warn_of_missing_units
from cosim.master.assembly.wiring import Matcher, Wiring, scenario_units, wire_plant, wire_rig
from cosim.scenario import Scenario
from cosim.scenario.file_paths import is_fmu
from cosim.scenario.problems import refuse
from cosim.scenario.pulses import missed_pulse
from cosim.scenario.schema.estimation import EkfSpec
from cosim.scenario.schema.models import ModelSpec
from cosim.scenario.schema.system import Subsystem
from cosim.scenario.signals import Series, SeriesReader


@dataclass(frozen=True)
class ModelFile:
    """The FMU behind a model, and what made it."""

    fmu: Fmu
    compiler: str
    """Either "embedded" or "openmodelica"; empty for an FMU that the user brought."""
    tool: str
    """The maker's name and version."""


@dataclass(frozen=True)
class Assembly:
    """Everything that a worker needs besides the FMU files. It can be pickled."""

    scenario: Scenario
    models: dict[str, ModelFile]
    """By the model's name, with its structure if it has one."""
    tables: dict[str, Series]
    """The signals that come from files, by name."""
    groups: tuple[Group, ...]

    @functools.cached_property
    def layout(self) -> ColumnIndex:
        return ColumnIndex(self.scenario, self.groups)


def obtain_model(
    spec: ModelSpec,
    sources: list[str],
    libraries: list[str],
    compiler: str,
    released: Sequence[str] = (),
) -> ModelFile:
    """Return the FMU for a model, from its path or by building it."""
    if is_fmu(spec.model):
        if spec.structure:
            raise InputError(f"{spec.model} is already compiled, so it takes no `structure`.")
        fmu = read_fmu(Path(spec.model))
        return ModelFile(fmu, "", fmu.tool or "an unnamed tool")
    built = build_fmu(
        spec.model,
        sources=[Path(source) for source in sources],
        libraries=libraries,
        structure=spec.structure,
        compiler=compiler,
        released=released,
    )
    tool = f"{built.compiler} {built.compiler_version}"
    return ModelFile(read_fmu(built.path), built.compiler, tool)


def assemble(scenario: Scenario, *, simulated: bool = True) -> Assembly:
    """Build and check what a scenario names. Raises one InputError that lists every mismatch.

    Unless it is `simulated`, only the estimators' models are built.
    """
    problems: list[str] = []
    tables = _read_tables(scenario, problems)
    read = read_variables(scenario, problems)
    models = _obtain_models(scenario, simulated, problems)
    scenario = with_plant_parameters(scenario, {k: x.fmu for k, x in models.items()}, problems)
    plants: dict[str, Wiring] = {}
    filters: dict[str, FilterWiring] = {}

    def matcher(place: str, spec: ModelSpec, units: dict[str, str]) -> Matcher:
        return Matcher(place, spec, _estimable(scenario, place, spec, models), units, problems)

    everyone = entries(scenario)
    for name, (place, entry) in everyone.items():
        units = scenario_units(scenario, place, entry, problems)
        if isinstance(entry, Subsystem):
            # First, so that a plant which is swapped in adopts the units of the estimator's model.
            if not isinstance(spec := entry.estimator, EkfSpec):
                problems += model_free_problems(scenario, place, entry)
            elif spec.label in models:
                model = matcher(f"{place}.estimator", spec, units)
                filters[name] = wire_filter(scenario, place, entry, spec, model)
        if not simulated:  # alike plants get the same names, to share a group as when simulated
            alike_plants = [
                key for key, (_, x) in everyone.items() if x.plant.label == entry.plant.label
            ]
            plants[name] = wire_rig(
                scenario, entry, units, [x for key in alike_plants for x in read[key]]
            )
        elif entry.plant.label in models:
            plant = matcher(f"{place}.plant", entry.plant, units)
            plants[name] = wire_plant(scenario, place, entry, plant, read[name])
            check_interface(f"{place}.plant.interface", entry.plant.interface, plant.fmu, problems)
    refuse(scenario.origin, problems)
    problems += unit_problems(scenario, plants)
    rounds = {name: {0} for name in plants}
    if simulated:
        warn_of_missing_units(scenario, plants, filters)
        rounds = exchange_rounds(scenario, plants, problems)
    refuse(scenario.origin, problems)

    alike: dict[str, list[str]] = {}
    for name, (_, entry) in entries(scenario).items():
        key = signature(scenario, entry, plants[name], filters.get(name))
        alike.setdefault(key, []).append(name)
    groups = tuple(
        Group(
            entries=tuple(names),
            counts=tuple(len(scenario.members(name)) for name in names),
            members=tuple(member for name in names for member in scenario.members(name)),
            controlled=names[0] in scenario.subsystems,
            plant=plants[names[0]],
            filter=filters.get(names[0]),
            rounds=frozenset().union(*(rounds[name] for name in names)),
            is_read=any(read[name] for name in names),
        )
        for names in alike.values()
    )
    return Assembly(scenario, models, tables, groups)


def _read_tables(scenario: Scenario, problems: list[str]) -> dict[str, Series]:
    reader = SeriesReader(scenario.duration)
    tables: dict[str, Series] = {}
    for name, signal in scenario.signals.items():
        try:
            series = reader.read(signal)
        except InputError as error:
            problems.append(f"signals.{name}: {error}")
            continue
        if signal.file is not None:
            tables[name] = series
        if pulse := missed_pulse(series, 0.0, scenario.duration, scenario.sample_time):
            message = f"{scenario.origin}: signals.{name} {pulse}. Shorten `sample_time`."
            warnings.warn(message, DfocWarning, stacklevel=1)
    return tables


def _estimable(
    scenario: Scenario, place: str, spec: ModelSpec, models: dict[str, ModelFile]
) -> Fmu:
    """Return a model's FMU, compiled again if a filter is to estimate some of its parameters."""
    given, wanted = models[spec.label], spec.estimated if isinstance(spec, EkfSpec) else {}
    known = [
        given.fmu.variables[name] for name in sorted(wanted.keys() & given.fmu.variables.keys())
    ]
    if not given.compiler or not (names := [x.name for x in known if x.causality == "parameter"]):
        return given.fmu
    label = f"{spec.label} estimating {', '.join(names)}"
    try:
        if label not in models:
            built = obtain_model(spec, scenario.sources, scenario.libraries, "embedded", names)
            models[label] = replace(built, compiler=given.compiler)
    except BuildError as error:
        raise BuildError(
            f"{scenario.origin}: {place}.estimated: only the embedded compiler can let a filter "
            f"estimate {', '.join(names)}, and it cannot here. "
            f"Declare that as an input instead.\n{error}"
        ) from None
    return models[label].fmu


def _obtain_models(
    scenario: Scenario, simulated: bool, problems: list[str]
) -> dict[str, ModelFile]:
    models: dict[str, ModelFile] = {}
    for place, spec in scenario.model_specs().items():
        try:
            if spec.label not in models and (simulated or isinstance(spec, EkfSpec)):
                models[spec.label] = obtain_model(
                    spec, scenario.sources, scenario.libraries, scenario.compiler
                )
        except InputError as error:
            problems.append(f"{place}.model: {error}")
    return models


def check_interface(place: str, chosen: str | None, fmu: Fmu, problems: list[str]) -> None:
    """Note an interface that the FMU lacks, and warn of one that is inaccurate."""
    if chosen and chosen not in fmu.interfaces:
        problems.append(f"{place}: {fmu.name} does not offer '{chosen}'. Leave it out.")
    elif warning := solver_warning(fmu, chosen or default_interface(fmu)):
        warnings.warn(warning, DfocWarning, stacklevel=1)

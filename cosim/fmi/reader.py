"""Reading an FMU's description, without loading any of its code."""

import functools
import itertools
import json
import math
import warnings
import zipfile
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from fmpy.model_description import DefaultExperiment, ValidationError, read_model_description

from cosim.errors import DfocWarning, InputError
from cosim.fmi.archive import file_hash, member_parts, open_archive, revision
from cosim.fmi.description import BaseUnit, Fmu, SourceFile, Variable

MAX_XML_BYTES = 256 * 2**20
MAX_SCALARS = 2_000_000

_SI_SYMBOLS = ("kg", "m", "s", "A", "K", "mol", "cd", "rad")
_OUTPUT_ALIAS = "_D_outputAlias_"
_LIBRARY_SUFFIXES = (".so", ".dll", ".dylib")
_TYPES = {
    "Real": "real",
    "Float32": "real",
    "Float64": "real",
    "Boolean": "boolean",
    "String": "string",
}


def read_fmu(path: str | Path) -> Fmu:
    """Read the description of an FMU, zipped or not. One that has not changed is read once."""
    path = Path(path).resolve()
    try:
        return _read(path, revision(path))
    except OSError as error:
        raise InputError(f"cannot read the FMU {path}: {error.strerror or error}") from None


@functools.cache
def _read(path: Path, _revision: object) -> Fmu:
    with open_archive(path) as archive:
        if "modelDescription.xml" not in archive.namelist():
            raise InputError(f"{path} is not an FMU: it has no modelDescription.xml at its top")
        for member in archive.infolist():
            if member.filename.endswith("Description.xml") and member.file_size > MAX_XML_BYTES:
                raise InputError(
                    f"{path}: {member.filename} is larger than the limit of "
                    f"{MAX_XML_BYTES // 2**20} MiB; export the model with fewer visible variables"
                )
        try:
            return _with_the_models_names(_describe(path, archive, _parse(path)))
        except (InputError, DfocWarning):
            raise
        except Exception as error:  # FMPy raises the base class, or whatever a gap leads to
            raise InputError(
                f"{path}: modelDescription.xml cannot be read ({error}); export the FMU again"
            ) from None


def _parse(path: Path) -> Any:
    try:
        return read_model_description(path)
    except ValidationError as error:
        findings = error.problems
    # Working FMUs, Simulink's among them, fail validation.
    description = read_model_description(path, validate=False)
    more = f" (and {len(findings) - 1} more)" if len(findings) > 1 else ""
    message = f"{path} departs from the FMI standard, but may still run: {findings[0]}{more}"
    warnings.warn(message, DfocWarning, stacklevel=4)
    return description


def _describe(path: Path, archive: zipfile.ZipFile, xml: Any) -> Fmu:
    offered = _interfaces(path, xml)
    if sum(math.prod(declared.shape) for declared in xml.modelVariables) > MAX_SCALARS:
        raise InputError(f"{path} has more scalar variables than the limit of {MAX_SCALARS:,}")
    _read_relative_quantities(archive, xml)
    scalars = {v.name: _scalars(v, xml.fmiVersion) for v in xml.modelVariables}
    # OpenModelica 1.27 lists the derivative of an output twice.
    derivatives = list(dict.fromkeys(unknown.variable for unknown in xml.derivatives))
    experiment = xml.defaultExperiment or DefaultExperiment()
    feedthrough, undeclared = _feedthrough(xml, scalars)
    variable_step = getattr(xml.coSimulation, "canHandleVariableCommunicationStepSize", False)
    fixed_step = getattr(xml.coSimulation, "fixedInternalStepSize", None)
    if xml.coSimulation and not variable_step:
        fixed_step = fixed_step or experiment.stepSize
    return Fmu(
        path=path,
        name=xml.modelName or path.stem,
        sha256=file_hash(path),
        fmi_version=xml.fmiVersion,
        tool=xml.generationTool or "",
        platforms=_platforms(archive),
        single_instance=any(i.canBeInstantiatedOnlyOncePerProcess for i in offered.values()),
        directional_derivatives=_has_directional_derivatives(archive),
        variables={scalar.name: scalar for group in scalars.values() for scalar in group},
        states=tuple(x.name for v in derivatives for x in scalars[v.derivative.name]),
        derivatives=tuple(dx.name for v in derivatives for dx in scalars[v.name]),
        feedthrough=feedthrough,
        undeclared=undeclared,
        units=_units(xml),
        event_indicators=sum(math.prod(z.variable.shape) for z in xml.eventIndicators)
        or int(xml.numberOfEventIndicators or 0),
        tolerance=float(experiment.tolerance) if experiment.tolerance else None,
        start_time=round(float(experiment.startTime or 0), 12),  # Hopsan writes 6e-314 for 0
        fixed_step=max(float(fixed_step or 0), 0) or None,
        variable_step=variable_step,
        needs_tool=frozenset(name for name, i in offered.items() if i.needsExecutionTool),
        solver=_solver(archive, xml),
        token=xml.guid or "",
        identifiers={name: interface.modelIdentifier for name, interface in offered.items()},
        sources=_sources(archive, xml),
        log_categories=tuple(category.name for category in xml.logCategories),
    )


def _with_the_models_names(fmu: Fmu) -> Fmu:
    """Undo OpenModelica's renaming of a state that is an output. Its own name stays as an alias."""
    variables, states, derivatives = dict(fmu.variables), list(fmu.states), list(fmu.derivatives)
    for place, state in enumerate(fmu.states):
        if (name := state.removeprefix(_OUTPUT_ALIAS)) != state and name in variables:
            rate = f"der({name})"
            variables[name] = replace(variables[state], name=name, causality="output")
            variables[rate] = replace(variables[derivatives[place]], name=rate)
            states[place], derivatives[place] = name, rate
    return replace(fmu, variables=variables, states=tuple(states), derivatives=tuple(derivatives))


def _interfaces(path: Path, xml: Any) -> dict[str, Any]:
    if xml.fmiVersion.startswith("1"):
        raise InputError(f"{path} follows FMI {xml.fmiVersion}; export it for FMI 2.0 or 3.0")
    both = {"me": xml.modelExchange, "cs": xml.coSimulation}
    offered = {name: interface for name, interface in both.items() if interface is not None}
    if not offered:
        raise InputError(f"{path} offers neither model exchange nor co-simulation; export either")
    for interface in offered.values():
        if not interface.modelIdentifier or set(interface.modelIdentifier) & set("/\\:"):
            raise InputError(f"{path}: {interface.modelIdentifier!r} is no valid modelIdentifier")
    return offered


def _units(xml: Any) -> dict[str, BaseUnit]:
    units = {}
    for unit in xml.unitDefinitions:
        if base := unit.baseUnit:
            powers = {symbol: int(getattr(base, symbol)) for symbol in _SI_SYMBOLS}
            si = ".".join(f"{symbol}{power}" for symbol, power in powers.items() if power)
            units[unit.name] = BaseUnit(si or "1", float(base.factor), float(base.offset))
    # An empty definition is what tools write for a unit that they do not know.
    return {name: base for name, base in units.items() if base != ("1", 1, 0) and base.factor}


def _has_directional_derivatives(archive: zipfile.ZipFile) -> bool:
    """Read the flag of model exchange ourselves, since FMPy misses its FMI 3 spelling."""
    spellings = "providesDirectionalDerivative", "providesDirectionalDerivatives"
    with archive.open("modelDescription.xml") as file:
        for _, element in ElementTree.iterparse(file, events=["start"]):
            if element.tag in ("ModelExchange", "ModelVariables"):
                return any(element.get(spelling) in ("true", "1") for spelling in spellings)
    return False


def _read_relative_quantities(archive: zipfile.ZipFile, xml: Any) -> None:
    """Put the flag on the variables that have it, since FMPy reads it from their types alone."""
    text = archive.read("modelDescription.xml")
    if b"relativeQuantity" not in text:
        return
    declared = {variable.name: variable for variable in xml.modelVariables}
    for element in ElementTree.fromstring(text).iterfind("ModelVariables/*"):
        for part in element, *element:  # FMI 2 has it one level down
            if flag := part.get("relativeQuantity"):
                declared[element.get("name")].relativeQuantity = flag in ("true", "1")


def _scalars(declared: Any, fmi_version: str) -> list[Variable]:
    """Return a variable as a list of scalars, in the row-major order of FMI 3."""
    if declared.type in ("Binary", "Clock"):
        return []
    storage = declared.type
    if storage == "Enumeration":
        storage = "Integer" if fmi_version.startswith("2") else "Int64"
    indices = list(itertools.product(*(range(1, length + 1) for length in declared.shape)))
    words = declared.start.split() if declared.start and storage != "String" else []
    starts = [float({"true": "1", "false": "0"}.get(word, word)) for word in words]

    def attribute(name: str) -> Any:
        own = getattr(declared, name)
        return getattr(declared.declaredType, name, None) if own in (None, "") else own

    nominal = abs(float(attribute("nominal") or 0))
    return [
        Variable(
            name=declared.name + (f"[{','.join(map(str, index))}]" if index else ""),
            causality=declared.causality,
            type=_TYPES.get(storage, "integer"),
            unit=attribute("unit") or None,
            description=declared.description or "",
            start=starts[offset % len(starts)] if starts else None,
            nominal=nominal if 0 < nominal < math.inf else 1.0,  # Dymola writes zeros
            variability=declared.variability,
            initial=declared.initial,
            storage=storage,
            reference=declared.valueReference,
            offset=offset,
            count=len(indices),
            minimum=float(attribute("min") or "-inf"),
            maximum=float(attribute("max") or "inf"),
            relative=bool(attribute("relativeQuantity")),
            text=declared.start if storage == "String" else None,
        )
        for offset, index in enumerate(indices)
    ]


def _feedthrough(
    xml: Any, scalars: dict[str, list[Variable]]
) -> tuple[dict[str, frozenset[str]], frozenset[str]]:
    """Return the inputs that act at once on each output, and the outputs that do not say."""
    # By address, because the model structure lists only one of several aliases.
    variables = [scalar for group in scalars.values() for scalar in group]
    inputs = defaultdict(list)
    for variable in variables:
        if variable.causality == "input":
            inputs[variable.address].append(variable.name)
    declared = {}
    for unknown in xml.outputs:
        if unknown.dependencies is not None:
            knowns = (scalar for known in unknown.dependencies for scalar in scalars[known.name])
            names = frozenset(name for known in knowns for name in inputs.get(known.address, ()))
            declared.update({output.address: names for output in scalars[unknown.variable.name]})
    every_input = frozenset(itertools.chain(*inputs.values()))
    outputs = [variable for variable in variables if variable.causality == "output"]
    feedthrough = {
        output.name: declared.get(output.address, every_input).union(inputs.get(output.address, ()))
        for output in outputs
    }
    return feedthrough, frozenset(v.name for v in outputs if v.address not in declared)


def _platforms(archive: zipfile.ZipFile) -> tuple[str, ...]:
    paths = (member_parts(member) for member in archive.infolist())
    libraries = (parts for parts in paths if len(parts) == 3 and parts[0] == "binaries")
    return tuple(sorted({parts[1] for parts in libraries if parts[2].endswith(_LIBRARY_SUFFIXES)}))


def _sources(archive: zipfile.ZipFile, xml: Any) -> dict[str, tuple[SourceFile, ...]]:
    if not any(member_parts(member)[:1] == ("sources",) for member in archive.infolist()):
        return {}
    listed = {
        configuration.modelIdentifier: tuple(
            SourceFile(
                name,
                tuple((d.name, d.value or "") for d in files.preprocessorDefinitions),
                tuple(files.includeDirectories),
            )
            for files in configuration.sourceFileSets
            for name in files.sourceFiles
            if name.endswith(".c")
        )
        for configuration in xml.buildConfigurations
    }
    return {identifier: files for identifier, files in listed.items() if files}


def _solver(archive: zipfile.ZipFile, xml: Any) -> str | None:
    """Name the solver of an OpenModelica export, which is Euler unless its flags say otherwise."""
    if xml.coSimulation is None or not (xml.generationTool or "").startswith("OpenModelica"):
        return None
    try:
        with archive.open(f"resources/{xml.coSimulation.modelIdentifier}_flags.json") as flags:
            return str(json.loads(flags.read(2**16))["s"])
    except (KeyError, ValueError):
        return "euler"

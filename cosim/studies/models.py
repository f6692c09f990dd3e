"""Working with one model: building it, describing it and simulating it open loop."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from cosim.arguments import by_name, listed, plain
from cosim.errors import DfocWarning, InputError, suggest
from cosim.fmi import Fmu, Variable
from cosim.master.assembly.assembly import ModelFile, check_interface, obtain_model
from cosim.master.metrics.recording import MAX_RECORDED_VALUES
from cosim.master.processes.pool import Workers
from cosim.master.tasks.open_loop import OpenLoop
from cosim.scenario.problems import refuse
from cosim.scenario.schema.fields import is_number, whole_multiple
from cosim.scenario.schema.models import ModelSpec
from cosim.scenario.signals import TIME_DIGITS, Series
from cosim.studies.csv_tables import Samples
from cosim.tables import TableFormat, read_table
from cosim.units import conversion, seconds

_TIMEOUT = 30.0  # seconds that one call of the FMU may take


@dataclass(frozen=True)
class Model:
    """An FMU, and what it offers.

    Attributes:
        name: The model's own name.
        path: The FMU file.
        compiler: What made it, with its version.
        fmi_version: Such as "2.0".
        interfaces: Among "me" (model exchange) and "cs" (co-simulation).
        platforms: Those that it has binaries for.
        capabilities: Such as "directional derivatives".
        inputs: Each with its `name`, `unit` and `start`.
        outputs: Likewise.
        parameters: Likewise.
        states: Likewise.

    Example:
        >>> model = cosim.build("Plants.GasLift.Well")
        >>> units = {variable.name: variable.unit for variable in model.inputs}
    """

    name: str
    path: Path
    compiler: str
    fmi_version: str
    interfaces: tuple[str, ...]
    platforms: tuple[str, ...]
    capabilities: tuple[str, ...]
    inputs: tuple[Variable, ...]
    outputs: tuple[Variable, ...]
    parameters: tuple[Variable, ...]
    states: tuple[Variable, ...]


@dataclass(frozen=True)
class Simulation:
    """An open-loop run.

    Attributes:
        model: What was simulated.
        table: `time` and every output; for a failed run, the samples before the failure.
        failure: What ended the run early, or None.

    Example:
        >>> cosim.simulate("Plants.GasLift.Well", stop=2, step=1).table["time"]
        array([0., 1., 2.])
    """

    model: Model
    table: Samples
    failure: str | None


def build(
    model: str | Path,
    *,
    sources: str | Path | Sequence[str | Path] = (),
    libraries: Sequence[str] = (),
    structure: Mapping[str, float] | None = None,
    compiler: str = "auto",
) -> Model:
    """Return a model's FMU and its description, compiling it unless it is cached.

    Args:
        model: A Modelica class name, or the path of an FMU, which is only read.
        sources: Your Modelica files and folders.
        libraries: Installed libraries to load, such as "Modelica"; these need OpenModelica.
        structure: Values of parameters that are fixed at compile time.
        compiler: "auto", "openmodelica" or "embedded".

    Example:
        >>> cosim.build("Plants.GasLift.Well").path.suffix
        '.fmu'
    """
    fixed = plain(by_name("structure", structure))
    for name, value in fixed.items():
        if not (is_number(value) or isinstance(value, bool)):
            raise InputError(f"--structure {name}: should be a number, true or false.")
    spec = ModelSpec(model=str(model), structure=fixed)
    files, names = listed("sources", sources), listed("libraries", libraries)
    return _describe(obtain_model(spec, files, names, compiler))


def _describe(file: ModelFile) -> Model:
    fmu = file.fmu
    flags = {
        "directional derivatives": fmu.directional_derivatives,
        "C sources": fmu.has_sources,
        "one instance per process": fmu.single_instance,
    }

    def variables(causality: str) -> tuple[Variable, ...]:
        return tuple(item for item in fmu.variables.values() if item.causality == causality)

    return Model(
        name=fmu.name,
        path=fmu.path,
        compiler=file.tool,
        fmi_version=fmu.fmi_version,
        interfaces=tuple(sorted(fmu.interfaces, reverse=True)),
        platforms=tuple(sorted(fmu.platforms)),
        capabilities=tuple(name for name, present in flags.items() if present),
        inputs=variables("input"),
        outputs=variables("output"),
        parameters=variables("parameter"),
        states=tuple(fmu.variables[name] for name in fmu.states if name in fmu.variables),
    )


def simulate(
    model: Model | str | Path,
    *,
    stop: float | str,
    step: float | str,
    values: Mapping[str, float] | None = None,
    inputs: str | Path | None = None,
    input_format: Mapping[str, Any] | None = None,
    interface: str | None = None,
) -> Simulation:
    """Simulate a model open loop. Inputs are sampled at each step and held until the next.

    Args:
        model: What `build` returned, a class name in `Plants`, or the path of an FMU.
        stop: The end time: seconds, or a time such as "5 min".
        step: The time between rows, likewise.
        values: Parameters, start values and constant inputs, by name.
        inputs: A table whose columns are named after inputs.
        input_format: How to read that table, where the file does not tell.
        interface: "me" or "cs". Default: whichever is the more accurate.

    Example:
        >>> run = cosim.simulate("Plants.GasLift.Well", stop="1 min", step=1, values={"Qg_set": 3})
        >>> liquid = run.table["Ql"]
    """
    model = model if isinstance(model, Model) else build(model)
    fmu = obtain_model(ModelSpec(model=str(model.path)), [], [], "auto").fmu
    outputs = [item.name for item in model.outputs if item.type != "string"]
    outputs = outputs or [item.name for item in model.states]
    stop, step = _span("--stop", stop), _span("--step", step)
    if (stop / step + 1) * (1 + len(outputs)) > MAX_RECORDED_VALUES:
        raise InputError(
            f"--step: {stop / step:.3g} rows are over the limit of {MAX_RECORDED_VALUES:.0e} "
            "values. Lengthen it."
        )
    if not (ticks := whole_multiple(stop, step)):
        raise InputError(f"--stop: {stop:g} s is no multiple of --step ({step:g} s). Change one.")

    parameters = plain(by_name("values", values))
    problems = [problem for item in parameters.items() if (problem := _unsettable(fmu, *item))]
    check_interface("--interface", interface, fmu, problems)
    refuse(fmu.name, [*problems, *filter(None, [fmu.platform_problem()])])
    series = _input_series(model, Path(inputs), input_format or {}, stop) if inputs else {}
    for name in parameters.keys() & {item.name for item in model.inputs}:
        series[name] = Series(np.zeros(1), np.array([float(parameters.pop(name))]))

    with Workers(1, timeout=_TIMEOUT) as pool:
        pool.submit(OpenLoop(fmu, interface, parameters, series, outputs, step, ticks))
        (finished,) = pool.finished()
    samples = np.empty((0, 1 + len(outputs))) if finished.samples is None else finished.samples
    failure = finished.crash.message if finished.crash else finished.result
    return Simulation(model, dict(zip(["time", *outputs], samples.T, strict=True)), failure)


def _span(option: str, value: float | str) -> float:
    try:
        span = seconds(plain(value))
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None
    if span <= 0:
        raise InputError(f"{option}: must be positive, not {span:g}.")
    return span


def _unsettable(fmu: Fmu, name: str, value: object) -> str | None:
    if name not in fmu.variables:
        valid = [key for key in fmu.variables if fmu.why_not_settable(key) is None]
        return f"--set: there is no variable '{name}'; {suggest(name, valid)}"
    if not (is_number(value) or isinstance(value, bool)):
        return f"--set {name}: should be a finite number, true or false, not {value!r}"
    if fmu.variables[name].causality != "input" and (reason := fmu.why_not_settable(name)):
        return f"--set {name}: {reason}"
    return None


def _input_series(
    model: Model, path: Path, layout: Mapping[str, Any], stop: float
) -> dict[str, Series]:
    try:
        table = read_table(path, TableFormat(**layout))
    except ValidationError as error:
        key, message = str(error.errors()[0]["loc"][0]), error.errors()[0]["msg"]
        if key not in TableFormat.model_fields:
            message = f"unknown key; {suggest(key, TableFormat.model_fields)}"
        raise InputError(f"--input-format {key}: {message}") from None
    series = {}
    for item in model.inputs:
        if table.has(item.name):
            time, values = table.series(item.name, start=0.0, stop=stop)
            if (unit := table.unit(item.name)) and item.unit:
                try:
                    scale, offset = conversion(unit, item.unit)
                except InputError as error:
                    raise InputError(f"{path}: column '{item.name}': {error}") from None
                values = scale * values + offset
            series[item.name] = Series(time.round(TIME_DIGITS), values, item.type != "real")
    idle = [item.name for item in model.inputs if item.name not in series]
    if not series or (idle and len(table.names) > len(series)):
        mismatch = (
            f"{path}: has the columns {', '.join(table.names[:12])}, and none for the input(s) "
            f"{', '.join(idle) or '(there are none)'} of {model.name}. Rename the columns."
        )
        if not series:
            raise InputError(mismatch)
        warnings.warn(mismatch, DfocWarning, stacklevel=1)
    return series

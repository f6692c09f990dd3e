"""Simulating one model open loop."""

import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cosim.arguments import by_name, listed, plain
from cosim.errors import DfocWarning, InputError, suggest
from cosim.fmi import Fmu, default_interface, step_warning
from cosim.master.assembly.assembly import check_interface, obtain_model
from cosim.master.metrics.recording import MAX_RECORDED_VALUES
from cosim.master.processes.pool import Workers
from cosim.master.tasks.open_loop import EarlyEnd, OpenLoop
from cosim.scenario.problems import refuse
from cosim.scenario.schema.fields import is_number, whole_multiple
from cosim.scenario.schema.models import ModelSpec
from cosim.scenario.signals import Series
from cosim.studies.input_table import input_series, read_inputs
from cosim.studies.models import Model, Simulation, build
from cosim.tables import TableSource
from cosim.units import seconds


def simulate(
    model: Model | str | Path,
    *,
    stop: float | str,
    step: float | str,
    values: Mapping[str, float | str] | None = None,
    inputs: TableSource | None = None,
    input_format: Mapping[str, Any] | None = None,
    interface: str | None = None,
    start: float | str | None = None,
    record: str | Sequence[str] = (),
    timeout: float | str = 30.0,
) -> Simulation:
    """Simulate a model open loop. Inputs are sampled at each step and held until the next.

    Args:
        model: What `build` returned, a class name in `Plants`, or the path of an FMU.
        stop: The end time: seconds, or a time such as "5 min".
        step: The time between rows, likewise.
        values: Parameters, start values and constant inputs, by name.
        inputs: A table whose columns are named after inputs or tunable parameters: its path, a
            pandas DataFrame or a dictionary of arrays.
        input_format: How to read that table, where the file does not tell.
        interface: "me" or "cs". Default: whichever is the more accurate.
        start: The model's time at the first row. Default: that of its own experiment, or 0.
        record: More variables to put in the table, in whose names `*` matches anything.
        timeout: How long one call of the FMU may take before it is taken to hang.

    Example:
        >>> run = cosim.simulate("Plants.GasLift.Well", stop="1 min", step=1, values={"Qg_set": 3})
        >>> liquid = run.table["Ql"]
    """
    model = model if isinstance(model, Model) else build(model)
    fmu = obtain_model(ModelSpec(model=str(model.path)), [], [], "auto").fmu
    outputs = [item.name for item in model.outputs if item.type != "string"]
    outputs = outputs or [item.name for item in model.states]
    outputs = list(dict.fromkeys([*outputs, *_recorded(fmu, record)]))
    stop, step = _time("--stop", stop), _span("--step", step)
    start = _own_start(fmu, stop, step) if start is None else _time("--start", start)
    ticks = _ticks(start, stop, step, 1 + len(outputs))

    parameters = plain(by_name("values", values))
    problems = [problem for item in parameters.items() if (problem := _unsettable(fmu, *item))]
    check_interface("--interface", interface, fmu, problems)
    refuse(fmu.name, [*problems, *filter(None, [fmu.platform_problem()])])
    if warning := step_warning(fmu, interface, step):
        warnings.warn(warning, DfocWarning, stacklevel=1)
    series, source = {}, ""
    if inputs is not None and not (isinstance(inputs, str) and not inputs):
        table = read_inputs(inputs, plain(by_name("input_format", input_format)))
        series, source = input_series(fmu, table, start, stop, step), table.source
    for name, value in list(parameters.items()):
        if name in series:
            message = f"{source}: the column for {name} is not used, since --set gives it a value."
            warnings.warn(message, DfocWarning, stacklevel=1)
            del series[name]
        if fmu.variables[name].causality == "input" and not isinstance(value, str):
            series[name] = Series(np.zeros(1), np.array([float(parameters.pop(name))]))

    with Workers(1, timeout=_span("--timeout", timeout)) as pool:
        pool.submit(OpenLoop(fmu, interface, parameters, series, outputs, start, step, ticks))
        (finished,) = pool.finished()
    samples = np.empty((0, 1 + len(outputs))) if finished.samples is None else finished.samples
    end = finished.result
    if finished.crash:
        end = EarlyEnd(finished.crash.message + fmu.tool_hint(interface or default_interface(fmu)))
    return Simulation(model, dict(zip(["time", *outputs], samples.T, strict=True)), *end)


def _time(option: str, value: float | str) -> float:
    try:
        return seconds(plain(value))
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None


def _span(option: str, value: float | str) -> float:
    if (span := _time(option, value)) <= 0:
        raise InputError(f"{option}: must be positive, not {span:g}.")
    return span


def _own_start(fmu: Fmu, stop: float, step: float) -> float:
    """Return where the model's experiment starts, unless no steps lead from there to `stop`."""
    start = fmu.start_time
    if not start or (start < stop and whole_multiple(stop - start, step)):
        return start
    if stop > 0:
        warnings.warn(
            f"{fmu.name} is made to start at {start:.10g} s, but starts at 0 here, since no whole "
            f"number of steps leads from there to --stop ({stop:g} s). Give --start to choose.",
            DfocWarning,
            stacklevel=1,
        )
    return 0.0


def _ticks(start: float, stop: float, step: float, columns: int) -> int:
    if stop <= start:
        raise InputError(f"--stop: must be after the start ({start:g} s), not {stop:g} s.")
    if ((rows := (stop - start) / step) + 1) * columns > MAX_RECORDED_VALUES:
        raise InputError(
            f"--step: {rows:.3g} rows are over the limit of {MAX_RECORDED_VALUES:.0e} "
            "values. Lengthen it."
        )
    if not (ticks := whole_multiple(stop - start, step)):
        span = f"{stop - start:g} s" + (" from the start" if start else "")
        raise InputError(f"--stop: {span} is no multiple of --step ({step:g} s). Change one.")
    return ticks


def _recorded(fmu: Fmu, patterns: str | Sequence[str]) -> list[str]:
    numeric = [name for name, v in fmu.variables.items() if v.type != "string"]
    found = []
    for pattern in listed("record", patterns):
        # Brackets belong to names, so `fnmatch` will not do.
        shape = re.compile(".*".join(map(re.escape, pattern.split("*"))))
        if not (matches := list(filter(shape.fullmatch, numeric))):
            raise InputError(
                f"--record: {fmu.name} has no numeric variable '{pattern}'; "
                f"{suggest(pattern, numeric)}"
            )
        found += [name for name in matches if name != "time"]
    return found


def _unsettable(fmu: Fmu, name: str, value: object) -> str | None:
    if name not in fmu.variables:
        valid = [key for key in fmu.variables if fmu.why_not_settable(key) is None]
        return f"--set: there is no variable '{name}'; {suggest(name, valid)}"
    if fmu.variables[name].type == "string":
        if not isinstance(value, str):
            return f"""--set {name}: is a string, so put it in quotes: --set '{name}="{value}"'"""
    elif not (is_number(value) or isinstance(value, bool)):
        return f"--set {name}: should be a finite number, true or false, not {value!r}"
    if reason := fmu.why_not_settable(name):
        return f"--set {name}: {reason}"
    return None

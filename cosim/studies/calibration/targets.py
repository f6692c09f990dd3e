"""What `[fit]` asks for, matched to the models and the logs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from controllers.interface import Array
from cosim.errors import InputError
from cosim.fmi import Fmu
from cosim.master.assembly.assembly import Assembly
from cosim.master.assembly.connections import entries
from cosim.master.tasks.log_replay import Parameters
from cosim.scenario.log_checks import by_entry, fit_problems
from cosim.scenario.problems import refuse, unknown
from cosim.scenario.schema.logs import FitParameter
from cosim.scenario.schema.models import PlantSpec
from cosim.studies.calibration.channels import Channel
from cosim.studies.calibration.logs import Log


@dataclass(frozen=True)
class Target:
    """A plant parameter to fit, in its model's unit."""

    entry: str
    parameter: str
    plant: str
    """The dotted key of its plant."""
    unit: str
    start: float
    lower: float
    upper: float

    @property
    def name(self) -> str:
        return f"{self.entry}.{self.parameter}"


def as_parameters(targets: Sequence[Target], values: Array) -> Parameters:
    parameters: dict[str, dict[str, float]] = {}
    for target, value in zip(targets, values.tolist(), strict=True):
        parameters.setdefault(target.entry, {})[target.parameter] = value
    return parameters


def find_targets(assembly: Assembly) -> list[Target]:
    """Return the parameters of `[fit]`. Raises one InputError with every mistake in the table."""
    scenario = assembly.scenario
    problems, targets = list(fit_problems(scenario)), []
    tables = entries(scenario)
    for (entry, name), bounds in by_entry(scenario, scenario.fit.parameters).items():
        place, table = tables[entry]
        fmu = assembly.models[table.plant.label].fmu
        try:
            start = _start(fmu, table.plant, name)
            if name in getattr(table, "vary", {}) and not table.vary[name].scale:  # type: ignore[union-attr]
                raise InputError(f"{place}.vary draws it for each member. Use `scale` there.")
            unit = fmu.variables[name].unit or ""
            targets.append(
                Target(entry, name, f"{place}.plant", unit, start, *_range(bounds, start))
            )
        except InputError as error:
            problems.append(f"fit.parameters: {entry}.{name}: {error}")
    for entry, name in by_entry(scenario, scenario.fit.outputs):
        outputs = next(g.plant.outputs for g in assembly.groups if entry in g.entries)
        if name not in outputs:
            problems.append(unknown(f"fit.outputs: {entry}", "variable", name, outputs))
    refuse(scenario.origin, problems)
    return targets


def _start(fmu: Fmu, plant: PlantSpec, name: str) -> float:
    if reason := fmu.why_not_settable(name):
        raise InputError(reason)
    variable = fmu.variables[name]
    if variable.type != "real" or variable.causality == "input":
        raise InputError("only a real parameter or start value can be fitted. Leave it out.")
    if (start := plant.parameters.get(name, variable.start)) is None:
        raise InputError("has no value to start from. Give it one under the plant's `parameters`.")
    return float(start)


def _range(bounds: FitParameter, start: float) -> tuple[float, float]:
    if start == 0 and (bounds.min is None or bounds.max is None):
        raise InputError("starts at 0, which says nothing of its size. Give it `min` and `max`.")
    lower = (0.0 if start > 0 else -np.inf) if bounds.min is None else bounds.min
    upper = (0.0 if start < 0 else np.inf) if bounds.max is None else bounds.max
    if not lower <= start <= upper or lower == upper:
        raise InputError(
            f"starts at {start:g}, which is not between {lower:g} and {upper:g}. Change `min` and "
            "`max`, or the plant's value."
        )
    return lower, upper


def find_weights(
    assembly: Assembly, channels: Mapping[str, Channel], logs: Sequence[Log]
) -> dict[str, float]:
    """Return the factor on each matched variable's error, which makes it a pure number."""
    scenario = assembly.scenario
    logged = list(dict.fromkeys(name for log in logs for name in log.measured))
    # A run's table also has true values that no sensor reads.
    mapped = {name for log in logs for name in log.mapped}
    sensed = [name for name in logged if channels[name].is_measurement or name in mapped]
    weights, problems = dict.fromkeys(sensed or logged, 1.0), []
    if asked := by_entry(scenario, scenario.fit.outputs):
        weights = {}
        for (entry, variable), weight in asked.items():
            names = [f"{member}.{variable}" for member in scenario.members(entry)]
            weights |= {name: weight for name in names if weight and name in logged}
            if weight and not weights.keys() & names:
                problems.append(
                    f"fit.outputs: no log has {names[0]}. Map it in {channels[names[0]].place}, "
                    f"or set fit.outputs.{entry}.{variable} = 0."
                )
    if not weights and not problems:
        problems.append("fit.outputs: every weight is 0. Raise one.")
    refuse(scenario.origin, problems)
    return {
        name: float(np.sqrt(weight)) / (channels[name].noise or _roughness(name, logs))
        for name, weight in weights.items()
    }


def _roughness(name: str, logs: Sequence[Log]) -> float:
    """Return the white noise that would make a variable change as much from row to row."""
    columns = [log.measured[name] for log in logs if name in log.measured]
    columns = [column[np.isfinite(column)] for column in columns]
    changes = np.concatenate([np.diff(column) for column in columns])
    size = float(np.abs(np.concatenate(columns)).max())
    # A column that never changes must not take over the fit.
    return max(float(np.linalg.norm(changes) / np.sqrt(2 * len(changes) or 1)), 1e-4 * size) or 1.0

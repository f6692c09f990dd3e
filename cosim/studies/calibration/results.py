"""What a fit and a replay give, in memory and on disk."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from controllers.interface import Array
from cosim.scenario import Scenario
from cosim.studies.calibration.prediction import Trace
from cosim.studies.calibration.residuals import CONFIDENCE
from cosim.studies.csv_tables import Samples, write_table
from cosim.studies.result import Result
from cosim.studies.summary import Provenance, write_summary
from cosim.tables import TimeReading


@dataclass(frozen=True)
class LogResult:
    """One log against the plants. Variables go by the results' names, such as `pump.flow`."""

    path: Path
    sha256: str
    simulated: bool
    """Whether `dfoc run` wrote it."""
    open_loop: dict[str, Trace]
    """Each logged variable against the plant's, given the inputs and signals alone."""
    times: tuple[TimeReading, ...] = field(default=(), kw_only=True)
    """The columns that gave the time: one, unless tags have their own."""


@dataclass(frozen=True)
class FittedLog(LogResult):
    """One log against the calibrated plants."""

    before: dict[str, Trace]
    """The same with the starting values."""


@dataclass(frozen=True)
class ReplayedLog(LogResult):
    """One log against the plants and the estimators."""

    one_step: dict[str, Trace]
    """Each reading against its filter's prediction from the readings before it."""
    persistence: dict[str, Trace]
    """Each of those against the reading before it, which any useful filter beats."""
    time: Array = field(repr=False)
    """The estimators' samples, in seconds."""
    estimates: dict[str, Array] = field(repr=False)
    """The filters' estimated inputs and the units' marginal values; NaN between their samples."""
    units: dict[str, str]
    """Of `estimates`."""
    failures: dict[str, str]
    """By unit, when and why its estimator first had no gradient."""


@dataclass(frozen=True)
class FittedParameter:
    """One parameter, in its model's unit."""

    unit: str
    start: float
    value: float
    standard_error: float
    """Where it is not identifiable, this rests on its bounds and its size, not on the logs."""
    interval: tuple[float, float]
    """The 95 % confidence interval, within the bounds."""
    bounds: tuple[float, float]
    identifiable: bool
    held: bool
    """Whether it was kept out of the fit for being unidentifiable."""
    at_bound: bool


@dataclass(frozen=True, repr=False)
class Calibration(Result):
    """Plant parameters fitted to logs.

    Attributes:
        scenario: The calibrated scenario, whose `[uncertainty]` holds the fit's.
        parameters: Each fitted value and its interval, by names such as `pump.tau`.
        covariance: The covariance of `parameters`, in their order.
        estimator_settings: The estimators' keys that followed their plants, with the new values.
        logs: Measured against predicted, by the stem of each file.
        converged: Whether the search reached a minimum.
        remarks: What to know before trusting it. Each was also given as a `DfocWarning`.
        provenance: The versions and FMUs that produced it.

    Example:
        >>> calibration = cosim.fit("gas-lift", "monday.csv")
        >>> low, high = calibration.parameters["well1.K0"].interval
    """

    scenario: Scenario
    parameters: dict[str, FittedParameter]
    covariance: Array
    estimator_settings: dict[str, float]
    logs: dict[str, FittedLog]
    converged: bool
    remarks: list[str]
    provenance: Provenance

    @property
    def unidentifiable(self) -> list[str]:
        """The parameters that the logs do not determine."""
        return [name for name, found in self.parameters.items() if not found.identifiable]


@dataclass(frozen=True, repr=False)
class Replay(Result):
    """A scenario's plants and estimators against some logs.

    Attributes:
        scenario: The scenario that was replayed.
        logs: Measured against predicted, by the stem of each file.
        remarks: Doubts about the logs. Each was also given as a `DfocWarning`.
        provenance: The versions and FMUs that produced it.

    Example:
        >>> replay = cosim.replay("gas-lift", "friday.csv")
        >>> error = replay.logs["friday"].open_loop["well1.Ql"].rmse
    """

    scenario: Scenario
    logs: dict[str, ReplayedLog]
    remarks: list[str]
    provenance: Provenance


def write_calibration(result: Calibration, folder: Path) -> None:
    """Write the summary, the calibrated scenario and each log's predictions."""
    parameters = {}
    for name, found in result.parameters.items():
        bounds = [bound if math.isfinite(bound) else None for bound in found.bounds]
        parameters[name] = asdict(found) | {"bounds": bounds}
    findings = {
        "parameters": _nested(parameters),
        "unidentifiable": result.unidentifiable,
        "confidence": CONFIDENCE,
        "covariance": {"parameters": list(parameters), "matrix": result.covariance.tolist()},
        "converged": result.converged,
        "estimator_settings": result.estimator_settings,
        "logs": {
            name: _write_log(folder, name, log, _predicted(log.before, "before"))
            | {"rmse_before": _rmse(log.before), "bias_before": _bias(log.before)}
            for name, log in result.logs.items()
        },
        "warnings": result.remarks,
    }
    write_summary(folder, "fit", result.scenario, result.provenance, findings)


def write_replay(result: Replay, folder: Path) -> None:
    """Write the summary, the scenario, and each log's predictions and estimates."""
    logs = {}
    for name, log in result.logs.items():
        logs[name] = _write_log(folder, name, log, {}) | {
            "one_step_rmse": _rmse(log.one_step),
            "persistence_rmse": _rmse(log.persistence),
            "estimator_failures": log.failures,
            "one_step_bias": _bias(log.one_step),
            "persistence_bias": _bias(log.persistence),
            "estimate_units": log.units,
            "samples": len(log.time),
        }
        table = {"time": log.time} | _predicted(log.one_step, "predicted") | log.estimates
        table |= {f"{key}.measured": trace.measured for key, trace in log.one_step.items()}
        table |= _predicted(log.persistence, "previous")
        write_table(folder / f"{name}-estimated.csv", table)
    findings = {"logs": logs, "warnings": result.remarks}
    write_summary(folder, "replay", result.scenario, result.provenance, findings)


def _write_log(folder: Path, name: str, log: LogResult, more: Samples) -> dict[str, Any]:
    """Write a log's table, and return its part of the summary."""
    table: Samples = {}
    for key, trace in log.open_loop.items():
        table |= {"time": trace.time, f"{key}.measured": trace.measured}
        table[f"{key}.predicted"] = trace.predicted
    write_table(folder / f"{name}-predicted.csv", table | more)
    return {
        "file": str(log.path),
        "sha256": log.sha256,
        "simulated": log.simulated,
        "times": [asdict(time) for time in log.times],
        "rmse": _rmse(log.open_loop),
        "bias": _bias(log.open_loop),
        "noise": _nested({key: trace.noise for key, trace in log.open_loop.items()}),
        "descriptions": _nested({key: trace.description for key, trace in log.open_loop.items()}),
        "rows": len(table["time"]),
        "units": _nested({key: trace.unit for key, trace in log.open_loop.items()}),
    }


def _predicted(traces: Mapping[str, Trace], ending: str) -> Samples:
    return {f"{key}.{ending}": trace.predicted for key, trace in traces.items()}


def _bias(traces: Mapping[str, Trace]) -> dict[str, dict[str, Any]]:
    return _nested({key: trace.bias for key, trace in traces.items()})


def _rmse(traces: Mapping[str, Trace]) -> dict[str, dict[str, Any]]:
    return _nested({key: trace.rmse for key, trace in traces.items()})


def _nested(flat: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Turn `owner.name` keys into a table for each owner."""
    nested: dict[str, dict[str, Any]] = {}
    for key, value in flat.items():
        owner, _, name = key.partition(".")
        nested.setdefault(owner, {})[name] = value
    return nested

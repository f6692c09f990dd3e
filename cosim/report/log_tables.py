"""A fit and a replay as rows of text, for the terminal and the report alike."""

from collections.abc import Mapping

from cosim.report.quantities import labelled, number, telling_digits
from cosim.report.tables import Rows
from cosim.studies.calibration.prediction import Trace
from cosim.studies.calibration.residuals import CONFIDENCE
from cosim.studies.calibration.results import (
    Calibration,
    FittedLog,
    FittedParameter,
    LogResult,
    ReplayedLog,
)


def log_title(name: str, log: LogResult) -> str:
    return f"{name} (simulated)" if log.simulated else name


def time_notes(log: LogResult) -> list[str]:
    """Say which column was taken for the time, since all else rests on that."""
    notes = [f"Time: {time}." for time in log.times]
    return notes if len(notes) <= 6 else [*notes[:5], f"{len(notes) - 5} more are in summary.json."]


def parameter_table(result: Calibration) -> Rows:
    header = [
        "Parameter",
        "Start",
        "Fitted",
        "Standard\nerror",
        f"{CONFIDENCE * 100:g} %\ninterval",
    ]
    return [*header, "Note"], [
        [
            labelled(name, found.unit),
            number(found.start, 4),
            number(found.value, _digits(found)),
            f"{found.standard_error:.2g}",
            " to ".join(number(end, _digits(found)) for end in found.interval),
            _note(found),
        ]
        for name, found in result.parameters.items()
    ]


def _digits(found: FittedParameter) -> int:
    return telling_digits([found.value, *found.interval])


def _note(found: FittedParameter) -> str:
    notes = {
        "unidentifiable": not found.identifiable,
        "held": found.held,
        "at bound": found.at_bound,
    }
    return ", ".join(note for note, applies in notes.items() if applies)


def fit_table(log: FittedLog) -> Rows:
    return _errors(log, {"RMSE at\nthe start": log.before, "RMSE\ncalibrated": log.open_loop})


def replay_table(log: ReplayedLog) -> Rows:
    return _errors(
        log,
        {
            "RMSE,\nopen loop": log.open_loop,
            "RMSE, filter\none step ahead": log.one_step,
            "RMSE, last\nreading repeated": log.persistence,
        },
    )


def _errors(log: LogResult, columns: Mapping[str, Mapping[str, Trace]]) -> Rows:
    def cell(value: float | None) -> str:
        return "–" if value is None else number(value)

    return ["Variable", *columns, "Bias,\nopen loop"], [
        [
            labelled(name, trace.unit),
            *(cell(traces[name].rmse if name in traces else None) for traces in columns.values()),
            cell(trace.bias),
        ]
        for name, trace in log.open_loop.items()
    ]

"""Reading back the folder of a fit or of a replay.

Of the starting values' predictions, the filters' readings and the readings repeated, the first
release stored only the RMSE.
"""

import math
from pathlib import Path
from typing import Any

import numpy as np

from cosim.master.assembly.columns import price_unit
from cosim.scenario import Scenario, load_scenario
from cosim.scenario.schema import entry_of
from cosim.studies.calibration.prediction import Trace
from cosim.studies.calibration.results import (
    Calibration,
    FittedLog,
    FittedParameter,
    Replay,
    ReplayedLog,
)
from cosim.studies.csv_tables import Samples, damaged, read_table
from cosim.studies.summary import Provenance
from cosim.tables import TimeReading

Entry = dict[str, Any]


def read_calibration(folder: Path, summary: Entry) -> Calibration:
    """Return the calibration that a folder holds."""
    scenario, parameters = load_scenario(folder / "scenario.toml"), _flat(summary["parameters"])
    logs = {}
    for name, entry in summary["logs"].items():
        table = _table(folder / f"{name}-predicted.csv", entry.get("rows"))
        before = _traces(scenario, entry, table, "before", "rmse_before", "bias_before")
        logs[name] = FittedLog(**_log(scenario, entry, table), before=before)
    names = summary["covariance"]["parameters"]
    return Calibration(
        scenario=scenario,
        parameters={name: _parameter(parameters[name]) for name in names},
        covariance=np.array(summary["covariance"]["matrix"], float).reshape(len(names), len(names)),
        estimator_settings=summary["estimator_settings"],
        logs=logs,
        converged=summary["converged"],
        remarks=summary["warnings"],
        provenance=Provenance.read(summary),
    )


def read_replay(folder: Path, summary: Entry) -> Replay:
    """Return the replay that a folder holds."""
    scenario, logs = load_scenario(folder / "scenario.toml"), {}
    for name, entry in summary["logs"].items():
        plants = _table(folder / f"{name}-predicted.csv", entry.get("rows"))
        table = _table(folder / f"{name}-estimated.csv", entry.get("samples"))
        one_step = _traces(scenario, entry, table, "predicted", "one_step_rmse", "one_step_bias")
        last = _traces(scenario, entry, table, "previous", "persistence_rmse", "persistence_bias")
        others = {f"{k}.{end}" for k in one_step for end in ("predicted", "measured", "previous")}
        estimates = {key: x for key, x in table.items() if key != "time" and key not in others}
        units = entry.get("estimate_units") or {key: _unit(scenario, key) for key in estimates}
        logs[name] = ReplayedLog(
            **_log(scenario, entry, plants),
            one_step=one_step,
            persistence=last,
            time=table["time"],
            estimates=estimates,
            units=units,
            failures=entry["estimator_failures"],
        )
    return Replay(scenario, logs, summary["warnings"], Provenance.read(summary))


def _table(path: Path, rows: int | None) -> Samples:
    if len((table := read_table(path))["time"]) != rows and rows is not None:
        raise damaged(path)
    return table


def _log(scenario: Scenario, entry: Entry, table: Samples) -> Entry:
    """Return the fields that every kind of log has."""
    return {
        "path": Path(entry["file"]),
        "sha256": entry["sha256"],
        "times": tuple(TimeReading(**time) for time in entry.get("times", ())),
        "simulated": entry["simulated"],
        "open_loop": _traces(scenario, entry, table, "predicted", "rmse", "bias"),
    }


def _traces(
    scenario: Scenario, entry: Entry, table: Samples, column: str, rmse: str, bias: str
) -> dict[str, Trace]:
    """Return the predictions in the columns that end in `column`, with those keys' errors."""
    errors, biases, units = _flat(entry[rmse]), _flat(entry.get(bias, {})), _flat(entry["units"])
    noises, unknown = _flat(entry.get("noise", {})), np.full(len(table["time"]), np.nan)
    descriptions = _flat(entry.get("descriptions", {}))
    order = {name: position for position, name in enumerate(table)}
    return {
        key: Trace(
            unit=units[key],
            noise=noises[key] if noises else _noise(scenario, key),
            time=table["time"],
            measured=table.get(f"{key}.measured", unknown),
            predicted=table.get(f"{key}.{column}", unknown),
            rmse=errors[key],
            bias=biases.get(key),
            description=descriptions.get(key, ""),
        )
        for key in sorted(errors, key=lambda key: order[f"{key}.predicted"])
    }


def _noise(scenario: Scenario, key: str) -> float:
    owner, _, name = key.partition(".")
    subsystem = scenario.subsystems.get(entry_of(owner))
    sensor = subsystem.measurements.get(name) if subsystem else None
    return sensor.noise if sensor else 0.0


def _unit(scenario: Scenario, estimate: str) -> str:
    """The scenario tells the unit of a marginal value, but not of an estimated input."""
    resource = estimate.partition(".marginal.")[2]
    return price_unit(scenario, resource) if resource in scenario.resources else ""


def _parameter(entry: Entry) -> FittedParameter:
    low, high = entry["bounds"]
    bounds = -math.inf if low is None else low, math.inf if high is None else high
    pairs: Entry = {"interval": tuple(entry["interval"]), "bounds": bounds}
    return FittedParameter(**entry | pairs)


def _flat(nested: dict[str, Entry]) -> Entry:
    return {f"{owner}.{name}": x for owner, table in nested.items() for name, x in table.items()}

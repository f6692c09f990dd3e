"""A sweep on disk: its part of summary.json, and faults.csv."""

import csv
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from cosim.master.metrics.requirements import metric_of
from cosim.scenario.schema.faults import Fault
from cosim.studies.csv_tables import inert
from cosim.studies.validation.sweep.results import Sweep, Trial


def sweep_summary(sweep: Sweep) -> dict[str, Any]:
    failing = {
        n: [x.fault for x in sweep.of(n).values() if not x.passed] for n in sweep.controllers
    }
    return {
        "passed": sweep.passed,
        "start": sweep.start,
        "end": sweep.end,
        "controllers": {n: {"passed": not x, "fails_under": x} for n, x in failing.items()},
        "undetected": sweep.undetected,
        "tried": {name: x.model_dump(exclude_none=True) for name, x in sweep.faults.items()},
        "trials": [
            asdict(trial) | {"passed": trial.passed, "command": sweep.command(trial)}
            for trial in sweep.trials
        ],
    }


def read_sweep(entry: dict[str, Any]) -> Sweep:
    faults = {name: Fault(**fault) for name, fault in entry["tried"].items()}
    trials = [Trial(**{key.name: x[key.name] for key in fields(Trial)}) for x in entry["trials"]]
    return Sweep(entry["start"], entry["end"], list(entry["controllers"]), faults, trials)


def sweep_records(sweep: Sweep) -> list[dict[str, Any]]:
    """Return a flat row for each trial, with the same keys in each. None stands for no value."""
    resources, constraints, requirements = (
        dict.fromkeys(key for trial in sweep.trials for key in getattr(trial, table))
        for table in ("peak_violation", "constraint_violation", "values")
    )
    plain = ("loss", "time_to_detect", "time_to_recover", "detected_by", "detected_in", "cost")
    return [
        {"fault": trial.fault, "controller": trial.controller, "passed": int(trial.passed)}
        | {f"peak_violation.{key}": trial.peak_violation.get(key) for key in resources}
        | {f"constraint_violation.{k}": trial.constraint_violation.get(k) for k in constraints}
        | {key: getattr(trial, key) for key in plain}
        | {metric_of(key): trial.values.get(key) for key in requirements}
        | {"broken": " ".join(trial.broken), "failure": trial.failure}
        | {"command": sweep.command(trial)}
        for trial in sweep.trials
    ]


def write_sweep_table(sweep: Sweep, path: Path) -> None:
    """Write every digit, so that a repeated run can be compared to the last bit."""
    records = sweep_records(sweep)
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(records[0])
        for record in records:
            writer.writerow(inert(x) if isinstance(x, str) else x for x in record.values())

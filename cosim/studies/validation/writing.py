"""A validation on disk: summary.json, runs.csv, bands.csv and faults.csv."""

import csv
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

from cosim.master.metrics.measures import Measure
from cosim.master.metrics.requirements import metric_of
from cosim.studies.csv_tables import inert, write_table
from cosim.studies.summary import write_summary
from cosim.studies.validation.judging import Check, Rate
from cosim.studies.validation.results import Validation
from cosim.studies.validation.statistics import CONFIDENCE
from cosim.studies.validation.sweep.storage import sweep_summary, write_sweep_table

_MOST_FAILURES = 20  # in summary.json; runs.csv has all


def write_validation(validation: Validation, folder: Path) -> None:
    """Write the summary, the scenario, and the tables of runs, bands and faults."""
    findings = {
        "passed": validation.passed,
        "runs": validation.runs,
        "findings": [asdict(flag) | {"command": flag.command()} for flag in validation.findings],
        "confidence": CONFIDENCE,
        "controllers": {name: _summary(validation, name) for name in validation.controllers},
        "baselines": [name for name in validation.results if name not in validation.controllers],
        "signal_units": validation.units,
        "columns": {
            name: {key: value for key, value in asdict(column).items() if value}
            for name, column in validation.columns.items()
        },
        "band_rows": len(validation.time),
    }
    if validation.faults:
        findings["faults"] = sweep_summary(validation.faults)
        write_sweep_table(validation.faults, folder / "faults.csv")
    write_summary(folder, "validate", validation.scenario, validation.provenance, findings)
    if not validation.runs:
        return
    _write_runs(validation, folder / "runs.csv")
    bands = {
        f"{name}.{key}.{statistic}": values
        for name, runs in validation.results.items()
        for key, statistics in runs.bands.items()
        for statistic, values in statistics.items()
    }
    write_table(folder / "bands.csv", {"time": validation.time} | bands)


def _rate(rate: Rate) -> dict[str, Any]:
    return {key: getattr(rate, key) for key in ("passes", "pass_rate", "pass_rate_bound")}


def _check(check: Check, measure: Measure) -> dict[str, Any]:
    values = {key: getattr(check, key) for key in ("median", "worst", "worst_run", "runs_needed")}
    values["influences"] = [asdict(influence) for influence in check.influences]
    return {"passed": check.passed, **_rate(check), **values, "unit": measure.meter_unit}


def _summary(validation: Validation, name: str) -> dict[str, Any]:
    judgement, failures = validation.controllers[name], validation.results[name].failures
    worst, measures = judgement.worst_run, validation.measures
    return {
        "passed": judgement.passed,
        **_rate(judgement),
        "requirements": {
            key: _check(c, measures[key]) for key, c in judgement.requirements.items()
        },
        "runs_needed": judgement.runs_needed,
        "critical": judgement.critical,
        "failed_runs": len(failures),
        "failures": dict(list(failures.items())[:_MOST_FAILURES]),
        "time_scales": asdict(judgement.time_scales),
        "influences": [asdict(influence) for influence in judgement.influences],
        "worst_run": {
            "number": worst,
            "command": validation.command(name),
            "draw": {key: float(values[worst]) for key, values in validation.draws.items()},
        },
        "margins": {
            case: {layer: asdict(margin) for layer, margin in margins.items()}
            for case, margins in judgement.margins.items()
        },
    }


def _write_runs(validation: Validation, path: Path) -> None:
    """Write every digit, so that a repeated run can be compared to the last bit."""
    requirements = list(validation.scenario.requirements)
    metrics = list(next(iter(validation.results.values())).metrics)
    header = [*metrics, *map(metric_of, requirements), *map(inert, validation.draws)]
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["controller", "run", "passed", *header, "failure"])
        for name, runs in validation.results.items():
            judgement = validation.controllers.get(name)
            checks = judgement.requirements if judgement else {}
            columns = [
                *runs.metrics.values(),
                *(checks[key].values if key in checks else None for key in requirements),
                *validation.draws.values(),
            ]
            for number in range(validation.runs):
                values = [math.nan if c is None else float(c[number]) for c in columns]
                cells = ["" if math.isnan(value) else value for value in values]
                passed = int(judgement.met[number]) if judgement else ""
                writer.writerow(
                    [name, number, passed, *cells, inert(runs.failures.get(number, ""))]
                )

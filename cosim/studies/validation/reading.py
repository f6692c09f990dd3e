"""Reading back what `writing` wrote.

The first release stored no bands, no units of signals, and only the influences on the critical
requirement.
"""

from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from controllers.interface import Array
from cosim.master.assembly.columns import Column
from cosim.master.metrics.measures import Measure
from cosim.master.metrics.recording import BANDS
from cosim.master.metrics.requirements import metric_of
from cosim.scenario import load_scenario
from cosim.studies.csv_tables import Samples, damaged, read_records, read_table
from cosim.studies.summary import Provenance
from cosim.studies.time_scales import TimeScales
from cosim.studies.validation.flags import Flag
from cosim.studies.validation.judging import Check
from cosim.studies.validation.margins import Margin
from cosim.studies.validation.results import Judgement, Runs, Validation
from cosim.studies.validation.statistics import Influence
from cosim.studies.validation.sweep.storage import read_sweep

Records = list[dict[str, str]]


def read_validation(folder: Path, summary: dict[str, Any]) -> Validation:
    """Return the validation that a folder holds."""
    flags = [Flag(**{k.name: x[k.name] for k in fields(Flag)}) for x in summary.get("findings", ())]
    validation = Validation(
        scenario=load_scenario(folder / "scenario.toml"),
        runs=summary["runs"],
        units=summary.get("signal_units", {}),
        provenance=Provenance.read(summary),
        findings=flags,
        faults=read_sweep(summary["faults"]) if "faults" in summary else None,
        controllers={},
        results={},
        draws={},
        time=np.zeros(0),
        columns={},
    )
    return _with_runs(validation, folder, summary) if validation.runs else validation


def _with_runs(validation: Validation, folder: Path, summary: dict[str, Any]) -> Validation:
    scenario, judged = validation.scenario, summary["controllers"]
    records: dict[str, Records] = {}
    for record in read_records(folder / "runs.csv"):
        records.setdefault(record["controller"], []).append(record)
    numbers = [str(number) for number in range(summary["runs"])]
    if records.keys() != {*judged, *summary["baselines"]} or any(
        [record["run"] for record in own] != numbers for own in records.values()
    ):
        raise damaged(folder / "runs.csv")

    columns = {name: Column(**column) for name, column in summary.get("columns", {}).items()}
    bands = read_table(folder / "bands.csv") if columns else {"time": np.zeros(0)}
    if len(bands["time"]) != summary.get("band_rows", 0):
        raise damaged(folder / "bands.csv")
    first, drawn = next(iter(records.values())), next(iter(judged.values()))["worst_run"]["draw"]
    others = {"controller", "run", "passed", "failure", *map(metric_of, scenario.requirements)}
    metrics = [key for key in first[0] if key not in others and key not in drawn]
    validation = replace(
        validation,
        results={name: _runs(name, own, metrics, bands, columns) for name, own in records.items()},
        draws={key: _column(first, key) for key in drawn},
        time=bands["time"],
        columns=columns,
    )
    for name, entry in judged.items():
        validation.controllers[name] = _judgement(entry, records[name], validation.measures)
    return validation


def _column(records: Records, key: str) -> Array:
    return np.array([float(record[key] or "nan") for record in records])


def _runs(
    name: str, records: Records, metrics: list[str], bands: Samples, columns: dict[str, Column]
) -> Runs:
    return Runs(
        metrics={key: _column(records, key) for key in metrics},
        failures={int(r["run"]): r["failure"] for r in records if r["failure"]},
        bands={
            key: {statistic: bands[f"{name}.{key}.{statistic}"] for statistic in BANDS}
            for key in columns
            if f"{name}.{key}.p50" in bands
        },
    )


def _judgement(entry: dict[str, Any], records: Records, measures: dict[str, Measure]) -> Judgement:
    influences = [Influence(**influence) for influence in entry["influences"]]
    checks = {
        key: _check(own, _column(records, metric_of(key)), measures[key])
        for key, own in entry["requirements"].items()
    }
    if critical := entry["critical"]:
        checks[critical] = replace(checks[critical], influences=influences)
    return Judgement(
        met=_column(records, "passed") == 1,
        passed=entry["passed"],
        requirements=checks,
        critical=critical,
        worst_run=entry["worst_run"]["number"],
        influences=influences,
        time_scales=TimeScales(**entry["time_scales"]),
        margins={
            case: {layer: Margin(**margin) for layer, margin in margins.items()}
            for case, margins in entry["margins"].items()
        },
    )


def _check(entry: dict[str, Any], values: Array, measure: Measure) -> Check:
    with np.errstate(all="ignore"):
        excess = measure.excess(values)
    excess = np.where(np.isnan(excess), np.inf, excess)
    influences = [Influence(**influence) for influence in entry.get("influences", ())]
    return Check(excess <= 0, entry["passed"], values, excess, entry.get("runs_needed"), influences)

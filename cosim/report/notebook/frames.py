"""A result's main table as a pandas DataFrame."""

from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from cosim.errors import InputError
from cosim.master.metrics.requirements import metric_of
from cosim.studies.calibration import Calibration, Replay
from cosim.studies.comparison import Comparison
from cosim.studies.gain_sheet import LoopGain
from cosim.studies.linear_model import LinearModel
from cosim.studies.models import Simulation
from cosim.studies.result import Result
from cosim.studies.rig.results import RigRun
from cosim.studies.tuning import Tuning
from cosim.studies.validation import Validation
from cosim.studies.validation.sweep.results import Sweep
from cosim.studies.validation.sweep.storage import sweep_records

Columns = Mapping[str, Any]


def frame(result: Result) -> Any:
    """Return the table that `Result.to_pandas` describes."""
    try:
        import pandas as pd
    except ImportError:
        raise InputError('to_pandas() needs pandas; run pip install "dfoc[notebook]"') from None

    def stacked(parts: Mapping[str, Columns], outer: str, inner: str) -> Any:
        frames = {name: pd.DataFrame(part).set_index(inner) for name, part in parts.items()}
        return pd.concat(frames, names=[outer])

    units: dict[str, str] = {}
    match result:
        case Comparison():
            tables = {name: run.table for name, run in result.controllers.items()}
            table = stacked(tables, "controller", "time")
            units = {name: column.unit for name, column in result.columns.items()}
        case Simulation():
            table, units = pd.DataFrame(result.table).set_index("time"), result.units
        case RigRun():
            table = pd.DataFrame(result.table).set_index("time")
            units = {name: column.unit for name, column in result.columns.items()}
        case Tuning():
            names = [item.name for item in fields(LoopGain)]
            table = pd.DataFrame(map(asdict, result.gains), columns=names).set_index(names[:3])
        case Validation(runs=0, faults=Sweep() as sweep):
            table = pd.DataFrame(sweep_records(sweep)).set_index(["controller", "fault"])
            units = {metric_of(n): measure.meter_unit for n, measure in result.measures.items()}
            units |= _metric_units(result) | {"time_to_detect": "s", "time_to_recover": "s"}
            units = {k: x for k, x in (units | {"loss": units["cost"]}).items() if k in table}
        case Validation():
            table = stacked({n: _runs(result, n) for n in result.results}, "controller", "run")
            table = table.astype({"passed": "boolean"})
            units = {metric_of(n): measure.meter_unit for n, measure in result.measures.items()}
            units |= _metric_units(result)
        case Calibration():
            table = pd.DataFrame(_parameters(result)).set_index("parameter")
        case Replay():
            table = stacked({name: _log(result, name) for name in result.logs}, "log", "time")
            traces = {key: t for log in result.logs.values() for key, t in log.open_loop.items()}
            units = {name: traces[name.rpartition(".")[0]].unit for name in table}
        case LinearModel():
            matrix = np.block([[result.A, result.B], [result.C, result.D]])
            table = pd.DataFrame(matrix, row_names(result), [*result.states, *result.inputs])
            units = dict(result.units)
        case _:
            raise TypeError(f"there is no table of a {type(result).__name__}")
    table.attrs["units"] = units
    return table


def row_names(model: LinearModel) -> list[str]:
    """Name the rows of [[A, B], [C, D]]."""
    return [*(f"der({state})" for state in model.states), *model.outputs]


def _runs(validation: Validation, name: str) -> Columns:
    """Return a controller's rows of runs.csv. A baseline is not judged, so it has no `passed`."""
    runs, judgement = validation.results[name], validation.controllers.get(name)
    checks = judgement.requirements if judgement else {}
    return {
        "run": np.arange(validation.runs),
        "passed": judgement.met if judgement else None,
        **runs.metrics,
        **{
            metric_of(key): checks[key].values if key in checks else np.nan
            for key in validation.scenario.requirements
        },
        **validation.draws,
        "failure": [runs.failures.get(number) for number in range(validation.runs)],
    }


def _metric_units(validation: Validation) -> dict[str, str]:
    scenario = validation.scenario
    units = {"cost": f"({scenario.cost_unit or 'cost'}).s"}
    for name, resource in scenario.resources.items():
        units[f"peak_violation.{name}"] = resource.unit
        units[f"violation_integral.{name}"] = f"({resource.unit}).s" if resource.unit else "s"
    return units


def _parameters(calibration: Calibration) -> list[Columns]:
    rows = []
    for name, found in calibration.parameters.items():
        row = {"parameter": name, **asdict(found)}
        for pair in ("interval", "bounds"):
            row[f"{pair}.low"], row[f"{pair}.high"] = row.pop(pair)
        rows.append(row)
    return list(rows)


def _log(replay: Replay, name: str) -> Columns:
    columns: dict[str, Any] = {}
    for key, trace in replay.logs[name].open_loop.items():
        columns |= {"time": trace.time, f"{key}.measured": trace.measured}
        columns[f"{key}.predicted"] = trace.predicted
    return columns or {"time": np.zeros(0)}

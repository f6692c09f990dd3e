"""The result of comparing controllers, in memory and on disk."""

from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from controllers.tuning.design import TimeScales
from cosim.errors import InputError
from cosim.master.assembly.columns import Column
from cosim.master.metrics.findings import Finding
from cosim.master.metrics.local_constraints import SCORES
from cosim.master.metrics.measures import Measure, measure_of
from cosim.master.runtime.supervision import ModeChange
from cosim.scenario import Scenario, load_scenario
from cosim.scenario.schema.faults import Fault
from cosim.studies.csv_tables import Samples, read_table, write_table
from cosim.studies.result import Result
from cosim.studies.run_requirements import Compliance
from cosim.studies.summary import Provenance, write_summary
from cosim.studies.true_optimum import TrueOptimum

_OPTIMUM = "optimum/steady.csv"  # in a folder, since a controller may be called optimum


@dataclass(frozen=True)
class ControllerResult:
    """One controller's run. Integrals are over seconds."""

    table: Samples = field(repr=False)
    """The recorded samples; for a failed run, those before the failure."""
    cost: float | None
    """The integral of the total cost; None if the run failed."""
    peak_violation: dict[str, float]
    """By resource; empty if the run failed."""
    violation_integral: dict[str, float]
    """By resource; empty if the run failed."""
    constraint_violation: dict[str, float]
    """By local constraint, the most that any unit broke it by; empty if the run failed."""
    failure: str | None
    """What ended the run early, with the unit and the time."""
    loss: float | None = None
    """`cost` less the true optimum's, where both are known."""
    distance: float | None = None
    """Of the furthest input from the optimum's at the end of the run, as a share of its range."""
    settling_time: float | None = None
    """Seconds from the optimum's last move until the inputs stay near it; None if they do not."""
    constraint_violation_time: dict[str, float] = field(default_factory=dict)
    """By local constraint, the seconds for which any unit broke it."""
    constraint_violation_integral: dict[str, float] = field(default_factory=dict)
    """By local constraint, the integral of the worst unit's violation."""
    requirements: dict[str, Compliance] = field(default_factory=dict)
    """For each requirement that applies: whether this run `met` it, and its `value`."""
    modes: list[ModeChange] = field(default_factory=list)
    """Each change of a unit's mode: its `time`, `unit`, `mode` and `reason`. A unit with none was
    active throughout."""


@dataclass(frozen=True, repr=False)
class Comparison(Result):
    """Every controller's run of one scenario.

    Attributes:
        scenario: As it was run, with any gains that were derived.
        controllers: By name, each run's `table`, `cost`, `loss`, violations and `failure`.
        columns: What each column of the tables holds, with its unit.
        advice: Remarks on the control structure.
        provenance: The versions and FMUs that produced it.
        findings: What to know before trusting the runs, each with `kind`, `controller`, `unit` and
            `message`. Sound runs give none.
        start_inputs: Where each recorded input stood before the first row.
        optimum: The plants' true optimum: its `cost` and `table`, or the reason in `failure`.
        measures: What each requirement that the runs were held to measures, with its unit.
        faults: The faults that struck the runs: the scenario's, with what a `draw` made of them.
        time_scales: The closed-loop time constants, of each controller for which the models tell.

    Example:
        >>> comparison = cosim.run("gas-lift", only=["naive"])
        >>> gas = comparison.controllers["naive"].table["gas.use"]
    """

    scenario: Scenario
    controllers: dict[str, ControllerResult]
    columns: dict[str, Column]
    advice: list[str]
    provenance: Provenance
    findings: list[Finding] = field(default_factory=list)
    start_inputs: dict[str, float] = field(default_factory=dict, kw_only=True)
    optimum: TrueOptimum = field(default_factory=TrueOptimum)
    measures: dict[str, Measure] = field(default_factory=dict)
    faults: dict[str, Fault] = field(default_factory=dict, kw_only=True)
    time_scales: dict[str, TimeScales] = field(default_factory=dict, kw_only=True)

    @property
    def failures(self) -> dict[str, str]:
        """The message of each run that failed, by controller."""
        return {name: run.failure for name, run in self.controllers.items() if run.failure}

    @property
    def skipped(self) -> dict[str, str]:
        """Why each controller that is not among `controllers` could not serve the problem."""
        found = [x for x in self.findings if x.kind == "skipped"]
        return {x.controller: x.message for x in found if x.controller}


def write_comparison(comparison: Comparison, folder: Path) -> None:
    """Write the tables, the summary and the scenario."""
    controllers = {}
    for name, run in comparison.controllers.items():
        write_table(folder / f"{name}.csv", run.table)
        controllers[name] = _without_table(run) | {"skipped": None}
    not_run = _without_table(ControllerResult({}, None, {}, {}, {}, None))
    controllers |= {name: not_run | {"skipped": why} for name, why in comparison.skipped.items()}
    if comparison.optimum.table:
        (folder / _OPTIMUM).parent.mkdir()
        write_table(folder / _OPTIMUM, comparison.optimum.table)
    contents = {
        "findings": [asdict(finding) for finding in comparison.findings],
        "optimum": _without_table(comparison.optimum)
        | {"samples": len(comparison.optimum.table.get("time", ()))},
        "controllers": controllers,
        "requirements": {
            name: {"unit": x.meter_unit, "signal_unit": x.unit}
            for name, x in comparison.measures.items()
        },
        "faults": {name: x.model_dump(exclude_none=True) for name, x in comparison.faults.items()},
        "time_scales": {name: asdict(x) for name, x in comparison.time_scales.items()},
        "advice": comparison.advice,
        "start_inputs": comparison.start_inputs,
        "columns": {
            name: {key: value for key, value in asdict(column).items() if value}
            for name, column in comparison.columns.items()
        },
    }
    write_summary(folder, "run", comparison.scenario, comparison.provenance, contents)


def _without_table(result: ControllerResult | TrueOptimum) -> dict[str, Any]:
    return {k: v for k, v in asdict(replace(result, table={})).items() if k != "table"}


def read_comparison(folder: Path, summary: dict[str, Any]) -> Comparison:
    """Return the comparison that a folder holds."""
    try:
        columns = {name: Column(**column) for name, column in summary["columns"].items()}
        scenario = load_scenario(folder / "scenario.toml")
        controllers = {
            name: _result(x) for name, x in summary["controllers"].items() if not x.get("skipped")
        }
        provenance = Provenance.read(summary)
        advice, start = summary["advice"], dict(summary.get("start_inputs", {}))
        findings = [Finding(**finding) for finding in summary.get("findings", [])]
        faults = {name: Fault(**fault) for name, fault in summary.get("faults", {}).items()}
        scales = {name: TimeScales(**x) for name, x in summary.get("time_scales", {}).items()}
        found = dict(summary.get("optimum", {}))
        has_table, optimum = found.pop("samples", 0), TrueOptimum(**found)
        measures = {
            name: measure_of(scenario, name, entry["signal_unit"])
            for name, entry in summary.get("requirements", {}).items()
        }
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(
            f"{folder / 'summary.json'}: is not as dfoc wrote it ({error!r:.200}). Run it again."
        ) from None
    rows = scenario.ticks // scenario.samples_in(scenario.record.every) + 1
    for name, run in controllers.items():
        path = folder / f"{name}.csv"
        run.table.update(read_table(path))
        if list(run.table) != list(columns) or not (run.failure or len(run.table["time"]) == rows):
            raise InputError(f"{path}: has other columns or rows than dfoc wrote. Run it again.")
    if has_table:
        optimum.table.update(read_table(folder / _OPTIMUM))
    return Comparison(
        scenario,
        controllers,
        columns,
        advice,
        provenance,
        findings,
        optimum,
        measures,
        start_inputs=start,
        faults=faults,
        time_scales=scales,
    )


def _result(metrics: dict[str, Any]) -> ControllerResult:
    """Return a run with its metrics as numbers, and its table still empty.

    Results of the first release lack the scores that have a default.
    """
    scores: dict[str, Any] = {
        key: _number(metrics.get(key)) for key in ("loss", "distance", "settling_time")
    }
    for key in ("peak_violation", "violation_integral", *SCORES):
        scores[key] = {
            name: float(value)
            for name, value in (metrics.get(key, {}) if key in SCORES[1:] else metrics[key]).items()
        }
    scores["requirements"] = {
        name: Compliance(**entry) for name, entry in metrics.get("requirements", {}).items()
    }
    scores["modes"] = [ModeChange(**change) for change in metrics.get("modes", ())]
    return ControllerResult(
        table={}, cost=_number(metrics["cost"]), failure=metrics["failure"], **scores
    )


def _number(value: float | None) -> float | None:
    return None if value is None else float(value)

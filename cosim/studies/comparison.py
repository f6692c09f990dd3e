"""The result of comparing controllers, in memory and on disk."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from cosim.errors import InputError
from cosim.master.assembly.columns import Column
from cosim.master.metrics.findings import Finding
from cosim.scenario import Scenario, load_scenario
from cosim.studies.csv_tables import Samples, read_table, write_table
from cosim.studies.result import Result
from cosim.studies.summary import Provenance, write_summary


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


@dataclass(frozen=True, repr=False)
class Comparison(Result):
    """Every controller's run of one scenario.

    Attributes:
        scenario: As it was run, with any gains that were derived.
        controllers: By name, each run's `table`, `cost`, violations and `failure`.
        columns: What each column of the tables holds, with its unit.
        advice: Remarks on the control structure.
        provenance: The versions and FMUs that produced it.
        findings: What to know before trusting the runs, each with `kind`, `controller`, `unit` and
            `message`. Sound runs give none.
        start_inputs: Where each recorded input stood before the first row.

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

    @property
    def failures(self) -> dict[str, str]:
        """The message of each run that failed, by controller."""
        return {name: run.failure for name, run in self.controllers.items() if run.failure}


def write_comparison(comparison: Comparison, folder: Path) -> None:
    """Write the tables, the summary and the scenario."""
    controllers = {}
    for name, run in comparison.controllers.items():
        write_table(folder / f"{name}.csv", run.table)
        controllers[name] = {key: value for key, value in vars(run).items() if key != "table"}
    contents = {
        "findings": [asdict(finding) for finding in comparison.findings],
        "controllers": controllers,
        "advice": comparison.advice,
        "start_inputs": comparison.start_inputs,
        "columns": {
            name: {key: value for key, value in asdict(column).items() if value}
            for name, column in comparison.columns.items()
        },
    }
    write_summary(folder, "run", comparison.scenario, comparison.provenance, contents)


def read_comparison(folder: Path, summary: dict[str, Any]) -> Comparison:
    """Return the comparison that a folder holds."""
    try:
        columns = {name: Column(**column) for name, column in summary["columns"].items()}
        scenario = load_scenario(folder / "scenario.toml")
        controllers = {name: _result(metrics) for name, metrics in summary["controllers"].items()}
        provenance = Provenance.read(summary)
        advice, start = summary["advice"], dict(summary.get("start_inputs", {}))
        findings = [Finding(**finding) for finding in summary.get("findings", [])]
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
    return Comparison(
        scenario, controllers, columns, advice, provenance, findings, start_inputs=start
    )


def _result(metrics: dict[str, Any]) -> ControllerResult:
    """Return a run with its metrics as numbers, and its table still empty."""
    peaks = {
        key: {name: float(value) for name, value in metrics[key].items()}
        for key in ("peak_violation", "violation_integral", "constraint_violation")
    }
    cost = None if metrics["cost"] is None else float(metrics["cost"])
    return ControllerResult(table={}, cost=cost, failure=metrics["failure"], **peaks)

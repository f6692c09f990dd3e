"""What a controller did on a rig, in memory and on disk."""

import csv
import io
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from cosim.errors import InputError
from cosim.master.assembly.columns import Column
from cosim.master.metrics.findings import Finding
from cosim.rig.logbook import EVENTS, LOG, Event
from cosim.scenario import Scenario, load_scenario
from cosim.studies.csv_tables import Samples
from cosim.studies.result import Result
from cosim.studies.rig.approval import Approval
from cosim.studies.rig.findings import Timing, rig_findings, timing_of
from cosim.studies.summary import Provenance, write_summary


@dataclass(frozen=True, repr=False)
class RigRun(Result):
    """One run of `dfoc rig run` or `dfoc rig serve`.

    Attributes:
        approval: The `controller`, its `tuning` hash, and whether a validation `passed` it.
        writing: Whether it was allowed to write.
        started: When, in UTC.
        speed: How much faster than real time a virtual rig ran; None for lock-step or `serve`.
        ending: Why it ended; None if it was killed, or still runs.
        table: The log, by column.
        events: Each change of a unit's mode, of a tag's status and of the link.
    """

    scenario: Scenario
    provenance: Provenance
    approval: Approval
    columns: dict[str, Column]
    writing: bool
    started: str
    speed: float | None
    folder: Path
    ending: str | None = None
    table: Samples = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)

    @property
    def timing(self) -> Timing:
        """The samples that were kept and lost, and how punctual they were."""
        return timing_of(self.table, self.scenario.sample_time)

    @property
    def findings(self) -> list[Finding]:
        """What went wrong. A sound run gives none."""
        return rig_findings(self.scenario, self.approval.controller, self.events, self.timing)


def write_rig_summary(run: RigRun, folder: Path) -> None:
    """Write the summary and the scenario. The log is there already, or is about to be."""
    contents = {
        **asdict(run.approval),
        **{key: getattr(run, key) for key in ("writing", "started", "speed", "ending")},
        "timing": asdict(run.timing),
        "findings": [asdict(finding) for finding in run.findings],
        "columns": {
            name: {key: value for key, value in asdict(column).items() if value}
            for name, column in run.columns.items()
        },
    }
    contents["validation"] = {"passed": contents.pop("passed"), "text": contents.pop("text")}
    write_summary(folder, "rig", run.scenario, run.provenance, contents)


def read_rig_run(folder: Path, summary: dict[str, Any]) -> RigRun:
    """Return the run that a folder holds, as far as it has got."""
    columns = {name: Column(**column) for name, column in summary["columns"].items()}
    table, events = read_logbook(folder, list(columns))
    return RigRun(
        load_scenario(folder / "scenario.toml"),
        Provenance.read(summary),
        Approval(summary["controller"], summary["tuning"], **summary["validation"]),
        columns,
        **{key: summary[key] for key in ("writing", "started", "speed", "ending")},
        folder=folder,
        table=table,
        events=events,
    )


def read_logbook(folder: Path, columns: list[str]) -> tuple[Samples, list[Event]]:
    """Return the samples and the events, without a last line that a power cut left unfinished."""
    try:
        with (folder / LOG).open(encoding="utf-8-sig") as file:
            if next(csv.reader([file.readline()])) != columns:
                raise ValueError("it has other columns than summary.json lists")
            rows = (line.split(",") for line in file if line.endswith("\n"))
            values = np.fromiter(rows, (float, len(columns)))
        text = (folder / EVENTS).read_text(encoding="utf-8-sig")
        _, *lines = csv.reader(io.StringIO(text[: text.rfind("\n") + 1]))
        events = [Event(float(time), *words) for time, *words in lines]
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"{folder}: {LOG} or {EVENTS} is not as dfoc wrote it ({error})."
        ) from None
    return dict(zip(columns, values.T, strict=True)), events

"""The results folder of a run on a rig, from before its first sample until after its last."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from cosim.master.assembly.assembly import Assembly
from cosim.master.assembly.columns import Column
from cosim.rig.logbook import STATE, Controller, Logbook, log_columns
from cosim.studies.folders import staged_results
from cosim.studies.rig.approval import Approval
from cosim.studies.rig.results import RigRun, read_logbook, write_rig_summary
from cosim.studies.summary import Provenance


def saved_state(folder: Path, resume: bool) -> Path | None:
    """Return the state to carry on from. A service may always ask to, even at its first start."""
    return folder / STATE if resume and (folder / STATE).exists() else None


@contextlib.contextmanager
def recording(
    assembly: Assembly,
    approval: Approval,
    control: Controller,
    readings: Iterable[str],
    folder: Path,
    *,
    writing: bool,
    speed: float | None,
    more: Mapping[str, Column] | None = None,
) -> Iterator[tuple[RigRun, Logbook]]:
    """Open a logbook in a `claimed` folder. The summary comes first, so a killed run has one."""
    scenario, started = assembly.scenario, datetime.now(UTC).isoformat(timespec="seconds")
    columns = log_columns(assembly, readings, control.inputs, control.status) | dict(more or {})
    provenance = Provenance.of(assembly)
    run = RigRun(scenario, provenance, approval, columns, writing, started, speed, folder)
    with contextlib.closing(Logbook(folder, columns, control, scenario.sample_time)) as logbook:
        with staged_results(folder, scenario) as stage:
            write_rig_summary(run, stage)
        yield run, logbook


def ended(run: RigRun, ending: str) -> RigRun:
    """Return a run with all that its logbook holds."""
    table, events = read_logbook(run.folder, list(run.columns))
    return replace(run, ending=ending, table=table, events=events)

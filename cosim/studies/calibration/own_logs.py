"""What a run's own table leaves out: where the inputs stood before its first row."""

import contextlib
import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cosim.errors import InputError
from cosim.master.assembly.assembly import Assembly
from cosim.master.processes.pool import Workers
from cosim.master.tasks.log_replay import starting_inputs
from cosim.scenario.schema.fields import is_number
from cosim.studies.calibration.logs import Log
from cosim.studies.summary import read_summary


def as_started(assembly: Assembly, logs: Sequence[Log], pool: Workers) -> list[Log]:
    """Return the logs, with each that `dfoc run` wrote starting as that run did.

    Its first row already holds the controller's first move. The summary beside it tells what came
    before. Without one, the run is taken to have started as this scenario would.
    """
    started = []
    for log in logs:
        if log.simulated:
            log = replace(log, remarks=[*log.remarks, *_on_thinning(assembly, log)])
        if log.from_start:
            before = _recorded(log)
            if before is None and assembly.scenario.start == "optimum":
                before = pool.call(functools.partial(starting_inputs, assembly, log.tape))
            log = replace(log, tape=replace(log.tape, before=before or log.tape.before))
        started.append(log)
    return started


def _recorded(log: Log) -> dict[str, float] | None:
    with contextlib.suppress(InputError, LookupError, TypeError):
        summary = read_summary(log.path.parent)
        before = {name: summary["start_inputs"][name] for name in log.tape.inputs}
        is_its_own = log.path.is_file() and log.path.stem in summary["controllers"]
        if is_its_own and all(map(is_number, before.values())):
            return before
    return None


def _on_thinning(assembly: Assembly, log: Log) -> list[str]:
    step, rows = assembly.scenario.sample_time, float(np.diff(log.time).min(initial=np.inf))
    if rows < 1.5 * step or not any(np.ptp(values) for values in log.tape.inputs.values()):
        return []
    return [
        f"has a row every {rows:g} s, but the controller moves every {step:g} s, so the inputs "
        "between rows are unknown and the results are biased. Run it without record.every."
    ]

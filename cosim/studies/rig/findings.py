"""What a rig's log and its events say of the run: its timing, and what went wrong."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from controllers.interface import Array
from cosim.master.metrics.findings import Finding, amount, summarised
from cosim.rig.logbook import CYCLE, LATE, Event
from cosim.scenario import Scenario
from cosim.studies.csv_tables import Samples

_TROUBLE = {
    "lost": "link_lost",
    "late": "late_step",
    "held": "unit_held",
    "bad": "bad_tag",
    "refused": "write_refused",
    "impaired": "coordination_impaired",
}


@dataclass(frozen=True)
class Timing:
    """The samples of a run. Times are in seconds, by "median", "p99" and "max"."""

    duration: float
    samples: int
    """All that went by."""
    stepped: int
    """Those with a whole cycle."""
    overruns: int
    """Those that went by while an earlier one was still being dealt with."""
    late: dict[str, float]
    """From a deadline to the start of its cycle."""
    cycle: dict[str, float]
    """From a deadline to the end of its write."""


def timing_of(table: Samples, sample_time: float) -> Timing:
    if not len(time := table.get("time", np.empty(0))):
        return Timing(0.0, 0, 0, 0, {}, {})
    samples = round(time[-1] / sample_time) + 1
    stepped = np.isfinite(next(x for name, x in table.items() if name.endswith(".is_active")))
    late, cycle = _spread(table[LATE]), _spread(table[CYCLE][stepped])
    duration = float(time[-1]) + sample_time
    return Timing(duration, samples, int(stepped.sum()), samples - len(time), late, cycle)


def _spread(values: Array) -> dict[str, float]:
    if not (known := values[np.isfinite(values)]).size:
        return {}
    return dict(
        zip(("median", "p99", "max"), np.percentile(known, [50, 99, 100]).tolist(), strict=True)
    )


def spells(events: Sequence[Event], end: float) -> Iterator[tuple[Event, float]]:
    """Yield each event with the time until which it held."""
    until, found = dict[str, float](), []
    for event in reversed(events):
        found.append((event, until.get(event.subject, end)))
        until[event.subject] = event.time
    return reversed(found)


def rig_findings(
    scenario: Scenario, controller: str, events: Sequence[Event], timing: Timing
) -> list[Finding]:
    alike: dict[tuple[str, str, str], list[tuple[float, float]]] = {}
    for event, until in spells(events, timing.duration):
        if event.state in _TROUBLE or (event.state == "waiting" and until == timing.duration):
            alike.setdefault(event[1:], []).append((event.time, until))
    found, units = [], set(scenario.unit_names)
    for (subject, state, reason), spans in alike.items():
        times = f"{len(spans)} times " if len(spans) > 1 else ""
        total = amount(sum(end - start for start, end in spans), "s")
        message = (
            f"{subject} was {state} {times}for {total}, from t = {spans[0][0]:.10g} s: {reason}"
        )
        unit = subject if subject in units else None
        found.append(Finding(_TROUBLE.get(state, "never_started"), controller, unit, message))
    if timing.overruns:
        message = (
            f"{timing.overruns:,} of {timing.samples:,} samples went by while dfoc was busy or "
            "waiting for the server, and were skipped. That slows the loops"
        )
        found.append(Finding("overrun", controller, None, message))
    return list(summarised(found))

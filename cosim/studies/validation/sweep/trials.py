"""From the runs of a sweep to its trials, each held against the run without a fault."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from cosim.master.assembly.assembly import Assembly
from cosim.master.metrics.fault_response import Restart, watched_ticks
from cosim.master.metrics.holds import spells
from cosim.master.metrics.requirements import metric_of
from cosim.master.tasks.jobs import Outcome
from cosim.scenario import Scenario
from cosim.scenario.schema.validation import SETTLING_BAND
from cosim.scenario.signals import TIME_DIGITS
from cosim.scenario.validation_checks import requirements_of
from cosim.studies.validation.judging import checks_of
from cosim.studies.validation.sweep.catalogue import NO_FAULT, Catalogue, is_held
from cosim.studies.validation.sweep.results import Trial
from cosim.studies.validation.tally import measured


def trial_of(
    scenario: Scenario, catalogue: Catalogue, fault: str, outcome: Outcome, sound: Outcome
) -> Trial:
    """Return a trial whose `values` are still those of the meters, for `judged` to take up."""
    failure = outcome.failure and outcome.failure.partition("\n")[0]
    trial, metrics = Trial(outcome.controller, fault, failure), outcome.metrics
    if signs := sorted(_new_signs(outcome, sound, catalogue.start)):
        time, kind, where = signs[0]
        delay = round(time - catalogue.start, TIME_DIGITS)
        trial = replace(trial, detected_by=kind, detected_in=where, time_to_detect=delay)
    if failure:
        return trial
    names = measured(scenario, outcome.controller)
    trial = replace(
        trial,
        cost=metrics["cost"],
        values={name: metrics[metric_of(name)] for name in names},
        **metrics["peaks"],
    )
    if sound.failure:
        return trial
    recovery = _recovery(scenario, catalogue.end, outcome, sound)
    return replace(trial, loss=metrics["cost"] - sound.metrics["cost"], time_to_recover=recovery)


def _new_signs(outcome: Outcome, sound: Outcome, start: float) -> Iterator[tuple[float, str, str]]:
    """Yield the time, the kind and the place of what a run shows and the sound one does not."""
    known = set(_signs(sound, start))
    # A filter that never fits says nothing new by failing to fit a little sooner.
    misfits = {where for _, kind, where in known if kind == "filter_mismatch"}
    return (x for x in _signs(outcome, start) if x not in known and x[2] not in misfits)


def _signs(outcome: Outcome, start: float) -> Iterator[tuple[float, str, str]]:
    signs = [(x.time, "unit_held", x.unit) for x in outcome.modes if x.mode != "active"]
    signs += [(x.time, x.kind, x.unit or "") for x in outcome.findings if isinstance(x, Restart)]
    signs += [(t, "filter_mismatch", x) for x, t in outcome.metrics.get("misfits", {}).items()]
    return (sign for sign in signs if sign[0] >= start)


def _recovery(scenario: Scenario, end: float, outcome: Outcome, sound: Outcome) -> float | None:
    times = np.append(watched_ticks(scenario, end) * scenario.sample_time, math.inf)
    apart = (np.abs(outcome.metrics["inputs"] - sound.metrics["inputs"]) > SETTLING_BAND).any(1)
    back = float(times[np.flatnonzero(apart).max() + 1]) if apart.any() else end
    holds = set(spells(outcome.modes, math.inf)) - set(spells(sound.modes, math.inf))
    back = max([back, *(until for _, until in holds)])
    return round(back - end, TIME_DIGITS) if math.isfinite(back) else None


def judged(
    assembly: Assembly,
    catalogue: Catalogue,
    trials: Mapping[str, Mapping[str, Trial]],
    controller: str,
) -> Iterator[Trial]:
    """Yield a controller's trials, held to its requirements. A baseline meets the same fault."""
    scenario, faults = assembly.scenario, [NO_FAULT, *catalogue.faults]
    metrics = {
        name: {
            metric_of(key): np.array([own[fault].values.get(key) for fault in faults], float)
            for key in measured(scenario, name)
        }
        for name, own in trials.items()
    }
    checks, specs = checks_of(assembly, controller, metrics), requirements_of(scenario, controller)
    for row, fault in enumerate(faults):
        held = [key for key, spec in specs.items() if is_held(spec, catalogue.faults.get(fault))]
        values = {key: float(checks[key].values[row]) for key in held}
        yield replace(
            trials[controller][fault],
            values={key: value if math.isfinite(value) else None for key, value in values.items()},
            broken=[key for key in held if not checks[key].met[row]],
        )


def worst_first(trials: Iterable[Trial], limits: Sequence[float]) -> list[Trial]:
    """Sort trials. Resources are set against one another by the size of their `limits`."""

    def harm(trial: Trial) -> tuple[bool, float, float, float]:
        peaks = zip(trial.peak_violation.values(), limits, strict=False)
        return (
            bool(trial.failure),
            max((peak / (limit or 1.0) for peak, limit in peaks), default=0.0),
            max(trial.constraint_violation.values(), default=0.0),
            trial.loss or 0.0,
        )

    return sorted(trials, key=harm, reverse=True)

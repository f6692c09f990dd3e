"""A sweep of faults as sentences and rows of text, for the terminal, the report and JUnit."""

from collections.abc import Callable, Sequence

from cosim.report.quantities import duration_text, labelled, listing, number, time_scale
from cosim.report.requirement_wording import outcome
from cosim.report.tables import Rows
from cosim.report.verdict import Verdict
from cosim.scenario.validation_checks import constraint_names
from cosim.studies.validation import Validation
from cosim.studies.validation.sweep.catalogue import NO_FAULT
from cosim.studies.validation.sweep.results import Sweep, Trial

_WORST_OF_EACH = 3
_MOST_NAMED = 12
_SIGNS = {"unit_held": "hold", "filter_restarted": "restart", "filter_mismatch": "misfit"}

Cell = Callable[[Trial], str]


def _time(seconds: float) -> str:
    scale = time_scale(seconds or 1.0)
    return f"{float(f'{seconds / scale.seconds:.3g}'):g} {scale.unit}"


def _number(value: float | None, divisor: float = 1.0) -> str:
    return "–" if value is None else number(value / divisor)


def _detection(trial: Trial) -> str:
    if trial.detected_by is None or trial.time_to_detect is None:
        return "–" if trial.fault == NO_FAULT or trial.failure else "never"
    return f"{_time(trial.time_to_detect)}, {_SIGNS[trial.detected_by]}"


def _recovery(trial: Trial) -> str:
    if trial.fault == NO_FAULT or trial.loss is None:
        return "–"
    return "never" if trial.time_to_recover is None else _time(trial.time_to_recover)


def trial_columns(validation: Validation) -> dict[str, Cell]:
    """Return, by heading, how to write each figure of a trial."""
    scenario = validation.scenario

    def peak(table: str, key: str) -> Cell:
        return lambda trial: _number(getattr(trial, table).get(key))

    columns = {
        labelled(f"Peak {key}\nviolation", resource.unit, "\n"): peak("peak_violation", key)
        for key, resource in scenario.resources.items()
    }
    for key in constraint_names(scenario):
        columns[f"Peak {key}\nviolation\n(local)"] = peak("constraint_violation", key)
    return columns | {
        labelled("Mean loss", scenario.cost_unit, "\n"): lambda trial: _number(
            trial.loss, scenario.duration
        ),
        "Time to\ndetect": _detection,
        "Time to\nrecover": _recovery,
    }


def trial_table(validation: Validation, trials: Sequence[Trial]) -> Rows:
    """Return a row for each trial."""
    columns = trial_columns(validation)
    rows = [
        [trial.fault, trial.controller, _word(trial), *(cell(trial) for cell in columns.values())]
        for trial in trials
    ]
    return ["Fault", "Controller", "Verdict", *columns], rows


def _word(trial: Trial) -> str:
    if trial.failure:
        return "FAIL (stopped)"
    return "FAIL" if trial.broken else "pass" if trial.values else "–"


def worst_trial(sweep: Sweep, controller: str) -> Trial:
    """Return a controller's worst trial that fails, or else its worst."""
    return min(sweep.of(controller).values(), key=lambda trial: trial.passed)


def worst_trials(sweep: Sweep) -> list[Trial]:
    """Return the few worst of each controller, the worst first."""
    own = {name: list(sweep.of(name))[:_WORST_OF_EACH] for name in sweep.controllers}
    return [trial for trial in sweep.trials if trial.fault in own[trial.controller]]


def tolerance_table(sweep: Sweep) -> Rows:
    """Return a row for each controller."""
    rows = []
    for name in sweep.controllers:
        trials = sweep.of(name)
        faulty = [trials[fault] for fault in sweep.faults]
        held = [trial for trial in faulty if trial.values or trial.failure]
        counts = [
            (sum(trial.passed for trial in held), len(held)),
            (sum(trial.detected_by is not None for trial in faulty), len(faulty)),
            (sum(trial.time_to_recover is not None for trial in faulty), len(faulty)),
        ]
        verdict = "pass" if all(trial.passed for trial in trials.values()) else "FAIL"
        cells = [f"{part:,} of {whole:,}" if whole else "–" for part, whole in counts]
        rows.append([name, verdict, *cells, worst_trial(sweep, name).fault])
    return ["Controller", "Verdict", "Tolerates", "Detects", "Recovers\nfrom", "Worst\nfault"], rows


def trial_text(validation: Validation, trial: Trial) -> str:
    """Say how a trial did on the requirements that it is held to: the failed ones, if any."""
    where = "Without any fault" if trial.fault == NO_FAULT else f"Under {trial.fault}"
    if trial.failure:
        return f"{where}, {trial.controller}'s run did not finish: {trial.failure}"
    measures = validation.measures
    facts = [
        f"{key} has no finite value"
        if (value := trial.values[key]) is None
        else outcome(validation.scenario, key, measures[key], value)
        for key in trial.broken or trial.values
    ]
    return f"{where}, {listing(facts or ['the run only had to finish'])}."


def sweep_verdict(validation: Validation, sweep: Sweep) -> Verdict:
    """Name who passes, and for each that does not, how often and its worst case."""
    good, bad, details, unbound = [], [], [], False
    for name in sweep.controllers:
        trials = sweep.of(name)
        if not (failed := [trial for trial in trials.values() if not trial.passed]):
            good.append(name)
            if not trials[NO_FAULT].values:
                details.append(f"{name} has no requirements under faults; it only had to finish.")
                unbound = True
            continue
        bad.append(name)
        count = sum(trial.fault != NO_FAULT for trial in failed)
        text = f"{name} fails under {count:,} of {len(sweep.faults):,} faults"
        text += "." if trials[NO_FAULT].passed else ", and even without one."
        details.append(f"{text} {trial_text(validation, failed[0])}")
    clauses = [
        f"{listing(names)} {verbs[len(names) > 1]}"
        for names, verbs in ((good, ("passes", "pass")), (bad, ("fails", "fail")))
        if names
    ]
    headline = f"Under {len(sweep.faults):,} single faults, {'; '.join(clauses)}."
    return Verdict("bad" if not good else "mixed" if bad or unbound else "good", headline, details)


def undetected_text(sweep: Sweep, most: int = _MOST_NAMED) -> str:
    """Name the faults that nothing detects, the worst first."""
    if not (names := sweep.undetected):
        return "No fault goes undetected under every controller that finishes its run."
    return (
        f"Nothing detects {len(names):,} of the faults: no unit is held, and no filter has a "
        f"finding. They are, the worst first: {listing(names, most)}."
    )


def method_text(validation: Validation, sweep: Sweep) -> str:
    return (
        f"Each fault strikes the nominal plant alone, from {duration_text(sweep.start)} to "
        f"{duration_text(sweep.end)} of a run of {duration_text(validation.scenario.duration)}, on "
        "the same noise. A fault is tolerated if the requirements that are held to it are met. "
        "Peaks count from its start. Loss = cost − the same controller's without a fault, as a "
        "mean over the run; exceeding a limit can make it negative. A fault is detected by a hold, "
        "or by a filter's restart or misfit, that the run without a fault lacks. A controller has "
        "recovered once no unit is held for the fault and every input stays within 2 % of its "
        "range from that run's; this counts from the fault's end."
    )

"""A validation as sentences and rows of text, for the terminal and the report alike."""

import math

from cosim.report.quantities import duration_text, listing, number
from cosim.report.requirement_wording import amount, finding, share_text
from cosim.report.sweep_tables import sweep_verdict
from cosim.report.tables import Rows
from cosim.report.verdict import Verdict
from cosim.studies.validation import Validation
from cosim.studies.validation.judging import Check
from cosim.studies.validation.margins import DEAD_TIME, Margin
from cosim.studies.validation.results import Judgement
from cosim.studies.validation.statistics import CONFIDENCE

_LAYERS = {
    "local": "Local\ngains",
    "override": "Override\ngains",
    "coordinator": "Coordinator\ngains",
    DEAD_TIME: "Dead\ntime",
}


def flag_lines(validation: Validation, path: str = "scenario.toml") -> list[str]:
    """Return a line for each kind of finding, with its count for each controller."""
    lines = []
    for kind in dict.fromkeys(flag.kind for flag in validation.findings):
        flags = [flag for flag in validation.findings if flag.kind == kind]
        counts: dict[str, list[str]] = {}
        for flag in flags:
            count = f"in {flag.runs:,} of {validation.runs:,} runs"
            where = "without any fault" if flag.run is None else count
            counts.setdefault(where, []).append(str(flag.controller))
        told = "; ".join(f"{listing(names, len(names))} {where}" for where, names in counts.items())
        first = max(flags, key=lambda flag: (flag.controller in validation.controllers, flag.runs))
        lines.append(f"{kind}: {told}. {first.message} To see that run: {first.command(path)}")
    return lines


def validation_verdict(validation: Validation) -> Verdict:
    """Return the verdict over the draws, under the faults, or both."""
    verdicts = [draws_verdict(validation)] if validation.runs else []
    verdicts += [sweep_verdict(validation, validation.faults)] if validation.faults else []
    tones = [verdict.tone for verdict in verdicts]
    doubtful = "mixed" in tones or validation.findings
    return Verdict(
        "bad" if "bad" in tones else "mixed" if doubtful else "good",
        " ".join(verdict.headline for verdict in verdicts),
        [detail for verdict in verdicts for detail in verdict.details],
    )


def draws_verdict(validation: Validation) -> Verdict:
    """Name who passes, how surely, and every requirement that fails."""
    judged = validation.controllers
    good = [name for name, judgement in judged.items() if judgement.passed]
    bad = [name for name in judged if name not in good]
    clauses = [
        f"{listing(names)} {verbs[len(names) > 1]}"
        for names, verbs in ((good, ("passes", "pass")), (bad, ("fails", "fail")))
        if names
    ]
    details = []
    if good:
        bound = min(judged[name].pass_rate_bound for name in good)
        details.append(
            f"With {share_text(CONFIDENCE)} confidence, "
            f"{good[0] if len(good) == 1 else 'each that passes'} meets every requirement in at "
            f"least {share_text(bound)} of the cases that the uncertainty describes."
        )
    unshown = [name for name in good if judged[name].runs_needed]
    for name in unshown:
        checks = judged[name].requirements
        details += [finding(validation, name, key) for key in checks if checks[key].runs_needed]
    for name in bad:
        failed = [key for key, check in judged[name].requirements.items() if not check.passed]
        details += [finding(validation, name, key) for key in failed]
        if not failed:
            details.append(f"{name} has runs that did not finish.")
    if unbound := [name for name in good if not judged[name].requirements]:
        details += [f"{name} has no requirements; it only had to finish." for name in unbound]
    if not validation.draws:
        details.append("The scenario has no uncertainty, so the runs differ in their noise alone.")
    headline = f"Over {validation.runs:,} run{'s' * (validation.runs > 1)}, {'; '.join(clauses)}."
    if needed := max((judgement.runs_needed or 0 for judgement in judged.values()), default=0):
        headline += f" Too few runs to show the required pass rate: that takes {needed:,}."
    doubts = bad or unbound or unshown
    return Verdict("bad" if not good else "mixed" if doubts else "good", headline, details)


def _verdict_text(judged: Judgement | Check) -> str:
    word = "pass" if judged.passed else "FAIL"
    return f"{word} (too few runs)" if judged.runs_needed else word


def verdict_table(validation: Validation) -> Rows:
    """Return a row for each judged controller."""
    header = ["Controller", "Verdict", "Runs that\npass", "Pass rate, 95 %\nlower bound"]
    header += ["Time-scale\nseparation", "Critical\nrequirement", "Worst\nrun"]
    rows = [
        [
            name,
            _verdict_text(judgement),
            f"{judgement.passes:,} of {validation.runs:,}",
            share_text(judgement.pass_rate_bound),
            "–" if (ratio := judgement.time_scales.separation) is None else number(ratio, 2),
            judgement.critical or "–",
            str(judgement.worst_run),
        ]
        for name, judgement in validation.controllers.items()
    ]
    return header, rows


def requirement_table(validation: Validation, requirement: str) -> Rows:
    """Return a row for each controller that a requirement applies to."""
    measure = validation.measures[requirement]
    rows = [
        [
            name,
            _verdict_text(check),
            f"{check.passes:,} of {validation.runs:,}",
            amount(validation.scenario, measure, check.median),
            amount(validation.scenario, measure, check.worst),
            str(check.worst_run),
        ]
        for name, judgement in validation.controllers.items()
        if (check := judgement.requirements.get(requirement))
    ]
    what = "\ngain" if measure.form == "gain" else ""
    values = [f"Median{what}", f"Worst{what}"]
    return ["Controller", "Verdict", "Runs that\npass", *values, "Worst\nrun"], rows


def margin_table(validation: Validation) -> Rows:
    """Return a row for the nominal plant and the worst run of each controller that has margins."""
    cases = {
        f"{name}, {'nominal' if case == 'nominal' else f'run {judgement.worst_run}'}": margins
        for name, judgement in validation.controllers.items()
        for case, margins in judgement.margins.items()
    }
    layers = [layer for layer in _LAYERS if any(layer in margins for margins in cases.values())]
    rows = [
        [case, *(_margin_text(layer, margins.get(layer)) for layer in layers)]
        for case, margins in cases.items()
    ]
    return ["Margins of", *(_LAYERS[layer] for layer in layers)], rows


def _margin_text(layer: str, margin: Margin | None) -> str:
    if margin is None:
        return "–"
    if margin.value is None:
        return f"none ({margin.limited_by})"
    size = f"× {math.floor(100 * margin.value) / 100:g}"
    if layer == DEAD_TIME:
        size = f"+ {duration_text(margin.value) if margin.value else '0 s'}"
    return f"{size} ({margin.limited_by})" if margin.limited_by else f"{size} or more"


def rough_share(share: float) -> str:
    return f"roughly {max(5 * round(20 * share), 2)} %"


def influence_text(validation: Validation, controller: str, most: int | None = None) -> str:
    """Return the uncertainties that matter most to a controller; nothing if none stands out."""
    judgement = validation.controllers[controller]
    named = [
        f"{item.key} ({rough_share(item.share)}, worse {_where(item.worse)})"
        for item in judgement.influences[:most]
    ]
    what = judgement.critical or "failure"
    if not named:
        return ""
    return (
        f"As estimated from {validation.runs:,} runs, the spread of {controller}'s {what} is "
        f"explained by {listing(named)}."
    )


def _where(worse: str) -> str:
    if worse in ("high", "low"):
        return f"when {worse}"
    return {"either end": "at", "the middle": "in"}.get(worse, "with") + f" {worse}"

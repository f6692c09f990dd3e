"""The reports of a fit and of a replay, and saving them."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from cosim.files import scenario_destination
from cosim.paths import for_shell
from cosim.report import page
from cosim.report.charts import Chart
from cosim.report.log_charts import fit_charts, replay_charts
from cosim.report.log_tables import fit_table, log_title, parameter_table, replay_table, time_notes
from cosim.report.quantities import listing, number, quantity
from cosim.report.tables import Rows
from cosim.report.verdict import Verdict
from cosim.scenario.loading import scenario_text
from cosim.studies.calibration.prediction import POOR_FIT
from cosim.studies.calibration.results import (
    Calibration,
    LogResult,
    Replay,
    write_calibration,
    write_replay,
)
from cosim.studies.folders import staged_results

_HEADER = "# Calibrated by dfoc, and yours to edit: only --force replaces it.\n# Fitted on {}.\n"
_INTERVALS = (
    "The intervals allow for noise that depends on the reading, and is correlated in time and "
    "between sensors. They assume that the model is right and the logged inputs exact, and say "
    "nothing of how the rig changes from day to day: replay other logs to see that."
)
_ONE_STEP = (
    "Error = measured − predicted. A filter that predicts one step well has found the noise "
    "floor, which does not show that its gradient is right. The open-loop error is the harder test."
)


def save_calibration(result: Calibration, out: Path, force: bool) -> Path:
    """Write the calibrated scenario alone or a folder of results, and return the file to open."""
    scenario = scenario_destination(out)
    alone = scenario == out
    paths = [log.path for log in result.logs.values()]
    with staged_results(scenario.parent, result.scenario, paths, force=force) as stage:
        if not alone:
            write_calibration(result, stage)
        logs = listing([log_title(log.path.name, log) for log in result.logs.values()])
        text = _HEADER.format("".join(filter(str.isprintable, logs)))
        text += scenario_text(result.scenario, stage, "data")
        (stage / scenario.name).write_text(text, encoding="utf-8")
        if not alone:
            (stage / "report.html").write_text(_calibration_page(result, stage), encoding="utf-8")
    return out if alone else out / "report.html"


def save_replay(result: Replay, folder: Path) -> Path:
    """Write a replay's folder of results, and return its report."""
    logs = [log.path for log in result.logs.values()]
    with staged_results(folder, result.scenario, logs) as stage:
        write_replay(result, stage)
        (stage / "report.html").write_text(_replay_page(result, stage), encoding="utf-8")
    return folder / "report.html"


def _calibration_page(result: Calibration, folder: Path) -> str:
    header, rows = parameter_table(result)
    flagged = {(row[0], len(header) - 1) for row in rows if row[-1]}
    followed = [f"{key} = {number(value, 4)}" for key, value in result.estimator_settings.items()]
    parts = [
        page.banner(calibration_verdict(result)),
        page.section("Warnings", [page.bullets(result.remarks)]),
        page.section("Parameters", [page.table(header, rows, bad=flagged), page.note(_INTERVALS)]),
        page.section("Values copied to the estimators", [page.bullets(followed)]),
    ]
    for name, log in result.logs.items():
        parts.append(_log_section(name, log, fit_table(log), fit_charts(name, log), folder))
    parts.append(page.provenance(result.scenario, result.provenance, _command("fit", result.logs)))
    return page.document(f"{result.scenario.title}: calibration", parts)


def calibration_verdict(result: Calibration) -> Verdict:
    total, vague = len(result.parameters), result.unidentifiable
    logs = listing([log_title(name, log) for name, log in result.logs.items()])
    details = [f"Fitted on {logs}.", *([f"Unidentifiable: {listing(vague)}."] if vague else [])]
    if not result.converged:
        return Verdict("bad", "The fit did not converge.", details)
    headline = f"The logs identify {total - len(vague)} of {total} parameters."
    return Verdict(
        "bad" if len(vague) == total else "mixed" if result.remarks else "good", headline, details
    )


def _replay_page(result: Replay, folder: Path) -> str:
    parts = [
        page.banner(replay_verdict(result)),
        page.section("Warnings", [page.bullets(result.remarks)]),
        page.note(_ONE_STEP),
    ]
    for name, log in result.logs.items():
        parts.append(_log_section(name, log, replay_table(log), replay_charts(name, log), folder))
    command = _command("replay", result.logs)
    parts.append(page.provenance(result.scenario, result.provenance, command))
    return page.document(f"{result.scenario.title}: replay", parts)


def replay_verdict(result: Replay) -> Verdict:
    """Judge each open-loop error by its sensor's noise."""
    ratios = [
        (trace.rmse / trace.noise, key, quantity(trace.rmse, trace.unit), name)
        for name, log in result.logs.items()
        for key, trace in log.open_loop.items()
        if trace.noise and trace.rmse is not None
    ]
    if not ratios:
        return Verdict("mixed", "No logged variable has a sensor's noise to judge its error by.")
    ratio, key, error, name = max(ratios)
    worst = f"The worst is {key} in {name}: {error} RMS, {ratio:.1f} times its noise."
    judged = {key for _, key, *_ in ratios}
    off = sorted({key for ratio, key, *_ in ratios if ratio > POOR_FIT})
    headline = (
        f"In open loop, {len(judged) - len(off)} of {len(judged)} measurements are predicted "
        f"within {POOR_FIT:g} times their noise."
    )
    details = [f"Outside that: {listing(off)}.", worst] if off else [worst]
    if len(off) == len(judged):
        return Verdict("bad", headline, details)
    return Verdict("mixed" if off or result.remarks else "good", headline, details)


def _log_section(
    name: str, log: LogResult, table: Rows, charts: Iterable[Chart], folder: Path
) -> page.Html:
    first, *others = charts
    folded = [page.folded(chart.title, page.figure(chart, folder)) for chart in others]
    parts = [*map(page.note, time_notes(log)), page.table(*table), page.figure(first, folder)]
    return page.section(log_title(name, log), [*parts, *folded])


def _command(study: str, logs: Mapping[str, LogResult]) -> str:
    paths = " ".join(
        for_shell(log.path.resolve() if log.path.is_file() else log.path) for log in logs.values()
    )
    return f"dfoc {study} scenario.toml {paths} --out repeat"

"""The sections of a validation's report on its sweep of faults."""

from collections.abc import Iterator
from html import escape

from cosim.report import page, sweep_tables
from cosim.report.styles import controller_styles
from cosim.studies.validation import Validation
from cosim.studies.validation.sweep.results import Sweep


def sweep_sections(validation: Validation) -> list[page.Html]:
    """Return the sections, or none if there was no sweep."""
    if (sweep := validation.faults) is None:
        return []
    header, rows = sweep_tables.tolerance_table(sweep)
    colours = {name: x.colour for name, x in controller_styles(validation.scenario).items()}
    bad = {(row[0], 1) for row in rows if row[1] == "FAIL"}
    overview = [
        page.table(header, rows, colours=colours, bad=bad),
        page.note(sweep_tables.method_text(validation, sweep)),
        page.bullets(sweep_tables.sweep_verdict(validation, sweep).details),
        page.paragraph(sweep_tables.undetected_text(sweep, len(sweep.faults))),
    ]
    return [
        page.section("Single faults", overview),
        page.section("Fault against controller", list(_matrices(validation, sweep))),
        page.section("Repeating a fault", list(_commands(validation, sweep))),
    ]


def _matrices(validation: Validation, sweep: Sweep) -> Iterator[page.Html]:
    """Yield a table for each figure, of which only the first is unfolded."""
    trials = [sweep.of(name) for name in sweep.controllers]
    faults = list(dict.fromkeys(trial.fault for trial in sweep.trials))
    bad = {
        (fault, column)
        for column, own in enumerate(trials, start=1)
        for fault, trial in own.items()
        if not trial.passed
    }
    yield page.note("The worst fault is first. Red marks a run that fails a requirement or stops.")
    for index, (heading, cell) in enumerate(sweep_tables.trial_columns(validation).items()):
        rows = [
            [fault, *("stopped" if own[fault].failure else cell(own[fault]) for own in trials)]
            for fault in faults
        ]
        table = page.table(["Fault", *sweep.controllers], rows, bad=bad)
        yield page.folded(heading.replace("\n", " "), table, shown=not index)


def _commands(validation: Validation, sweep: Sweep) -> Iterator[page.Html]:
    yield page.paragraph(
        "In the folder that holds this report, each command repeats a run exactly."
    )
    for name in sweep.controllers:
        items = (
            f"<p>{escape(sweep_tables.trial_text(validation, trial))}</p>"
            f"<pre>{escape(sweep.command(trial))}</pre>"
            for trial in sweep.of(name).values()
        )
        yield page.folded(name, page.Html("\n".join(items)))

"""`dfoc validate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import cosim
from cosim.cli import console, options

if TYPE_CHECKING:
    from cosim.studies.validation import Validation
    from cosim.studies.validation.sweep.results import Sweep

_JOURNAL = "unfinished"


def validate(
    context: typer.Context,
    scenario: options.ScenarioName,
    runs: Annotated[int, typer.Option(metavar="N", help="How many runs to draw.")] = 100,
    margins: Annotated[
        bool, typer.Option("--margins", help="Find how far gains and dead time can grow.")
    ] = False,
    faults: Annotated[
        bool,
        typer.Option(
            "--faults",
            help="Try every single fault. Runs are then drawn only with --runs or --margins.",
        ),
    ] = False,
    out: options.Out = None,
    settings: options.Settings = None,
    only: options.Only = None,
    seed: options.Seed = None,
    no_noise: options.NoNoise = False,
    compiler: options.Compiler = None,
    sources: options.Sources = None,
    workers: options.Workers = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
) -> None:
    """Judge the controllers over many plausible plants, or under faults.

    The exit status is 1 if one fails. After an interrupt, the same command resumes.
    """
    from cosim.studies.validation.journal import remove_journal

    loaded = options.load(scenario, settings, compiler, sources, seed, no_noise)
    folder = options.results_folder(out, loaded, "validate")
    source = context.get_parameter_source("runs")
    try:
        with console.progress_bar("Validating") as progress:
            validation = cosim.validate(
                loaded,
                runs=None if source and source.name == "DEFAULT" else runs,
                faults=faults,
                only=options.names(only),
                margins=margins,
                workers=workers,
                scheduler=scheduler,
                resume=folder / _JOURNAL,
                progress=progress,
            )
        report = cosim.save(validation, folder)
    except KeyboardInterrupt:
        console.remarks.print("Interrupted. The same command resumes from the finished runs.")
        raise
    remove_journal(folder / _JOURNAL)
    _show(validation, folder)
    console.output.print(f"Report: {report}")
    if not validation.passed:
        raise typer.Exit(1)


def _show(validation: "Validation", folder: Path) -> None:
    from cosim.report.validation_tables import flag_lines

    for line in flag_lines(validation, str(folder / "scenario.toml")):
        console.show_finding(line)
    if validation.runs:
        _show_runs(validation, folder)
    if validation.faults:
        _show_faults(validation, validation.faults, folder)


def _show_faults(validation: "Validation", sweep: "Sweep", folder: Path) -> None:
    from cosim.report import sweep_tables as tables

    title = f"{validation.scenario.title or 'Validation'}: single faults"
    console.show_table(*tables.tolerance_table(sweep), title=title)
    worst = tables.worst_trials(sweep)
    title = f"The worst of each controller; {folder / 'faults.csv'} has all"
    console.show_table(*tables.trial_table(validation, worst), title=title)
    verdict = tables.sweep_verdict(validation, sweep)
    lines = [verdict.headline, *verdict.details, tables.undetected_text(sweep), ""]
    for name in sweep.controllers:
        trial = tables.worst_trial(sweep, name)
        lines.append(f"{name}'s worst fault: {sweep.command(trial, str(folder / 'scenario.toml'))}")
    console.output.print("\n".join(lines))


def _show_runs(validation: "Validation", folder: Path) -> None:
    from cosim.report import validation_tables as tables
    from cosim.report.requirement_wording import run_failures

    console.show_table(*tables.verdict_table(validation), title=validation.scenario.title)
    if (margins := tables.margin_table(validation))[1]:
        console.show_table(*margins)
    verdict = tables.draws_verdict(validation)
    lines = [verdict.headline, *verdict.details, ""]
    for name in validation.results:
        lines += run_failures(validation, name)
    lines += filter(None, (tables.influence_text(validation, n, 2) for n in validation.controllers))
    lines += [""] * bool(lines[-1])
    for name in validation.controllers:
        command = validation.command(name, path=str(folder / "scenario.toml"))
        lines.append(f"{name}'s worst run: {command}")
    console.output.print("\n".join(lines))

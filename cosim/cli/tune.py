"""`dfoc tune`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import cosim
from cosim.cli import console, options

if TYPE_CHECKING:
    from cosim.studies.tuning import Tuning


def tune(
    scenario: options.ScenarioName,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="A folder, or a .toml file. Default: one under results/."),
    ] = None,
    separation: Annotated[
        float, typer.Option(help="The coordinator's time constant over the local loops'.")
    ] = 5.0,
    search: Annotated[
        bool, typer.Option("--search", help="Search for the cheapest gains that pass validation.")
    ] = False,
    budget: Annotated[
        int | None,
        typer.Option(
            metavar="RUNS", help="The most runs to search with, for each controller. Default: 2000."
        ),
    ] = None,
    runs: Annotated[
        int | None,
        typer.Option(metavar="N", help="Fresh draws that judge the winner. Default: 100."),
    ] = None,
    gain_margin: Annotated[
        float | None,
        typer.Option(
            metavar="X", help="The factor that each layer's gains must bear. Default: 1.5."
        ),
    ] = None,
    delay_margin: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", help="Further dead time to bear. Default: half the longest."
        ),
    ] = None,
    filters: Annotated[
        bool, typer.Option("--filters", help="Search the filters' process noise too.")
    ] = False,
    force: options.Force = False,
    settings: options.Settings = None,
    only: options.Only = None,
    seed: options.Seed = None,
    no_noise: options.NoNoise = False,
    compiler: options.Compiler = None,
    sources: options.Sources = None,
    workers: options.Workers = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Search on this Dask cluster.")
    ] = None,
) -> None:
    """Derive the gains, or search for the best that pass, and write a scenario that has them.

    The exit status is 1 if a search finds none. After an interrupt, the same command resumes it.
    """
    from cosim.report.tuning_tables import gains_table
    from cosim.studies.validation.journal import remove_journal

    loaded = options.load(scenario, settings, compiler, sources, seed, no_noise)
    out = out or options.default_out(loaded, "tune")
    journal = _journal(out, force) if search else None
    try:
        with console.progress_bar("Searching") as progress:
            tuning = cosim.tune(
                loaded,
                only=options.names(only),
                separation=separation,
                workers=workers,
                search=search,
                budget=budget,
                runs=runs,
                gain_margin=gain_margin,
                delay_margin=delay_margin,
                filters=filters,
                scheduler=scheduler,
                resume=journal,
                progress=progress,
            )
        path = cosim.save(tuning, out, force=force)
    except KeyboardInterrupt:
        if search:
            console.remarks.print("Interrupted. The same command resumes from the finished runs.")
        raise
    console.show_table(*gains_table(tuning), title=loaded.title, numeric=False)
    console.show_time_scales(tuning.time_scales)
    if journal:
        remove_journal(journal)
        _show_searches(tuning, out)
    console.output.print(f"Scenario: {path}")
    if not tuning.passed:
        raise typer.Exit(1)


def _journal(out: Path, force: bool) -> Path:
    """Return where a search keeps its runs, having checked that its result can be saved."""
    from cosim.files import refuse_to_overwrite, scenario_destination

    scenario = scenario_destination(out)
    if not force:
        refuse_to_overwrite(scenario)
    return out.with_name(f"{out.stem}-unfinished") if scenario == out else out / "unfinished"


def _show_searches(tuning: "Tuning", out: Path) -> None:
    from cosim.report.search_tables import score_table, search_verdict
    from cosim.studies.tuning import report_of

    for name in tuning.searches:
        console.show_table(*score_table(tuning, name), title=f"{name}, on fresh draws")
    verdict = search_verdict(tuning)
    lines = [verdict.headline, *verdict.details, "", f"Report: {report_of(out)}"]
    console.output.print("\n".join(lines))

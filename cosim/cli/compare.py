"""`dfoc run` and `dfoc init`."""

from pathlib import Path
from typing import Annotated

import typer

import cosim
from cosim.cli import console, options
from cosim.errors import SimulationError


def run(
    scenario: options.ScenarioName,
    out: options.Out = None,
    settings: options.Settings = None,
    only: options.Only = None,
    seed: options.Seed = None,
    no_noise: options.NoNoise = False,
    compiler: options.Compiler = None,
    sources: options.Sources = None,
    workers: options.Workers = None,
    draw: Annotated[
        int | None, typer.Option(metavar="N", help="Repeat this run of the validation.")
    ] = None,
) -> None:
    """Run every controller in a scenario, and compare them."""
    from cosim.master.metrics.findings import finding_lines
    from cosim.report import optimum_tables
    from cosim.report.tables import comparison_table

    if draw is not None:
        settings = [*(settings or []), f"draw={draw}"]
    loaded = options.load(scenario, settings, compiler, sources, seed, no_noise)
    folder = options.results_folder(out, loaded, "run")
    with console.progress_bar("Simulating") as progress:
        comparison = cosim.run(
            loaded,
            only=options.names(only),
            workers=workers,
            progress=progress,
            on_advice=console.advise,
        )
    report = cosim.save(comparison, folder)  # first, since printing can fail
    console.show_table(*comparison_table(comparison), title=loaded.title)
    console.show_time_scales(comparison.time_scales)
    header, rows = optimum_tables.optimum_table(comparison)
    if rows:
        console.show_table(header, rows, title="Against the true optimum")
    console.output.print(optimum_tables.optimum_text(comparison))
    header, rows = optimum_tables.compliance_table(comparison)
    if rows:
        console.show_table(header, rows, title="\nRequirements")
        for line in optimum_tables.requirement_lines(comparison):
            console.output.print(line)
    if loaded.requirements:
        console.output.print(optimum_tables.compliance_text(comparison))
    for line in finding_lines(comparison.findings):
        console.show_finding(line)
    console.output.print(f"FMUs made by: {comparison.provenance.compilers}")
    console.output.print(f"Report: {report}")
    if failures := comparison.failures:
        raise SimulationError("\n".join(f"{name}: {cause}" for name, cause in failures.items()))


def init(
    name: Annotated[str | None, typer.Argument(help="A bundled scenario.")] = None,
    folder: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="Where to. Default: NAME.")
    ] = None,
    force: options.Force = False,
) -> None:
    """Copy a bundled scenario, with its data, to edit. Without NAME, list them."""
    if name is None:
        console.show_table(["Scenario", "About"], list(cosim.scenarios().items()), numeric=False)
    else:
        console.output.print(str(cosim.init(name, folder or Path(name), force=force)))

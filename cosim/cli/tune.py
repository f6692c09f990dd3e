"""`dfoc tune`."""

from pathlib import Path
from typing import Annotated

import typer

import cosim
from cosim.cli import console, options


def tune(
    scenario: options.ScenarioName,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="A folder, or a .toml file. Default: one under results/."),
    ] = None,
    separation: Annotated[
        float, typer.Option(help="The coordinator's time constant over the local loops'.")
    ] = 5.0,
    force: options.Force = False,
    settings: options.Settings = None,
    only: options.Only = None,
    seed: options.Seed = None,
    no_noise: options.NoNoise = False,
    compiler: options.Compiler = None,
    sources: options.Sources = None,
    workers: options.Workers = None,
) -> None:
    """Derive the gains, and write a scenario that has them."""
    from cosim.report.tuning_tables import gains_table, time_scales_table

    loaded = options.load(scenario, settings, compiler, sources, seed, no_noise)
    with console.progress_bar("Tuning"):
        tuning = cosim.tune(
            loaded, only=options.names(only), separation=separation, workers=workers
        )
    path = cosim.save(tuning, out or options.default_out(loaded, "tune"), force=force)
    console.show_table(*gains_table(tuning), title=loaded.title, numeric=False)
    console.show_table(*time_scales_table(tuning), title="Closed-loop time constants")
    console.output.print(f"Scenario: {path}")

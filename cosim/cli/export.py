"""`dfoc export`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

import cosim
from cosim.cli import console, options


class Target(StrEnum):
    C = "c"
    FMU = "fmu"


def export(
    scenario: options.ScenarioName,
    controller: Annotated[str, typer.Option(metavar="NAME", help="The controller to export.")],
    to: Annotated[
        Target | None,
        typer.Option(
            help="C99, or an FMI 2 co-simulation FMU. Default: c, unless --out is an .fmu."
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH", help="A folder, or an .fmu file. Default: one under results/."
        ),
    ] = None,
    prefix: Annotated[
        str | None, typer.Option(metavar="NAME", help="Of the files, and of every name in C.")
    ] = None,
    force: options.Force = False,
    settings: options.Settings = None,
    compiler: options.Compiler = None,
    sources: options.Sources = None,
) -> None:
    """Write a controller with its filters as C or as an FMU."""
    loaded = options.load(scenario, settings, compiler, sources)
    to = to or (Target.FMU if out and out.suffix.lower() == ".fmu" else Target.C)
    with console.progress_bar("Exporting"):
        made = cosim.export_controller(loaded, controller, to=to.value, prefix=prefix)
    path = cosim.save(made, out or options.default_out(loaded, "export"), force=force)
    console.output.print(
        f"Tuning {made.tuning_hash}. Over {made.samples} samples with faults, it differs from "
        f"`deploy` by {made.difference:.1e}.\nExported: {path}"
    )

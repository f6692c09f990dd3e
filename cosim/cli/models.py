"""`dfoc build`, `dfoc inspect` and `dfoc simulate`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import cosim
from cosim.cli import console, options
from cosim.errors import InputError, SimulationError
from cosim.files import staged

if TYPE_CHECKING:
    from cosim.studies.models import Model


class Interface(StrEnum):
    ME = "me"
    CS = "cs"


ModelName = Annotated[
    str, typer.Argument(metavar="MODEL", help="A Modelica class, or an FMU, zipped or not.")
]
Libraries = Annotated[
    list[str] | None,
    typer.Option("--library", metavar="NAME", help="An installed library, such as Modelica."),
]
Structure = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=VALUE", help="A parameter that is fixed at compile time."),
]
InputFormat = Annotated[
    list[str] | None,
    typer.Option(metavar="KEY=VALUE", help="How to read the table, such as decimal=,"),
]
_TABLES = (".csv", ".txt", ".mat", ".xlsx", ".tdms", ".parquet", ".lvm")


def _obtain(
    model: str,
    compiler: options.CompilerName | None,
    sources: list[Path] | None,
    libraries: list[str] | None,
    structure: list[str] | None,
) -> "Model":
    with console.remarks.status("Building the model"):
        return cosim.build(
            model,
            sources=sources or [],
            libraries=libraries or [],
            structure=options.assignments(structure),
            compiler=compiler.value if compiler else "auto",
        )


def build(
    models: Annotated[
        list[str] | None,
        typer.Argument(metavar="[MODEL]...", help="Modelica classes. Default: all of Plants."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR|FILE.fmu", help="Copy each FMU here.")
    ] = None,
    compiler: options.Compiler = None,
    sources: options.Sources = None,
    libraries: Libraries = None,
    structure: Structure = None,
) -> None:
    """Build FMUs, and print the path of each."""
    from cosim.compilers import bundled_models
    from cosim.fmi import packed_bytes

    makers = set()
    for name in models or bundled_models():
        model = _obtain(name, compiler, sources, libraries, structure)
        makers.add(model.compiler)
        path = model.path
        if out:
            alone = out.suffix == ".fmu" and len(models or ()) == 1
            path = out if alone else out / f"{Path(name).name.removesuffix('.fmu')}.fmu"
            with staged(path.parent) as stage:
                (stage / path.name).write_bytes(packed_bytes(model.path))
        console.output.print(str(path))
    console.remarks.print(f"FMUs made by: {', '.join(sorted(makers))}")


def inspect(
    model: Annotated[
        str, typer.Argument(metavar="MODEL|FILE", help="A Modelica class, an .fmu or a table.")
    ],
    compiler: options.Compiler = None,
    sources: options.Sources = None,
    libraries: Libraries = None,
    structure: Structure = None,
    input_format: InputFormat = None,
) -> None:
    """List a model's variables, units and capabilities, or show how a table is read."""
    suffix = Path(model).suffix.lower()
    if suffix in _TABLES or (suffix not in (".fmu", ".mo") and Path(model).is_file()):
        from cosim.cli.tables import inspect_table

        inspect_table(Path(model), options.assignments(input_format))
        return
    found = _obtain(model, compiler, sources, libraries, structure)
    interfaces = {"me": "model exchange", "cs": "co-simulation"}
    offers = [*(interfaces[name] for name in found.interfaces), *found.capabilities]
    console.output.print(
        f"{found.name}: FMI {found.fmi_version}, made by {found.compiler}\n"
        f"File: {found.path}\n"
        f"Offers: {', '.join(offers)}\n"
        f"Platforms: {', '.join(found.platforms) or 'none'}\n"
        + (f"Starts at: {found.start_time:.10g} s\n" if found.start_time else "")
    )
    for title in ("inputs", "outputs", "parameters", "states"):
        if rows := [
            [item.name, item.unit or "", item.text or _text(item.start), item.description or ""]
            for item in getattr(found, title)
        ]:
            header = ["Name", "Unit", "Start", "Description"]
            console.show_table(header, rows, title=title.capitalize(), numeric=False)


def _text(start: object) -> str:
    return f"{start:.7g}" if isinstance(start, float) else "" if start is None else str(start)


def simulate(
    model: ModelName,
    stop: Annotated[str, typer.Option(metavar="T", help='Seconds, or a time such as "5 min".')],
    step: Annotated[str, typer.Option(metavar="H", help="The time between rows.")],
    out: Annotated[Path, typer.Option(metavar="FILE.csv", help="Receives time and the outputs.")],
    inputs: Annotated[
        Path | None,
        typer.Option("--input", metavar="FILE.csv", help="A table with columns named as inputs."),
    ] = None,
    input_format: InputFormat = None,
    interface: Annotated[Interface | None, typer.Option(help="Default: the more accurate.")] = None,
    values: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="A parameter, start value or input."),
    ] = None,
    start: Annotated[
        str | None, typer.Option(metavar="T", help="The first row's time. Default: the model's.")
    ] = None,
    record: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Another variable to write; * matches anything."),
    ] = None,
    timeout: Annotated[
        str, typer.Option(metavar="T", help="How long one call of the FMU may take.")
    ] = "30 s",
    compiler: options.Compiler = None,
    sources: options.Sources = None,
    libraries: Libraries = None,
    structure: Structure = None,
    force: options.Force = False,
) -> None:
    """Simulate one model open loop."""
    if out.is_dir() or (inputs and inputs.resolve() == out.resolve()):
        raise InputError(f"--out {out}: is a folder or the input table. Name a new file.")
    simulation = cosim.simulate(
        _obtain(model, compiler, sources, libraries, structure),
        stop=stop,
        step=step,
        values=options.assignments(values),
        inputs=inputs,
        input_format=options.assignments(input_format),
        interface=interface.value if interface else None,
        start=start,
        record=record or (),
        timeout=timeout,
    )
    console.remarks.print(f"FMU made by: {simulation.model.compiler}")
    if simulation.ended is not None:
        console.remarks.print(f"The model ended the run itself at t = {simulation.ended:.10g} s.")
    if len(simulation.table["time"]):
        console.output.print(str(cosim.save(simulation, out, force=force)))
    if simulation.failure:
        raise SimulationError(simulation.failure)

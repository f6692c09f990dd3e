"""The arguments and options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from cosim.scenario import Scenario


class CompilerName(StrEnum):
    AUTO = "auto"
    OPENMODELICA = "openmodelica"
    EMBEDDED = "embedded"


ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario file, or the name of a bundled one.")
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The folder for results. Default: one under results/."),
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a dotted key; * stands for any name."),
]
Only = Annotated[str | None, typer.Option(metavar="A,B", help="Only these controllers.")]
Seed = Annotated[int | None, typer.Option(help="The seed of all noise.")]
NoNoise = Annotated[bool, typer.Option("--no-noise", help="Switch sensor noise off.")]
Compiler = Annotated[
    CompilerName | None, typer.Option(help="Default: OpenModelica if it is installed.")
]
Sources = Annotated[
    list[Path] | None,
    typer.Option("--source", metavar="PATH", help="Your Modelica file or folder."),
]
Workers = Annotated[int | None, typer.Option(help="Worker processes. Default: one for each core.")]
Force = Annotated[bool, typer.Option("--force", help="Replace files that exist.")]


def assignments(texts: list[str] | None) -> dict[str, Any]:
    """Return the KEY=VALUE options as a dictionary."""
    from cosim.scenario.settings import parse_setting

    return dict(map(parse_setting, texts or []))


def names(only: str | None) -> list[str] | None:
    return None if only is None else [name.strip() for name in only.split(",")]


def default_out(scenario: "Scenario", study: str) -> Path:
    from cosim.studies.folders import default_folder

    draw = "" if scenario.draw is None else f"draw-{scenario.draw}"
    return default_folder(scenario, study, draw if study == "run" else study)


def results_folder(out: Path | None, scenario: "Scenario", study: str) -> Path:
    """Return where results go, having checked that they may."""
    from cosim.studies.folders import check_results_folder

    folder = out or default_out(scenario, study)
    check_results_folder(folder, scenario, study)
    return folder


def load(
    scenario: str,
    settings: list[str] | None,
    compiler: CompilerName | None,
    sources: list[Path] | None,
    seed: int | None = None,
    no_noise: bool = False,
) -> "Scenario":
    """Return a scenario with the common options applied."""
    from cosim.scenario import load_scenario, with_settings

    options = {"compiler": compiler and compiler.value, "seed": seed}
    changes = assignments(settings) | {k: v for k, v in options.items() if v is not None}
    loaded = load_scenario(scenario, changes | ({"noise_scale": 0} if no_noise else {}))
    if sources:
        return with_settings(loaded, {"sources": [*loaded.sources, *map(str, sources)]})
    return loaded

"""`dfoc fit` and `dfoc replay`."""

from pathlib import Path
from typing import Annotated

import typer

import cosim
from cosim.cli import console, options
from cosim.errors import SimulationError
from cosim.files import refuse_to_overwrite, scenario_destination

Logs = Annotated[list[Path], typer.Argument(metavar="LOG...", help="Tables of logged data.")]


def fit(
    scenario: options.ScenarioName,
    logs: Logs,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR|FILE.toml",
            help="The folder for results, or the calibrated scenario alone. "
            "Default: a folder under results/.",
        ),
    ] = None,
    force: options.Force = False,
    settings: options.Settings = None,
    seed: options.Seed = None,
    no_noise: options.NoNoise = False,
    compiler: options.Compiler = None,
    sources: options.Sources = None,
    workers: options.Workers = None,
) -> None:
    """Fit plant parameters to logs, and write the calibrated scenario."""
    from cosim.report.log_tables import fit_table, log_title, parameter_table, time_notes

    loaded = options.load(scenario, settings, compiler, sources, seed, no_noise)
    out = out or options.default_out(loaded, "fit")
    calibrated = scenario_destination(out)
    if not force:  # now, and not after a long fit
        refuse_to_overwrite(calibrated)
    with console.progress_bar("Fitting") as progress:
        result = cosim.fit(loaded, logs, workers=workers, progress=progress)
    written = cosim.save(result, out, force=force)
    console.show_table(*parameter_table(result), title=loaded.title)
    for name, log in result.logs.items():
        console.show_table(*fit_table(log), title=log_title(name, log))
        console.output.print("\n".join(time_notes(log)))
    console.output.print(f"Calibrated scenario: {calibrated}")
    if written != calibrated:
        console.output.print(f"Report: {written}")
    if not result.converged:
        raise SimulationError("the fit did not converge. Its last values are saved.")


def replay(
    scenario: options.ScenarioName,
    logs: Logs,
    out: options.Out = None,
    settings: options.Settings = None,
    seed: options.Seed = None,
    no_noise: options.NoNoise = False,
    compiler: options.Compiler = None,
    sources: options.Sources = None,
    workers: options.Workers = None,
) -> None:
    """Score the plants and the estimators against logs."""
    from cosim.report.log_tables import log_title, replay_table, time_notes

    loaded = options.load(scenario, settings, compiler, sources, seed, no_noise)
    folder = options.results_folder(out, loaded, "replay")
    with console.progress_bar("Replaying") as progress:
        result = cosim.replay(loaded, logs, workers=workers, progress=progress)
    report = cosim.save(result, folder)
    for name, log in result.logs.items():
        console.show_table(*replay_table(log), title=log_title(name, log))
        console.output.print("\n".join(time_notes(log)))
    console.output.print(f"Report: {report}")

"""Deriving the gains of a scenario's controllers, and saving the scenario that has them."""

import csv
import warnings
from collections.abc import Sequence
from dataclasses import asdict, astuple, dataclass, fields
from pathlib import Path
from typing import Any

from controllers.tuning.design import TimeScales
from cosim.arguments import plain
from cosim.errors import DfocWarning, InputError
from cosim.files import scenario_destination
from cosim.master.assembly.assembly import assemble
from cosim.master.processes.pool import Workers
from cosim.scenario import Scenario, load_scenario
from cosim.scenario.controller_settings import (
    ControllerSettings,
    all_settings,
)
from cosim.scenario.loading import scenario_text
from cosim.studies.csv_tables import damaged, inert, read_records
from cosim.studies.derivation import SEPARATION, with_gains
from cosim.studies.folders import staged_results
from cosim.studies.gain_sheet import LoopGain, list_gains
from cosim.studies.preparation import ScenarioLike, as_scenario, check_controllers, with_controllers
from cosim.studies.result import Result
from cosim.studies.summary import Provenance, write_summary

_HEADER = "# Tuned by dfoc, and yours to edit: only --force replaces it.\n"


@dataclass(frozen=True, repr=False)
class Tuning(Result):
    """Derived gains, and the scenario that has them.

    Attributes:
        scenario: The scenario with the new gains, ready to run.
        gains: Each gain of each loop of the tuned controllers, per second and per sample.
        time_scales: By tuned controller: the closed-loop time constants that the gains give.
        separation: The separation of time scales that was asked for.
        provenance: The versions and FMUs that produced it.

    Example:
        >>> tuning = cosim.tune("gas-lift", only=["dual"])
        >>> comparison = cosim.run(tuning.scenario, only=["dual"])
    """

    scenario: Scenario
    gains: list[LoopGain]
    time_scales: dict[str, TimeScales]
    separation: float
    provenance: Provenance


def tune(
    scenario: ScenarioLike,
    *,
    only: Sequence[str] | None = None,
    separation: float = SEPARATION,
    workers: int | None = None,
) -> Tuning:
    """Derive the controllers' gains from the estimators' models, in place of any that they have.

    Args:
        scenario: A `Scenario`, the path of one, or the name of a bundled one.
        only: The controllers to tune; the others stay as they are. Default: all.
        separation: How many times slower than the slowest local loop the coordinator is to be; at
            least 1.
        workers: The most worker processes to use. One is enough.

    Raises:
        InputError: If a unit has no model, is unstable or has a cost that is not convex, or if none
            of the controllers is of a built-in architecture with gains.

    Example:
        >>> tuning = cosim.tune("gas-lift", only=["dual"], separation=8)
        >>> price_gain = tuning.scenario.controllers["dual"].price_ki
    """
    separation = plain(separation)
    if not 1 <= separation <= 1000:
        raise InputError(f"--separation: must be from 1 to 1000, not {separation:g}. Try 5.")
    scenario = as_scenario(scenario)
    chosen = all_settings(with_controllers(scenario, only))
    if not (names := [item.name for item in chosen if item.description.rule]):
        raise InputError(
            f"{scenario.origin}: controllers: dfoc has no tuning rules for "
            f"{', '.join(item.name for item in chosen)}: rto has no gains, and a plug-in needs a "
            "`description` with a `rule`. Choose another architecture."
        )
    for item in chosen:
        if item.spec.architecture == "custom" and item.name not in names:
            message = f"{item.name} is a plug-in with no tuning rule, so it stays as it is."
            warnings.warn(message, DfocWarning, stacklevel=2)
    assembly = assemble(scenario)
    with Workers(workers, timeout=scenario.timeout) as pool:
        assembly, scales = with_gains(assembly, pool, names, separation=separation, afresh=True)
        check_controllers(assembly, pool, names)
    gains = [gain for name in names for gain in list_gains(assembly, name)]
    return Tuning(assembly.scenario, gains, scales, separation, Provenance.of(assembly))


def save_tuning(tuning: Tuning, out: Path, force: bool) -> Path:
    """Write a tuning into a folder, or as a .toml file with a table. Return the scenario."""
    scenario = scenario_destination(out)
    with staged_results(scenario.parent, tuning.scenario, force=force) as stage:
        if scenario == out:
            _write_gains(tuning, stage / f"{out.stem}-gains.csv")
        else:
            _write_gains(tuning, stage / "gains.csv")
            write_summary(stage, "tune", tuning.scenario, tuning.provenance, _findings(tuning))
        text = _HEADER + scenario_text(tuning.scenario, stage, "data")
        (stage / scenario.name).write_text(text, encoding="utf-8")
    return scenario


def read_tuning(folder: Path, summary: dict[str, Any]) -> Tuning:
    """Return the tuning that a folder holds."""
    kinds: dict[str, Any] = {item.name: item.type for item in fields(LoopGain)}
    gains = [
        LoopGain(**{key: kinds[key](cell) for key, cell in record.items()})
        for record in read_records(folder / "gains.csv")
    ]
    if len(gains) != summary.get("gain_rows", len(gains)):
        raise damaged(folder / "gains.csv")
    scales = {name: TimeScales(**x["time_scales"]) for name, x in summary["controllers"].items()}
    scenario = load_scenario(folder / "scenario.toml")
    return Tuning(scenario, gains, scales, summary["separation"], Provenance.read(summary))


def _findings(tuning: Tuning) -> dict[str, object]:
    controllers = {}
    for name, scales in tuning.time_scales.items():
        settings = ControllerSettings(tuning.scenario, name)
        keys = [gain.gain for gain in tuning.gains if gain.controller == name]
        gains = {key: settings.values[key] for key in (*keys, *settings.choices_of("guards"))}
        controllers[name] = {"time_scales": asdict(scales), "gains": gains}
    rows = len(tuning.gains)
    return {"separation": tuning.separation, "controllers": controllers, "gain_rows": rows}


def _write_gains(tuning: Tuning, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(field.name for field in fields(LoopGain))
        for gain in tuning.gains:
            writer.writerow(inert(x) if isinstance(x, str) else f"{x:.10g}" for x in astuple(gain))

"""Deriving the gains of a scenario's controllers, and saving the scenario that has them."""

import csv
import hashlib
import warnings
from collections.abc import Sequence
from dataclasses import asdict, astuple, dataclass, fields
from pathlib import Path

from controllers.tuning import TimeScales
from cosim.errors import DfocWarning, InputError
from cosim.files import refuse_to_overwrite, staged
from cosim.master.assembly import assemble
from cosim.master.workers import Workers
from cosim.scenario import Scenario
from cosim.scenario.loading import scenario_text
from cosim.scenario.schema.control import CustomControllerSpec
from cosim.studies.csv_tables import inert
from cosim.studies.derivation import SEPARATION, can_tune, with_gains
from cosim.studies.gain_list import Gain, list_gains
from cosim.studies.preparation import ScenarioLike, as_scenario, check_controllers, with_controllers
from cosim.studies.summary import Provenance, write_summary

_HEADER = "# Tuned by dfoc, and yours to edit: once changed, only --force replaces it. Seal: {}\n"


@dataclass(frozen=True)
class Tuning:
    """What `tune` found."""

    scenario: Scenario
    """The scenario with the new gains, ready to run."""
    gains: list[Gain]
    """Each gain of each loop of the tuned controllers, per second and per sample."""
    time_scales: dict[str, TimeScales]
    """By tuned controller: the closed-loop time constants that the gains give."""
    separation: float
    """The separation of time scales that was asked for."""
    provenance: Provenance


def tune(
    scenario: ScenarioLike,
    *,
    only: Sequence[str] | None = None,
    separation: float = SEPARATION,
    workers: int | None = None,
) -> Tuning:
    """Derive the controllers' gains from the estimators' models, in place of any that they have.

    Parameters
    ----------
    scenario
        A `Scenario`, the path of one, or the name of a bundled one.
    only
        The controllers to tune; the others stay as they are. Default: all.
    separation
        How many times slower than the slowest local loop the coordinator is to be; at least 1.
    workers
        The most worker processes to use. One is enough.

    Raises
    ------
    InputError
        If a unit has no model, is unstable or has a cost that is not convex, or if none of the
        controllers is of a built-in architecture with gains.
    """
    if not 1 <= separation <= 1000:
        raise InputError(f"--separation: must be from 1 to 1000, not {separation:g}. Try 5.")
    scenario = as_scenario(scenario)
    chosen = with_controllers(scenario, only).controllers
    names = [name for name, spec in chosen.items() if can_tune(spec)]
    if not names:
        raise InputError(
            f"{scenario.origin}: controllers: dfoc has no tuning rules for {', '.join(chosen)}: "
            "rto has no gains, and a plug-in's are its own. Choose another architecture."
        )
    for name, spec in chosen.items():
        if isinstance(spec, CustomControllerSpec):
            warnings.warn(f"{name} is a plug-in, so it stays as it is.", DfocWarning, stacklevel=2)
    assembly = assemble(scenario)
    with Workers(workers, timeout=scenario.timeout) as pool:
        assembly, scales = with_gains(assembly, pool, names, separation=separation, afresh=True)
        check_controllers(assembly, pool, names)
    gains = [gain for name in names for gain in list_gains(assembly, name)]
    return Tuning(assembly.scenario, gains, scales, separation, Provenance.of(assembly))


def write_tuning(tuning: Tuning, folder: Path) -> None:
    """Write scenario.toml with the tables that it reads, gains.csv and summary.json."""
    controllers = {
        name: {"time_scales": asdict(scales), "gains": _gain_keys(tuning, name)}
        for name, scales in tuning.time_scales.items()
    }
    findings = {"separation": tuning.separation, "controllers": controllers}
    write_summary(folder, "tune", tuning.scenario, tuning.provenance, findings)
    _write_pair(tuning, *_pair(folder))


def save_tuning(tuning: Tuning, path: Path, force: bool = False) -> Path:
    """Write a tuning into a folder, or to a .toml file and a table beside it. Return the scenario.

    Without `force`, the only files replaced are those of an earlier tuning that nobody has edited.
    """
    scenario, table = _pair(path)
    folder = scenario.parent
    if scenario.is_dir() or (folder.exists() and not folder.is_dir()):
        raise InputError(f"{path}: cannot write there. Give --out a folder or a .toml file.")
    ours = {scenario, table, folder / "summary.json"} if _is_sealed(scenario, table) else set()
    with staged(folder) as stage:
        if scenario == path:
            _write_pair(tuning, stage / scenario.name, stage / table.name)
        else:
            write_tuning(tuning, stage)
        files = sorted(stage.rglob("*"), key=lambda file: file.name != scenario.name)
        for file in filter(Path.is_file, files):
            target = folder / file.relative_to(stage)
            same = target.is_file() and target.read_bytes() == file.read_bytes()
            if not (force or same or target in ours):
                refuse_to_overwrite(target)
    return scenario


def _gain_keys(tuning: Tuning, name: str) -> dict[str, object]:
    keys = {gain.gain for gain in tuning.gains if gain.controller == name} | {"critical"}
    return tuning.scenario.controllers[name].model_dump(include=keys)


def _pair(path: Path) -> tuple[Path, Path]:
    """Return where the scenario and the table of gains go."""
    if path.suffix.lower() == ".toml":
        return path, path.with_name(f"{path.stem}-gains.csv")
    return path / "scenario.toml", path / "gains.csv"


def _write_pair(tuning: Tuning, scenario: Path, table: Path) -> None:
    with table.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(field.name for field in fields(Gain))
        for gain in tuning.gains:
            writer.writerow(inert(x) if isinstance(x, str) else f"{x:.10g}" for x in astuple(gain))
    body = scenario_text(tuning.scenario, scenario.parent, "data").encode()
    scenario.write_bytes(_sealed(body, table))


def _sealed(body: bytes, table: Path) -> bytes:
    """Put a checksum of both files before a scenario, by which an edit of either shows."""
    seal = hashlib.sha256(body + table.read_bytes()).hexdigest()[:12]
    return _HEADER.format(seal).encode() + body


def _is_sealed(scenario: Path, table: Path) -> bool:
    try:
        text = scenario.read_bytes()
        return text == _sealed(text.partition(b"\n")[2], table)
    except OSError:
        return False

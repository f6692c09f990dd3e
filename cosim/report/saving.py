"""Writing a result to disk."""

from __future__ import annotations

import functools
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import cosim  # naming a result through it imports that study only then
from cosim.files import refuse_to_overwrite, staged
from cosim.report.junit import write_junit
from cosim.studies.comparison import Comparison, write_comparison
from cosim.studies.csv_tables import is_written_table, write_table
from cosim.studies.folders import staged_results
from cosim.studies.models import Simulation
from cosim.studies.rig.results import RigRun
from cosim.studies.validation import Validation, write_validation

_Result = TypeVar("_Result", Comparison, Validation)


def save(
    result: Comparison
    | Simulation
    | cosim.Tuning
    | Validation
    | cosim.Calibration
    | cosim.Replay
    | RigRun
    | cosim.Export,
    path: str | Path,
    *,
    force: bool = False,
) -> Path:
    """Write a result. If the writing fails or is interrupted, earlier files stay as they were.

    Args:
        result: What `run`, `simulate`, `tune`, `validate`, `fit`, `replay` or
            `export_controller` returned.
        path: What `--out` is to that command: a folder, or for a `Simulation` the CSV file.
        force: Whether the scenario of a `Tuning` or a `Calibration`, or an `Export`, may replace
            an existing one.

    Returns:
        Path: The file to open: the report, the tuned scenario, the CSV file, the header or the FMU.

    Raises:
        InputError: If `path` cannot be written, or holds a scenario that would be lost.

    Example:
        >>> cosim.save(cosim.run("gas-lift", only=["naive"]), "results").name
        'report.html'
    """
    path = Path(path)
    match result:
        case Comparison():
            from cosim.report.comparison_page import comparison_page

            return _save_study(result, path, write_comparison, comparison_page)
        case Validation():
            from cosim.report.validation_page import validation_page

            return _save_study(result, path, _write_validation, validation_page)
        case cosim.Calibration():
            from cosim.report.calibration_page import save_calibration

            return save_calibration(result, path, force)
        case cosim.Replay():
            from cosim.report.calibration_page import save_replay

            return save_replay(result, path)
        case RigRun():
            from cosim.report.rig_page import save_rig_run

            return save_rig_run(result, path)
        case cosim.Tuning():
            from cosim.studies.tuning import save_tuning

            return save_tuning(result, path, force, functools.partial(_search_page, result))
        case cosim.Export():
            from cosim.studies.export import save_export

            return save_export(result, path, force)
        case Simulation():
            if not (force or is_written_table(path)):
                refuse_to_overwrite(path)
            with staged(path.parent) as stage:
                write_table(stage / path.name, result.table)
            return path
    raise TypeError(f"save() takes the result of a study, not a {type(result).__name__}")


def _search_page(tuning: cosim.Tuning, folder: Path) -> str:
    from cosim.report.search_page import search_page

    return search_page(tuning, folder)


def _write_validation(validation: Validation, folder: Path) -> None:
    write_validation(validation, folder)
    write_junit(validation, folder / "junit.xml")


def _save_study(
    result: _Result,
    folder: Path,
    write_data: Callable[[_Result, Path], None],
    make_page: Callable[[_Result, Path], str],
) -> Path:
    with staged_results(folder, result.scenario) as stage:
        write_data(result, stage)
        (stage / "report.html").write_text(make_page(result, stage), encoding="utf-8")
    return folder / "report.html"

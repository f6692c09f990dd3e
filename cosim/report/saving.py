"""Writing a result to disk."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from cosim.files import staged
from cosim.studies.comparison import Comparison, write_comparison
from cosim.studies.csv_tables import write_table
from cosim.studies.models import Simulation
from cosim.studies.summary import check_results_folder

_Result = TypeVar("_Result")


def save(result: Comparison | Simulation, path: str | Path) -> Path:
    """Write a result. If the writing fails or is interrupted, earlier files stay as they were.

    Parameters
    ----------
    result
        What `run` or `simulate` returned.
    path
        For a `Comparison`, the folder that receives a CSV file for each controller, summary.json,
        scenario.toml, report.html and figures/. For a `Simulation`, the CSV file.

    Returns
    -------
    Path
        The file to open: the report, or the CSV file.

    Raises
    ------
    InputError
        If `path` cannot be written, or holds a scenario.toml that dfoc did not write.
    """
    path = Path(path)
    match result:
        case Comparison():
            from cosim.report.comparison_page import comparison_page  # imports Matplotlib

            return _save_study(result, path, write_comparison, comparison_page)
        case Simulation():
            with staged(path.parent) as stage:
                write_table(stage / path.name, result.table)
            return path
    raise TypeError(f"save() takes the result of a study, not a {type(result).__name__}")


def _save_study(
    result: _Result,
    folder: Path,
    write_data: Callable[[_Result, Path], None],
    make_page: Callable[[_Result, Path], str],
) -> Path:
    check_results_folder(folder)
    with staged(folder) as stage:
        write_data(result, stage)
        (stage / "report.html").write_text(make_page(result, stage), encoding="utf-8")
    return folder / "report.html"

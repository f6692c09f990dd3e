"""Reading a folder of results back, whichever command wrote it."""

import csv
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cosim.errors import InputError
from cosim.studies.calibration.reading import read_calibration, read_replay
from cosim.studies.comparison import read_comparison
from cosim.studies.result import Result
from cosim.studies.rig.results import read_rig_run
from cosim.studies.summary import read_summary
from cosim.studies.tuning import read_tuning
from cosim.studies.validation.reading import read_validation

_READERS: dict[str, Callable[[Path, dict[str, Any]], Result]] = {
    "run": read_comparison,
    "tune": read_tuning,
    "validate": read_validation,
    "fit": read_calibration,
    "replay": read_replay,
    "rig": read_rig_run,
}
"""By the `study` of summary.json."""


def load_results(folder: str | Path) -> Any:
    """Read back the results of `dfoc run`, `tune`, `validate`, `fit`, `replay` or `rig`.

    What an older dfoc did not store is empty, or NaN in an array.

    Args:
        folder: Where the command or `save` wrote them, or the file in it that `save` returned.

    Returns:
        The `Comparison`, `Tuning`, `Validation`, `Calibration`, `Replay` or `RigRun`.

    Raises:
        InputError: If the folder holds no results, or one of their files is damaged.

    Example:
        >>> report = cosim.save(cosim.run("gas-lift", only=["naive"]), "results")
        >>> list(cosim.load_results("results").controllers)
        ['naive']
    """
    folder = Path(folder)
    if folder.name in ("report.html", "scenario.toml", "summary.json") and folder.is_file():
        folder = folder.parent
    summary = read_summary(folder)
    if not (read := _READERS.get(str(summary.get("study")))):
        raise InputError(
            f"{folder}: holds results of `dfoc {summary.get('study')}`, which this dfoc cannot "
            "load. Read its summary.json and CSV files directly, or upgrade dfoc."
        )
    try:
        return read(folder, summary)
    except (ValueError, LookupError, TypeError, AttributeError, csv.Error) as error:
        raise InputError(
            f"{folder}: summary.json or a table beside it is not as dfoc wrote it "
            f"({error!r:.200}). Run it again."
        ) from None

"""Writing files so that an interrupt or a full disk never damages what was there."""

import contextlib
import filecmp
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from cosim.errors import InputError


@contextlib.contextmanager
def staged(folder: Path, *, replace: bool = True) -> Iterator[Path]:
    """Yield a scratch folder whose files move into `folder` once all of them are written.

    Without `replace`, none moves if one would take the place of a file that differs.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        stage = Path(tempfile.mkdtemp(prefix=".dfoc-", dir=folder))
        try:
            yield stage
            for target in () if replace else replaced_files(stage, folder):
                refuse_to_overwrite(target)
            for file in sorted(filter(Path.is_file, stage.rglob("*"))):
                target = folder / file.relative_to(stage)
                target.parent.mkdir(parents=True, exist_ok=True)
                file.replace(target)
        finally:
            shutil.rmtree(stage, ignore_errors=True)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write there ({error.strerror or error}). "
            "Free some space or choose another place with --out."
        ) from error


def replaced_files(stage: Path, folder: Path) -> Iterator[Path]:
    """Yield the files in `folder` that those in `stage` would change, with scenarios first."""
    files = filter(Path.is_file, stage.rglob("*"))
    for file in sorted(files, key=lambda file: (not is_scenario_file(file), file)):
        target = folder / file.relative_to(stage)
        same = target.is_file() and filecmp.cmp(file, target, shallow=False)
        if os.path.lexists(target) and not same:
            yield target


def is_scenario_file(path: Path) -> bool:
    return path.suffix.lower() == ".toml"


def scenario_destination(out: Path) -> Path:
    """Return where a new scenario goes, given `--out`: that file, or one in that folder."""
    path = out if is_scenario_file(out) else out / "scenario.toml"
    if path.is_dir() or path.parent.is_file():
        raise InputError(f"{out}: cannot write there. Give --out a folder or a .toml file.")
    return path


def refuse_to_overwrite(path: Path) -> None:
    """Protect a file that may be the user's own work."""
    if os.path.lexists(path):
        raise InputError(f"{path} exists. Choose another place, or pass --force to replace it.")

"""Writing files so that an interrupt or a full disk never damages what was there."""

import contextlib
import filecmp
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from cosim.errors import InputError

_STAGE = ".dfoc-"


@contextlib.contextmanager
def staged(folder: Path, *, replace: bool = True) -> Iterator[Path]:
    """Yield a scratch folder whose files move into `folder` once all of them are written.

    All move, or none does. Without `replace`, none takes the place of a file that differs.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        stage = Path(tempfile.mkdtemp(prefix=_STAGE, dir=folder))
        try:
            yield stage
            for target in () if replace else replaced_files(stage, folder):
                refuse_to_overwrite(target)
            _move_all(stage, folder)
        finally:
            shutil.rmtree(stage, ignore_errors=True)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write there ({error.strerror or error}). "
            "Free some space or choose another place with --out."
        ) from error


def final_place(folder: Path) -> Path:
    """Return where the files that are written into `folder` end up, if it is a scratch folder."""
    return folder.parent if folder.name.startswith(_STAGE) else folder


def _move_all(stage: Path, folder: Path) -> None:
    files = sorted(filter(Path.is_file, stage.rglob("*")))
    targets = [folder / file.relative_to(stage) for file in files]
    earlier: dict[Path, Path] = {}
    try:
        for index, target in enumerate(targets):
            if target.is_file():
                target.replace(target)  # Windows refuses even this of a file that is open
                earlier[target] = _second_name(target, stage / f"{_STAGE}{index}")
        for file, target in zip(files, targets, strict=True):
            target.parent.mkdir(parents=True, exist_ok=True)
            file.replace(target)
    except BaseException as error:
        for moved in [new for old, new in zip(files, targets, strict=True) if not old.exists()]:
            with contextlib.suppress(OSError):
                earlier[moved].replace(moved) if moved in earlier else moved.unlink()
        if isinstance(error, PermissionError) and target.is_file():
            raise InputError(
                f"{target} is open in another program, or is read-only, so nothing was written. "
                "Close it, or choose another place with --out."
            ) from error
        raise


def _second_name(file: Path, name: Path) -> Path:
    try:
        name.hardlink_to(file)
    except OSError:  # memory sticks and some network drives have no links
        shutil.copy2(file, name)
    return name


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

"""Writing files so that an interrupt or a full disk never damages what was there."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from cosim.errors import InputError


@contextlib.contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """Yield a scratch folder whose files move into `folder` once all of them are written."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        stage = Path(tempfile.mkdtemp(prefix=".dfoc-", dir=folder))
        try:
            yield stage
            for file in sorted(path for path in stage.rglob("*") if path.is_file()):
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


def write_text(path: Path, text: str) -> None:
    """Write `text` as UTF-8, in full or not at all."""
    with staged(path.parent) as stage:
        (stage / path.name).write_text(text, encoding="utf-8", newline="\n")


def refuse_to_overwrite(path: Path) -> None:
    """Protect a file that may be the user's own work."""
    if os.path.lexists(path):
        raise InputError(f"{path} exists. Choose another place, or pass --force to replace it.")

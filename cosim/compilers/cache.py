"""The cache of built files.

An entry is one file whose name ends in a hash of what it was built from, followed by a checksum of
its content. One rename therefore publishes it, so builders need no locks, and any damage shows.
"""

import contextlib
import hashlib
import os
import re
import sys
import sysconfig
import tempfile
import uuid
from collections.abc import Callable, Iterable
from pathlib import Path

from cosim.errors import BuildError
from cosim.paths import cache_folder

BUILD_FOLDER = "dfoc-build-"  # begins the name of each temporary folder
_LONGEST_LABEL = 80  # characters; Windows limits a whole path to 260


def cached(
    label: str,
    suffix: str,
    ingredients: Iterable[str | bytes],
    build: Callable[[Path], Path],
    is_current: Callable[[Path], bool] = lambda _: True,
) -> Path:
    """Return the cache entry for `ingredients`, building it if it is missing or damaged.

    `build` receives an empty temporary folder and returns the file that it made there.
    `is_current` checks an entry for what only its build could find out that it depends on.
    """
    folder = cache_folder()
    label = re.sub(r"[^A-Za-z0-9_.]", "_", label)[-_LONGEST_LABEL:]
    prefix = f"{label}-{digest([sys.platform, sysconfig.get_platform(), *ingredients])[:16]}"

    def entry_for(content: bytes) -> Path:
        return folder / f"{prefix}{digest([content])[:8]}{suffix}"

    for entry in sorted(folder.glob(f"{prefix}*{suffix}")):
        with contextlib.suppress(OSError):
            if entry != entry_for(entry.read_bytes()):
                entry.unlink()
            elif is_current(entry):
                return entry

    try:
        with tempfile.TemporaryDirectory(prefix=BUILD_FOLDER) as scratch:
            content = build(Path(scratch)).read_bytes()
    except OSError as error:
        raise BuildError(f"cannot build {label}: {error}") from error
    entry = entry_for(content)
    try:
        _publish(entry, content)
    except OSError as error:
        raise BuildError(
            f"cannot write to the cache {folder}: {error.strerror}; "
            "set DFOC_CACHE to a folder that you can write to"
        ) from error
    return entry


def digest(parts: Iterable[str | bytes]) -> str:
    """Return a hexadecimal hash that tells ["ab", "c"] from ["a", "bc"]."""
    total = hashlib.sha256()
    for part in parts:
        data = os.fsencode(part)
        total.update(len(data).to_bytes(8, "little"))
        total.update(data)
    return total.hexdigest()


def _publish(entry: Path, content: bytes) -> None:
    entry.parent.mkdir(parents=True, exist_ok=True)
    partial = entry.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        partial.write_bytes(content)
        partial.replace(entry)
    except PermissionError:
        # Windows will not replace a file that another builder has just published and opened.
        if not entry.exists():
            raise
    finally:
        partial.unlink(missing_ok=True)

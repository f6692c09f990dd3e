"""Where the bundled files and the cache are, in a checkout and in an installed package."""

import os
import shlex
import sys
from pathlib import Path

import platformdirs

_PACKAGE = Path(__file__).resolve().parent
_INSTALLED = (_PACKAGE / "bundled").is_dir()
_BUNDLE = _PACKAGE / "bundled" if _INSTALLED else _PACKAGE.parent

PLANTS = _BUNDLE / "modelica" / "Plants"
SCENARIOS = _BUNDLE / "scenarios"


def cache_folder() -> Path:
    """Return the folder for built FMUs and libraries. It may not exist yet."""
    if chosen := os.environ.get("DFOC_CACHE"):
        return Path(chosen).resolve()
    return platformdirs.user_cache_path("dfoc") if _INSTALLED else _BUNDLE / "fmus"


def for_shell(path: str | Path) -> str:
    """Return a path as it is to be pasted into a command line of this system."""
    if sys.platform != "win32":
        return shlex.quote(str(path))
    # cmd.exe knows no single quotes, and Git Bash takes a backslash for an escape.
    text = str(path).replace("\\", "/")
    return text if shlex.quote(text) == text else f'"{text}"'

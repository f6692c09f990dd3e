"""Where the bundled files and the cache are, in a checkout and in an installed package."""

import os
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

"""The bundled scenarios, as starting points for a user's own."""

import shutil
import tomllib
from pathlib import Path

from cosim.errors import InputError, suggest
from cosim.files import staged
from cosim.scenario import bundled_scenarios


def scenarios() -> dict[str, str]:
    """Return the description of each bundled scenario, by name.

    Example:
        >>> "gas-lift" in cosim.scenarios()
        True
    """
    return {
        name: tomllib.loads(path.read_text(encoding="utf-8"))["description"]
        for name, path in bundled_scenarios().items()
    }


def init(name: str, folder: str | Path, *, force: bool = False) -> Path:
    """Copy a bundled scenario and its data into a folder, and return the copy's path.

    Args:
        name: One of `scenarios()`.
        folder: Made if need be.
        force: Replace files that differ from the bundled ones.

    Example:
        >>> cosim.init("gas-lift", "mine").name
        'gas-lift.toml'
    """
    bundled, folder = bundled_scenarios(), Path(folder)
    if name not in bundled:
        raise InputError(f"{name}: no such bundled scenario; {suggest(name, bundled)}")
    source = bundled[name]
    signals = tomllib.loads(source.read_text(encoding="utf-8")).get("signals", {})
    tables = {
        item["file"] for item in signals.values() if isinstance(item, dict) and "file" in item
    }
    files = [source, *(source.parent / table for table in sorted(tables))]
    with staged(folder, replace=force) as stage:
        for file in files:
            shutil.copyfile(file, stage / file.name)
    return folder / source.name

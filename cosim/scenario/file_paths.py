"""The paths in a scenario: absolute in memory, and relative to its file on disk."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any


def is_fmu(model: str) -> bool:
    """Tell the path of an FMU from a Modelica class name."""
    return model.lower().endswith(".fmu")


def change_paths(node: Any, change: Callable[[str], str], key: str = "") -> Any:
    """Pass each path in a document through `change`, in place."""
    if isinstance(node, dict) and isinstance(node.get("keys"), list):
        # Each of these choices is a list, with a value for each of the dotted keys.
        for row in node["choice"] if isinstance(node.get("choice"), list) else ():
            if isinstance(row, list) and len(row) == len(node["keys"]):
                pairs = zip(node["keys"], row, strict=True)
                row[:] = [change_paths(value, change, _last(str(name))) for name, value in pairs]
    elif isinstance(node, dict) and key != "options":
        for name, child in node.items():
            # Keys of [uncertainty] are dotted, and its choices stand for the key's value.
            node[name] = change_paths(child, change, key if name == "choice" else _last(name))
    elif isinstance(node, list):
        node[:] = [change_paths(child, change, key) for child in node]
    elif isinstance(node, str):
        if key in ("file", "sources") or (key in ("model", "plant") and is_fmu(node)):
            return change(node)
        file, _, name = node.rpartition(":")
        if key == "plugin" and file.endswith(".py"):
            return f"{change(file)}:{name}"
    return node


def _last(dotted: str) -> str:
    return dotted.rpartition(".")[2]


def absolute(path: str, folder: Path) -> str:
    """Return the place that a path means when it is written in `folder`."""
    return str((folder / _spelt_out(path)).resolve())


def is_outside_project(path: str, folder: Path) -> bool:
    """Tell whether a path written in `folder` means a place that stays when the folder moves."""
    inside = Path(absolute(path, folder)).is_relative_to(folder.resolve())
    return _spelt_out(path).is_absolute() and not inside


def relative(path: str, folder: Path) -> str:
    """Return the way to an absolute path from `folder`, if they share more than a drive."""
    place, folder = Path(path), folder.resolve()
    if place.parts[:2] != folder.parts[:2]:
        return place.as_posix()
    return Path(os.path.relpath(place, folder)).as_posix()


def _spelt_out(path: str) -> Path:
    # A scenario written on Windows should work elsewhere.
    portable = path.replace("\\", "/").replace("\0", "")
    return Path(portable).expanduser() if portable.startswith("~/") else Path(portable)

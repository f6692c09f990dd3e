"""The paths in a scenario: absolute in memory, and relative to its file on disk."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

_OF_PATHS = ("file", "sources", "client_certificate", "client_key", "server_certificate")


def is_fmu(model: str, folder: Path = Path()) -> bool:
    """Tell the path of an FMU, zipped or not and written in `folder`, from a Modelica class."""
    return model.lower().endswith(".fmu") or _is_file(f"{model}/modelDescription.xml", folder)


def change_paths(
    node: Any, change: Callable[[str], str], key: str = "", folder: Path = Path()
) -> Any:
    """Pass each path in a document that is written in `folder` through `change`, in place."""
    if isinstance(node, dict) and isinstance(node.get("keys"), list):
        # Each of these choices is a list, with a value for each of the dotted keys.
        for row in node["choice"] if isinstance(node.get("choice"), list) else ():
            if isinstance(row, list) and len(row) == len(node["keys"]):
                pairs = zip(node["keys"], row, strict=True)
                row[:] = [change_paths(x, change, _role(str(name)), folder) for name, x in pairs]
    elif isinstance(node, dict) and key != "options":
        for name, child in node.items():
            # Keys of [uncertainty] are dotted, and its choices stand for the key's value.
            inherits = name == "choice" or key == "parameters"
            node[name] = change_paths(child, change, key if inherits else _role(name), folder)
    elif isinstance(node, list):
        node[:] = [change_paths(child, change, key, folder) for child in node]
    elif isinstance(node, str):
        if key in _OF_PATHS or (key in ("model", "plant") and is_fmu(node, folder)):
            return change(node)
        if key == "parameters" and _is_file(node, folder):  # a model's string may be any text
            return change(node)
        file, _, name = node.rpartition(":")
        if key == "plugin" and file.endswith(".py"):
            return f"{change(file)}:{name}"
    return node


def _role(dotted: str) -> str:
    """Return the part of a dotted key that says what kind of value it has."""
    parts = dotted.split(".")
    return "parameters" if "parameters" in parts else parts[-1]


def _is_file(path: str, folder: Path) -> bool:
    try:
        return (folder / _spelt_out(path)).is_file()
    except OSError:  # too long for a path, say
        return False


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

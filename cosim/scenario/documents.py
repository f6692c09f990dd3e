"""Scenario files as plain dictionaries: reading, `extends` and `like`."""

import codecs
import copy
import re
import tomllib
from pathlib import Path
from typing import Any

from cosim.errors import InputError, suggest
from cosim.paths import SCENARIOS
from cosim.scenario.dotted_names import join_names
from cosim.scenario.file_paths import absolute, change_paths, is_outside_project

MAX_BYTES = 16 * 2**20
MAX_NESTING = 32

Document = dict[str, Any]


def bundled_scenarios() -> dict[str, Path]:
    """Return the files of the bundled scenarios, by name."""
    return {path.stem: path for path in sorted(SCENARIOS.glob("*.toml"), key=lambda p: p.stem)}


def locate(name: str | Path, folder: Path = Path()) -> Path:
    """Return the file that a path, a folder holding one scenario or a bundled name means."""
    path = folder / name
    if path.is_file():
        return path
    # Before folders, so that `dfoc run gas-lift` is not captured by a folder of that name.
    if str(name) in (bundled := bundled_scenarios()):
        return bundled[str(name)]
    if len(inside := list(path.glob("*.toml"))) == 1:
        return inside[0]
    nearby = [file.name for file in path.parent.glob("*.toml")]
    raise InputError(
        f"{name}: no such scenario file or bundled scenario; "
        + suggest(Path(name).name, [*bundled, *nearby])
    )


def read_document(path: Path, outside: set[str], children: tuple[Path, ...] = ()) -> Document:
    """Return a file's tables with absolute paths, its base merged in and `like` expanded.

    The paths that stay where they are when the file moves are added to `outside`.
    """

    def anchored(written: str) -> str:
        if is_outside_project(written, path.parent):
            outside.add(absolute(written, path.parent))
        return absolute(written, path.parent)

    if path.resolve() in children or len(children) > MAX_NESTING:
        raise InputError(f"{path}: extends itself. Remove one `extends` from the chain.")
    own = _parse(path)
    join_names(own, str(path))
    change_paths(own, anchored, folder=path.parent)
    base: Document = {}
    if "extends" in own:
        parent = own.pop("extends")
        if not isinstance(parent, str):
            raise InputError(f"{path}: extends: should be one path or bundled name, in quotes.")
        try:
            parent_path = locate(parent, path.parent)
        except InputError as error:
            raise InputError(f"{path}: extends: {error}") from None
        base = read_document(parent_path, outside, (*children, path.resolve()))
        base.pop("title", None)  # they describe the base, not what was made of it
        base.pop("description", None)
    document = merge(base, own)
    expand_likes(document, str(path))
    return document


def _parse(path: Path) -> Document:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(
                f"{path}: a scenario may have at most {MAX_BYTES >> 20} MiB. "
                "Move long signals into a table and name it with `file`."
            )
        document = tomllib.loads(_decode(path.read_bytes()))
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
    except (ValueError, RecursionError) as error:
        hint = ""
        if "\\" in str(error) or "hex value" in str(error):
            hint = " Write a Windows path with / or in 'single quotes'."
        raise InputError(f"{path}: is not valid TOML: {error}.{hint}") from None
    if _depth(document) > MAX_NESTING:
        raise InputError(f"{path}: tables may nest at most {MAX_NESTING} levels deep.")
    return document


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = data.decode("cp1252")
    return re.sub(r"\r+\n?", "\n", text)


def _depth(document: Document) -> int:
    level: list[Any] = [document]
    depth = 0
    while level := [
        child
        for node in level
        for child in (node.values() if isinstance(node, dict) else node)
        if isinstance(child, dict | list)
    ]:
        depth += 1
    return depth


def merge(base: Document, changes: Document) -> Document:
    """Return `base` with `changes` laid over it, table by table."""
    merged = copy.deepcopy(base)
    for pattern, change in changes.items():
        # "*" reaches every table, and has no special meaning where there is none to reach.
        everyone = [key for key, value in merged.items() if isinstance(value, dict)]
        for key in everyone if pattern == "*" and everyone and "*" not in merged else [pattern]:
            old = merged.get(key)
            if key == "plant" and isinstance(old, str) and isinstance(change, dict):
                old = {"model": old}
            if change is False and isinstance(old, dict):
                del merged[key]
            elif isinstance(old, dict) and isinstance(change, dict) and change:
                merged[key] = merge(_inherited(old, change), change)
            else:
                merged[key] = copy.deepcopy(change)
    return merged


def _inherited(old: Document, change: Document) -> Document:
    """Return the part of a table that still applies after `change`."""
    if "like" in change:
        return {}
    if any(change.get(key, old.get(key)) != old.get(key) for key in ("architecture", "kind")):
        return {}
    if change.keys() & {"value", "points", "file"} - old.keys():  # a signal of another kind
        return {key: old[key] for key in old.keys() & {"unit"}}
    if any(isinstance(change.get(key), list) for key in ("uniform", "scale", "normal", "choice")):
        return {}  # a distribution is given whole
    if "model" in change and change["model"] != old.get("model"):
        # Another model's parameters and names are a new list, not additions to the old one.
        renewed = change.keys() & {"parameters", "structure", "names"}
        return {key: value for key, value in old.items() if key not in renewed}
    return old


def expand_likes(document: Document, origin: str) -> None:
    """Replace each `like` by the keys of the table that it names, in place."""
    for section in ("subsystems", "components", "controllers"):
        tables = document.get(section)
        if isinstance(tables, dict):
            for name in tables:
                _expand_like(tables, name, f"{origin}: {section}", ())


def _expand_like(tables: Document, name: str, place: str, waiting: tuple[str, ...]) -> None:
    table = tables[name]
    if not isinstance(table, dict) or "like" not in table:
        return
    other = str(table["like"])
    if not isinstance(tables.get(other), dict):
        raise InputError(f"{place}.{name}.like: unknown name '{other}'; {suggest(other, tables)}")
    if name in waiting or len(waiting) > MAX_NESTING:
        raise InputError(f"{place}.{name}.like: goes round in a circle. Spell one of them out.")
    _expand_like(tables, other, place, (*waiting, name))
    own = {key: value for key, value in table.items() if key != "like"}
    # Gains carry over between architectures here: `like` asks for exactly that.
    renamed = {key: own[key] for key in own.keys() & {"architecture"}}
    tables[name] = merge(tables[other] | renamed, own)

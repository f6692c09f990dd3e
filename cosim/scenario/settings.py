"""Changing a scenario by dotted keys, as `--set` does."""

import copy
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from cosim.arguments import plain
from cosim.errors import InputError
from cosim.scenario.documents import MAX_NESTING, Document
from cosim.scenario.dotted_names import join_names, join_parts
from cosim.scenario.file_paths import absolute, change_paths
from cosim.scenario.schema.control import TABLES

Place = tuple[str, ...]
"""The parts of a dotted key, with no `*` left."""


def parse_setting(text: str) -> tuple[str, Any]:
    """Split `dotted.key=VALUE`, where VALUE is a TOML value or else a bare string."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {text}: write it as KEY=VALUE, for example --set seed=3.")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        number = re.fullmatch(r"[+-]?(\d+\.|\.\d+)([eE][+-]?\d+)?", value.strip())  # not TOML's
        return key.strip(), float(value) if number else value.strip()


def split_key(dotted: str) -> list[str]:
    """Split a dotted key, keeping whole a part in quotes and the name of a model's variable."""
    part = r"""\s*("[^"]*"|'[^']*'|[^."']+)\s*"""
    if not re.fullmatch(rf"{part}(\.{part}){{0,{MAX_NESTING}}}", dotted):
        raise InputError(f"'{dotted}' is not a key. Write it like subsystems.pump.inputs.u.max.")
    return join_parts([found.strip().strip("\"'") for found in re.findall(part, dotted)])


def dotted(place: Place) -> str:
    """Undo `split_key`."""
    return ".".join(part if re.fullmatch(r"[^.\s'\"]+", part) else f'"{part}"' for part in place)


def places(document: Document, dotted: str) -> list[tuple[Document, str]]:
    """Return the (table, key) pairs that a dotted key means, making tables on the way.

    `*` stands for every key of a table. It passes over a unit that lacks the input, measurement
    or estimate that the key goes on to name, and a controller whose architecture lacks the key.
    """

    def walk(
        table: Document, parent: str, parts: list[str], fanned: bool
    ) -> Iterator[tuple[Document, str]]:
        head, rest = parts[0], parts[1:]
        for key in list(table) if head == "*" else [head]:
            if fanned and key not in table and _passes_over(table, parent, key):
                continue
            if rest:
                child = table[key] = _spelt_out(key, table.get(key, {}), dotted)
                yield from walk(child, key, rest, fanned or head == "*")
            else:
                yield table, key

    found = list(walk(document, "", split_key(dotted), False))
    if not found:
        raise InputError(f"'{dotted}' matches nothing in the scenario. Check each part of it.")
    return found


def _passes_over(table: Document, parent: str, key: str) -> bool:
    if spec := TABLES.get(str(table.get("architecture"))):
        return key not in spec.model_fields
    return parent in ("measurements", "estimated") or (
        parent == "inputs" and any(isinstance(port, dict) for port in table.values())
    )


def _spelt_out(key: str, value: Any, dotted: str) -> Document:
    if isinstance(value, dict):
        return value
    if key == "plant":
        return {"model": value}
    raise InputError(
        f"'{dotted}': {key} is {value!r}, not a table. Set it whole, as in {key}={{ ... }}."
    )


def apply_settings(document: Document, settings: Mapping[str, Any], folder: Path) -> None:
    """Give dotted keys new values, in place. Paths among them are relative to `folder`."""
    for dotted, given in settings.items():
        # A plug-in gets its options as they were given, arrays and all.
        value = given if "options" in split_key(dotted) else plain(given, sparing="options")
        if dotted in ("sources", "libraries") and isinstance(value, str):
            value = [value]
        for table, key in places(document, dotted):
            if value is None or (value is False and isinstance(table.get(key), dict)):
                table.pop(key, None)
            else:
                role = "parameters" if "parameters" in split_key(dotted) else key
                table[key] = change_paths(
                    copy.deepcopy(value), lambda p: absolute(p, folder), role, folder
                )
        if isinstance(value, Mapping):
            join_names(document)


def value_at(node: Any, place: Place) -> Any:
    """Return what a scenario has at a place, with the schema's defaults; None if nothing."""
    for part in place:
        if isinstance(node, dict):
            node = node.get(part)
        else:
            node = getattr(node, part) if part in getattr(type(node), "model_fields", ()) else None
    return node

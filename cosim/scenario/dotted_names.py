"""A model's dotted names as keys. TOML reads `wall.G = 1` as a table, where one name is meant."""

from collections.abc import Iterator, Sequence
from typing import Any

from cosim.errors import InputError

# The tables whose keys are a model's names, each with whether a name holds a table.
_NAMED: dict[tuple[str, ...], bool] = {
    ("components", "*", "plant", "parameters"): False,
    ("components", "*", "plant", "structure"): False,
    ("subsystems", "*", "plant", "parameters"): False,
    ("subsystems", "*", "plant", "structure"): False,
    ("subsystems", "*", "estimator", "parameters"): False,
    ("subsystems", "*", "estimator", "structure"): False,
    ("subsystems", "*", "estimator", "inputs"): False,
    ("subsystems", "*", "estimator", "states"): True,
    ("subsystems", "*", "estimator", "estimated"): True,
    ("subsystems", "*", "vary"): True,
    ("fit", "parameters", "*"): True,
}


def join_names(document: dict[str, Any], origin: str | None = None) -> None:
    """Turn each nested name into one key, in place.

    Given the document's `origin`, refuse a name that is there twice. Otherwise the later counts.
    """
    for pattern, holds_table in _NAMED.items():
        for place, table in _tables(document, pattern, ()):
            joined: dict[str, Any] = {}
            for name, value in _entries(table, holds_table):
                if origin and name in joined:
                    raise InputError(
                        f"{origin}: {'.'.join(place)}: {name} is given twice, with quotes and "
                        "without. Remove one."
                    )
                joined[name] = value
            table.clear()
            table.update(joined)


def join_parts(parts: Sequence[str]) -> list[str]:
    """Return the parts of a dotted key, with those of a model's name as one."""
    for pattern, holds_table in _NAMED.items():
        head, rest = parts[: len(pattern)], parts[len(pattern) :]
        if rest and "*" not in rest and all(map(_matches, pattern, head)):
            end = len(rest) - (holds_table and len(rest) > 1)
            return [*head, ".".join(rest[:end]), *rest[end:]]
    return list(parts)


def _matches(wanted: str, key: str) -> bool:
    return wanted in ("*", key)


def _tables(
    node: Any, pattern: Sequence[str], place: tuple[str, ...]
) -> Iterator[tuple[tuple[str, ...], dict[str, Any]]]:
    if isinstance(node, dict) and not pattern:
        yield place, node
    elif isinstance(node, dict):
        for key, child in node.items():
            if _matches(pattern[0], key):
                yield from _tables(child, pattern[1:], (*place, key))


def _entries(table: dict[str, Any], holds_table: bool) -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        inner = list(value.values()) if isinstance(value, dict) else []
        if inner and (not holds_table or all(isinstance(x, dict) for x in inner)):
            yield from ((f"{name}.{rest}", leaf) for rest, leaf in _entries(value, holds_table))
        else:
            yield name, value

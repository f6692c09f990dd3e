"""Writes the key tables of docs/scenario-keys.md from the schema: python -m tests.docs.reference"""

import inspect
import typing
from pathlib import Path

import tomli_w
from pydantic import BaseModel

from cosim.scenario import Scenario

PAGE = Path(__file__).parents[2] / "docs" / "scenario-keys.md"
HEAD = """# Scenario keys

Every key of format 1. [Scenarios](scenarios.md) explains how they fit together. A key in bold is
required. A time is a number of seconds, or a string such as `"5 min"`.
"""


def _tables(annotation, path):
    """Yield each table class inside an annotation, with the key path that reaches it."""
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        yield annotation, path
    elif typing.get_origin(annotation) is dict:
        yield from _tables(typing.get_args(annotation)[1], f"{path}.NAME")
    else:
        for argument in typing.get_args(annotation):
            yield from _tables(argument, path)


def _walk(table, path, found):
    found.setdefault(table, []).append(path)
    for key, field in table.model_fields.items() if len(found[table]) == 1 else ():
        for inner, inner_path in _tables(field.annotation, f"{path}.{key}".lstrip(".")):
            _walk(inner, inner_path, found)
    return found


def _row(key, field):
    default = ""
    if isinstance(field.default, bool | int | float | str | list) and field.default not in ("", []):
        default = "`" + " ".join(tomli_w.dumps({"x": field.default})[4:].split()) + "`"
    meaning = " ".join(field.description.split()).replace("|", "\\|")
    name = f"**`{key}`**" if field.is_required() else f"`{key}`"
    return f"| {name} | {default.replace('[ ', '[').replace(', ]', ']')} | {meaning} |"


def render():
    sections = [HEAD]
    for table, paths in _walk(Scenario, "", {}).items():
        title = ", ".join(f"`{path}`" for path in dict.fromkeys(paths) if path) or "Top level"
        tags = [key for key in ("architecture", "kind") if key in table.model_fields]
        for tag in tags:
            values = typing.get_args(table.model_fields[tag].annotation)
            title += " with " + " or ".join(f'`{tag} = "{value}"`' for value in values)
        rows = [_row(key, field) for key, field in table.model_fields.items() if key not in tags]
        lines = [
            f"## {title}",
            "",
            " ".join(table.__doc__.partition("`load_scenario`")[0].split()),
            "",
        ]
        sections.append(
            "\n".join([*lines, "| key | default | meaning |", "|---|---|---|", *rows, ""])
        )
    return "\n".join(sections)


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")

"""Writes the key tables of docs/scenario-keys.md from the schema: python -m tests.docs.reference"""

import inspect
import re
import typing
from pathlib import Path

import tomli_w
from pydantic import BaseModel

from cosim.scenario import Scenario
from cosim.scenario.schema.fields import meaning_of
from cosim.tables import TableFormat

PAGE = Path(__file__).parents[2] / "docs" / "scenario-keys.md"
HEAD = """# Scenario keys

Every key of format 1. [Scenarios](scenarios.md) explains how they fit together. A key in bold is
required. A time is a number of seconds, or a string such as `"5 min"`.
"""
TAGS = ("architecture", "kind")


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


def _rows(table):
    """Return each key as it is shown, with its meaning and its default."""
    rows = []
    for key, field in table.model_fields.items():
        if key in TAGS or (issubclass(table, TableFormat) and key in TableFormat.model_fields):
            continue
        meaning = " ".join(meaning_of(table, key).split()).replace("|", "\\|")
        assert meaning, f"{table.__name__}.{key} has no docstring"
        default = field.default
        if isinstance(default, bool | int | float | str | list) and default not in ("", []):
            value = " ".join(tomli_w.dumps({"x": default})[4:].split())
            meaning += f" Default: `{value.replace('[ ', '[').replace(', ]', ']')}`."
        rows.append((f"**`{key}`**" if field.is_required() else f"`{key}`", meaning))
    return rows


def _variant(table):
    """Return the tag that tells a table from the others in its place, with its values."""
    (tag,) = (key for key in TAGS if key in table.model_fields)
    first, *others = typing.get_args(table.model_fields[tag].annotation)
    return " or ".join([f'`{tag} = "{first}"`', *(f'`"{value}"`' for value in others)])


def _summary(table):
    summary = " ".join(table.__doc__.partition("`load_scenario`")[0].split())
    if issubclass(table, TableFormat):
        summary += " It also takes the [options for reading a table](tables.md#options)."
    return summary


def _section(level, title, summary, rows, shown):
    """Write a section. `shown` has the earlier ones, whose rows it names and does not repeat."""
    parts = [f"{'#' * level} {title}", summary]
    source = max(shown, key=lambda name: len(set(rows) & shown[name]), default=None)
    repeated = [row for row in rows if row in shown.get(source, ())]
    if len(repeated) > 1:
        anchor = re.sub(r"[^\w -]", "", source).lower().replace(" ", "-")
        keys = ", ".join(key for key, _ in repeated)
        parts.append(f"As in [{source.partition(', ')[0]}](#{anchor}): {keys}.")
        rows = [row for row in rows if row not in repeated]
    shown[title] = set(rows)
    if rows:
        lines = [f"| {key} | {meaning} |" for key, meaning in rows]
        parts.append("\n".join(["| key | meaning |", "|---|---|", *lines]))
    return "\n\n".join(filter(None, parts)) + "\n"


def render():
    places = {}
    for table, paths in _walk(Scenario, "", {}).items():
        title = ", ".join(f"`{path}`" for path in dict.fromkeys(paths) if path) or "Top level"
        places.setdefault(title, []).append(table)

    sections, shown = [HEAD], {}
    for title, (first, *others) in places.items():
        if not others:
            tagged = set(TAGS) & set(first.model_fields)
            summary = _summary(first) + (f" It has {_variant(first)}." if tagged else "")
            sections.append(_section(2, title, summary, _rows(first), shown))
            continue
        common = [row for row in _rows(first) if all(row in _rows(other) for other in others)]
        summary = "All the variants below take these keys." if common else ""
        sections.append(_section(2, title, summary, common, shown))
        for table in (first, *others):
            own = [row for row in _rows(table) if row not in common]
            sections.append(_section(3, _variant(table), _summary(table), own, shown))
    return "\n".join(sections)


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")

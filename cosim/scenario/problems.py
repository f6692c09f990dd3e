"""Collecting a scenario's mistakes, so that they come all at once and in plain words."""

import copy
import typing
from collections.abc import Iterable, Sequence
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from cosim.errors import InputError, suggest
from cosim.scenario.documents import Document
from cosim.scenario.schema import Scenario
from cosim.scenario.schema.fields import meaning_of

MOST_SHOWN = 40
_TAGS = ("architecture", "kind")


def refuse(origin: str, problems: Iterable[str]) -> None:
    """Raise one InputError that lists `problems`, if there are any."""
    unique = list(dict.fromkeys(problems))
    if len(unique) == 1:
        raise InputError(f"{origin}: {unique[0]}")
    if unique:
        lines = [f"{origin}: {len(unique)} problems", *unique[:MOST_SHOWN]]
        raise InputError("\n  ".join(lines + ["..."] * (len(unique) > MOST_SHOWN)))


def unknown(place: str, what: str, name: str, valid: Iterable[str]) -> str:
    """Word the mistake of a name that does not exist."""
    return f"{place}: unknown {what} '{name}'; {suggest(name, valid)}"


def validate(document: Document) -> tuple[Scenario | None, list[str], set[str]]:
    """Return what is sound in a document, its mistakes, and the entries left out for them.

    The sound part is returned so that checks across tables can add their findings at once.
    """
    problems: list[str] = []
    damaged: set[str] = set()
    try:
        return Scenario.model_validate(document), problems, damaged
    except ValidationError as error:
        findings = [_explain(detail, document) for detail in error.errors()]
    rest = copy.deepcopy(document)
    for path, message, is_extra in findings:
        problems.append(f"{'.'.join(map(str, path))}: {message}")
        entry = path if is_extra else path[:2]
        if not is_extra:
            damaged.add(".".join(map(str, entry)))
        _discard(rest, entry)
    try:
        return Scenario.model_validate(rest), problems, damaged
    except ValidationError:
        return None, problems, damaged


def _discard(node: Any, path: Sequence[str | int]) -> None:
    for key in path[:-1]:
        node = node.get(key) if isinstance(node, dict) else None
    if isinstance(node, dict):
        node.pop(path[-1], None)


def _explain(detail: ErrorDetails, document: Document) -> tuple[list[str | int], str, bool]:
    path, table = _follow(detail["loc"], document)
    context = detail.get("ctx", {})
    tag = str(context.get("discriminator", "")).strip("'")
    given = detail["input"]
    match detail["type"]:
        case "extra_forbidden":
            return path, f"unknown key; {suggest(str(path[-1]), table.model_fields)}", True
        case "missing":
            message = f"is missing. Add it: {meaning_of(table, str(path[-1]))}"
        case "union_tag_not_found":
            path, message = [*path, tag], "is missing. Add it"
        case "union_tag_invalid":
            valid = [name.strip(" '") for name in context["expected_tags"].split(",")]
            path, message = [*path, tag], f"'{context['tag']}' is unknown; "
            message += suggest(context["tag"], valid)
        case "value_error":
            message = str(context["error"])
        case "dict_type" | "model_type" | "model_attributes_type":
            message = f"should be a table, not {given!r:.60}"
        case _:
            message = (
                detail["msg"]
                .removeprefix("Input ")
                .replace("a valid integer", "a whole number")
                .replace("a valid ", "a ")
            )
            message += "" if ", not " in message else f", not {given!r:.60}"
    return path, " ".join(message.split()), False


def _follow(
    location: Sequence[str | int], document: Document
) -> tuple[list[str | int], type[BaseModel]]:
    """Return the key path that a pydantic location means, and the table that holds its end."""
    path: list[str | int] = []
    node: Any = document
    table: type[BaseModel] = Scenario
    annotation: Any = Scenario
    for index, key in enumerate(location):
        options = _tables_in(annotation)
        tag = next((tag for tag in _TAGS if isinstance(node, dict) and node.get(tag) == key), None)
        if tag and len(options) > 1:  # pydantic puts a union's tag into the location
            annotation = next(
                option
                for option in options
                if key in typing.get_args(option.model_fields[tag].annotation)
            )
            continue
        inside = isinstance(node, dict) or (isinstance(node, list) and isinstance(key, int))
        if key == "[key]" or (index and not inside):
            break
        path.append(key)
        if options:
            table = options[0]
            field = table.model_fields.get(str(key))
            annotation = field.annotation if field else None
        else:
            annotation = _item_type(annotation)
        node = node.get(key) if isinstance(node, dict) else node[int(key)]
    return path, table


def _tables_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    if typing.get_origin(annotation) in (dict, list):
        return []
    return [table for option in typing.get_args(annotation) for table in _tables_in(option)]


def _item_type(annotation: Any) -> Any:
    options = typing.get_args(annotation)
    if typing.get_origin(annotation) in (dict, list):
        return options[-1]
    return next(filter(None, map(_item_type, options)), None)

"""Modelica's restrictions on classes, as far as breaking one would leave a meaning in doubt."""

from cosim.compilers.embedded.refusals import SourceLine, UnsupportedError
from cosim.compilers.embedded.syntax.tree import Declaration, Definition, Element, Extends

SCALAR_TYPES = ("Real", "Integer", "Boolean", "String")
_MAY_EXTEND = {
    "package": {"package"},
    "function": {"function"},
    "connector": {"connector", "record", "type"},
} | dict.fromkeys(
    ("model", "block", "record"), frozenset({"model", "block", "record", "connector"})
)


def check_class(definition: Definition) -> None:
    if definition.refused:
        raise definition.refused.place.error(UnsupportedError(definition.refused.feature))
    kind, place = definition.kind, definition.place
    has_equations = definition.equations or definition.initial_equations
    if has_equations and kind not in ("model", "block", "class"):
        raise place.error(f"{definition.name} is a {kind}, and cannot have equations")
    if definition.algorithms and kind not in ("model", "block", "class", "function"):
        raise place.error(f"{definition.name} is a {kind}, and cannot have an algorithm")
    for element in definition.elements:
        if isinstance(element, Extends):
            continue
        if isinstance(element, Definition) and element.name in SCALAR_TYPES:
            raise element.place.error(f"{element.name} is the name of a built-in type")
        if {"inner", "outer"} <= element.prefixes:
            raise element.place.error(UnsupportedError("elements that are both inner and outer"))


def check_base(heir: Definition, base: Definition, place: SourceLine) -> None:
    if base.kind != "class" and base.kind not in _MAY_EXTEND.get(heir.kind, {base.kind}):
        raise place.error(f"the {heir.kind} {heir.name} cannot extend the {base.kind} {base.name}")


def check_replaceable(new: Element, old: Element) -> None:
    if type(new) is not type(old):
        raise new.place.error(f"{new.name} cannot be a class here and a component at {old.place}")
    keeps_class = isinstance(new, Declaration) and new.base == old.base
    if "replaceable" not in old.prefixes and not keeps_class:
        raise new.place.error(f"{new.name} is redeclared, but is not replaceable at {old.place}")


def replaces(element: Element) -> bool:
    extends = isinstance(element, Definition) and element.extension is not None
    return extends or "redeclare" in element.prefixes

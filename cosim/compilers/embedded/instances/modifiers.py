"""Modifiers, as the layers that lie on an element, outermost first.

Layers are never merged. Each keeps the class in which it was written, so that its names are looked
up there, and the first to give a value wins.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from cosim.compilers.embedded.instances import lookup
from cosim.compilers.embedded.refusals import PlacedError, UnsupportedError
from cosim.compilers.embedded.syntax.tree import (
    Constant,
    Definition,
    Element,
    Modification,
    names_in,
)

if TYPE_CHECKING:
    from cosim.compilers.embedded.evaluation.values import Value
    from cosim.compilers.embedded.instances.classes import ClassBody, ClassInstance


@dataclass(frozen=True)
class Layer:
    """One modifier, as far as it concerns one element."""

    modification: Modification
    body: ClassBody  # in which it is written
    # What to take from its value: the field of a record, or (position, size) in an array.
    path: tuple[str | tuple[int, int], ...] = ()
    declares: Element | None = None
    final: bool = False
    disputed: bool = False  # lies below a redeclaration, where tools differ
    constrains: bool = False  # follows `constrainedby`
    survives: ClassInstance | None = None  # in which the class that it lies on is redeclared
    given: Value | None = None  # a function's argument, which needs no evaluation

    @property
    def has_value(self) -> bool:
        return self.modification.value is not None or self.given is not None

    @property
    def is_empty(self) -> bool:
        return not (self.has_value or self.modification.arguments)

    @property
    def fields(self) -> int:
        """How many levels up the record is whose value this is a part of."""
        return sum(isinstance(step, str) for step in self.path)


def inner_layers(layers: Sequence[Layer]) -> dict[str, list[Layer]]:
    """Return what `layers` say about each element or attribute that they name."""
    found: dict[str, list[Layer]] = {}
    for layer in layers:
        for name, inner in _arguments(layer):
            found.setdefault(name, []).append(inner)
    return found


def layers_on(name: str, layers: Sequence[Layer], is_field: bool) -> Iterator[Layer]:
    """Yield the layers of one element. A field also gets its share of a whole record's value."""
    for layer in layers:
        if layer.modification.arguments:
            yield from (inner for _, inner in _arguments(layer, name))
        if is_field and layer.has_value:
            value = Modification(layer.modification.place, value=layer.modification.value)
            path = (*layer.path, name)
            yield replace(layer, modification=value, path=path, declares=None, final=False)


def _arguments(layer: Layer, only: str = "") -> Iterator[tuple[str, Layer]]:
    for argument in layer.modification.arguments:
        if argument.name == (only or argument.name):
            inner = Layer(
                argument.modification,
                layer.body,
                () if argument.each else layer.path,
                argument.redeclared,
                argument.final,
                layer.disputed,
                survives=layer.survives,
            )
            yield argument.name, inner


def in_force(name: str, layers: Sequence[Layer]) -> tuple[list[Layer], list[Layer]]:
    """Return the layers that declare an element, latest first, and the layers that modify it.

    What a replaced declaration said is lost, unless it stood after `constrainedby`, or in the
    original declaration when that has no such clause. OpenModelica 1.27 follows the specification
    in this only where modifiers redeclare an unmodified element. Elsewhere, what lies below the
    redeclaration is disputed, and is refused if it would decide anything.
    """
    declaring = [layer for layer in layers if layer.declares]
    _refuse_disputed(name, declaring[0])
    in_class = any(x is y.declares for y in declaring[:-1] for x in y.body.definition.elements)
    kept, is_below, is_class = [], False, isinstance(declaring[0].declares, Definition)
    for layer in layers:
        constraint = layer.declares.constraint if layer.declares else None
        is_default = layer is declaring[-1] and not constraint
        survives = declaring[-1].body.instance if is_below and is_class else layer.survives
        if not is_below or (is_default and not in_class):
            kept.append(replace(layer, survives=survives) if is_below else layer)
        elif in_class or not layer.declares:
            kept.append(replace(layer, disputed=True))
        elif layer is declaring[-1] and layer.has_value:
            value = Modification(layer.modification.place, value=layer.modification.value)
            kept.append(replace(layer, modification=value, disputed=True))
        if constraint:
            disputed = layer.disputed or (is_below and in_class)
            after = Layer(constraint.modification, layer.body, layer.path, constrains=True)
            kept.append(replace(after, disputed=disputed, survives=survives))
        is_below = is_below or layer is declaring[0]
    check_final(name, layers)
    return declaring, kept


def _refuse_disputed(name: str, layer: Layer) -> None:
    if layer.disputed or _is_shadowed(layer):
        raise layer.modification.place.error(
            f"{name} is set here and then redeclared, and Modelica tools disagree on whether the "
            "setting survives; repeat it in the redeclaration, or remove it"
        )


def _is_shadowed(layer: Layer) -> bool:
    """Tell whether a name means something else in the last heir, where omc looks for it."""
    if not (layer.survives and layer.survives.bodies):
        return False
    heir = layer.survives.bodies[-1]
    for name in names_in([layer.modification.value, layer.declares and layer.declares.base]):
        with contextlib.suppress(PlacedError):
            if lookup.find_first(heir, name) not in (None, lookup.find_first(layer.body, name)):
                return True
    return False


def winner(name: str, layers: Sequence[Layer]) -> Layer | None:
    """Return the layer that gives a component or an attribute its value."""
    valued = [layer for layer in layers if layer.has_value]
    for layer in valued[:1]:
        _refuse_disputed(name, layer)
    for other in valued[1:]:
        place = valued[0].modification.place
        if other.fields > valued[0].fields:
            whole = other.modification.place
            feature = f"modifying {name} when its record gets a value as a whole, at {whole}"
            raise place.error(UnsupportedError(feature))
    return valued[0] if valued else None


def check_final(name: str, layers: Sequence[Layer]) -> None:
    """Refuse a layer that would change what a layer below it has made final."""
    for position, final in enumerate(layers):
        for layer in layers[:position] if final.final else []:
            is_literal = isinstance(layer.modification.value, Constant)
            repeats = is_literal and layer.modification == final.modification
            changes = layer.declares or not (layer.is_empty or repeats)
            if changes and not layer.fields:
                raise layer.modification.place.error(
                    f"{name} cannot be modified, as it is final at {final.modification.place}"
                )

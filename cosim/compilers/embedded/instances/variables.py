"""Make the scalar variables of a component, and read its attributes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import casadi as ca

from cosim.compilers.embedded.dae import ScalarVariable
from cosim.compilers.embedded.evaluation import values
from cosim.compilers.embedded.evaluation.values import Type, Value
from cosim.compilers.embedded.instances.modifiers import check_final, inner_layers, winner
from cosim.compilers.embedded.refusals import UnsupportedError
from cosim.compilers.embedded.symbols import column
from cosim.errors import suggest

if TYPE_CHECKING:
    from cosim.compilers.embedded.instances.components import Part

STATE_SELECT = ("never", "avoid", "default", "prefer", "always")
_OWN_TYPE = ""
_OF_ALL = {"start": _OWN_TYPE, "fixed": "Boolean", "quantity": "String"}
_OF_ORDERED = _OF_ALL | {"min": _OWN_TYPE, "max": _OWN_TYPE}
_OF_REAL: dict[str, Type] = {
    **_OF_ORDERED,
    "nominal": "Real",
    "unit": "String",
    "displayUnit": "String",
    "unbounded": "Boolean",
    "stateSelect": STATE_SELECT,
}


def declare(part: Part) -> Value:
    """Add a component's variables to the model, and return their symbols.

    Their values and attributes are read later, since those may refer to the variables themselves.
    """
    role = part.causality if part.exposed and part.causality else "local"
    role = "parameter" if part.variability == "parameter" else role
    kind = part.type if isinstance(part.type, str) else "Integer"
    variables = [
        ScalarVariable(name, kind, role, ca.SX.sym(name), part.description, final=part.final)
        for name in part.element_names()
    ]
    part.owner.scope.dae.declare(variables, lambda: _define(part, variables))
    return Value(part.type, part.shape, [variable.symbol for variable in variables])


def _define(part: Part, variables: Sequence[ScalarVariable]) -> None:
    dae, attributes = part.owner.scope.dae, _Attributes(part)
    role = variables[0].role
    with part.place:
        bound = part.binding()
        if role == "input" and bound and not dae.is_parametric(column(bound.items)):
            raise UnsupportedError(f"the input {part.name}, whose default value varies")
        fixed = [role == "parameter" if x is None else dae.freeze(x) for x in attributes["fixed"]]
        needs_start = not (role == "parameter" and bound and all(fixed))
        starts = attributes["start"] if needs_start else [None] * len(variables)
    first = ca.SX(int(isinstance(part.type, tuple)))  # enumerations count from 1
    for i, variable in enumerate(variables):
        binding, start = bound.items[i] if bound else None, starts[i]
        variable.fixed, variable.start = bool(fixed[i]), start
        variable.start_is_of_type = needs_start and "start" in attributes.of_type
        if role == "input":
            variable.start = start if binding is None else binding
        elif role == "parameter" and variable.fixed:
            variable.binding = next(x for x in (binding, start, first) if x is not None)
        elif binding is not None:
            equations = dae.initial_equations if role == "parameter" else dae.equations
            equations.append(variable.symbol - binding)
    if part.declaration.annotation.get("Evaluate") and not part.final:
        for variable in variables:
            if dae.is_parametric(variable.symbol):
                dae.freeze(variable.symbol)


def describe(part: Part) -> None:
    """Read the attributes that no equation depends on."""
    dae, attributes = part.owner.scope.dae, _Attributes(part)
    variables = [dae.variables[name] for name in part.element_names()]
    nearest_first = part.declaration, *(link.definition for link in part.classes)
    marks = [
        x.annotation["absoluteValue"] for x in nearest_first if "absoluteValue" in x.annotation
    ]
    for variable in variables if marks and not marks[0] else ():
        variable.labels["relativeQuantity"] = "true"
    for name in attributes.given():
        for variable, item in zip(variables, attributes[name], strict=True):
            if name in ("unit", "quantity"):
                variable.labels[name] = values.spelt(item)
            elif name == "stateSelect":
                variable.preferred = (dae.evaluate(item) or 0) > STATE_SELECT.index("prefer")
            # A limit that moves with a parameter must not be enforced at its default value.
            elif name == "nominal" or item.is_constant():
                number = dae.evaluate(item)
                if number is not None and math.isfinite(number):
                    variable.limits[name] = number


class _Attributes:
    def __init__(self, part: Part) -> None:
        self._part = part
        self._types = _OF_REAL if part.type == "Real" else _OF_ORDERED
        self._layers = {}
        for name, layers in inner_layers(part.layers).items():
            place = layers[0].modification.place
            if name not in self._types or (part.type == "Boolean" and name not in _OF_ALL):
                hint = suggest(name, self._types)
                raise place.error(f"{part.name} has no attribute '{name}' to modify; {hint}")
            if any(layer.declares or layer.modification.arguments for layer in layers):
                raise place.error(f"the attribute {name} of {part.name} takes only a value")
            check_final(f"the {name} of {part.name}", layers)
            if layer := winner(f"the {name} of {part.name}", layers):
                self._layers[name] = layer
        of_type = inner_layers([layer for link in part.classes for layer in link.layers])
        self.of_type = {
            name
            for name, layer in self._layers.items()
            if any(layer.modification is x.modification for x in of_type.get(name, []))
        }

    def given(self) -> list[str]:
        order = ("nominal", "min", "max", "quantity", "unit", "stateSelect")
        return [name for name in order if name in self._layers]

    def __getitem__(self, name: str) -> Sequence[Any]:
        """Return an attribute for each element, or None for each if it is not given."""
        part, layer = self._part, self._layers.get(name)
        count = math.prod(part.shape)
        if not layer:
            return [None] * count
        value = part.value_in(layer, is_attribute=True)
        # A scalar goes to every element, and an array type's value to every array of that type.
        rank = len(value.shape) if name in self.of_type or not value.shape else part.rank
        shape = part.shape[max(part.rank - rank, 0) :]
        with layer.modification.place:
            kind = self._types[name] or part.type
            items = values.conform(value, kind, shape, f"the {name} of {part.name}").items
        return list(items) * (count // len(items)) if count else []

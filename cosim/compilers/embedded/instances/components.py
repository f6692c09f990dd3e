"""Components: their classes, their sizes, and their values or variables."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import casadi as ca

from cosim.compilers.embedded.evaluation import values
from cosim.compilers.embedded.evaluation.values import Text, Type, Value
from cosim.compilers.embedded.instances import lookup, variables
from cosim.compilers.embedded.instances.classes import ClassInstance, Member, ModifiedClass
from cosim.compilers.embedded.instances.modifiers import Layer, in_force, winner
from cosim.compilers.embedded.refusals import UnsupportedError
from cosim.compilers.embedded.syntax.tree import Declaration
from cosim.errors import BuildError

_VARIABILITIES = ("constant", "parameter", "discrete")  # the strictest first
_CAUSES = ("input", "output")
_DEEPEST_COMPONENT = 50


def part_of(member: Member) -> Part:
    if not member.part:
        member.part = Part(member)
    return member.part


def parts_of(instance: ClassInstance) -> Iterator[Part]:
    """Yield the components of an instance, without the outer ones."""
    for member in instance.members.values():
        if member.is_component and "outer" not in member.original.prefixes:
            yield part_of(member)


class Part:
    """A component of an instance, which may be an array, after all redeclarations."""

    def __init__(self, member: Member) -> None:
        self.member, self.owner = member, member.body.instance
        self.name: str = f"{self.owner.name}.{member.name}" if self.owner.name else member.name
        declaring, own_layers = in_force(self.name, member.layers())
        declarations = [layer.declares for layer in declaring if layer.declares]
        self.declaration, self.place = declarations[0], declarations[0].place
        self.description = next((x.description for x in declarations if x.description), "")
        assert self.declaration.base
        self.classes: list[ModifiedClass] = lookup.find_class(
            declaring[0].body, self.declaration.base
        ).chain()
        self.kind = self.classes[0].definition.kind
        self.type = _type_of(self.classes)

        # Each layer with the first axis that it spans: a type's modifier knows only its own sizes.
        sized = next((x for x in declaring if x.declares and x.declares.sizes), declaring[0])
        assert sized.declares
        self._sizes = [(size, sized.body) for size in sized.declares.sizes]
        self._spanning = [(layer, 0) for layer in own_layers]
        for link in self.classes:
            self._spanning += [(layer, len(self._sizes)) for layer in link.layers]
            self._sizes += [(size, link.enclosing) for size in link.definition.sizes]
        self._known_sizes: dict[int, int | None] = {}
        self._value: Value | None = None
        self._is_evaluating = False

        # A redeclaration keeps the prefixes that it does not give, and a record hands on its own.
        prefixes = [x.prefixes for x in [*declarations, *(c.definition for c in self.classes)]]
        parent = self.owner.part

        def first(*words: str) -> str:
            return next((word for own in prefixes for word in words if word in own), "")

        found = {first(*_VARIABILITIES), parent.variability if parent else ""}
        self.variability: str = next((word for word in _VARIABILITIES if word in found), "")
        if all(any(word in own for own in prefixes[len(declarations) - 1 :]) for word in _CAUSES):
            raise self.place.error(f"{self.name} cannot be both an input and an output")
        self.causality: str = first(*_CAUSES) or (parent.causality if parent else "")
        self.coupling: str = first("flow", "stream") or (parent.coupling if parent else "")
        is_final = any(layer.final for layer in own_layers)
        self.final: bool = is_final or bool(parent and parent.final)
        self.depth: int = parent.depth + 1 if parent else 0
        is_open = not parent or (parent.exposed and parent.kind in ("connector", "record"))
        self.exposed: bool = is_open and not member.protected  # in the whole model's interface
        self._check()

    def _check(self) -> None:
        name = self.declaration.base
        if self.depth > _DEEPEST_COMPONENT:
            raise self.place.error(f"{name} contains itself")
        if refused := self.classes[-1].definition.refused:
            raise refused.place.error(UnsupportedError(refused.feature))
        if self.coupling and self.is_scalar_type and self.type != "Real":
            raise self.place.error(f"{self.name} is a {self.coupling}, and must be Real")
        is_argument = self.kind == "function" and self.owner.nature == "call"
        if self.kind in ("package", "function", "operator") and not is_argument:
            raise self.place.error(f"{name} is a {self.kind}, and cannot be a component's class")
        if self.type == values.COMPONENT and winner(self.name, self.layers):
            raise self.place.error(f"{self.name} is a {self.kind}, and cannot be given a value")

    def override(self, layer: Layer) -> None:
        """Put a function's argument on top of the modifiers of its input."""
        self._spanning.insert(0, (layer, 0))

    @property
    def layers(self) -> list[Layer]:
        return [layer for layer, _ in self._spanning]

    @property
    def rank(self) -> int:
        return len(self._sizes)

    @property
    def is_flexible(self) -> bool:
        return any(size is None for size, _ in self._sizes)

    @property
    def is_scalar_type(self) -> bool:
        return self.type not in (values.RECORD, values.COMPONENT)

    @functools.cached_property
    def is_present(self) -> bool:
        original = self.member.original
        assert isinstance(original, Declaration)
        if original.condition is None:
            return True
        with original.place:
            scope = self.owner.scope.at(self.member.body, events=False)
            return bool(scope.dae.freeze(scope.condition(original.condition)))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(self.size, range(self.rank)))

    def size(self, axis: int) -> int:
        if axis not in self._known_sizes:
            self._known_sizes[axis] = None
            try:
                with self.place:
                    self._known_sizes[axis] = self._find_size(axis)
            except BuildError:
                del self._known_sizes[axis]
                raise
        if (size := self._known_sizes[axis]) is None:
            raise self.place.error(f"the size of {self.name} depends on itself")
        return size

    def _find_size(self, axis: int) -> int:
        expression, body = self._sizes[axis]
        if expression is not None:
            return self.owner.scope.at(body, events=False).size(expression)
        if layer := winner(self.name, self.layers):
            shape = self.value_in(layer).shape
            if len(shape) == self.rank:
                return shape[axis]
        elif self.owner.nature == "call":
            return 0
        raise BuildError(f"{self.name} has a size of :, and no value that tells it")

    def value(self) -> Value:
        """Return its symbols, its constant value, or the instances that it consists of."""
        if self._value is None:
            if self._is_evaluating:
                raise self.place.error(f"the value of {self.name} depends on itself")
            self._is_evaluating = True
            try:
                with self.place:
                    values.limited(math.prod(self.shape))
                    self._value = self._scalars() if self.is_scalar_type else self._instances()
            finally:
                self._is_evaluating = False
        return self._value

    def binding(self) -> Value | None:
        """Return the value that the outermost modifier gives to a component of a scalar type."""
        layer = winner(self.name, self.layers)
        if not layer:
            return None
        with layer.modification.place:
            return values.conform(self.value_in(layer), self.type, self.shape, self.name)

    def value_in(self, layer: Layer, is_attribute: bool = False) -> Value:
        """Return the share of a layer's value that falls to this component."""
        value, expression = layer.given, layer.modification.value
        with layer.modification.place:
            if value is None:
                assert expression
                events = not is_attribute and self.variability in ("", "discrete")
                value = self.owner.scope.modifier(expression, layer.body, events)
            if not (value.shape or layer.fields):
                return value  # one value for all can mean only one thing, even without `each`
            for step in layer.path:
                if isinstance(step, str):
                    value = values.field(value, step)
                elif value.shape[:1] != step[1:]:
                    raise BuildError(
                        f"{self.name} is one of {step[1]}, and its value "
                        f"{values.describe_shape(value.shape)}; give one for each, or write `each`"
                    )
                else:
                    value = value.row(step[0])
            return value

    def element_names(self) -> list[str]:
        if not self.rank:
            return [self.name]
        indices = itertools.product(*(range(1, size + 1) for size in self.shape))
        return [f"{self.name}[{','.join(map(str, index))}]" for index in indices]

    def _scalars(self) -> Value:
        nature, is_text = self.owner.nature, self.type == "String"
        # What a record declares as a parameter's value can be read from its class too.
        is_data = (
            self.variability == "parameter" and self.owner.bodies[-1].definition.kind == "record"
        )
        if nature == "package" and self.variability != "constant" and not is_data:
            raise BuildError(f"{self.name} is used through its class, and is not a constant")
        if nature == "model" and self.variability != "constant" and not is_text:
            return variables.declare(self)
        if (bound := self.binding()) is not None:
            return bound
        if self.variability == "constant" or nature == "package":
            raise BuildError(f"the constant {self.name} has no value")
        if nature == "model" and self.variability != "parameter":
            raise UnsupportedError(f"the String variable {self.name}")
        # NaN, so that a result that was never assigned cannot pass unseen.
        blank = Text() if is_text else ca.SX(math.nan)
        return Value(self.type, self.shape, [blank] * math.prod(self.shape))

    def _instances(self) -> Value:
        if any("partial" in link.definition.prefixes for link in self.classes):
            raise BuildError(
                f"{self.name} is of the partial class {self.declaration.base}; redeclare it"
            )
        shape, instances = self.shape, []
        positions = itertools.product(*map(range, shape))
        for name, position in zip(self.element_names(), positions, strict=True):
            steps = tuple(zip(position, shape, strict=True))
            layers = [
                replace(layer, path=layer.path + steps[axis:]) if steps else layer
                for layer, axis in self._spanning
                if not layer.is_empty
            ]
            instance = ClassInstance(self.owner.nature, self.owner.scope, name, self)
            instances.append(instance.fill_from(self.classes[-1], layers))
        return Value(self.type, shape, instances)


def data(value: Value) -> Value:
    """Return a value with the instances of records in it replaced by their fields."""
    if value.type == values.COMPONENT:
        raise BuildError("a model or a block has no value; name one of its variables")
    if value.type != values.RECORD:
        return value
    items = [item if isinstance(item, dict) else fields(item) for item in value.items]
    return Value(value.type, value.shape, items)


def fields(instance: ClassInstance) -> dict[str, Value]:
    return {p.member.name: data(p.value()) for p in parts_of(instance) if p.is_present}


def _type_of(chain: Sequence[ModifiedClass]) -> Type:
    last = chain[-1].definition
    if last.literals is not None:
        return last.literals
    if last.kind == "predefined":
        return last.name
    if chain[0].definition.kind == "function":
        return values.FUNCTION
    is_data = {link.definition.kind for link in chain} & {"record", "connector", "type"}
    return values.RECORD if is_data else values.COMPONENT

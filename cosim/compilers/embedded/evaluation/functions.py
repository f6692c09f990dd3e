"""Call functions and the constructors of records, by instantiating them with their arguments."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from cosim.compilers.embedded.evaluation import algorithms, builtins, references, values
from cosim.compilers.embedded.evaluation.values import Value
from cosim.compilers.embedded.instances import lookup
from cosim.compilers.embedded.instances.classes import ClassInstance, ModifiedClass
from cosim.compilers.embedded.instances.components import Part, data, fields, part_of, parts_of
from cosim.compilers.embedded.instances.modifiers import Layer, winner
from cosim.compilers.embedded.refusals import UnsupportedError
from cosim.compilers.embedded.syntax import tree
from cosim.errors import BuildError, suggest

if TYPE_CHECKING:
    from cosim.compilers.embedded.evaluation.expressions import Scope

_DEEPEST_CALL = 60


def call(scope: Scope, node: tree.Call) -> list[Value]:
    """Return the outputs of a call, with the function's algorithm inlined."""
    name = node.function
    with name.place:
        found = _find(scope, name)
        if not found:
            return builtins.call(scope, node)
        callee, bound = found
        arguments = [scope.value(argument) for argument in node.arguments]
        if literals := callee.chain()[-1].definition.literals:
            if len(arguments) != 1 or node.named:
                raise BuildError(f"{name}() takes the number of one of its values")
            number = references.position(scope, arguments[0], len(literals)) + 1
            return [values.scalar(literals, number)]
        if callee.definition.kind not in ("function", "record"):
            raise BuildError(f"{name} is a {callee.definition.kind}, and cannot be called")
        if any("partial" in link.definition.prefixes for link in callee.chain()):
            raise BuildError(f"{name} is partial, and cannot be called; redeclare it")
        named = {key: scope.value(argument) for key, argument in node.named.items()}
        return _call(scope, callee, name, arguments, named, bound)


def partial(scope: Scope, node: tree.Call) -> Value:
    """Return a function with some of its inputs given."""
    found = _find(scope, node.function)
    if not found or node.arguments:
        raise UnsupportedError("passing a built-in function, or giving its inputs by position")
    named = {key: scope.value(argument) for key, argument in node.named.items()}
    return values.scalar(values.FUNCTION, (found[0], {**found[1], **named}))


def _find(scope: Scope, name: tree.Name) -> tuple[ModifiedClass, Mapping[str, Value]] | None:
    """Return the class that is called and the inputs bound to it, or None for a built-in."""
    word = name.parts[0][0]
    member = lookup.find_first(scope.body, name)
    is_built_in = word in builtins.NAMES or word in builtins.LACKING
    if not member and not is_built_in:
        raise lookup.unknown(scope.body, name, builtins.NAMES)
    if not member or (is_built_in and member.body is scope.top and not name.parts[1:]):
        if member and word not in lookup.PREDEFINED:
            raise UnsupportedError(f"a top-level class that is named like the built-in {word}()")
        return None
    if member.is_component and part_of(member).type == values.FUNCTION:
        callee, bound = values.only(scope.value(name), values.FUNCTION)
        return callee, bound
    if member.is_component and is_built_in and not name.parts[1:]:
        return None  # a variable named max hides no function
    for count, (word, _) in enumerate(name.parts[1:], start=1):
        if member.is_component:
            owner = references.follow(scope, replace(name, parts=name.parts[:count]))
            if owner.shape or not isinstance(owner.items[0], ClassInstance):
                raise BuildError(f"there is no function {name}")
            member = lookup.within(owner.items[0], word, name)
        else:
            member = lookup.within(member.as_class().package(), word, name)
    if member.is_component:
        raise BuildError(f"{name} is a component, and cannot be called")
    return member.as_class(), {}


def _call(
    caller: Scope,
    callee: ModifiedClass,
    name: tree.Name,
    arguments: list[Value],
    named: Mapping[str, Value],
    bound: Mapping[str, Value],
) -> list[Value]:
    if caller.depth == _DEEPEST_CALL:
        raise UnsupportedError(f"the recursion in {name}")
    scope = replace(caller, indices={}, events=False, depth=caller.depth + 1, end=None)
    is_record = callee.definition.kind == "record"
    # omc's constructor of a redeclared record forgets what the replaced one said.
    layers = [
        replace(layer, disputed=True) if is_record and layer.survives else layer
        for layer in callee.all_layers()
    ]
    instance = ClassInstance("call", scope).fill_from(callee.chain()[-1], layers)
    if is_record and "'constructor'" in instance.members:
        raise UnsupportedError(f"the overloaded constructor of {name}")
    inputs = {p.member.name: p for p in parts_of(instance) if _is_input(p, is_record)}
    free = [key for key in inputs if key not in bound]
    if len(arguments) > len(free):
        raise BuildError(f"{name}() takes {len(free)} arguments, and gets {len(arguments)}")
    given = dict(zip(free, arguments, strict=False))
    for key, argument in [*bound.items(), *named.items()]:
        if key in given:
            raise BuildError(f"{name}() gets {key} twice")
        if key not in inputs:
            raise BuildError(f"{name}() has no input '{key}'; {suggest(key, inputs)}")
        given[key] = argument

    if spare := {key: x for key, x in given.items() if len(x.shape) > inputs[key].rank}:
        # A function of scalars is applied to each element of an array.
        shapes = [
            Value("", x.shape[: len(x.shape) - inputs[k].rank], [0]) for k, x in spare.items()
        ]
        rows = [
            _call(caller, callee, name, [], given | {k: x.row(i) for k, x in spare.items()}, {})
            for i in range(values.common_shape(shapes)[0])
        ]
        if any(len(row) != 1 for row in rows):
            raise BuildError(f"{name}() gets an array for a scalar, and has not just one output")
        return [values.stack([row[0] for row in rows])]

    for key, part in inputs.items():
        if key in given:
            part.override(Layer(tree.Modification(name.place), caller.body, given=given[key]))
    for key, part in inputs.items():
        if not _has_value(part):
            raise BuildError(f"{name}() needs a value for {key}")
    if is_record:
        return [values.scalar(values.RECORD, fields(instance))]
    instance.assigned = {part.member.name: data(part.value()) for part in parts_of(instance)}
    algorithms.run(instance)
    outputs = [part for part in parts_of(instance) if part.causality == "output"]
    return [instance.assigned[part.member.name] for part in outputs]


def _is_input(part: Part, is_record: bool) -> bool:
    if not is_record:
        return part.causality == "input"
    is_fixed = part.final or part.variability == "constant"
    return not (part.member.protected or (is_fixed and winner(part.name, part.layers)))


def _has_value(part: Part) -> bool:
    if winner(part.name, part.layers):
        return True
    return not part.is_scalar_type and all(
        _has_value(field) for record in part.value().items for field in parts_of(record)
    )

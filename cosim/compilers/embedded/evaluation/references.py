"""Follow a name through packages, components, records and subscripts to its value."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import casadi as ca

from cosim.compilers.embedded.evaluation import values
from cosim.compilers.embedded.evaluation.values import Type, Value
from cosim.compilers.embedded.instances import lookup
from cosim.compilers.embedded.instances.classes import Member
from cosim.compilers.embedded.instances.components import Part, data, part_of
from cosim.compilers.embedded.syntax import tree
from cosim.compilers.embedded.syntax.tree import Expression, Name
from cosim.errors import BuildError, suggest

if TYPE_CHECKING:
    from cosim.compilers.embedded.evaluation.expressions import Scope


def follow(scope: Scope, name: Name) -> Value:
    """Return what `name` stands for. Its items are instances, if it names records or models."""
    (word, subscripts), *rest = name.parts
    if word in scope.indices and not name.is_global:
        return _descend(scope, scope.indices[word], subscripts, rest, name)
    member = lookup.find_first(scope.body, name)
    if not member:
        if name.parts != [("time", [])]:
            raise lookup.unknown(scope.body, name, ["time"])
        if scope.depth or scope.body.instance.nature != "model":
            raise name.place.error("time is known only in a model; pass it in as an argument")
        return values.scalar("Real", scope.dae.time)
    while not member.is_component:
        chain = member.as_class().chain()
        if not (rest or subscripts) and chain[0].definition.kind == "function":
            return values.scalar(values.FUNCTION, (chain[0], {}))
        if not rest or subscripts:
            raise name.place.error(f"{member.name} is a class, where a value is needed")
        (word, subscripts), *rest = rest
        if literals := chain[-1].definition.literals:
            if word not in literals or subscripts or rest:
                raise name.place.error(f"there is no {name}; {suggest(word, literals)}")
            return values.scalar(literals, literals.index(word) + 1)
        if any("partial" in link.definition.prefixes for link in chain):
            raise name.place.error(f"{member.name} in {name} is a partial class; redeclare it")
        member = lookup.within(chain[0].package(), word, name)
    return _descend(scope, _value_of(member, name), subscripts, rest, name)


def _value_of(member: Member, name: Name) -> Value:
    if not member.is_component:
        raise name.place.error(f"{member.name} in {name} is a class, where a value is needed")
    if assigned := member.body.instance.assigned.get(member.name):
        return assigned
    part = part_of(member)
    if not part.is_present:
        raise name.place.error(f"{part.name} is used, and its condition is false")
    return part.value()


def _descend(
    scope: Scope,
    value: Value,
    subscripts: tree.Subscripts,
    rest: Sequence[tuple[str, tree.Subscripts]],
    name: Name,
) -> Value:
    if not rest:
        return select(scope, value, subscripts)
    if value.items and value.type not in (values.RECORD, values.COMPONENT):
        raise name.place.error(f"there is no '{rest[0][0]}' in {name}, which is not a record")
    (word, inner), *rest = rest

    def member_of(items: Value) -> Value:
        found = [
            values.field(values.scalar(values.RECORD, item), word)
            if isinstance(item, dict)
            else _value_of(lookup.within(item, word, name), name)
            for item in items.items
        ]
        return values.stack([_descend(scope, x, inner, rest, name) for x in found], items.shape)

    indices = evaluate_subscripts(scope, value, subscripts)
    if any(index and not _is_known(scope, index) for index in indices):
        return _select(scope, data(member_of(value)), indices + _colons(value, indices))
    return member_of(_select(scope, value, indices))


def select(scope: Scope, value: Value, subscripts: tree.Subscripts) -> Value:
    return _select(scope, value, evaluate_subscripts(scope, value, subscripts))


def evaluate_subscripts(
    scope: Scope, array: Value, subscripts: tree.Subscripts
) -> list[Value | None]:
    """Return a scalar or a vector for each subscript, counting from 1, or None for a colon."""
    if len(subscripts) > len(array.shape):
        raise BuildError(
            f"too many subscripts for a value that {values.describe_shape(array.shape)}"
        )
    indices: list[Value | None] = []
    for subscript, last in zip(subscripts, array.shape, strict=False):
        index = None if subscript is None else replace(scope, end=last).value(subscript)
        if index and index.type == "Boolean":
            index = values.elementwise("Integer", lambda x: x + 1, [index])
        elif index and not isinstance(index.type, tuple):
            values.require(index, "Integer", *(["Real"] if _is_known(scope, index) else []))
        if index and len(index.shape) > 1:
            raise BuildError("a subscript must be a scalar or a vector")
        indices.append(index)
    return indices


def position(scope: Scope, index: Value, count: int) -> int:
    number = scope.whole(index)
    if not 1 <= number <= count:
        raise BuildError(f"the index {number} is outside 1:{count}")
    return number - 1


def _is_known(scope: Scope, index: Value) -> bool:
    return all(isinstance(x, ca.SX) and scope.dae.is_parametric(x) for x in index.items)


def _colons(value: Value, indices: Sequence[Value | None]) -> list[Value | None]:
    return [None] * (len(value.shape) - len(indices))


def _select(scope: Scope, value: Value, indices: Sequence[Value | None]) -> Value:
    if not indices:
        return value
    index, *rest = indices
    if index is None or index.shape:
        rows = (
            [_select(scope, row, rest) for row in value.rows()]
            if index is None
            else [_select(scope, value, [item, *rest]) for item in index.rows()]
        )
        if rows:
            return values.stack(rows)
        axes = zip([*rest, *_colons(value, indices)], value.shape[1:], strict=True)
        sizes = [size for x, whole in axes for size in (x.shape if x else [whole])]
        return Value(value.type, (0, *sizes), [])
    if _is_known(scope, index):
        return _select(scope, value.row(position(scope, index, value.shape[0])), rest)
    rows = [data(_select(scope, row, rest)) for row in value.rows()]
    if not rows:
        raise BuildError("an empty array has no element to select")
    chosen = _blank(rows[0])
    for number, row in enumerate(rows, start=1):
        chosen = values.choose(ca.eq(index.items[0], number), row, chosen)
    return chosen


def _blank(like: Value) -> Value:
    """Return what an index outside its array gives: NaN, which ends the run."""
    items = [
        {name: _blank(x) for name, x in item.items()} if isinstance(item, dict) else ca.SX(math.nan)
        for item in like.items
    ]
    return like if like.type == "String" else Value(like.type, like.shape, items)


def shape(scope: Scope, array: Expression) -> tuple[int, ...]:
    if part := _declared(scope, array):
        return part.shape
    return (follow(scope, array) if isinstance(array, Name) else scope.value(array)).shape


def size(scope: Scope, array: Expression, axis: int) -> int:
    # One size of a component may depend on another, as in A[:, size(A, 1)].
    part = _declared(scope, array)
    sizes = () if part else shape(scope, array)
    if not 1 <= axis <= (part.rank if part else len(sizes)):
        raise BuildError(f"size() asks for dimension {axis}, which the array does not have")
    return part.size(axis - 1) if part else sizes[axis - 1]


def _declared(scope: Scope, array: Expression) -> Part | None:
    """Return the component that a plain name stands for, if its declaration tells its size."""
    match array:
        case Name([(word, [])]) if word not in scope.indices:
            member = lookup.find_first(scope.body, array)
            if member and member.is_component and word not in member.body.instance.assigned:
                return part_of(member)
    return None


def enumerated(scope: Scope, expression: Expression) -> Value | None:
    """Return all values of Boolean or of an enumeration, if that is what `expression` names."""
    if not isinstance(expression, Name) or expression.parts[0][0] in scope.indices:
        return None
    member = lookup.find_first(scope.body, expression)
    for word, _ in expression.parts[1:]:
        if not member or member.is_component or member.as_class().chain()[-1].is_scalar:
            return None
        member = lookup.within(member.as_class().package(), word, expression)
    if not member or member.is_component:
        return None
    definition = member.as_class().chain()[-1].definition
    kind: Type = definition.literals or definition.name
    numbers = range(2) if kind == "Boolean" else range(1, len(definition.literals or ()) + 1)
    return Value(kind, (len(numbers),), [ca.SX(number) for number in numbers]) if numbers else None

"""Run a function's algorithm on symbols."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import casadi as ca

from cosim.compilers.embedded.evaluation import functions, references, values
from cosim.compilers.embedded.evaluation.values import Value
from cosim.compilers.embedded.instances.classes import ClassInstance
from cosim.compilers.embedded.instances.components import part_of
from cosim.compilers.embedded.refusals import UnsupportedError
from cosim.compilers.embedded.symbols import Scalar
from cosim.compilers.embedded.syntax import tree
from cosim.errors import BuildError

if TYPE_CHECKING:
    from cosim.compilers.embedded.evaluation.expressions import Scope

# Flags among a function's variables, under keywords, which no variable can be named by.
_JUMPS = ("return", "break")
_Variables = dict[str, Value]
_Path = Sequence[str | tree.Subscripts]


def run(function: ClassInstance) -> None:
    """Update the variables of a call, in `function.assigned`."""
    sections = [
        (body, *section) for body in function.bodies for section in body.definition.algorithms
    ]
    for _, place, _ in sections[1:]:
        raise place.error("a function has one algorithm section, and this is a second")
    function.assigned |= dict.fromkeys(_JUMPS, values.scalar("Boolean", 0))
    for body, _, statements in sections:
        _run(function.scope.at(body, events=False), statements)


def results_for(scope: Scope, clause: tree.Equality) -> list[tuple[tree.Expression, Value]]:
    """Return each expression on the left of an equation or an assignment, with its value."""
    if not (isinstance(clause.left, tree.Receivers) and isinstance(clause.right, tree.Call)):
        return [(clause.left, scope.value(clause.right))]
    results = functions.call(scope, clause.right)
    if len(results) < len(clause.left.items):
        raise BuildError(f"{clause.right.function}() has only {len(results)} outputs")
    return [(x, y) for x, y in zip(clause.left.items, results, strict=False) if x is not None]


def _running(scope: Scope) -> Scalar:
    returned, broken = (scope.body.instance.assigned[flag].items[0] for flag in _JUMPS)
    return ca.logic_not(ca.logic_or(returned, broken))


def _run(scope: Scope, statements: Sequence[tree.Clause]) -> None:
    for statement in statements:
        with statement.place:
            if (running := _running(scope)).is_one():
                _execute(scope, statement)
            else:
                _run_if(scope, running, [statement], [])


def _run_if(
    scope: Scope, condition: Scalar, yes: Sequence[tree.Clause], no: Sequence[tree.Clause]
) -> None:
    """Run both branches on copies of the variables, and merge the outcomes."""
    function = scope.body.instance
    before = function.assigned

    def outcome(inner: Scope, statements: Sequence[tree.Clause]) -> _Variables:
        if not statements:
            return before
        function.assigned = before | dict.fromkeys(_JUMPS, values.scalar("Boolean", 0))
        _run(inner, statements)
        return function.assigned

    def merge(condition: Scalar, a: _Variables, b: _Variables) -> _Variables:
        return {name: values.choose(condition, a[name], b[name]) for name in before}

    function.assigned = scope.branch(
        condition, lambda inner: outcome(inner, yes), lambda inner: outcome(inner, no), merge
    )


def _execute(scope: Scope, statement: tree.Clause) -> None:
    function = scope.body.instance
    match statement:
        case tree.Equality():
            for target, value in results_for(scope, statement):
                _assign(scope, target, value)
        case tree.CallClause(_, call):
            functions.call(scope, call)
        case tree.IfClause(_, condition, yes, no):
            _run_if(scope, scope.condition(condition), yes, no)
        case tree.ForClause(_, [first, *others], body):
            # Several indices are short for nested loops, of which `break` leaves the innermost.
            body = [tree.ForClause(statement.place, others, body)] if others else body
            for inner in scope.iterate([first]):
                _run(inner, body)
            function.assigned["break"] = values.scalar("Boolean", 0)
        case tree.WhileClause(_, condition, body):
            _repeat(scope, condition, body)
            function.assigned["break"] = values.scalar("Boolean", 0)
        case tree.Jump(_, keyword):
            function.assigned[keyword] = values.scalar("Boolean", 1)
        case tree.RefusedClause(_, feature):
            raise UnsupportedError(feature)


def _repeat(scope: Scope, test: tree.Expression, body: Sequence[tree.Clause]) -> None:
    for _ in range(values.MOST_ELEMENTS):
        if (condition := _running(scope)).is_zero():
            return
        condition = ca.logic_and(condition, scope.condition(test))
        if not scope.dae.is_parametric(condition):
            break
        if not scope.dae.freeze(condition):
            return
        _run(scope, body)
    raise UnsupportedError("while loops whose length is not known when compiling")


def _assign(scope: Scope, target: tree.Expression, value: Value) -> None:
    function = scope.body.instance
    if not isinstance(target, tree.Name):
        raise BuildError("only a variable can be assigned to")
    word = target.parts[0][0]
    if word in scope.indices or word not in scope.body.names or word not in function.assigned:
        raise BuildError(f"{word} is not a variable of the function, and cannot be assigned to")
    part = part_of(function.members[word])
    if part.causality == "input" or part.variability in ("constant", "parameter"):
        raise BuildError(f"{word} is an input or a constant, and cannot be assigned to")
    path = [step for pair in target.parts for step in pair if step][1:]
    old = function.assigned[word]
    if part.is_flexible and not path and len(value.shape) == part.rank:
        function.assigned[word] = values.conform(value, old.type, value.shape, word)
    else:
        function.assigned[word] = _replaced(scope, old, path, value, str(target))


def _replaced(scope: Scope, whole: Value, path: _Path, value: Value, name: str) -> Value:
    """Return a copy of `whole` with `value` at `path`, a list of field names and subscripts."""
    if not path:
        if whole.type == values.RECORD and value.type == values.RECORD:
            for old, new in zip(whole.items, value.items, strict=False):
                if old.keys() != new.keys():
                    raise BuildError(f"{name} and its value are different kinds of record")
        return values.conform(value, whole.type, whole.shape, name)
    step, *rest = path
    if isinstance(step, str) and whole.shape:  # the same field of each record
        values.common_shape([Value("", x.shape[:1], [0]) for x in (whole, value)])
        pairs = zip(whole.rows(), value.rows(), strict=True)
        return values.stack([_replaced(scope, row, path, x, name) for row, x in pairs])
    if isinstance(step, str):
        inner = _replaced(scope, values.field(whole, step), rest, value, name)
        return values.scalar(values.RECORD, whole.items[0] | {step: inner})
    positions = whole.positions()
    axis = 0
    for index in references.evaluate_subscripts(scope, whole, step):
        if index is not None:
            count = positions.shape[axis]
            chosen = [references.position(scope, x, count) for x in _each(index)]
            positions = positions.take(chosen if index.shape else chosen[0], axis)
        axis += index is None or bool(index.shape)
    inner = _replaced(scope, whole.take(positions), rest, value, name)
    items = list(whole.items)
    for position, item in zip(positions.flat, inner.items, strict=True):
        items[position] = item
    return Value(whole.type, whole.shape, items)


def _each(index: Value) -> list[Value]:
    return index.rows() if index.shape else [index]

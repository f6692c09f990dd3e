"""Inline Modelica functions, by running their algorithms on symbols."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import casadi as ca

from cosim.compilers.embedded import arrays
from cosim.compilers.embedded.arrays import Node, Scalar, UnsupportedError, Value
from cosim.compilers.embedded.builtins import choose
from cosim.compilers.embedded.expressions import MOST_ELEMENTS, Scope

_DEEPEST_CALL = 40
# Flags among a function's variables, under names that Modelica cannot spell.
_RETURNED, _LEFT_LOOP = "<returned>", "<left loop>"


def inline(
    caller: Scope, function: Node, arguments: Sequence[Value], library: Mapping[str, Node]
) -> list[Value]:
    """Return the outputs of `function`, with `library` holding the constructors of records."""
    name = function["name"]
    if function.get("external"):
        raise UnsupportedError(f"the external function {name}")
    if caller.depth == _DEEPEST_CALL:
        raise UnsupportedError(f"the recursion in {name}")
    spare_axes = [
        len(arrays.shape(argument)) > len(_dimensions(declared))
        for argument, declared in zip(arguments, function["inputs"], strict=False)
    ]
    if any(spare_axes):
        count = len(arguments[spare_axes.index(True)])
        columns = [a if s else [a] * count for a, s in zip(arguments, spare_axes, strict=True)]
        return [[inline(caller, function, row, library)[0] for row in zip(*columns, strict=True)]]

    flags = {_RETURNED: ca.SX(0), _LEFT_LOOP: ca.SX(0)}
    scope = replace(caller, names=flags, events=False, depth=caller.depth + 1)
    for declared, argument in zip(function["inputs"], arguments, strict=False):
        scope.names[declared["name"]] = argument
    for declared in function["inputs"][len(arguments) :]:
        scope.names[declared["name"]] = _initial_value(scope, declared, library)
    if function["is_constructor"]:
        return [{item["name"]: scope.names[item["name"]] for item in function["inputs"]}]
    _declare(scope, [*function["outputs"], *function["locals"]], library)
    _run(scope, function["body"])
    return [scope.names[output["name"]] for output in function["outputs"]]


def _dimensions(declared: Node) -> list[int]:
    return list(declared["effective_type"].get("dimensions") or [])


def _declare(scope: Scope, variables: list[Node], library: Mapping[str, Node]) -> None:
    """Give variables their first values, those that others refer to first."""
    pending = {variable["name"]: variable for variable in variables}

    def declare(variable: Node) -> None:
        for name in _names_in([variable.get("default"), variable.get("shape_expr")]):
            if name in pending:
                declare(pending.pop(name))
        scope.names[variable["name"]] = _initial_value(scope, variable, library)

    while pending:
        declare(pending.pop(next(iter(pending))))


def _names_in(tree: object) -> list[str]:
    if isinstance(tree, dict):
        own = [tree["VarRef"]["name"]["name"].split(".")[0]] if "VarRef" in tree else []
        return own + _names_in(list(tree.values()))
    return [name for item in tree for name in _names_in(item)] if isinstance(tree, list) else []


def _initial_value(scope: Scope, declared: Node, library: Mapping[str, Node]) -> Value:
    if declared.get("default"):
        return scope.value(declared["default"])
    element = ca.SX(float("nan"))  # so that a result that was never assigned cannot pass unseen
    if declared.get("type_class") == "Record":
        (element,) = inline(scope, library[declared["type_name"]], [], library)
    sizes = [
        0 if size is None else scope.integer(size)
        for size in scope.indices(declared.get("shape_expr") or [])
    ]
    return arrays.filled(element, sizes or _dimensions(declared))


def _run(scope: Scope, statements: Sequence[Node]) -> None:
    for statement in statements:
        running = ca.logic_not(ca.logic_or(scope.names[_RETURNED], scope.names[_LEFT_LOOP]))
        _run_if(scope, running, [statement], [])


def _run_if(scope: Scope, condition: Scalar, yes: Sequence[Node], no: Sequence[Node]) -> None:
    """Run both branches on copies of the variables, and merge the outcomes."""
    if condition.is_constant():
        branch = yes if float(condition) else no
        if len(branch) == 1:
            _execute(scope, branch[0])
        else:
            _run(scope, branch)
        return
    outcomes = []
    for case, branch in ((condition, yes), (ca.logic_not(condition), no)):
        copy = scope.within(case).having({_RETURNED: ca.SX(0), _LEFT_LOOP: ca.SX(0)})
        if branch:
            _run(copy, branch)
        outcomes.append(copy.names if branch else dict(scope.names))
    scope.names.update(
        {name: choose(condition, *(o[name] for o in outcomes)) for name in scope.names}
    )


def _execute(scope: Scope, statement: Node) -> None:
    ((kind, node),) = statement.items()
    match kind:
        case "Assignment":
            _assign(scope, node["comp"], scope.value(node["value"]))
        case "FunctionCall":
            results = scope.results(node["comp"], node["args"])
            for target, result in zip(node["outputs"], results, strict=False):
                if target:
                    _assign(scope, target, result)
        case "If":
            first, *others = node["cond_blocks"]
            otherwise = [{"If": node | {"cond_blocks": others}}] if others else node["else_block"]
            _run_if(scope, scope.value(first["cond"]), first["stmts"], otherwise or [])
        case "For":
            _loop(scope, node["indices"], node["equations"])
            scope.names[_LEFT_LOOP] = ca.SX(0)
        case "While":
            _repeat(scope, node["block"])
            scope.names[_LEFT_LOOP] = ca.SX(0)
        case "Assert":
            scope.check(node)
        case "Return":
            scope.names[_RETURNED] = ca.SX(1)
        case "Break":
            scope.names[_LEFT_LOOP] = ca.SX(1)
        case "Empty":
            pass
        case _:
            raise UnsupportedError(f"{kind.lower()} statements")


def _loop(scope: Scope, indices: Sequence[Node], body: Sequence[Node]) -> None:
    if not indices:
        _run(scope, body)
        return
    name = indices[0]["ident"]
    for item in scope.value(indices[0]["range"]):
        inner = scope.having({name: item})
        _loop(inner, indices[1:], body)
        scope.names.update({key: value for key, value in inner.names.items() if key != name})


def _repeat(scope: Scope, block: Node) -> None:
    for _ in range(MOST_ELEMENTS):
        stopped = ca.logic_or(scope.names[_RETURNED], scope.names[_LEFT_LOOP])
        condition = ca.logic_and(ca.logic_not(stopped), scope.value(block["cond"]))
        if not scope.model.is_parametric(condition):
            break
        if not scope.model.freeze(condition):
            return
        _run(scope, block["stmts"])
    raise UnsupportedError("while loops whose length is not known when compiling")


def _assign(scope: Scope, target: Node, value: Value) -> None:
    path: list[Value] = []
    for part in target["parts"]:
        path += [part["ident"], *scope.indices(part["subs"])]
    scope.names.update(_replaced(scope, scope.names, path, value))


def _replaced(scope: Scope, whole: Value, path: list[Value], value: Value) -> Value:
    """Return a copy of `whole` with `value` at `path`, a list of field names and indices."""
    if not path:
        return value
    step, *rest = path
    if isinstance(step, str):
        return whole | {step: _replaced(scope, whole[step], rest, value)}
    if step is None:
        step = [ca.SX(number + 1) for number in range(len(whole))]
    copy = list(whole)
    for index, item in zip(step, value, strict=True) if isinstance(step, list) else [(step, value)]:
        position = scope.position(index, whole)
        copy[position] = _replaced(scope, copy[position], rest, item)
    return copy

"""Arithmetic over names: parsed against a whitelist, differentiated exactly, never executed."""

import ast
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np

from controllers.interface import Array
from cosim.errors import suggest

MAX_LENGTH = 10_000  # characters
MAX_DEPTH = 100

Tree: TypeAlias = "float | str | tuple[Any, ...]"
"""A number, a name, or an operator followed by its operands."""

Value: TypeAlias = "float | Array | Callable[[], Array]"
"""A constant, or a function that returns the present value."""

_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}
_FUNCTIONS: dict[str, np.ufunc] = {
    "abs": np.abs,
    "cos": np.cos,
    "exp": np.exp,
    "log": np.log,
    "max": np.maximum,
    "min": np.minimum,
    "sin": np.sin,
    "sqrt": np.sqrt,
    "tanh": np.tanh,
}
_UFUNCS: dict[str, np.ufunc] = {
    **_FUNCTIONS,
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "negative": np.negative,
    "sign": np.sign,
    "square": np.square,
    "step": np.heaviside,
}


@functools.lru_cache(maxsize=4096)
def parse(text: str | float) -> Tree:
    """Return the tree of an expression, or raise ValueError saying what is not allowed."""
    if not isinstance(text, str):
        return float(text)
    if len(text) > MAX_LENGTH:
        raise ValueError(f"an expression may have at most {MAX_LENGTH} characters")
    if "#" in text:  # Python's parser would drop the rest as a comment
        raise ValueError("'#' is not allowed inside an expression")
    try:
        # Python gives ^ a lower precedence than +, so it must become ** before parsing.
        node = ast.parse(" ".join(text.replace("^", "**").split()), mode="eval").body
    except SyntaxError as error:
        raise ValueError(f"'{text[:60]}' is not an expression: {error.msg}") from None
    except (RecursionError, MemoryError):
        raise ValueError(f"an expression may nest at most {MAX_DEPTH} levels deep") from None
    return _convert(node, 0)


def _convert(node: ast.expr, depth: int) -> Tree:
    if depth > MAX_DEPTH:
        raise ValueError(f"an expression may nest at most {MAX_DEPTH} levels deep")
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            if abs(number) > 1e300:
                raise ValueError("a number in the expression is too large")
            return float(number)
        case ast.Name(id="pi"):
            return math.pi
        case ast.Name() | ast.Attribute() | ast.Subscript():
            return _name(node, depth)
        case ast.UnaryOp(op=ast.UAdd()):
            return _convert(node.operand, depth + 1)
        case ast.UnaryOp(op=ast.USub()):
            operand = _convert(node.operand, depth + 1)
            return -operand if isinstance(operand, float) else ("negative", operand)
        case ast.BinOp() if type(node.op) in _OPERATORS:
            left, right = _convert(node.left, depth + 1), _convert(node.right, depth + 1)
            return (_OPERATORS[type(node.op)], left, right)
        case ast.Call(func=ast.Name(id=function), keywords=[]):
            if function not in _FUNCTIONS:
                raise ValueError(f"unknown function '{function}'; {suggest(function, _FUNCTIONS)}")
            if len(node.args) != _FUNCTIONS[function].nin:
                raise ValueError(f"{function} takes {_FUNCTIONS[function].nin} argument(s)")
            return (function, *(_convert(argument, depth + 1) for argument in node.args))
    raise ValueError(
        "an expression may hold only numbers, names, + - * / ^ and the functions "
        + ", ".join(_FUNCTIONS)
    )


def _name(node: ast.expr, depth: int) -> str:
    """Spell a name such as zone[1].T the way FMUs do."""
    if depth <= MAX_DEPTH:
        match node:
            case ast.Name():
                return node.id
            case ast.Attribute():
                return f"{_name(node.value, depth + 1)}.{node.attr}"
            case ast.Subscript():
                parts = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
                indices = [part.value for part in parts if isinstance(part, ast.Constant)]
                if len(indices) == len(parts) and all(type(index) is int for index in indices):
                    return f"{_name(node.value, depth + 1)}[{','.join(map(str, indices))}]"
    raise ValueError("a name looks like T, battery.Q or zone[1].T")


def names(tree: Tree) -> list[str]:
    """Return the names in a tree, each once, in order of appearance."""

    def walk(node: Tree) -> Iterator[str]:
        if isinstance(node, str):
            yield node
        elif isinstance(node, tuple):
            for operand in node[1:]:
                yield from walk(operand)

    return list(dict.fromkeys(walk(tree)))


def template(tree: Tree, is_shared: Callable[[str], bool]) -> tuple[Tree, list[float | str]]:
    """Replace numbers by slots "#0", ... and shared names by "$1", ...; return what filled them.

    Units whose expressions have one template are evaluated together, as arrays.
    """
    fillings: list[float | str] = []

    def walk(node: Tree) -> Tree:
        if isinstance(node, tuple):
            if node[0] == "^" and isinstance(node[2], float):  # keeps the power rule simple
                return ("^", walk(node[1]), node[2])
            return (node[0], *map(walk, node[1:]))
        if isinstance(node, str) and not is_shared(node):
            return node
        fillings.append(node)
        return f"{'$' if isinstance(node, str) else '#'}{len(fillings) - 1}"

    return walk(tree), fillings


def derivative(tree: Tree, name: str) -> Tree:
    """Return the exact derivative by `name`; at a kink, the mean of the two sides."""
    if not isinstance(tree, tuple):
        return float(tree == name)
    total: Tree = 0.0
    for operand, partial in zip(tree[1:], _partials(tree), strict=True):
        term = _product(partial, derivative(operand, name))
        if term != 0.0:
            total = term if total == 0.0 else ("+", total, term)
    return total


def _partials(tree: tuple[Any, ...]) -> list[Tree]:
    """Return an operator's derivative by each of its operands."""
    operator, a, b = tree[0], tree[1], tree[-1]
    a_wins, b_wins = ("step", ("-", a, b), 0.5), ("step", ("-", b, a), 0.5)
    lowered = a if b == 2.0 else 1.0 if b == 1.0 else ("^", a, ("-", b, 1.0))
    partials: dict[str, list[Tree]] = {
        "+": [1.0, 1.0],
        "-": [1.0, -1.0],
        "*": [b, a],
        "/": [("/", 1.0, b), ("negative", ("/", tree, b))],
        "^": [_product(b, lowered), ("*", tree, ("log", a))],
        "negative": [-1.0],
        "abs": [("sign", a)],
        "cos": [("negative", ("sin", a))],
        "exp": [tree],
        "log": [("/", 1.0, a)],
        "max": [a_wins, b_wins],
        "min": [b_wins, a_wins],
        "sin": [("cos", a)],
        "sqrt": [("/", 0.5, tree)],
        "tanh": [("-", 1.0, ("square", tree))],
    }
    return partials[operator]


def _product(a: Tree, b: Tree) -> Tree:
    if a == 0.0 or b == 0.0:
        return 0.0
    return b if a == 1.0 else a if b == 1.0 else ("*", a, b)


def bind(tree: Tree, lookup: Callable[[str], Value]) -> Value:
    """Return the expression over the values that `lookup` finds, with constant parts folded."""
    if not isinstance(tree, tuple):
        return lookup(tree) if isinstance(tree, str) else tree
    if tree[0] == "^" and tree[2] == 2.0:
        tree = ("square", tree[1])
    function = _UFUNCS[tree[0]]
    operands = [bind(operand, lookup) for operand in tree[1:]]
    if not any(map(callable, operands)):
        with np.errstate(all="ignore"):
            return np.asarray(function(*operands))
    first, last = getter(operands[0]), getter(operands[-1])
    if len(operands) == 1:
        return lambda: function(first())
    return lambda: function(first(), last())


def getter(value: Value) -> Callable[[], Array]:
    """Return a function that gives the present value, whether or not it is constant."""
    if callable(value):
        return value
    constant = np.asarray(value)
    return lambda: constant

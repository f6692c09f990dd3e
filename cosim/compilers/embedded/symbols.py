"""Small operations on CasADi's scalar symbols, each of which has a unique name here."""

from collections.abc import Iterable, Mapping
from typing import Any

import casadi as ca

Scalar = Any  # a 1-by-1 casadi.SX


def column(scalars: Iterable[Scalar]) -> Scalar:
    """Return `scalars` as a dense column, which may be empty."""
    return ca.densify(ca.vertcat(ca.SX(0, 1), *scalars))


def names_in(expression: Scalar) -> list[str]:
    return [symbol.name() for symbol in ca.symvar(expression)]


def rates_in(expression: Scalar) -> set[str]:
    return {name for name in names_in(expression) if name.startswith("der(")}


def substitute(expression: Scalar, values: Mapping[str, Scalar]) -> Scalar:
    """Replace each symbol that is named in `values`."""
    symbols = [symbol for symbol in ca.symvar(expression) if symbol.name() in values]
    if not symbols:
        return expression
    return ca.substitute(expression, column(symbols), column(values[s.name()] for s in symbols))


def jacobian(expressions: Scalar, symbols: Scalar) -> Scalar:
    # Reverse mode lets a NaN in a branch that is not taken leak into the result.
    return ca.jacobian(expressions, symbols, {"allow_reverse": False})

"""Guard the conditions of a sorted model against what a solver would step over or not notice."""

import math
from collections.abc import Callable, Iterator, Sequence

import casadi as ca

from cosim.compilers.embedded.symbols import Scalar

_CORNERS = {ca.OP_FABS, ca.OP_FMIN, ca.OP_FMAX, ca.OP_SIGN, ca.OP_LT, ca.OP_LE}
_STAIRS = {ca.OP_FLOOR, ca.OP_CEIL}
_WAVES = {ca.OP_SIN, ca.OP_COS, ca.OP_TAN}
_PARTIAL = {ca.OP_SQRT, ca.OP_LOG, ca.OP_POW, ca.OP_CONSTPOW, ca.OP_ASIN, ca.OP_ACOS}


def landmarks(
    rates: Sequence[Scalar], indicators: Sequence[Scalar], is_timed: Callable[[Scalar], bool]
) -> Iterator[Scalar]:
    """Yield functions of time whose floor changes wherever a step should end.

    A model at rest takes long steps, which would pass over a pulse such as abs(time - 60) < 0.1.
    Between kinks, and within a quarter of a wave, a condition changes once at most.
    """
    seen, gaps = set(), []
    for node in _operations([*rates, *indicators]):
        operands = [node.dep(i) for i in range(node.n_dep())]
        key = (node.op() in _STAIRS, frozenset(operand.element_hash() for operand in operands))
        if node.op() in _CORNERS | _STAIRS and key not in seen:
            seen.add(key)
            gap = operands[0] - operands[1] if len(operands) == 2 else operands[0]
            gaps.append(gap)
            if is_timed(gap):
                yield gap if node.op() in _STAIRS else ca.atan(gap) / 2  # which keeps only a sign
    for node in _operations([*indicators, *gaps]):
        if node.op() in _WAVES and is_timed(node.dep(0)):
            yield node.dep(0) / (math.pi / 2)


def may_be_nan(expression: Scalar) -> bool:
    """Tell whether `expression` holds a function that is not defined everywhere."""
    return any(node.op() in _PARTIAL for node in _operations([expression]))


def _operations(expressions: Sequence[Scalar]) -> Iterator[Scalar]:
    pending, seen = list(expressions), set()
    while pending:
        node = pending.pop()
        if not node.is_leaf() and node.element_hash() not in seen:
            seen.add(node.element_hash())
            pending += [node.dep(i) for i in range(node.n_dep())]
            yield node

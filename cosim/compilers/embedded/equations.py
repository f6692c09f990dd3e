"""Turn the equations of a class into scalar ones."""

from collections.abc import Iterator, Sequence

import casadi as ca

from cosim.compilers.embedded.dae import Dae
from cosim.compilers.embedded.evaluation import algorithms, functions, values
from cosim.compilers.embedded.evaluation.expressions import Scope
from cosim.compilers.embedded.evaluation.values import Text
from cosim.compilers.embedded.refusals import UnsupportedError
from cosim.compilers.embedded.symbols import Scalar, names_in, rates_in
from cosim.compilers.embedded.syntax import tree
from cosim.errors import BuildError

Sides = tuple[Scalar, Scalar]


def scalar_equations(scope: Scope, clauses: Sequence[tree.Clause]) -> list[Sides]:
    """Return the two sides of each equation, and leave out the connections."""
    found: list[Sides] = []
    for clause in clauses:
        with clause.place:
            found += _expanded(scope, clause)
    return found


def _expanded(scope: Scope, clause: tree.Clause) -> Iterator[Sides]:
    match clause:
        case tree.Equality():
            for left, right in algorithms.results_for(scope, clause):
                for a, b in values.paired(scope.value(left), right):
                    if isinstance(a, Text):
                        raise UnsupportedError("equations between strings")
                    yield a, b
        case tree.CallClause(_, call):
            functions.call(scope, call)  # for the assertions in it
        case tree.ForClause(_, iterators, body):
            for inner in scope.iterate(iterators):
                yield from scalar_equations(inner, body)
        case tree.IfClause(_, condition, yes, no):
            yield from scope.branch(
                scope.condition(condition),
                lambda inner: scalar_equations(inner, yes),
                lambda inner: scalar_equations(inner, no),
                lambda truth, a, b: _merged(scope.dae, truth, a, b),
            )
        case tree.RefusedClause(_, feature):
            raise UnsupportedError(feature)


def _merged(dae: Dae, condition: Scalar, yes: list[Sides], no: list[Sides]) -> list[Sides]:
    """Pair the equations of two branches: first by their left sides, and then in order."""
    if len(yes) != len(no):
        raise BuildError(
            f"one branch has {len(yes)} equations and the other {len(no)}, "
            "which only a condition on parameters allows"
        )

    def unknowns(sides: Sides) -> set[str]:
        return {name for name in names_in(ca.vertcat(*sides)) if dae.default(name) is None}

    merged, alone, others = [], [], list(no)
    is_parametric = dae.is_parametric(condition)
    for left, right in yes:
        twins = (i for i, (x, _) in enumerate(others) if ca.is_equal(left, x, 2))
        twin = next(twins, None) if unknowns((left, left)) else None
        if twin is None:
            alone.append((left, right))
            continue
        _, other = others.pop(twin)
        if is_parametric and rates_in(right) != rates_in(other):
            raise BuildError("the branches have different states")
        merged.append((left, ca.if_else(condition, right, other)))
    for a, b in zip(alone, others, strict=True):
        if is_parametric and unknowns(a) != unknowns(b):
            raise BuildError("the branches determine different variables")
        merged.append((ca.if_else(condition, a[0] - a[1], b[0] - b[1]), ca.SX(0)))
    return merged

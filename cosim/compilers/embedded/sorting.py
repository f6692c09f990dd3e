"""Sort equations into explicit assignments and the algebraic loops that remain."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import casadi as ca

from cosim.compilers.embedded.symbols import Scalar, column, jacobian, names_in, substitute

# Up to this size CasADi solves by Cramer's rule, which has no pivot that could be zero.
_LARGEST_SYMBOLIC_SOLVE = 3
_JUMPS = {ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_NOT, ca.OP_SIGN, ca.OP_FLOOR, ca.OP_CEIL}


@dataclass(frozen=True)
class AlgebraicLoop:
    """Equations that the FMU solves together by Newton's method."""

    unknowns: list[Scalar]
    residuals: list[Scalar]


@dataclass
class SortedEquations:
    """Each unknown in terms of the knowns and of the unknowns of loops."""

    values: dict[str, Scalar]
    loops: list[AlgebraicLoop] = field(default_factory=list)


def incidence(residuals: Sequence[Scalar], unknowns: Sequence[Scalar]) -> ca.Sparsity:
    position = {unknown.name(): j for j, unknown in enumerate(unknowns)}
    entries = [
        (i, position[name])
        for i, residual in enumerate(residuals)
        for name in names_in(residual)
        if name in position
    ]
    rows, columns = [i for i, _ in entries], [j for _, j in entries]
    return ca.Sparsity.triplet(len(residuals), len(unknowns), rows, columns)


def solve(
    residuals: Sequence[Scalar],
    unknowns: Sequence[Scalar],
    known: Mapping[str, Scalar],
    guessed: Collection[str],
) -> SortedEquations:
    """Solve a square system of full structural rank, given the values in `known`.

    Where there is a choice, loops iterate on the unknowns in `guessed`, which have start values.
    """
    solution = SortedEquations(dict(known))
    if not unknowns:
        return solution
    count, rows, columns, row_edges, column_edges, _, _ = incidence(residuals, unknowns).btf()
    for block in range(count):
        equations = [residuals[i] for i in rows[row_edges[block] : row_edges[block + 1]]]
        wanted = [unknowns[j] for j in columns[column_edges[block] : column_edges[block + 1]]]
        loop, assigned = _tear(equations, wanted, guessed)
        explicit = _solve_linear(loop)
        if explicit is None:
            remaining = [substitute(residual, solution.values) for residual in loop.residuals]
            solution.loops.append(AlgebraicLoop(loop.unknowns, remaining))
        for name, value in ((explicit or {}) | assigned).items():
            solution.values[name] = substitute(value, solution.values)
    return solution


def _tear(
    residuals: list[Scalar], unknowns: list[Scalar], guessed: Collection[str]
) -> tuple[AlgebraicLoop, dict[str, Scalar]]:
    """Shrink a block to a few unknowns, from which the others follow without dividing by zero."""
    if len(unknowns) == 1:
        return AlgebraicLoop(unknowns, residuals), {}
    open_unknowns = {unknown.name(): unknown for unknown in unknowns}
    waiting = {i: set(names_in(r)) & set(open_unknowns) for i, r in enumerate(residuals)}
    torn: list[Scalar] = []
    assigned: dict[str, Scalar] = {}
    while open_unknowns:
        for i, names in waiting.items():
            if len(names) != 1:
                continue
            (name,) = names
            slope = jacobian(residuals[i], open_unknowns[name])
            if not slope.is_constant() or slope.is_zero():
                continue
            if value := _solve_linear(AlgebraicLoop([open_unknowns[name]], [residuals[i]])):
                assigned[name] = substitute(value[name], assigned)
                del waiting[i]
                break
        else:
            uses = Counter(name for names in waiting.values() for name in names)
            name = max(open_unknowns, key=lambda name: (name in guessed, uses[name]))
            torn.append(open_unknowns[name])
        del open_unknowns[name]
        for names in waiting.values():
            names.discard(name)
    return AlgebraicLoop(torn, [substitute(residuals[i], assigned) for i in waiting]), assigned


def _solve_linear(loop: AlgebraicLoop) -> dict[str, Scalar] | None:
    if len(loop.unknowns) > _LARGEST_SYMBOLIC_SOLVE:
        return None
    unknowns, residuals = column(loop.unknowns), column(loop.residuals)
    slopes = ca.densify(jacobian(residuals, unknowns))
    if ca.depends_on(slopes, unknowns) or _jumps_with(residuals, unknowns):
        return None
    offset = ca.substitute(residuals, unknowns, ca.SX.zeros(unknowns.shape))
    values = -offset / slopes if slopes.is_scalar() else ca.solve(slopes, -offset)
    return {unknown.name(): values[i] for i, unknown in enumerate(loop.unknowns)}


def _jumps_with(residuals: Scalar, unknowns: Scalar) -> bool:
    """Tell whether the unknowns enter through a step, as in x + sign(x), which no slope shows."""
    function = ca.Function("residuals", [unknowns], [residuals], {"allow_free": True})
    tainted: dict[int, bool] = {}
    for k in range(function.n_instructions()):
        operation = function.instruction_id(k)
        if operation == ca.OP_OUTPUT:
            continue
        is_leaf = operation in (ca.OP_INPUT, ca.OP_CONST, ca.OP_PARAMETER)
        depends = not is_leaf and any(tainted[i] for i in function.instruction_input(k))
        if depends and operation in _JUMPS:
            return True
        tainted[function.instruction_output(k)[0]] = depends or operation == ca.OP_INPUT
    return False

"""Write model.h: the equations as C, from CasADi, and the tables that the runtime reads.

Nothing that the model's author wrote reaches C except as numbers and escaped string literals.
"""

import math
from collections.abc import Iterable, Mapping, Sequence

import casadi as ca

from cosim.compilers.embedded.dae import ScalarVariable
from cosim.compilers.embedded.ode import Ode
from cosim.compilers.embedded.slots import Slots
from cosim.compilers.embedded.sorting import AlgebraicLoop
from cosim.compilers.embedded.symbols import Scalar, column, jacobian, substitute

_TIGHTEST = 1e-13  # tolerance; below it, rounding swamps the error estimate


def model_header(ode: Ode, slots: Slots, guid: str, tolerance: float) -> str:
    dae = ode.dae
    states = [state.symbol for state in ode.states]
    inputs = slots.sections["INPUTS"]
    # Transposed, because CasADi stores matrices by columns and the runtime by rows.
    rate_slopes = ode.slopes(ode.rates, states).T
    all_slopes = ode.slopes(slots.symbols + slots.values, states + inputs).T
    literals = ode.explicit(column(switch.literal for switch in dae.switches))
    quoted = [x for check in dae.assertions for x in check.message if not isinstance(x, str)]
    functions = {
        "parameters": [column(value for _, value in ode.calculated)],
        "input_defaults": [column(_input_default(ode, variable) for variable in ode.inputs)],
        "guesses": [_guesses(ode)],
        "initial_values": [substitute(column(ode.unknowns), ode.initial.values)],
        "initial_residuals": _loop_outputs(ode.initial.loops),
        "residuals": _loop_outputs(ode.loops),
        "rates": [column(ode.rates)],
        "linearisation": [
            column(ode.rates),
            rate_slopes,
            ca.densify(ode.slopes(ode.rates, [dae.time])),
        ],
        "values": [column(slots.values)],
        "jacobian": [all_slopes],
        "switches": [literals, ode.explicit(column(s.indicator for s in dae.switches))],
        "assertions": [
            ode.explicit(column(check.holds for check in dae.assertions)),
            ode.explicit(column(quoted)),
        ],
    }

    sizes = [[len(loop.unknowns) for loop in loops] for loops in (ode.loops, ode.initial.loops)]
    moving = {"time", *dae.rates}
    constants = {
        "STATES": slots.slot(ode.unknowns[0]) + len(ode.free) if ode.unknowns else 0,
        "N_STATES": len(states),
        "N_SLOTS": len(slots.symbols) + len(slots.values),
        "N_REFERENCES": len(slots.references),
        "N_ASSERTIONS": len(dae.assertions),
        "N_QUOTED": len(quoted),
        "N_RATE_ENTRIES": rate_slopes.nnz(),
        "N_JACOBIAN_ENTRIES": all_slopes.nnz(),
        "LARGEST_LOOP": max([0, *sizes[0], *sizes[1]]),
        "MOST_LOOP_UNKNOWNS": max(map(sum, sizes)),
        "MOST_LOOP_ENTRIES": max(sum(n * n for n in own) for own in sizes),
        "HAS_EVENTS": int(bool(ode.dependencies(literals) & moving)),
        "USES_TIME": int(ca.depends_on(column([*dae.equations, literals]), dae.time)),
    }
    offset = 0
    for name, section in slots.sections.items():
        constants |= {name: offset, f"N_{name}": len(section)}
        offset += len(section)

    references = (
        f"{{{_string(r.variable.name)}, {r.variable.type.upper()}, {r.access}, "
        f"{r.slot}, {r.start_slot}}}"
        for r in slots.references
    )
    return "\n".join(
        [
            "#define CASADI_SYMBOL_EXPORT static",
            _functions(slots, functions),
            *(f"enum {{ {name} = {value} }};" for name, value in constants.items()),
            f"static const char GUID[] = {_string(guid)};",
            f"static const double TOLERANCE = {_number(max(tolerance, _TIGHTEST))};",
            _table("double DEFAULTS", map(_number, slots.defaults)),
            _table("Reference REFERENCES", references),
            _table("Unknown STATE_INFO", (_unknown(ode, slots, state) for state in states)),
            _table("Assertion ASSERTIONS", _assertions(ode)),
            _table("int RATE_SLOTS", (r.slot for r in slots.references if r.derivative_of)),
            _table("int RATE_ENTRY_AT", rate_slopes.sparsity().find()),
            _table("int JACOBIAN_ROW", all_slopes.sparsity().colind()),
            _table("int JACOBIAN_COLUMN", all_slopes.sparsity().row()),
            _loop_tables("MODEL_LOOPS", "residuals", ode.loops, ode, slots),
            _loop_tables("INITIAL_LOOPS", "initial_residuals", ode.initial.loops, ode, slots),
            "",
        ]
    )


def _functions(slots: Slots, functions: Mapping[str, Sequence[Scalar]]) -> str:
    generator = ca.CodeGenerator("equations", {"static_aux": True, "inline_aux": True})
    vector = column(slots.symbols)
    for name, outputs in functions.items():
        generator.add(ca.Function(f"model_{name}", [vector], list(outputs), {"cse": True}))
    return str(generator.dump())


def _guesses(ode: Ode) -> Scalar:
    # A start value may depend on a parameter that is itself still unknown, and has only a guess.
    free = {parameter.name: ode.guess(parameter.name) for parameter in ode.free}
    return substitute(column(ode.guess(unknown.name()) for unknown in ode.unknowns), free)


def _input_default(ode: Ode, variable: ScalarVariable) -> Scalar:
    known = variable.start is not None and ode.dae.is_parametric(variable.start)
    return ode.guess(variable.name) if known else variable.symbol


def _loop_outputs(loops: Sequence[AlgebraicLoop]) -> list[Scalar]:
    slopes = (jacobian(column(loop.residuals), column(loop.unknowns)) for loop in loops)
    return [
        column(residual for loop in loops for residual in loop.residuals),
        column(ca.vec(matrix.T) for matrix in slopes),
    ]


def _loop_tables(
    name: str, function: str, loops: Sequence[AlgebraicLoop], ode: Ode, slots: Slots
) -> str:
    edges = [0]
    for loop in loops:
        edges.append(edges[-1] + len(loop.unknowns))
    unknowns = (_unknown(ode, slots, unknown) for loop in loops for unknown in loop.unknowns)
    return "\n".join(
        [
            _table(f"int {name}_EDGES", edges),
            _table(f"Unknown {name}_UNKNOWNS", unknowns),
            f"static const Loops {name} = "
            f"{{model_{function}, {len(loops)}, {name}_EDGES, {name}_UNKNOWNS}};",
        ]
    )


def _unknown(ode: Ode, slots: Slots, symbol: Scalar) -> str:
    variable = ode.dae.variables.get(symbol.name())
    limits = variable.limits if variable else {}
    nominal = abs(limits.get("nominal", 1)) or 1
    numbers = map(_number, [nominal, limits.get("min", -math.inf), limits.get("max", math.inf)])
    return f"{{{_string(symbol.name())}, {slots.slot(symbol)}, {', '.join(numbers)}}}"


def _assertions(ode: Ode) -> Iterable[str]:
    first_number = 0
    for check in ode.dae.assertions:
        text = "".join(x.replace("\1", "") if isinstance(x, str) else "\1" for x in check.message)
        yield f"{{{_string(text)}, {int(check.fatal)}, {int(check.initial)}, {first_number}}}"
        first_number += text.count("\1")


def _table(declaration: str, items: Iterable[object]) -> str:
    rows = ",\n".join(map(str, items)) or "0"
    return f"static const {declaration}[] = {{\n{rows}\n}};"


def _number(value: float) -> str:
    return repr(float(value)).replace("inf", "INFINITY").replace("nan", "NAN")


def _string(text: str) -> str:
    plain = b" ()[],._"
    characters = (
        chr(byte) if bytes([byte]).isalnum() or byte in plain else f"\\{byte:03o}"
        for byte in text.encode()
    )
    return f'"{"".join(characters)}"'

"""A model's equations, from the embedded compiler's expressions to a function in C."""

from collections.abc import Sequence

import casadi as ca

from cosim.compilers.embedded.symbols import Scalar, column
from cosim.tracing.c_code import number
from cosim.tracing.program import Kernel, UntraceableError

_SAME_IN_C = (
    "sqrt exp log sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh erf floor ceil fabs "
    "log1p expm1"
)
_OF_TWO = "pow fmin fmax fmod atan2 copysign hypot remainder"
_SIGNS = {
    "ADD": "+",
    "SUB": "-",
    "MUL": "*",
    "DIV": "/",
    "LT": "<",
    "LE": "<=",
    "EQ": "==",
    "NE": "!=",
}
_TEMPLATES = {
    getattr(ca, f"OP_{name.upper()}"): template
    for name, template in (
        {name: f"{name}({{0}})" for name in _SAME_IN_C.split()}
        | {name: f"{name}({{0}}, {{1}})" for name in _OF_TWO.split()}
        | {name: f"{{0}} {sign} {{1}}" for name, sign in _SIGNS.items()}
        | {
            "assign": "{0}",
            "neg": "-{0}",
            "sq": "{0} * {0}",
            "twice": "2.0 * {0}",
            "inv": "1.0 / {0}",
            "constpow": "pow({0}, {1})",
            "sign": "{0} < 0 ? -1.0 : {0} > 0 ? 1.0 : {0}",
            "not": "{0} == 0",
            "and": "{0} != 0 && {1} != 0",
            "or": "{0} != 0 || {1} != 0",
            "if_else_zero": "{0} != 0 ? {1} : 0.0",
        }
    ).items()
}


def kernel(name: str, symbols: Sequence[Scalar], values: Scalar) -> Kernel:
    """Return the function from `symbols` to a dense column of `values`."""
    function = ca.Function("f", [column(symbols)], [values], {"cse": True})
    lines: list[str] = []
    held: dict[int, str] = {}  # by CasADi's register
    for step in range(function.n_instructions()):
        operation = function.instruction_id(step)
        given, made = function.instruction_input(step), function.instruction_output(step)
        if operation == ca.OP_OUTPUT:
            lines.append(f"y[{made[1]}] = {held[given[0]]};")
        elif operation == ca.OP_INPUT:
            held[made[0]] = f"x[{given[1]}]"
        elif operation == ca.OP_CONST:
            text = number(function.instruction_constant(step))
            held[made[0]] = f"({text})" if text.startswith("-") else text
        elif operation in _TEMPLATES:
            text = _TEMPLATES[operation].format(*(held[register] for register in given))
            lines.append(f"const double v{step} = {text};")
            held[made[0]] = f"v{step}"
        else:
            raise UntraceableError(f"an operation in the model {name} that C lacks")
    body = "\n".join(lines)
    return Kernel(name, "f", body if "x[" in body else f"(void)x;\n{body}")

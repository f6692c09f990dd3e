"""Writing a traced program as C99. All its memory is behind one pointer, `s`."""

import math
import re
import textwrap
from collections import Counter
from collections.abc import Iterable

from cosim.tracing.optimising import allocate
from cosim.tracing.program import (
    Access,
    Assign,
    Block,
    Branch,
    Buffer,
    Expression,
    Invoke,
    Kernel,
    Literal,
    Loop,
    Section,
    Statement,
    accesses,
)

TYPES = {"f": "double", "i": "int64_t", "b": "unsigned char"}
ARRAYS = {"f": "real", "i": "count", "b": "flag"}
_INDICES = "ijklmnopq"
_REALS, _WHOLES = "(double a, double b)", "(int64_t a, int64_t b)"
# They treat NaN, negative numbers and −0 as NumPy does.
_HELPERS = {
    "maximum": ("double", _REALS, "return a > b || isnan(a) ? a : b;"),
    "minimum": ("double", _REALS, "return a < b || isnan(a) ? a : b;"),
    "heaviside": ("double", _REALS, "return isnan(a) ? a : a == 0 ? b : a > 0;"),
    "sign": ("double", "(double a)", "return isnan(a) ? a : (a > 0) - (a < 0);"),
    "square": ("double", "(double a)", "return a * a;"),
    "whole": ("int64_t", "(double a)", "return fabs(a) < 9e18 ? (int64_t)a : 0;"),
    "exponent": ("int64_t", "(double a)", "int e = 0; if (isfinite(a)) frexp(a, &e); return e;"),
    "most": ("int64_t", _WHOLES, "return a > b ? a : b;"),
    "least": ("int64_t", _WHOLES, "return a < b ? a : b;"),
    "modulo": ("int64_t", _WHOLES, "return b ? (a % b + b) % b : 0;"),
    "quotient": ("int64_t", _WHOLES, "return b ? (a - (a % b + b) % b) / b : 0;"),
}


def number(value: float, kind: str = "f") -> str:
    """Return a number in C, which reads back exactly."""
    if kind != "f":
        return str(int(value))
    return repr(float(value)).replace("inf", "HUGE_VAL").replace("nan", "NAN")


def listed(items: Iterable[str]) -> str:
    """Return an initialiser in braces."""
    text = ", ".join(items) or "0"
    if len(text) < 60:
        return f"{{{text}}}"
    lines = textwrap.wrap(text, 96, break_long_words=False, break_on_hyphens=False)
    return "{\n    " + "\n    ".join(lines) + "\n}"


class Writer:
    """Gathers the static definitions that a program's blocks need.

    Args:
        prefix: of every name.
        program: all blocks as they follow one another, which decides what can share memory.
    """

    def __init__(self, prefix: str, program: Block) -> None:
        self._prefix = prefix
        self.offsets, self.lengths = allocate(program)
        self._tables: dict[Buffer, str] = {}
        self._kernels: dict[str, str] = {}
        self._functions: list[str] = []
        self._names = Counter[str]()

    def function(self, name: str, block: Block) -> str:
        """Define a function of `s`, and return its name."""
        body = self._lines(block) or ["(void)s;"]
        name = self._unique(name)
        self._define(f"void {name}({self._prefix}_controller *s)", body)
        return name

    def definitions(self) -> str:
        functions, helpers = "\n".join(self._functions), []
        for name, (result, arguments, body) in _HELPERS.items():
            own = f"{self._prefix}_{name}"
            functions, count = re.subn(rf"(?<![\w>]){name}\(", f"{own}(", functions)
            helpers += [f"static {result} {own}{arguments} {{ {body} }}"] if count else []
        tables = [
            f"static const {TYPES[buffer.kind]} {name}[] = "
            f"{listed(number(x, buffer.kind) for x in buffer.table.tolist())};"
            for buffer, name in self._tables.items()
            if buffer.table is not None
        ]
        return "\n".join([*helpers, "", *tables, "", functions])

    def _define(self, signature: str, body: list[str]) -> None:
        self._functions.append("\n".join([f"static {signature}", "{", *_indented(body), "}", ""]))

    def _unique(self, name: str) -> str:
        name = "_".join(re.findall(r"[a-z0-9]+", name.replace("<locals>", "").lower()))
        self._names[name] += 1
        return f"{self._prefix}_{name}_{self._names[name]}"

    def _lines(self, block: Block) -> list[str]:
        return [line for statement in block for line in self._statement(statement)]

    def _inside(self, block: Block) -> list[str]:
        """Return the body of a loop, or a side of a branch."""
        return _indented(self._lines(block))

    def _statement(self, node: Statement) -> list[str]:
        match node:
            case Assign():
                return [self._assignment(node)]
            case Invoke():
                x, y = (self._expression(a, {0: "i"}) for a in (node.value, node.target))
                call = f"{self._kernel(node.kernel)}(&{x}, &{y});"
                return [f"for (int i = 0; i < {node.count}; i++) {call}"]
            case Section():
                return [f"{self.function(node.name, node.body)}(s);"]
            case Loop():
                body = self._inside(node.body)
                return [f"while ({self._bare(node.value, {})}) {{", *body, "}"]
            case Branch():
                sides = [self._inside(side) for side in (node.then, node.otherwise) if side]
                test = (
                    self._bare(node.value, {})
                    if node.then
                    else f"!{self._expression(node.value, {})}"
                )
                rest = ["} else {", *sides[1]] if len(sides) > 1 else []
                return [f"if ({test}) {{", *sides[0], *rest, "}"]
        return ["s->failed = 1;"]

    def _kernel(self, kernel: Kernel) -> str:
        if kernel.body not in self._kernels:
            name, kind = self._unique(kernel.name), TYPES[kernel.kind]
            self._kernels[kernel.body] = name
            self._define(f"void {name}(const {kind} *x, {kind} *y)", kernel.body.splitlines())
        return self._kernels[kernel.body]

    def _assignment(self, node: Assign) -> str:
        """Axes that follow one another in every array are run through as one."""
        everything = [*accesses(node.target), *accesses(node.value)]
        sizes: dict[int, int] = {}
        for axis, size in enumerate(node.shape):
            if size > 1:
                outer = next(reversed(sizes), None)
                joins = outer is not None and all(
                    x.strides[outer] == size * x.strides[axis] for x in everything
                )
                sizes[axis] = size * (sizes.popitem()[1] if joins else 1)
        indices = dict(zip(sizes, _INDICES, strict=False))
        loops = "".join(f"for (int {i} = 0; {i} < {sizes[k]}; {i}++) " for k, i in indices.items())
        return (
            f"{loops}{self._expression(node.target, indices)} = {self._bare(node.value, indices)};"
        )

    def _bare(self, node: Expression, indices: dict[int, str]) -> str:
        text = self._expression(node, indices)
        template = getattr(node, "template", "")
        return text[1:-1] if template.startswith("(") and template.endswith(")") else text

    def _expression(self, node: Expression, indices: dict[int, str]) -> str:
        if isinstance(node, Literal):
            text = number(node.value, node.kind)
            return f"({text})" if math.copysign(1, node.value) < 0 else text
        if not isinstance(node, Access):
            return node.template.format(*(self._expression(x, indices) for x in node.operands))
        buffer = node.buffer
        if buffer.table is not None:
            array = self._tables.setdefault(buffer, f"{self._prefix}_table_{len(self._tables)}")
        else:
            array = f"s->{buffer.name or ARRAYS[buffer.kind]}"
        offset = self.offsets.get(buffer, 0) + node.offset
        terms = [str(offset)] if offset else []
        for axis, index in indices.items():
            if stride := node.strides[axis]:
                terms.append(index if stride == 1 else f"{stride} * {index}")
        terms += [self._expression(node.shift, indices)] if node.shift else []
        return f"{array}[{' + '.join(terms).replace('+ -', '- ') or 0}]"


def _indented(lines: list[str]) -> list[str]:
    return [f"    {line}" for line in lines]

"""What a trace leaves: loops over strided arrays of fixed size, inside branches and loops."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from numpy.typing import NDArray

Shape: TypeAlias = tuple[int, ...]


class UntraceableError(Exception):
    """The message names a construct that has no translation."""


@dataclass(eq=False)
class Buffer:
    """A stretch of memory. Its `kind` is NumPy's code: "f", "i" or "b"."""

    kind: str
    size: int
    table: NDArray[Any] | None = None
    """The values of a constant."""
    name: str = ""
    """Of a port, which the code around the program reads or writes."""
    carried: bool = False
    """Whether it takes a value from one round of a loop to the next."""

    @property
    def nbytes(self) -> int:
        return self.size * (1 if self.kind == "b" else 8)


@dataclass(frozen=True)
class Access:
    """The element at offset + shift + Σ stride × index, over the indices of a statement."""

    buffer: Buffer
    offset: int
    strides: Shape
    shift: "Expression | None" = None

    @property
    def kind(self) -> str:
        return self.buffer.kind


@dataclass(frozen=True)
class Literal:
    value: float
    kind: str


@dataclass(frozen=True)
class Operation:
    """`template` is C, with one {} for each operand."""

    template: str
    operands: "tuple[Expression, ...]"
    kind: str


Expression: TypeAlias = Access | Literal | Operation


@dataclass(eq=False)
class Assign:
    """For each index within `shape`, in row order."""

    shape: Shape
    target: Access
    value: Expression


@dataclass(frozen=True, eq=False)
class Kernel:
    """A function in C, of a pointer to read from and one to write to."""

    name: str
    kind: str
    body: str


@dataclass(eq=False)
class Invoke:
    """Calls a kernel on each of `count` rows."""

    kernel: Kernel
    count: int
    target: Access
    value: Access


@dataclass(eq=False)
class Callback:
    """Has the code around the program run its function `number`, which may fail."""

    number: int
    targets: list[Buffer]
    sources: list[Buffer]
    has_effects: bool
    """Whether it does more than fill its targets."""


@dataclass(eq=False)
class Branch:
    value: Expression
    then: "Block"
    otherwise: "Block"


@dataclass(eq=False)
class Loop:
    """Repeats while `value` holds."""

    value: Expression
    body: "Block"


@dataclass(eq=False)
class Section:
    """What one call of a Python function did."""

    name: str
    body: "Block" = field(default_factory=list)


@dataclass(eq=False)
class Fail:
    """Python raises an error here."""


Statement: TypeAlias = Assign | Invoke | Callback | Branch | Loop | Section | Fail
Block: TypeAlias = list[Statement]


def blocks_in(statement: Statement) -> list[Block]:
    if isinstance(statement, Branch):
        return [statement.then, statement.otherwise]
    return [statement.body] if isinstance(statement, Loop | Section) else []


def statements(block: Block) -> Iterator[Statement]:
    """Yield every statement, each before those inside it."""
    for statement in block:
        yield statement
        for inner in blocks_in(statement):
            yield from statements(inner)


def accesses(expression: Expression | None) -> Iterator[Access]:
    if isinstance(expression, Access):
        yield expression
        yield from accesses(expression.shift)
    elif isinstance(expression, Operation):
        for operand in expression.operands:
            yield from accesses(operand)


def reads(statement: Statement) -> list[Buffer]:
    """Return what a statement reads itself, once for each mention."""
    if isinstance(statement, Section | Fail):
        return []
    if isinstance(statement, Callback):
        return statement.sources
    found = list(accesses(statement.value))
    if isinstance(statement, Assign):
        found += accesses(statement.target.shift)
    return [access.buffer for access in found]


def writes(statement: Statement) -> list[Buffer]:
    if isinstance(statement, Callback):
        return statement.targets
    return [statement.target.buffer] if isinstance(statement, Assign | Invoke) else []

"""The nodes of a syntax tree. Two are equal if they are spelt alike, wherever they stand."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, is_dataclass
from typing import TypeAlias

from cosim.compilers.embedded.refusals import SourceLine

# Expressions


@dataclass
class Constant:
    value: bool | int | float | str


@dataclass
class Name:
    """A dotted name, with the subscripts of each part."""

    parts: list[tuple[str, Subscripts]]
    is_global: bool  # begins with a dot
    place: SourceLine = field(compare=False)

    def __str__(self) -> str:
        return ".".join(word for word, _ in self.parts)


@dataclass
class Call:
    function: Name
    arguments: list[Expression]
    named: dict[str, Expression]


@dataclass
class PartialCall:
    """The argument `function f(k = 2)`."""

    call: Call


@dataclass
class Unary:
    operator: str
    operand: Expression


@dataclass
class Chain:
    """Operations of equal precedence, from the left. As a list, a long sum needs no deep stack."""

    first: Expression
    rest: list[tuple[str, Expression]]


@dataclass
class IfExpression:
    condition: Expression
    yes: Expression
    no: Expression


@dataclass
class Range:
    first: Expression
    step: Expression | None
    last: Expression


@dataclass
class Braces:
    items: list[Expression]


@dataclass
class Brackets:
    rows: list[list[Expression]]


@dataclass
class Comprehension:
    item: Expression
    iterators: Iterators
    in_braces: bool = True  # and not the argument of a reduction, as in sum(x[i] for i in 1:n)


@dataclass
class Receivers:
    """The `(a, , c)` that takes the outputs of a function."""

    items: list[Expression | None]


@dataclass
class Subscripted:
    array: Expression
    subscripts: Subscripts


@dataclass
class End:
    pass


@dataclass
class Refused:
    """A construct that is read past, and refused if the model uses it."""

    feature: str
    place: SourceLine = field(compare=False)


Expression: TypeAlias = (
    Constant | Name | Call | Unary | Chain | IfExpression | Range | Braces | Brackets
    | PartialCall | Comprehension | Receivers | Subscripted | End | Refused
)  # fmt: skip
Subscripts: TypeAlias = list[Expression | None]  # None is a colon
Iterators: TypeAlias = list[tuple[str, Expression]]


def names_in(node: object) -> Iterator[Name]:
    """Yield every name in an expression."""
    if isinstance(node, Name):
        yield node
    if isinstance(node, dict) or is_dataclass(node):
        node = list((node if isinstance(node, dict) else vars(node)).values())
    for child in node if isinstance(node, list | tuple) else ():
        yield from names_in(child)


# Equations and statements


@dataclass
class Clause:
    place: SourceLine = field(compare=False)


@dataclass
class Equality(Clause):
    """An equation, or in an algorithm an assignment."""

    left: Expression
    right: Expression


@dataclass
class Connect(Clause):
    left: Name
    right: Name


@dataclass
class CallClause(Clause):
    call: Call


@dataclass
class IfClause(Clause):
    condition: Expression
    yes: list[Clause]
    no: list[Clause]


@dataclass
class ForClause(Clause):
    iterators: Iterators
    body: list[Clause]


@dataclass
class WhileClause(Clause):
    condition: Expression
    body: list[Clause]


@dataclass
class Jump(Clause):
    keyword: str  # break or return


@dataclass
class RefusedClause(Clause):
    feature: str


# Classes


@dataclass
class Modification:
    """The `(arguments) = value` after a name."""

    place: SourceLine = field(compare=False)
    arguments: list[ElementModification] = field(default_factory=list)
    value: Expression | None = None


@dataclass
class ElementModification:
    name: str
    modification: Modification
    each: bool = False
    final: bool = False
    redeclared: Element | None = None


@dataclass
class Extends:
    base: Name
    modification: Modification
    protected: bool = False


@dataclass
class Element:
    """What the declaration of a component and the definition of a class have in common."""

    name: str
    place: SourceLine = field(compare=False)
    prefixes: frozenset[str]  # such as parameter, input, final, replaceable and protected
    modification: Modification
    base: Name | None = None  # a component's class, or what a short class stands for
    sizes: Subscripts = field(default_factory=list)
    constraint: Extends | None = None
    description: str = field(default="", compare=False)
    annotation: dict[str, float] = field(default_factory=dict, compare=False)


@dataclass
class Declaration(Element):
    condition: Expression | None = None


@dataclass
class Definition(Element):
    kind: str = "class"
    elements: list[Element | Extends] = field(default_factory=list)
    stored: dict[str, Callable[[], Definition]] = field(default_factory=dict, compare=False)
    imports: dict[str, Name] = field(default_factory=dict)
    wildcards: list[Name] = field(default_factory=list)
    equations: list[Clause] = field(default_factory=list)
    initial_equations: list[Clause] = field(default_factory=list)
    algorithms: list[tuple[SourceLine, list[Clause]]] = field(default_factory=list, compare=False)
    literals: tuple[str, ...] | None = None  # of an enumeration
    extension: Modification | None = None  # of `model extends A(...)`
    refused: Refused | None = None

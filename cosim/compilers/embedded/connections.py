"""Find the subscripts in connect() that rumoca may fail to work out.

Where it fails it says nothing, and connects every element of the array.
"""

from collections.abc import Iterator, Sequence

from cosim.compilers.embedded import phrases
from cosim.compilers.embedded.arrays import Node
from cosim.compilers.embedded.baked import by_ending
from cosim.compilers.embedded.places import Places, span_of
from cosim.compilers.embedded.survey import Finding, Survey
from cosim.compilers.outline import Class, Token

_ARITHMETIC = {"+", "-", "*", ":", ",", ".", "(", ")"}
_FEATURE = "subscripts in connect() beyond sums and products of numbers, indices and parameters"


def doubtful_subscripts(tree: Node, survey: Survey, places: Places) -> Iterator[Finding]:
    variables, namesakes = tree["variables"], by_ending(tree)

    constants = {word for c in survey.classes if c.kind == "package" for word in c.words}

    def is_plain(expression: Node | None) -> bool:
        match expression:
            case {"Literal": node}:
                return not any(phrases.mentions(places.source_of(span_of(node["span"]))[1]))
            case {"VarRef": {"name": {"name": name}, "subscripts": []}}:
                return is_plain_parameter(name)
            case {"Binary": {"op": "Add" | "Sub" | "Mul", "lhs": left, "rhs": right}}:
                return is_plain(left) and is_plain(right)
        return False

    def is_plain_parameter(name: str) -> bool:
        if name not in variables:
            return False
        owner, _ = places.source_of(span_of(variables[name]["source_span"]))
        return bool(owner and owner.kind != "package") and is_plain(variables[name]["binding"])

    def is_plain_subscript(owner: Class, tokens: Sequence[Token]) -> bool:
        words = [token.text for token in tokens]
        names = {name for _, name in phrases.mentions(tokens)} - phrases.iterators(owner)
        if not all(word in _ARITHMETIC or word.isdigit() or word.isidentifier() for word in words):
            return False
        known = names <= namesakes.keys() - constants
        return known and all(is_plain_parameter(v) for name in names for v in namesakes[name])

    for owner in survey.classes:
        for statement, _ in phrases.equations(owner.body):
            if statement[0].text == "connect":
                for _, opening, inside in phrases.brackets(statement):
                    if opening.text == "[" and not is_plain_subscript(owner, inside):
                        yield owner, opening, _FEATURE

"""Find the modifiers that rumoca would drop or misapply without a word."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from cosim.compilers.embedded import phrases
from cosim.compilers.embedded.arrays import UnsupportedError
from cosim.compilers.embedded.survey import Survey
from cosim.compilers.outline import KINDS, Class, Token
from cosim.errors import suggest

_PREFIXES = {
    *("public", "protected", "redeclare", "final", "each", "inner", "outer", "replaceable"),
    *("parameter", "constant", "discrete", "input", "output", "flow", "stream", "extends", "="),
    *("partial", "encapsulated", "expandable", "operator", "pure", "impure", "+"),
}
_SCALARS = {"Real", "Integer", "Boolean", "String", "enumeration"}
_ATTRIBUTES = {
    *("start", "fixed", "nominal", "min", "max", "unit", "displayUnit", "quantity"),
    *("stateSelect", "unbounded"),
}


@dataclass(frozen=True)
class _Element:
    """A component, a base class or a modifier, with the modifiers in the brackets after it."""

    name: str  # empty for a base class
    type: str  # empty for a plain modifier
    words: set[str]  # all that are not in brackets
    first: Token
    modifiers: list["_Element"]


class Modifiers:
    def __init__(self, survey: Survey, wrapper: Class) -> None:
        self._survey = survey
        self._elements: dict[str, list[_Element]] = {}
        self._everything = [(c, e) for c in [*survey.classes, wrapper] for e in self._of(c)]
        elements = [element for _, element in self._everything]
        self._records = {
            e.name for e in elements if any(c.kind == "record" for c in survey.named(e.type))
        } - {""}
        for element in elements:  # which grows to hold the modifiers at every depth
            elements += element.modifiers
        self._passes_records = any(e.name in self._records and "=" in e.words for e in elements)

    def faults(self) -> Iterator[tuple[Class, Token, str]]:
        """Yield where each one is, and the message for it."""
        swapped = {m.name for _, element in self._everything for m in element.modifiers if m.type}
        for owner, element in self._everything:
            for token, fault in self._check(element.modifiers, element.type, element, nested=False):
                yield owner, token, fault
            if "constrainedby" in element.words and element.modifiers and element.name in swapped:
                feature = f"redeclaring {element.name}, which has modifiers and constrainedby"
                yield owner, element.first, _unsupported(feature)
        for owner in self._survey.classes:
            for i, token in enumerate(owner.body):
                if token.text == "constrainedby" and _named(owner.body, i + 1)[2]:
                    yield owner, token, _unsupported("modifiers after constrainedby")

    def _check(
        self, modifiers: list[_Element], kind: str, holder: _Element, *, nested: bool
    ) -> Iterator[tuple[Token, str]]:
        members = self._members(kind)
        for modifier in modifiers:
            name, place = modifier.name, modifier.first
            if "." in name:
                spelling = name.replace(".", "(") + " ..." + ")" * name.count(".")
                yield place, f"write {spelling}, as {_unsupported(f'the dotted modifier {name}')}"
            elif modifier.type:
                is_class = bool(modifier.words & KINDS)
                if nested:
                    yield place, _unsupported(f"redeclaring {name}, inside another modifier")
                elif modifier.modifiers and modifier.words & KINDS - {"package", "function"}:
                    yield place, _unsupported(f"redeclaring the class {name} with modifiers")
                elif not (holder.name or is_class or self._declares(kind, name)):
                    yield place, _unsupported(f"redeclaring {name}, which {kind} only inherits")
                else:
                    yield from self._check(modifier.modifiers, modifier.type, modifier, nested=True)
            elif modifier.modifiers and "=" in modifier.words and (nested or not holder.name):
                yield place, _unsupported(f"giving {name} attributes and a value in this modifier")
            elif self._merges_records(modifier, kind, holder, nested):
                yield place, _unsupported(f"modifying the record {name} at more than one level")
            elif members is None or name in members:
                member = (members or {}).get(name)
                inner = member.type if member and "replaceable" not in member.words else ""
                yield from self._check(modifier.modifiers, inner, modifier, nested=True)
            elif self._survey.named(name):
                yield place, _unsupported(f"modifying the class {name}")
            else:
                yield place, f"{kind} has no '{name}' to modify; {suggest(name, sorted(members))}"

    def _declares(self, kind: str, name: str) -> bool:
        return any(e.name == name for found in self._survey.named(kind) for e in self._of(found))

    def _merges_records(
        self, modifier: _Element, kind: str, holder: _Element, nested: bool
    ) -> bool:
        """Tell whether a record gets values from two places, of which rumoca may mix the fields."""
        if modifier.name not in self._records or not self._passes_records:
            return False
        earlier = [
            e
            for element in self._inherited(kind) or []
            for e in ([element] if element.name else element.modifiers)
            if e.name == modifier.name and (e.modifiers or "=" in e.words)
        ]
        return nested or (bool(earlier) and (bool(holder.name) or "=" in modifier.words))

    def _members(self, kind: str) -> dict[str, _Element | None] | None:
        """Return what a class declares or inherits, or None if that cannot be told."""
        elements = self._inherited(kind)
        if elements is None:
            return None
        members: dict[str, _Element | None] = {}
        if _SCALARS & {kind, *(element.type for element in elements if not element.name)}:
            members |= dict.fromkeys(_ATTRIBUTES)
        for element in elements:
            if element.name:  # where namesakes disagree, its type is unknown
                members[element.name] = None if element.name in members else element
        return members

    def _inherited(self, kind: str) -> list[_Element] | None:
        elements: list[_Element] = []
        pending, seen = [kind], set(_SCALARS)
        while pending:
            if (name := pending.pop()) not in seen:
                seen.add(name)
                if not self._survey.named(name):
                    return None
                own = [element for found in self._survey.named(name) for element in self._of(found)]
                elements += own
                pending += [element.type for element in own if not element.name]
        return elements

    def _of(self, owner: Class) -> list[_Element]:
        if owner.name not in self._elements:
            statements = phrases.declarations(owner.body)
            self._elements[owner.name] = [e for tokens in statements for e in _declared(tokens)]
        return self._elements[owner.name]


def _unsupported(feature: str) -> str:
    return str(UnsupportedError(feature))


def _declared(tokens: Sequence[Token]) -> Iterator[_Element]:
    """Yield the components or the base class that a statement or a redeclaration names."""
    words, start = set(phrases.outermost(tokens)), _past_prefixes(tokens, 0)
    if start == len(tokens) or tokens[start].text in ("import", "annotation", "end", "("):
        return
    name = ""
    if tokens[start].text in KINDS:  # redeclare model Name = Type(...)
        name, start = tokens[start + 1].text, _past_prefixes(tokens, start + 2)
    kind, after, modifiers = _named(tokens, start)
    if name or {"extends", "="} & {token.text for token in tokens[:start]}:
        yield _Element(name, kind, words, tokens[start], modifiers)
        return
    for part in phrases.split(tokens[after:], ","):
        name, _, modifiers = _named(part, 0)
        yield _Element(name, kind, words, part[0], modifiers)


def _past_prefixes(tokens: Sequence[Token], i: int) -> int:
    while i < len(tokens) and (tokens[i].text in _PREFIXES or tokens[i].text.startswith('"')):
        i += 1
    return i


def _named(tokens: Sequence[Token], i: int) -> tuple[str, int, list[_Element]]:
    """Read `a.b[...](...)`. Return the name, where its subscripts end, and the modifiers."""
    words = [token.text for token in tokens[i : i + 40]] + ["", ""]
    length = 1 + (words[0] == ".")
    while words[length] == ".":
        length += 2
    after = i + length
    if words[length] == "[":
        after += len(phrases.until(tokens, after + 1)) + 2
    name = "".join(words[:length]).lstrip(".")
    modifiers: list[_Element] = []
    if name != "enumeration" and after < len(tokens) and tokens[after].text == "(":
        for entry in phrases.split(phrases.until(tokens, after + 1), ","):
            words_outside = set(phrases.outermost(entry))
            if words_outside & {"redeclare", "replaceable"}:
                modifiers += _declared(entry)
            else:
                own, _, inner = _named(entry, _past_prefixes(entry, 0))
                modifiers.append(_Element(own, "", words_outside, entry[0], inner))
    return name, after, modifiers

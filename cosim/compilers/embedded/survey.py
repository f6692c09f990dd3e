"""Read from the source text what rumoca's flat model no longer shows.

rumoca builds some parameters' values into the equations, and drops some statements, without a
trace. The survey errs towards finding too much, which costs a refusal and never a wrong number.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence

from cosim.compilers.embedded import phrases
from cosim.compilers.outline import Class, Token
from cosim.compilers.request import Request

LONGEST_EXPRESSION = 4000

_REFUSED_CALLS = {"delay", "spatialDistribution", "sample", "Clock", "pre", "edge", "change"}
# rumoca takes these for the built-in whatever the model defines, and ignores argument names.
_BUILT_IN = set(
    "abs sign sqrt sin cos tan asin acos atan atan2 sinh cosh tanh exp log log10 floor ceil "  # noqa: SIM905
    "integer div mod rem min max sum product smooth homotopy semiLinear size ndims fill zeros ones "
    "linspace identity diagonal transpose cross skew cat scalar vector matrix symmetric".split()
)

Finding = tuple[Class, Token, str]  # where a feature is, and its name


class Survey:
    """The classes that a model may use, and what is written in them."""

    def __init__(self, request: Request) -> None:
        self._model = request.model
        self._all = {name: found for name, (_, found) in request.classes.items()}
        self._namesakes: dict[str, list[Class]] = {}
        for name, found in self._all.items():
            self._namesakes.setdefault(name.split(".")[-1], []).append(found)

    def named(self, mention: str) -> list[Class]:
        """Return the classes that a dotted name may stand for."""
        candidates = self._namesakes.get(mention.split(".")[-1], [])
        # An alias or an inherited name is spelt unlike the class that it stands for.
        return [c for c in candidates if f".{c.name}".endswith(f".{mention}")] or candidates

    @functools.cached_property
    def classes(self) -> list[Class]:
        if self._model not in self._all:
            return list(self._all.values())
        used: dict[str, Class] = {}
        pending = [self._model]
        while pending:
            if (name := pending.pop()) in used or name not in self._all:
                continue
            used[name] = self._all[name]
            pending.append(name.rpartition(".")[0])  # for its imports and constants
            for _, mention in phrases.mentions(used[name].body):
                for path in itertools.accumulate(mention.split("."), "{}.{}".format):
                    pending += [found.name for found in self.named(path)]
        return list(used.values())

    def oversized(self) -> Iterator[Finding]:
        """Yield the expressions that would overflow rumoca's stack, which ends the process."""
        for owner in self._all.values():
            length = 0
            for token in owner.body:
                length = 0 if token.text in (",", ";") else length + 1
                if length == LONGEST_EXPRESSION:
                    yield owner, token, f"expressions of {length:,} names, numbers and operators"

    def mistranslated(self) -> Iterator[Finding]:
        """Yield what rumoca accepts, but drops or gets wrong."""
        shadowed = {c.name.split(".")[-1] for c in self.classes if c.kind == "function"} & _BUILT_IN
        for owner in self.classes:
            for statement, conditions in phrases.equations(owner.body):
                called = phrases.called_by(statement)
                if called == "assert" and conditions:
                    yield owner, statement[0], "assert() inside an if-equation"
                elif called not in ("", "assert", "connect") and "Connections." not in called:
                    yield owner, statement[0], f"{called}() as an equation of its own"
            for before, opening, inside in phrases.brackets(owner.body):
                name, outer = before[-1] if before[:1] != ["."] else "", phrases.outermost(inside)
                if opening.text == "(" and name in shadowed:
                    yield owner, opening, f"a function of your own that is named {name}"
                elif opening.text == "(" and name in _BUILT_IN and "=" in outer:
                    yield owner, opening, f"named arguments of {name}()"
                elif opening.text == "{" and "for" in outer and outer.count("in") > 1:
                    yield owner, opening, "array constructors with several iterators"

    def refused(self) -> Iterator[Finding]:
        """Yield the well-known features that we lack, which rumoca's errors seldom name."""
        for owner in self.classes:
            for token, following in itertools.pairwise(owner.body):
                if token.text == "when":
                    yield owner, token, "when equations"
                elif token.text == "external":
                    yield owner, token, f"the external function {owner.name}"
                elif token.text == "algorithm" and owner.kind != "function":
                    yield owner, token, "algorithm sections outside functions"
                elif token.text in _REFUSED_CALLS and following.text == "(":
                    yield owner, token, f"{token.text}()"

    def shaping(self) -> Iterator[tuple[Class, Sequence[Token]]]:
        """Yield the expressions that decide which variables and equations there are."""
        for owner in self.classes:
            if owner.kind == "function":  # we inline these ourselves, and see what they use
                continue
            body = owner.body
            if owner.kind == "package" and owner.words[:1] == ["="]:
                yield owner, body
            for before, opening, inside in phrases.brackets(body):
                if opening.text == "[" and phrases.ends_value(before[-1]):
                    yield owner, inside
            is_declaration = True
            for i, token in enumerate(body[1:-1], start=1):
                if token.text in phrases.SECTIONS:
                    is_declaration = token.text in ("public", "protected")
                is_condition = token.text == "if" and is_declaration
                if (
                    token.text == "in"
                    or (token.text == "fixed" and body[i + 1].text == "=")
                    or (is_condition and phrases.ends_value(body[i - 1].text))
                ):
                    yield owner, phrases.until(body, i + 1, {",", ";", "loop", "annotation"})
            for statement, conditions in phrases.equations(body):
                if statement[0].text == "connect":
                    yield owner, conditions

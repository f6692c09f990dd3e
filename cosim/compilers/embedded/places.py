"""Trace rumoca's spans and errors back to the user's files."""

import re
from collections.abc import Iterator
from pathlib import Path

import rumoca

from cosim.compilers.embedded.arrays import TRY_OPENMODELICA, Node, UnsupportedError
from cosim.compilers.embedded.modifiers import Modifiers
from cosim.compilers.embedded.phrases import mentions
from cosim.compilers.embedded.survey import Finding, Survey
from cosim.compilers.outline import Class, Token, classes
from cosim.compilers.request import WRAPPER, Request, Staged
from cosim.errors import BuildError

Span = tuple[int, int, int]  # a file's number, and the first and last byte

_PREAMBLE = re.compile(r"^(\w+ failed: \S+ failed in \w+|\S+ could not be compiled): ")
_POSITION = re.compile(r".*( \[(.*\.mo):(\d+):\d+\])")


class PlacedError(BuildError):
    """An error whose message begins with its file and line."""


class Places:
    def __init__(self, request: Request, staged: Staged, survey: Survey) -> None:
        self._request, self._staged, self._survey = request, staged, survey
        contents = {file: text for root in request.needed for file, text in root.files.items()}
        self._files = {
            _source_number(spelling): (file, contents[file])
            for copy, file in staged.originals.items()
            for spelling in (str(copy), copy.as_posix(), str(copy.resolve()))
        }
        self._sources: dict[Span, tuple[Class | None, list[Token]]] = {}
        self._tokens = {
            (request.classes[owner.name][0], token.offset): (owner, i)
            for owner in survey.classes
            for i, token in enumerate(owner.body)
        }

    def source_of(self, span: Span) -> tuple[Class | None, list[Token]]:
        """Return the class in which a span begins, and its tokens."""
        if span not in self._sources:
            file, content = self._files.get(span[0], (Path(), b""))
            start, end = (len(content[:edge].decode(errors="ignore")) for edge in span[1:])
            owner, first = self._tokens.get((file, start), (None, 0))
            following = owner.body[first : first + end - start] if owner else []
            self._sources[span] = owner, [token for token in following if token.offset < end]
        return self._sources[span]

    def of_span(self, span: Node) -> str:
        if span["source"] not in self._files:
            return self._request.place
        file, content = self._files[span["source"]]
        line = content.count(b"\n", 0, span["start"]) + 1
        return f"{file}:{line}"

    def refuse(self, findings: Iterator[Finding]) -> None:
        for owner, token, feature in findings:
            raise PlacedError(f"{self._of_token(owner, token)}: {UnsupportedError(feature)}")

    def refuse_mistranslations(self) -> None:
        self.refuse(self._survey.mistranslated())
        (wrapper,) = classes(self._request.wrapper())
        for owner, token, fault in Modifiers(self._survey, wrapper).faults():
            raise PlacedError(f"{self._of_token(owner, token)}: {fault}")

    def explain(self, failure: str) -> PlacedError:
        """Return rumoca's reason for failing, in the user's terms."""
        if failure.startswith("Failed to load source root") and (found := self._syntax_error()):
            return found
        text = _PREAMBLE.sub("", failure.splitlines()[0]).replace(WRAPPER, self._request.model)
        place = self._request.place
        if (position := _POSITION.match(text)) and position[2] != "input.mo":
            place = f"{self._staged.restore_paths(position[2])}:{position[3]}"
            text = text.replace(position[1], "")
        text = re.sub(r" \[input\.mo:[\d:]+\]", "", text)  # a place in the wrapper
        if missing := re.match(r"unresolved [\w ]+: '(?:\w+ = )?([^'\[]+)", text):
            place = next(self._places_of(missing[1]), place)
            if missing[1].split(".")[0] == "Modelica":
                feature = f"the Modelica Standard Library, for {missing[1]}"
                return PlacedError(f"{place}: {UnsupportedError(feature)}")
            self.refuse_mistranslations()
            return PlacedError(f"{place}: {text}; correct it, or give its file as a source")
        if counts := re.match(r"unbalanced model: (\d+) equations, (\d+) unknowns", text):
            text = f"the model is unbalanced: it has {counts[1]} equations for {counts[2]} unknowns"
        else:
            self.refuse(self._survey.refused())
            self.refuse_mistranslations()
        if "derivative target" in text:
            return PlacedError(f"{place}: {UnsupportedError('der() of an input or a parameter')}")
        text = re.sub(r"Flat semantic owner |canonical DAE construction ", "", text).rstrip(": .")
        return PlacedError(f"{place}: {text}. If the model is valid, {TRY_OPENMODELICA}")

    def _of_token(self, owner: Class, token: Token) -> str:
        if owner.name not in self._request.classes:
            return self._request.place
        return f"{self._request.classes[owner.name][0]}:{token.line}"

    def _places_of(self, name: str) -> Iterator[str]:
        for owner in self._survey.classes:
            for token, mention in mentions(owner.body):
                if f"{mention}.".startswith(f"{name.rstrip('.*')}."):
                    yield self._of_token(owner, token)

    def _syntax_error(self) -> PlacedError | None:
        for copy, file in self._staged.originals.items():
            for problem in rumoca.validate(copy) if copy.suffix == ".mo" else []:
                if problem.rule == "syntax-error":
                    cause = re.search(r"× (.*)", problem.message)
                    line = re.search(r":(\d+):\d+\]", problem.message)
                    place = f"{file}:{line[1]}" if line else file
                    return PlacedError(f"{place}: syntax error: {cause[1] if cause else ''}")
        return None


def span_of(node: Node) -> Span:
    return node["source"], node["start"], node["end"]


def _source_number(path: str) -> int:
    """Return rumoca's name for a file, which is the 64-bit FNV-1a hash of its path."""
    number = 0xCBF29CE484222325
    for byte in path.encode():
        number = (number ^ byte) * 0x100000001B3 % 2**64
    return number

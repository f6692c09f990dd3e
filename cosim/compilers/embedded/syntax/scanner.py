"""Split Modelica text into words, and step through them."""

import contextlib
import re

from cosim.compilers.embedded.refusals import PlacedError, SourceLine

_WORD = re.compile(
    r"""(?:\s++|//[^\n]*+|/\*.*?\*/)*+
    ( "(?:[^"\\]++|\\.)*+" | '(?:[^'\\\n]|\\.)++' | [A-Za-z_]\w*+
    | (?:\d++(?:\.(?![*/^])\d*+)?|\.\d++)(?:[eE][-+]?\d++)?
    | [<>=:]= | <> | \.[-+*/^] | /\* | \S | \Z )""",
    re.DOTALL | re.VERBOSE | re.ASCII,
)
_KEYWORDS = frozenset(
    "algorithm and annotation block break class connect connector constant constrainedby "  # noqa: SIM905
    "discrete each else elseif elsewhen encapsulated end enumeration equation expandable extends "
    "external false final flow for function if import impure in initial inner input loop model "
    "not operator or outer output package parameter partial protected public pure record "
    "redeclare replaceable return stream then true type when while within".split()
)
_ESCAPES = {"a": "\a", "b": "\b", "f": "\f", "n": "\n", "r": "\r", "t": "\t", "v": "\v"}
_ESCAPES |= {character: character for character in "\"'?\\"}


class Scanner:
    """A position in the words of a file. The empty word marks the end."""

    def __init__(self, text: str, file: str) -> None:
        self._file = file
        self._words: list[str] = []
        self._lines: list[int] = []
        line, position = 1, 0
        for match in _WORD.finditer(text):
            line += text.count("\n", position, match.start(1))
            position = match.start(1)
            self._words.append(match[1])
            self._lines.append(line)
        self._position = 0
        self.word = self._words[0]

    @property
    def place(self) -> SourceLine:
        return SourceLine(self._file, self._lines[self._position])

    @property
    def following(self) -> str:
        return self._words[self._position + 1] if self.word else ""

    @property
    def at_identifier(self) -> bool:
        if self.word.startswith("'"):
            return len(self.word) > 1
        return self.word.isidentifier() and self.word.isascii() and self.word not in _KEYWORDS

    @property
    def at_string(self) -> bool:
        return self.word.startswith('"') and len(self.word) > 1

    def take(self) -> str:
        word = self.word
        if not word:
            raise self.unexpected()
        self._position += 1
        self.word = self._words[self._position]
        return word

    def accept(self, *words: str) -> str:
        """Take the next word and return it, if it is one of `words`."""
        return self.take() if self.word in words else ""

    def expect(self, *words: str) -> None:
        for word in words:
            if not self.accept(word):
                raise self.unexpected(f"`{word}`")

    def identifier(self) -> str:
        if not self.at_identifier:
            raise self.unexpected("a name")
        return self.take()

    def string(self) -> str:
        if not self.at_string:
            raise self.unexpected("a string")
        return re.sub(r"\\(.)", lambda m: _ESCAPES.get(m[1], m[0]), self.take()[1:-1])

    def description(self) -> str:
        text = self.string() if self.at_string else ""
        while self.word == "+" and self.following.startswith('"'):
            self.take()
            text += self.string()
        return text

    def annotation(self) -> dict[str, float]:
        """Step over any annotation, and return its numbers, as {"experiment.StopTime": 9}."""
        settings: dict[str, float] = {}
        if not self.accept("annotation"):
            return settings
        self.expect("(")
        path, previous = [""], ""
        while path:
            if self.word == ";":
                raise self.unexpected("`)`")
            word = self.take()
            if word == "(":
                path.append(previous)
            elif word == ")":
                path.pop()
            elif word == "=" and len(path) <= 2:
                text = self.accept("-", "+") + self.word
                if self.following in (",", ")"):
                    with contextlib.suppress(ValueError):
                        number = float({"true": "1", "false": "0"}.get(text, text))
                        settings[".".join([*path[1:], previous])] = number
            previous = word
        return settings

    def unexpected(self, wanted: str = "") -> PlacedError:
        unclosed = {"": "end of the file", "/*": "comment with no end", '"': "string with no end"}
        found = unclosed.get(self.word, f"`{self.word[:40]}`")
        return self.place.error(
            f"syntax error: unexpected {found}" + (f"; expected {wanted}" if wanted else "")
        )

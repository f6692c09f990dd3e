"""A quick outline of Modelica text: which classes it defines. The compilers do the real parsing."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

_TOKEN = re.compile(
    r"""(?P<comment>//[^\n]*|/\*.*?(?:\*/|\Z))
    |"(?:[^"\\]|\\.)*+"?|'(?:[^'\\\n]|\\.)*+'|\d+\.?\d*(?:[eE][-+]?\d+)?|\w+|[<>=:]=|\S""",
    re.DOTALL | re.VERBOSE,
)
KINDS = {"block", "class", "connector", "function", "model", "package", "record", "type"}
_EXPERIMENT = {"StartTime", "StopTime", "Tolerance", "Interval"}


@dataclass(frozen=True)
class Token:
    text: str
    line: int


@dataclass
class Class:
    """A class, with the tokens of its body apart from the classes within it."""

    name: str  # in full
    kind: str
    partial: bool
    line: int
    body: list[Token] = field(default_factory=list)

    @property
    def words(self) -> list[str]:
        return [token.text for token in self.body]

    @property
    def description(self) -> str:
        first = self.body[0].text if self.body else ""
        return re.sub(r"""\\(["'?\\])""", r"\1", first[1:-1]) if first.startswith('"') else ""

    @property
    def inherits(self) -> bool:
        return "extends" in self.words or self.words[:1] == ["="]

    @property
    def experiment(self) -> dict[str, float]:
        """The numbers in its experiment annotation."""
        text = "".join(word for word in self.words if not word.startswith('"'))
        annotation = re.search(r"[(,]experiment\(([^)]*)", text)
        settings = {}
        for setting in annotation[1].split(",") if annotation else []:
            name, _, value = setting.partition("=")
            with contextlib.suppress(ValueError):
                if name in _EXPERIMENT:
                    settings[name] = float(value)
        return settings


def tokens(text: str) -> Iterator[Token]:
    line, position = 1, 0
    for match in _TOKEN.finditer(text):
        line += text.count("\n", position, match.start())
        position = match.start()
        if not match["comment"]:
            yield Token(match[0], line)


def classes(text: str) -> list[Class]:
    """Return the classes that one file defines, outermost first."""
    stream = list(tokens(text))
    words = [token.text for token in stream] + ["", "", ""]
    within = "".join(words[1 : words.index(";")]) if words[0] == "within" and ";" in words else ""
    found: list[Class] = []
    open_classes: list[Class] = []
    depth = position = 0
    while position < len(stream):
        token = stream[position]
        depth += (token.text == "(") - (token.text == ")")
        current = open_classes[-1] if open_classes else None
        if token.text in KINDS and depth <= 0:
            prefixes = words[max(position - 3, 0) : position]
            position += 2 if words[position + 1] == "extends" else 1
            parent = current.name if current else within
            name = f"{parent}.{words[position]}".lstrip(".")
            found.append(Class(name, token.text, "partial" in prefixes, token.line))
            open_classes.append(found[-1])
        elif current:
            current.body.append(token)
            is_short = current.body[0].text == "="
            ends = token.text == "end" and words[position + 1] == current.name.split(".")[-1]
            if ends or (is_short and token.text == ";" and depth <= 0):
                open_classes.pop()
                position += ends  # past its name, which is no part of the class around it
        position += 1
    return found

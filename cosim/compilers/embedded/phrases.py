"""Pick names, brackets and statements out of a class's tokens."""

import itertools
from collections.abc import Iterator, Sequence

from cosim.compilers.outline import Class, Token

SECTIONS = {"equation", "algorithm", "public", "protected", "external"}
_BEFORE_VALUE = {"if", "then", "else", "elseif", "in", "and", "or", "not", "loop", "equation"}
_HEADS = {"if": "then", "elseif": "then", "when": "then", "elsewhen": "then", "for": "loop"}


def mentions(tokens: Sequence[Token]) -> Iterator[tuple[Token, str]]:
    """Yield each dotted name, without its subscripts, and where it begins."""
    for i, token in enumerate(tokens):
        if not _is_name(token.text) or (i > 1 and _continues(tokens[i - 2], tokens[i - 1])):
            continue
        parts, after = [token.text], i + 1
        while after + 1 < len(tokens):
            if tokens[after].text == "[":
                after += len(until(tokens, after + 1)) + 2
            elif tokens[after].text == "." and _is_name(tokens[after + 1].text):
                parts.append(tokens[after + 1].text)
                after += 2
            else:
                break
        yield token, ".".join(parts)


def iterators(owner: Class) -> set[str]:
    return {name for name, following in itertools.pairwise(owner.words) if following == "in"}


def _is_name(word: str) -> bool:
    return word.isidentifier() or word.startswith("'")


def _continues(name: Token, dot: Token) -> bool:
    return dot.text == "." and ends_value(name.text) and name.offset + len(name.text) == dot.offset


def ends_value(word: str) -> bool:
    return word not in _BEFORE_VALUE and (word[-1].isalnum() or word[-1] in "_.)]}'\"")


def until(tokens: Sequence[Token], start: int, stops: set[str] | None = None) -> Sequence[Token]:
    """Return the tokens from `start` up to one of `stops`, or to the bracket that closes."""
    depth = 0
    for end in range(start, len(tokens)):
        word = tokens[end].text
        depth += (word in ("(", "[", "{")) - (word in (")", "]", "}"))
        if depth < 0 or (depth == 0 and word in (stops or ())):
            return tokens[start:end]
    return tokens[start:]


def brackets(tokens: Sequence[Token]) -> Iterator[tuple[list[str], Token, Sequence[Token]]]:
    """Yield the two words before each opening bracket, the bracket, and what it encloses."""
    for i, token in enumerate(tokens):
        if i and token.text in ("(", "[", "{"):
            yield [t.text for t in tokens[max(i - 2, 0) : i]], token, until(tokens, i + 1)


def outermost(tokens: Sequence[Token]) -> list[str]:
    """Return the words that are not in brackets."""
    words, i = [], 0
    while i < len(tokens):
        words.append(tokens[i].text)
        i += len(until(tokens, i + 1)) + 2 if tokens[i].text in ("(", "[", "{") else 1
    return words


def called_by(statement: Sequence[Token]) -> str:
    """Return the function that a statement calls, if it does nothing else."""
    words = outermost(statement)
    return "" if "=" in words or "(" not in words else "".join(words[: words.index("(")])


def equations(body: Sequence[Token]) -> Iterator[tuple[Sequence[Token], list[Token]]]:
    """Yield each equation outside `when`, with the conditions of the if-equations around it."""
    blocks: list[list[Token]] = []  # the head of each open block, with those of its later branches
    i, section = 0, ""
    while i < len(body):
        word = body[i].text
        if word in SECTIONS or section != "equation" or word in ("else", "initial"):
            section = word if word in SECTIONS else section
            i += 1
            continue
        statement = list(until(body, i, {_HEADS.get(word, ";")}))
        i += len(statement) + 1
        if word in ("if", "when", "for"):
            blocks.append(statement)
        elif word in _HEADS:
            blocks[-1] += statement
        elif word == "end":
            del blocks[-1:]
        elif statement and word != "annotation" and all(b[0].text != "when" for b in blocks):
            yield statement, [token for block in blocks if block[0].text == "if" for token in block]


def split(tokens: Sequence[Token], separator: str) -> Iterator[Sequence[Token]]:
    """Yield what lies between the separators that are not in brackets."""
    start = 0
    while start < len(tokens):
        if part := until(tokens, start, {separator}):
            yield part
        start += len(part) + 1


def declarations(body: Sequence[Token]) -> Iterator[Sequence[Token]]:
    """Yield each statement outside the equations and algorithms."""
    is_declaration = True
    for statement in split(body, ";"):
        for token in statement:
            if token.text in SECTIONS:
                is_declaration = token.text in ("public", "protected")
        if is_declaration:
            yield statement

"""Finding the syntax tree of a Python function."""

import ast
import functools
import linecache
from types import CodeType

from cosim.tracing.program import UntraceableError

Definition = ast.FunctionDef | ast.Lambda


@functools.cache
def definition(code: CodeType, file: str) -> Definition:
    """Return the definition that `code` was compiled from. Equal code may be in several files."""
    linecache.checkcache(file)
    found = _definitions("".join(linecache.getlines(file))).get((code.co_firstlineno, code.co_name))
    if not found:
        raise UntraceableError(f"{code.co_qualname}, whose source cannot be found")
    # Of several lambdas on one line, the innermost that holds all of the code.
    spans = [
        ((line, start), (last or line, end))
        for line, last, start, end in code.co_positions()
        if line and start is not None and end
    ]

    def holds(node: Definition) -> bool:
        first, last = (
            (node.lineno, node.col_offset),
            (node.end_lineno or 0, node.end_col_offset or 0),
        )
        return all(first <= start and end <= last for start, end in spans)

    node = next(filter(holds, reversed(found)), found[0])
    if any(
        isinstance(x, ast.Yield | ast.YieldFrom | ast.Global | ast.Nonlocal) for x in ast.walk(node)
    ):
        raise UntraceableError(f"{code.co_qualname}, which has yield, global or nonlocal")
    return node


@functools.cache
def _definitions(text: str) -> dict[tuple[int, str], list[Definition]]:
    found: dict[tuple[int, str], list[Definition]] = {}
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Lambda):
            found.setdefault((node.lineno, "<lambda>"), []).append(node)
        elif isinstance(node, ast.FunctionDef):
            line = min([node.lineno, *(x.lineno for x in node.decorator_list)])
            found.setdefault((line, node.name), []).append(node)
    return found

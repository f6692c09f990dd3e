"""Making a traced program smaller, and giving its buffers their places."""

import bisect
import math
from collections import ChainMap, Counter, defaultdict
from dataclasses import replace

import numpy as np

from cosim.tracing.program import (
    Access,
    Assign,
    Block,
    Branch,
    Buffer,
    Callback,
    Expression,
    Fail,
    Invoke,
    Loop,
    Operation,
    Section,
    Shape,
    Statement,
    accesses,
    blocks_in,
    reads,
    statements,
    writes,
)

_LARGEST_EXPRESSION = 12  # accesses
_SMALLEST_SECTION = 8  # statements


def optimise(program: Block) -> None:
    """Drop what no port depends on, and compute each value that is used once where it is used."""
    _prune(program)
    for _ in range(2):
        _Inliner(program).visit(program, ChainMap())
        _prune(program)
    _flatten(program)


def _prune(program: Block) -> None:
    parents = {x: outer for outer in statements(program) for b in blocks_in(outer) for x in b}
    writers: dict[Buffer, list[Statement]] = defaultdict(list)
    pending: Block = [x for x in statements(program) if _has_effects(x)]
    for statement in statements(program):
        for buffer in writes(statement):
            (pending if buffer.name else writers[buffer]).append(statement)
    live = set[Statement]()
    while pending:
        if (statement := pending.pop()) not in live:
            live.add(statement)
            pending += [x for buffer in reads(statement) for x in writers.pop(buffer, ())]
            pending += [parents[statement]] if statement in parents else []
    for block in [program, *(b for x in statements(program) for b in blocks_in(x))]:
        block[:] = [statement for statement in block if statement in live]


def _has_effects(statement: Statement) -> bool:
    return statement.has_effects if isinstance(statement, Callback) else isinstance(statement, Fail)


def _flatten(block: Block) -> int:
    """Dissolve small sections, and return the number of statements that are left in view."""
    flat: Block = []
    size = 0
    for statement in block:
        inner = sum(map(_flatten, blocks_in(statement)))
        if isinstance(statement, Section) and inner < _SMALLEST_SECTION:
            flat, size = flat + statement.body, size + inner
        else:
            flat.append(statement)
            size += 1 if isinstance(statement, Section) else 1 + inner
    block[:] = flat
    return size


_Definitions = ChainMap[Buffer, tuple[Assign, dict[Buffer, int]]]


class _Inliner:
    def __init__(self, program: Block) -> None:
        self._reads = Counter(x for statement in statements(program) for x in reads(statement))
        self._writes = Counter(x for statement in statements(program) for x in writes(statement))
        self._versions = Counter[Buffer]()

    def visit(self, block: Block, known: _Definitions) -> None:
        for statement in block:
            if isinstance(statement, Assign):
                shape, target = statement.shape, statement.target
                statement.value = self._inlined(statement.value, shape, known, target.buffer)
                self._versions[target.buffer] += 1
                if self._is_definition(statement):
                    sources = {
                        x.buffer: self._versions[x.buffer] for x in accesses(statement.value)
                    }
                    known[target.buffer] = statement, sources
            elif isinstance(statement, Invoke | Callback):
                self._versions.update(writes(statement))
            elif isinstance(statement, Branch):
                statement.value = self._inlined(statement.value, (), known, None)
                for side in blocks_in(statement):
                    self.visit(side, known.new_child())
            elif isinstance(statement, Loop):
                self.visit(statement.body, ChainMap())
            elif isinstance(statement, Section):
                self.visit(statement.body, known)

    def _is_definition(self, statement: Assign) -> bool:
        target, buffer = statement.target, statement.target.buffer
        return (
            self._writes[buffer] == 1
            and not (buffer.name or buffer.carried or target.offset or target.shift)
            and math.prod(statement.shape) == buffer.size
            and all(
                size == 1 or stride == math.prod(statement.shape[axis + 1 :])
                for axis, (size, stride) in enumerate(
                    zip(statement.shape, target.strides, strict=True)
                )
            )
        )

    def _inlined(
        self, value: Expression, shape: Shape, known: _Definitions, target: Buffer | None
    ) -> Expression:
        room = _LARGEST_EXPRESSION - len(list(accesses(value)))

        def visit(node: Expression) -> Expression:
            nonlocal room
            if isinstance(node, Operation):
                return replace(node, operands=tuple(map(visit, node.operands)))
            if not isinstance(node, Access):
                return node
            if node.shift:
                return replace(node, shift=visit(node.shift))
            if node.buffer not in known:
                return node
            made, sources = known[node.buffer]
            if target in sources or any(self._versions[x] != n for x, n in sources.items()):
                return node
            size = len(list(accesses(made.value)))
            is_copy = size <= 1 and not isinstance(made.value, Operation)
            once = self._reads[node.buffer] == 1 and math.prod(shape) <= node.buffer.size
            if not (is_copy or (once and size <= room + 1)):
                return node
            if (moved := _reindexed(made, node, shape)) is None:
                return node
            room -= size - 1
            if is_copy:  # its source has gained a reader
                self._reads.update(x.buffer for x in accesses(moved))
            return moved

        return visit(value)


def _reindexed(made: Assign, use: Access, shape: Shape) -> Expression | None:
    """Return a definition's value by the indices of a use, if each of those runs along one axis."""
    starts = [int(x) for x in np.unravel_index(use.offset, made.shape)] if made.shape else []
    free = {s: k for k, s in enumerate(made.target.strides) if made.shape[k] > 1}
    axes: list[int | None] = []
    for size, stride in zip(shape, use.strides, strict=True):
        axis = free.pop(stride, None) if size > 1 and stride else None
        if size > 1 and stride and (axis is None or starts[axis] + size > made.shape[axis]):
            return None
        axes.append(axis)

    def moved(node: Expression) -> Expression:
        if isinstance(node, Operation):
            return replace(node, operands=tuple(map(moved, node.operands)))
        if not isinstance(node, Access):
            return node
        return Access(
            node.buffer,
            node.offset + sum(x * y for x, y in zip(starts, node.strides, strict=True)),
            tuple(0 if axis is None else node.strides[axis] for axis in axes),
            node.shift and moved(node.shift),
        )

    return moved(made.value)


def allocate(program: Block) -> tuple[dict[Buffer, int], Counter[str]]:
    """Return each buffer's offset in the array of its kind, and the lengths of those arrays.

    Buffers share memory unless their lives overlap.
    """
    lives: dict[Buffer, list[float]] = {}
    loops: list[tuple[int, int]] = []
    for time, statement in enumerate(statements(program)):
        if isinstance(statement, Loop):
            loops.append((time, time + len(list(statements(statement.body)))))
        for buffer in (*reads(statement), *writes(statement)):
            if buffer.table is None and not buffer.name:
                lives.setdefault(buffer, [time, time])[1] = time
    for life in lives.values():
        for start, end in reversed(loops):
            # What crosses the edge of a loop must outlast all of its rounds.
            if life[0] <= start <= life[1] or life[0] <= end < life[1]:
                life[:] = min(life[0], start), max(life[1], end)

    offsets, lengths = {}, Counter[str]()
    taken: dict[str, list[tuple[int, int, float]]] = defaultdict(list)
    for buffer, (first, last) in sorted(lives.items(), key=lambda item: item[1][0]):
        used = taken[buffer.kind] = [x for x in taken[buffer.kind] if x[2] >= first]
        offset = 0
        for start, end, _ in used:
            if start - offset >= buffer.size:
                break
            offset = end
        bisect.insort(used, (offset, offset + buffer.size, last))
        offsets[buffer], lengths[buffer.kind] = (
            offset,
            max(lengths[buffer.kind], offset + buffer.size),
        )
    return offsets, lengths

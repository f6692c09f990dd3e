"""Which arrays are traced, and in which branch each object was made.

A traced array is a real one whose values mean nothing. So NumPy itself works out shapes and views,
and a write through one view is seen through all others, as in the code that is traced.
"""

import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from cosim.tracing.program import (
    Access,
    Assign,
    Block,
    Buffer,
    Expression,
    Literal,
    Operation,
    Section,
    Shape,
    Statement,
    UntraceableError,
)

Tensor = NDArray[Any]


@dataclass(eq=False)
class Scope:
    """One side of a branch, one round of a loop, or the whole trace."""

    parent: "Scope | None"
    blocks: list[Block] = field(default_factory=lambda: [[]])
    """Its statements, and then those of each function that is running in it."""
    before: dict[int, tuple[Any, Any]] = field(default_factory=dict)
    """By id, each older object that it has changed, with its earlier contents."""
    is_open: bool = True
    stale: bool = False
    """Whether an older array, which it may have read as a constant, has become traced."""


@dataclass
class _Allocation:
    array: "weakref.ref[Tensor]"
    birth: Scope
    buffer: Buffer | None = None
    shift: Tensor | None = None  # a traced offset, for a view at a traced index


def root_of(array: Tensor) -> Tensor:
    """Return the array that owns the memory."""
    root, base = array, array.base
    while base is not None:
        root = base if isinstance(base, np.ndarray) else root
        base = getattr(base, "base", None)
    return root


def offset_of(array: Tensor) -> int:
    return (array.ctypes.data - root_of(array).ctypes.data) // array.itemsize


def addresses(array: Tensor) -> NDArray[np.int64]:
    """Return the place of each element in the memory of its root."""
    found = np.full(array.shape, offset_of(array))
    indices: tuple[Tensor, ...] = np.indices(array.shape, sparse=True)
    for index, stride in zip(indices, array.strides, strict=True):
        found += index * (stride // array.itemsize)
    return found


def kind_of(dtype: np.dtype[Any]) -> str:
    if dtype not in (np.float64, np.int64, np.int32, np.bool_):
        raise UntraceableError(f"arithmetic on {dtype}")
    return dtype.kind


def converted(value: Expression, kind: str) -> Expression:
    """Return an expression as another kind of number."""
    if value.kind == kind:
        return value
    if isinstance(value, Literal):
        return Literal(
            np.array(value.value).astype(kind if kind == "b" else f"{kind}8").item(), kind
        )
    templates = {"b": "({} != 0)", "f": "(double){}", "i": "(int64_t){}"}
    return Operation("whole({})" if value.kind + kind == "fi" else templates[kind], (value,), kind)


class Memory:
    """Writes the program, and knows every array that the trace has made or written to."""

    def __init__(self) -> None:
        self.top = self.scope = Scope(None)
        self._allocations: dict[int, _Allocation] = {}
        self._births: dict[int, tuple[object, Scope]] = {}
        self._tables: dict[tuple[str, bytes], Buffer] = {}

    def emit(self, statement: Statement) -> None:
        self.scope.blocks[-1].append(statement)

    @contextmanager
    def section(self, name: str) -> Iterator[None]:
        scope, section = self.scope, Section(name)
        scope.blocks.append(section.body)
        try:
            yield
        finally:
            scope.blocks.pop()
            scope.blocks[-1] += [section] if section.body else []

    def born(self, made: Any) -> Any:
        """Note that an object is new, so that no other branch can know of it."""
        if not isinstance(made, np.ndarray):
            self._births.setdefault(id(made), (made, self.scope))
        elif self._allocation(made) is None:
            self._register(root_of(made), self.scope)
        return made

    def is_new(self, thing: object) -> bool:
        """Tell whether the trace has made this object."""
        return id(thing) in self._births

    def owner(self, thing: object) -> Scope:
        """Return the innermost scope that has been open for as long as `thing` has existed."""
        if isinstance(thing, np.ndarray):
            scope = found.birth if (found := self._allocation(thing)) else self.top
        else:
            scope = getattr(thing, "birth", None) if isinstance(thing, dict) else None  # type: ignore[assignment]
            scope = scope or self._births.get(id(thing), (None, self.top))[1]
        while not scope.is_open and scope.parent:
            scope = scope.parent
        return scope

    def is_traced(self, value: object) -> bool:
        found = self._allocation(value) if isinstance(value, np.ndarray) and value.size else None
        return bool(found and found.buffer)

    def is_shifted(self, value: Any) -> bool:
        """Tell whether a value is a view at a traced index."""
        return self.is_traced(value) and self._shift(value, ()) is not None

    def buffer(self, array: Tensor) -> Buffer:
        found = self._allocation(array)
        assert found
        assert found.buffer
        return found.buffer

    def new(self, shape: Shape, dtype: DTypeLike, name: str = "") -> Tensor:
        """Return a traced array that nothing has written to yet."""
        array = np.zeros(shape, dtype)
        self._register(array, self.scope).buffer = Buffer(
            kind_of(array.dtype), array.size, name=name
        )
        return array

    def like(self, model: Tensor) -> Tensor:
        """As `new`, in the model's order of axes, which decides the order of NumPy's sums."""
        array = np.zeros_like(model)
        self._register(array, self.scope).buffer = Buffer(kind_of(array.dtype), array.size)
        return array

    def adopt(self, array: Tensor) -> None:
        """Make an existing array of 64-bit numbers traced, leaving it to others to fill."""
        if not self.is_traced(array):
            root, kind = root_of(array), "f" if array.dtype.kind == "f" else "i"
            self._register(root, self.top).buffer = Buffer(kind, root.size)

    def copy(self, value: ArrayLike, dtype: DTypeLike | None = None, order: Any = "C") -> Tensor:
        """Return a traced copy."""
        source = np.asarray(value)
        made = self.like(np.zeros_like(source, dtype, order))
        self.write(made, self.read(source, source.shape))
        return made

    def shifted(self, view: Tensor, shift: Tensor) -> Tensor:
        """Return a view like `view`, a traced number of elements further on."""
        root = self.make_traced(root_of(view))
        found, twin = self._allocation(root), np.zeros(root.size, root.dtype)
        assert found
        if found.shift is not None:
            raise UntraceableError("a traced index into what a traced index has picked")
        made = self._register(twin, found.birth)
        made.buffer, made.shift = found.buffer, shift
        return np.ndarray(
            view.shape, view.dtype, twin, offset_of(view) * view.itemsize, view.strides
        )

    def may_write(self, array: Tensor) -> bool:
        """Tell whether an array can simply be changed, with no statement in the program."""
        return not array.size or (not self.is_traced(array) and self.owner(array) is self.scope)

    def make_traced(self, array: Tensor) -> Tensor:
        """Give an array a place in memory, filled with its values before any branch can read it."""
        if not self.is_traced(array):
            root, owner = root_of(array), self.owner(array)
            values = root.ravel("K").copy()
            buffer = Buffer(kind_of(root.dtype), root.size)
            fill = Assign(values.shape, Access(buffer, 0, (1,)), self.read(values, values.shape))
            owner.blocks[-1].append(fill)
            self._register(root, owner).buffer = buffer
            scope = self.scope
            while scope is not owner and scope.parent:
                scope.stale, scope = True, scope.parent
        return array

    def read(self, value: Any, shape: Shape) -> Expression:
        """Return the expression for a number or an array, broadcast to `shape`."""
        array = np.asarray(value)
        if self.is_traced(array):
            view = np.broadcast_to(array, shape)
            strides = tuple(stride // array.itemsize for stride in view.strides)
            return Access(self.buffer(array), offset_of(array), strides, self._shift(array, shape))
        kind = kind_of(array.dtype)
        if not array.size:
            return Literal(0, kind)
        for axis in range(array.ndim):  # what is alike for all units is stored once
            first = array.take([0], axis)
            if np.broadcast_to(first, array.shape).tobytes() == array.tobytes():
                array = first
        if array.size == 1:
            return Literal(array.item(), kind)
        array = np.ascontiguousarray(array, np.int64 if kind == "i" else None)
        strides = tuple(x // array.itemsize for x in np.broadcast_to(array, shape).strides)
        table = Buffer(kind, array.size, array.ravel().copy())
        return Access(self._tables.setdefault((kind, array.tobytes()), table), 0, strides)

    def at(self, array: Tensor, places: NDArray[np.int64], shift: Tensor | None = None) -> Access:
        """Return the elements at these `addresses` of a traced array, each moved by `shift`."""
        shape, first = places.shape, int(places.flat[0])
        steps = [np.diff(places, axis=axis) for axis in range(places.ndim)]
        shifts = [self._shift(array, shape), None if shift is None else self.read(shift, shape)]
        if all((step == step.flat[:1]).all() for step in steps if step.size):
            strides = tuple(int(step.flat[0]) if step.size else 0 for step in steps)
        else:
            first, strides = 0, (0,) * len(shape)
            shifts.append(self.read(places, shape))
        terms = tuple(term for term in shifts if term)
        total = Operation(" + ".join(["{}"] * len(terms)), terms, "i") if terms else None
        return Access(self.buffer(array), first, strides, total)

    def write(self, target: Tensor, value: Expression) -> None:
        if target.size:
            access = self.read(self.make_traced(target), target.shape)
            assert isinstance(access, Access)
            self.emit(Assign(target.shape, access, converted(value, access.kind)))

    def _shift(self, array: Tensor, shape: Shape) -> Expression | None:
        found = self._allocation(array)
        return self.read(found.shift, shape) if found and found.shift is not None else None

    def _allocation(self, array: Tensor) -> _Allocation | None:
        root = root_of(array)
        found = self._allocations.get(id(root))
        return found if found and found.array() is root else None

    def _register(self, root: Tensor, birth: Scope) -> _Allocation:
        made = self._allocations[id(root)] = _Allocation(weakref.ref(root), birth)
        return made

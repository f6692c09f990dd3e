"""Branches and loops on traced values: running each side, and joining what the sides have done.

Where two sides leave different arrays in one place, both are copied into a new one. So afterwards
that place shares no memory with either, as it would have in Python.
"""

import types
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from cosim.tracing.memory import Memory, Scope, Tensor
from cosim.tracing.program import Block, Branch, Fail, UntraceableError

MISSING: Any = object()
_MOST_ATTEMPTS = 20
_NUMBERS = (np.ndarray, np.number, np.bool_, Real)


class RaisedError(Exception):
    """The traced code has reached a `raise`."""


@dataclass(frozen=True, eq=False)
class Maybe:
    """`value` where the traced flag `present` holds, and otherwise None."""

    present: Any
    value: Any


class Unknown:
    """A value that no program can hold, such as a message. That matters only if it is needed."""

    def __init__(self, what: str) -> None:
        self.what = what


def sure(value: Any) -> Any:
    """Return a value for a use that would fail on None."""
    return value.value if isinstance(value, Maybe) else value


def needed(value: Any) -> Any:
    """Return a value on which the program depends, or refuse."""
    value = sure(value)
    for part in value if isinstance(value, tuple) else (value,):
        if isinstance(part, Unknown):
            raise UntraceableError(part.what)
    return value


def contents(thing: Any) -> Any:
    """Return a copy of a list's items, or of a dictionary's or an object's by name."""
    if isinstance(thing, list | set):
        return thing.copy()
    if isinstance(thing, dict):
        return dict(thing)
    slots = [name for cls in type(thing).__mro__ for name in getattr(cls, "__slots__", ())]
    filled = {name: getattr(thing, name) for name in slots if hasattr(thing, name)}
    return filled | getattr(thing, "__dict__", {})


def fill(thing: Any, items: Any) -> None:
    """Undo `contents`."""
    if isinstance(thing, list):
        thing[:] = items
    elif isinstance(thing, dict | set):
        thing.clear()
        thing.update(items)
    else:
        getattr(thing, "__dict__", {}).clear()
        for name, value in items.items():
            if isinstance(getattr(type(thing), name, None), types.MemberDescriptorType):
                object.__setattr__(thing, name, value)
            else:
                vars(thing)[name] = value


@dataclass
class _Side:
    """What one way through the code did. It has been undone since."""

    scope: Scope
    after: dict[int, tuple[Any, Any]]
    result: Any = None
    raised: bool = False

    def contents(self, thing: Any) -> Any:
        return self.after[id(thing)][1] if id(thing) in self.after else contents(thing)


class _Join:
    """Joins the values of two sides, and notes the copies that each side must then make."""

    def __init__(self, memory: Memory, first: _Side, second: _Side) -> None:
        self.memory, self.sides = memory, (first, second)
        self.copies: tuple[list[tuple[Tensor, Any]], ...] = ([], [])
        self._joined: dict[tuple[int, int], Any] = {}

    def values(self, a: Any, b: Any) -> Any:
        if a is b or b is MISSING or isinstance(a, Unknown):
            return a
        if a is MISSING or isinstance(b, Unknown):
            return b
        if a is None or b is None or isinstance(a, Maybe) or isinstance(b, Maybe):
            return self._optional(a, b)
        if isinstance(a, _NUMBERS) and isinstance(b, _NUMBERS):
            return self._numbers(a, b)
        if isinstance(a, str | slice | range | set | types.MethodType) and a == b:
            return a
        if type(a) is type(b) and isinstance(a, tuple | list) and len(a) == len(b):
            items = self.items(list(self._of(0, a)), list(self._of(1, b)))
            if items is None:
                return a
            return self.memory.born(getattr(type(a), "_make", type(a))(items))
        if type(a) is type(b) and not (callable(a) or isinstance(a, tuple | list | set | str)):
            return self._objects(a, b)
        return Unknown(f"a {type(a).__name__} that depends on the readings")

    def items(self, a: Any, b: Any) -> Any:
        """Join two `contents`. Return None if those of the first side will do."""
        if isinstance(a, dict):
            named = {key: self.values(a.get(key, MISSING), b.get(key, MISSING)) for key in a | b}
            return None if all(x is a.get(key, MISSING) for key, x in named.items()) else named
        if isinstance(a, set) or len(a) != len(b):
            if isinstance(a, set) and a == b:
                return None
            raise UntraceableError(f"a {type(a).__name__} whose length depends on the readings")
        listed = [self.values(x, y) for x, y in zip(a, b, strict=True)]
        return None if all(x is y for x, y in zip(listed, a, strict=True)) else listed

    def _of(self, side: int, thing: Any) -> Any:
        return thing if isinstance(thing, tuple) else self.sides[side].contents(thing)

    def _optional(self, a: Any, b: Any) -> Any:
        flags = [x.present if isinstance(x, Maybe) else x is not None for x in (a, b)]
        present = self.values(*flags)
        value = self.values(*(MISSING if x is None else sure(x) for x in (a, b)))
        is_same = isinstance(a, Maybe) and a.present is present and a.value is value
        return a if is_same else Maybe(present, value)

    def _numbers(self, a: Any, b: Any) -> Any:
        if np.shape(a) != np.shape(b):
            return Unknown("an array whose shape depends on the readings")
        known = not (self.memory.is_traced(a) or self.memory.is_traced(b))
        if known and np.array_equal(a, b, equal_nan=True):
            return a
        variable = self.memory.like(np.zeros_like(a, np.result_type(np.asarray(a), np.asarray(b))))
        for copies, value in zip(self.copies, (a, b), strict=True):
            copies.append((variable, value))
        return variable

    def _objects(self, a: Any, b: Any) -> Any:
        if (key := (id(a), id(b))) not in self._joined:
            twin = self._joined[key] = self._twin(a)
            if (items := self.items(self._of(0, a), self._of(1, b))) is None:
                self._joined[key] = a
            else:
                fill(twin, items)
        return self._joined[key]

    def _twin(self, thing: Any) -> Any:
        return self.memory.born({} if isinstance(thing, dict) else object.__new__(type(thing)))


class _Carry(_Join):
    """Joins the values before a loop with those after a round, reusing the loop's own variables."""

    def __init__(self, memory: Memory, last: _Side, own: dict[int, Any]) -> None:
        super().__init__(memory, _Side(memory.scope, {}), last)
        self._own, self.replaced = own, set[int]()

    def _optional(self, a: Any, b: Any) -> Any:
        if a is None and isinstance(sure(b), _NUMBERS):
            a = Maybe(False, np.zeros_like(sure(b)))
        elif a is None:
            return Unknown("an object that is made after the first sample")
        return super()._optional(a, b)

    def _numbers(self, a: Any, b: Any) -> Any:
        if (
            id(a) in self._own
            and np.shape(b) == a.shape
            and np.can_cast(np.asarray(b).dtype, a.dtype)
        ):
            self.copies[1].append((a, b))
            return a
        joined = super()._numbers(a, b)
        if joined is not a and self.memory.is_traced(joined):
            self._own[id(joined)], self.memory.buffer(joined).carried = joined, True
        return joined

    def _twin(self, thing: Any) -> Any:
        self.replaced.add(id(thing))
        twin = super()._twin(thing)
        self._own[id(twin)] = twin
        return twin


class Flow:
    """Runs code on both sides of a branch, or as the body of a loop."""

    def __init__(self, memory: Memory) -> None:
        self._memory = memory

    def touch(self, thing: Any) -> None:
        """Call this before changing a list, a dictionary or an object."""
        scope = self._memory.scope
        if id(thing) not in scope.before and self._memory.owner(thing) is not scope:
            scope.before[id(thing)] = thing, contents(thing)

    def branch(
        self,
        condition: Any,
        then: Callable[[], Any],
        otherwise: Callable[[], Any],
        reconcile: Callable[[Any, Any, Any], None] = lambda thing, a, b: None,
    ) -> Any:
        """Return what either gives. `reconcile` may edit their contents of each changed object."""
        memory = self._memory
        if not memory.is_traced(condition):
            return then() if condition else otherwise()
        test = memory.read(condition, ())
        first, second = sides = self._run(then), self._run(otherwise)
        if first.raised and second.raised:
            raise RaisedError
        live = [side for side in sides if not side.raised]
        join, changes = _Join(memory, live[0], live[-1]), []
        result = join.values(live[0].result, live[-1].result)
        for thing, _ in (live[0].after | live[-1].after).values():
            a, b = live[0].contents(thing), live[-1].contents(thing)
            reconcile(thing, a, b)
            changes.append((thing, join.items(a, b) or a))
        self._commit(changes)
        blocks = [self._finish(*pair) for pair in zip(sides, join.copies, strict=True)]
        memory.emit(Branch(test, *blocks))
        return result

    def repeat(self, body: Callable[[], Any]) -> Block:
        """Return a block that does what `body` does, however often it has run before.

        Whatever a round changes becomes a variable, and the round is then traced again.
        """
        memory, own = self._memory, dict[int, Any]()
        for _ in range(_MOST_ATTEMPTS):
            side = self._run(body)
            if side.raised:
                raise RaisedError
            join, changes, additions = _Carry(memory, side, own), [], []
            # One of the loop's own objects that another replaces is out of use after the round.
            rank = {key: place for place, key in enumerate(own)}
            for key, (thing, after) in sorted(side.after.items(), key=lambda x: rank.get(x[0], -1)):
                if key in own and key in join.replaced:
                    continue
                before = contents(thing)
                if isinstance(after, dict):
                    additions.append((thing, after | before))
                    after = {name: after[name] for name in after if name in before}
                if items := join.items(before, after):
                    changes.append((thing, items))
            if not (changes or side.scope.stale):
                self._commit(additions)
                return self._finish(side, join.copies[1], at_once=True)
            self._commit(changes)
            for variable, value in join.copies[0]:
                memory.write(variable, memory.read(value, variable.shape))
        raise UntraceableError("a loop whose variables keep changing their form")

    def aside(self, action: Callable[[], Any]) -> Block:
        """Return what `action` adds to the program, and undo all that it does to objects."""
        side = self._run(action)
        if side.raised:
            raise RaisedError
        return side.scope.blocks[0]

    def _run(self, action: Callable[[], Any]) -> _Side:
        memory = self._memory
        outer = memory.scope
        side = _Side(Scope(outer), {})
        memory.scope = side.scope
        try:
            side.result = action()
        except RaisedError:
            side.raised = True
        finally:
            memory.scope, side.scope.is_open = outer, False
            for key, (thing, before) in side.scope.before.items():
                side.after[key] = thing, contents(thing)
                fill(thing, before)
            side.scope.before = {}
        return side

    def _commit(self, changes: list[tuple[Any, Any]]) -> None:
        for thing, items in changes:
            self.touch(thing)
            fill(thing, items)

    def _finish(
        self, side: _Side, copies: list[tuple[Tensor, Any]], at_once: bool = False
    ) -> Block:
        """Return a side's statements with its copies, which may have to read before any writes."""
        memory, outer = self._memory, self._memory.scope
        if side.raised:
            return [*side.scope.blocks[0], Fail()]
        memory.scope = side.scope
        targets = {memory.buffer(variable) for variable, _ in copies if at_once}
        copies = [
            (variable, memory.copy(x) if memory.is_traced(x) and memory.buffer(x) in targets else x)
            for variable, x in copies
        ]
        for variable, value in copies:
            memory.write(variable, memory.read(value, variable.shape))
        memory.scope = outer
        return side.scope.blocks.pop()

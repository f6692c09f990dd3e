"""Listing what a function can reach, to tell whether a translation made elsewhere fits it."""

import enum
import functools
import hashlib
import types
from collections.abc import Callable, Collection, Iterable
from numbers import Number
from typing import Any

import numpy as np

from cosim.tracing.memory import root_of
from cosim.tracing.merging import contents

_PLAIN = (str, Number, np.generic, enum.Enum, slice, range, type, np.ufunc, types.NoneType)

Attributes = Callable[[Any], Collection[str]]
"""Names the attributes of an object that matter."""


class Place:
    """Where a value is kept."""

    __slots__ = ("first", "key", "parent", "value")

    def __init__(self, value: Any, parent: "Place | None", key: Any) -> None:
        self.value, self.parent, self.key = value, parent, key
        self.first: int | None = None
        """The number of an earlier place that has the same object."""

    def put(self, value: Any) -> None:
        assert self.parent
        self.value, holder = value, self.parent.value
        if isinstance(holder, tuple):
            items = (*holder[: self.key], value, *holder[self.key + 1 :])
            self.parent.put(getattr(type(holder), "_make", tuple)(items))
        elif isinstance(holder, dict | list):
            holder[self.key] = value
        else:
            object.__setattr__(holder, self.key, value)

    def __str__(self) -> str:
        return f"{self.parent}.{self.key}" if self.parent else "step"


def type_name(thing: Any) -> str:
    return f"{type(thing).__module__}.{type(thing).__qualname__}"


def survey(root: Any, attributes: Attributes) -> list[Place]:
    """Return every place that can be reached from `root`, in an order that no number changes."""
    places, seen = [Place(root, None, None)], dict[int, int]()
    for number, place in enumerate(places):  # which grows meanwhile
        thing = place.value
        if isinstance(thing, (np.ndarray, *_PLAIN)):
            continue
        if isinstance(thing, tuple) or seen.setdefault(id(thing), number) == number:
            places += [Place(value, place, key) for key, value in _parts(thing, attributes)]
        else:
            place.first = seen[id(thing)]
    return places


def _parts(thing: Any, attributes: Attributes) -> Iterable[tuple[Any, Any]]:
    if isinstance(thing, dict):
        return [(key, thing[key]) for key in sorted(thing, key=str)]
    if isinstance(thing, list | tuple):
        return enumerate(thing)
    if isinstance(thing, types.FunctionType):
        cells = [cell.cell_contents for cell in thing.__closure__ or ()]
        return enumerate([*cells, *(thing.__defaults__ or ())])
    if isinstance(thing, types.MethodType):
        return enumerate([thing.__func__, thing.__self__])
    if isinstance(thing, functools.partial):
        return enumerate([thing.func, thing.args, thing.keywords])
    own = contents(thing) if (names := attributes(thing)) else {}
    return [(name, own[name]) for name in names if name in own]


def outline(places: list[Place], data: Collection[int], variables: Collection[int]) -> list[Any]:
    """Return all that a translation takes for granted of each place.

    That is only the layout of the arrays in `data`, and nothing of the `variables`.
    """
    roots, found = dict[int, int](), list[Any]()
    for number, place in enumerate(places):
        thing, what = place.value, object()
        if number in variables:
            what = None
        elif isinstance(thing, np.ndarray) and number in data:
            root = root_of(thing)
            offset = 0 if root is thing else thing.ctypes.data - root.ctypes.data
            shared = roots.setdefault(id(root), number), root.nbytes, offset
            what = thing.dtype.str, thing.shape, thing.strides, shared
        elif isinstance(thing, np.ndarray):
            values = hashlib.sha256(thing.tobytes()).digest()
            what = thing.dtype.str, thing.shape, thing.strides if thing.size else (), values
        elif isinstance(thing, _PLAIN):
            what = repr(thing)
        elif isinstance(thing, set | frozenset):
            what = sorted(map(repr, thing))
        elif isinstance(thing, types.FunctionType):
            what = thing.__module__, thing.__qualname__, thing.__code__.co_firstlineno
        else:
            what = (
                type_name(thing),
                place.first,
                isinstance(thing, dict | list | tuple) and len(thing),
            )
        found.append((place.key, what))
    return found

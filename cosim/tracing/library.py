"""Calls of functions that have no Python source to trace: NumPy's, and the built-in ones."""

import builtins
import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from cosim.tracing.arrays import Arrays, Selection
from cosim.tracing.memory import Memory, Tensor, root_of
from cosim.tracing.merging import Flow, Maybe, Unknown, needed, sure
from cosim.tracing.program import UntraceableError

_REDUCTIONS = {
    np.sum: np.add,
    np.prod: np.multiply,
    np.max: np.maximum,
    np.min: np.minimum,
    np.any: np.logical_or,
    np.all: np.logical_and,
}
_REARRANGING = (
    *(np.reshape, np.ravel, np.transpose, np.swapaxes, np.moveaxis, np.squeeze, np.expand_dims),
    *(np.broadcast_to, np.diagonal, np.repeat, np.tile, np.flip, np.atleast_1d),
)
_ITERATING = (zip, enumerate, reversed, list, tuple, iter)
# These look at no value of an array, so they are simply called.
_BLIND = (
    *(*_ITERATING, len, isinstance, callable, type, id, dict, slice),
    *(np.shape, np.ndim, np.size, np.zeros_like, np.ones_like, np.empty_like, np.broadcast_arrays),
    *(np.split, functools.partial, dict.fromkeys, next),
)
_CHANGING = {"append", "extend", "insert", "pop", "remove", "clear", "update", "setdefault", "add"}
_CHANGING |= {"sort", "reverse", "discard", "popitem"}


_copy_by_rows = functools.partial(np.copy, order="C")  # what the method does, unlike the function


def _leaves(value: Any) -> list[Any]:
    if isinstance(value, list | tuple):
        return [leaf for item in value if not isinstance(item, str) for leaf in _leaves(item)]
    return _leaves(list(value.values())) if type(value) is dict else [value]


class Library:
    """Computes what is known, and leaves the rest to `Arrays`."""

    def __init__(self, memory: Memory, flow: Flow, arrays: Arrays) -> None:
        self._memory, self._flow = memory, flow
        self.arrays = arrays
        self._traced: dict[Any, Callable[..., Any]] = {
            np.where: arrays.where,
            np.array: arrays.array,
            np.copy: arrays.array,
            _copy_by_rows: functools.partial(arrays.array, order="C"),
            np.astype: arrays.array,
            np.asarray: arrays.asarray,
            np.ascontiguousarray: arrays.contiguous,
            np.concatenate: arrays.concatenate,
            np.sort: arrays.sort,
            np.argwhere: lambda mask: Selection(arrays.array(mask, bool), flat=False),
            np.flatnonzero: lambda mask: Selection(arrays.array(mask, bool).ravel(), flat=True),
            np.full_like: lambda like, value, dtype=None: arrays.array(
                np.broadcast_to(value, like.shape), dtype or like.dtype
            ),
            abs: functools.partial(arrays.elementwise, np.abs),
        }
        for kind in (bool, int, float):
            self._traced[kind] = functools.partial(
                lambda k, x: arrays.array(x, k).reshape(()), kind
            )
        for name in ("sqrt", "exp", "log", "sin", "cos", "tanh", "isfinite", "isnan"):
            self._traced[getattr(math, name)] = functools.partial(
                arrays.elementwise, getattr(np, name)
            )
        for function in _REARRANGING:
            self._traced[function] = functools.partial(arrays.rearranged, function)
        for reduction, ufunc in _REDUCTIONS.items():
            self._traced[reduction] = functools.partial(
                lambda f, x, axis=None, **more: arrays.reduce(f, x, axis, **more), ufunc
            )

    def depends(self, *values: Any) -> bool:
        """Tell whether any value, or an item of one, is not known yet."""
        is_traced = self._memory.is_traced
        return any(is_traced(x) or isinstance(x, Maybe | Unknown) for x in _leaves(values))

    def as_function(self, method: Any, args: list[Any]) -> tuple[Any, list[Any]]:
        """Return NumPy's function for a method of an array, with its arguments."""
        array, name = method.__self__, method.__name__
        if name == "reshape" and len(args) > 1:
            args = [tuple(args)]
        if name == "copy":
            return _copy_by_rows, [array]
        return getattr(np, {"flatten": "ravel"}.get(name, name), method), [array, *args]

    def call(self, function: Any, args: list[Any], keywords: dict[str, Any]) -> Any:
        owner, name = getattr(function, "__self__", None), getattr(function, "__name__", "")
        if isinstance(owner, dict | list | set):
            if name in _CHANGING:
                self._flow.touch(owner)
            return (
                self._memory.born(function(*args))
                if name == "copy"
                else function(*args, **keywords)
            )
        args, keywords = list(map(sure, args)), {key: sure(x) for key, x in keywords.items()}
        if any(function is x for x in _ITERATING):
            args = [self.items(x) if self._memory.is_traced(x) else x for x in args]
        leaves = _leaves([args, keywords])
        blind = any(function is x for x in _BLIND) or function == dict.fromkeys
        for leaf in args if blind else leaves:
            if isinstance(leaf, Unknown):
                return Unknown(leaf.what)
        if isinstance(owner, np.ufunc) and name == "at":
            return self.arrays.put(args[0], args[1], args[2], owner)
        if function is np.copyto:
            chosen = self.arrays.where(keywords.get("where", True), args[1], args[0])
            return self.arrays.put(args[0], ..., chosen)
        out = keywords.get("out")
        if blind or not (
            self.depends(leaves) or (out is not None and not self._memory.may_write(out))
        ):
            return self.noted(function(*args, **keywords), [owner, *leaves])
        if isinstance(function, np.ufunc):
            return self.arrays.elementwise(function, *args, **keywords)
        if isinstance(owner, np.ufunc) and name == "reduce":
            return self.arrays.reduce(owner, *args, **keywords)
        if function not in self._traced:
            home = (
                ""
                if hasattr(builtins, name)
                else f"{getattr(function, '__module__', None) or 'numpy'}."
            )
            raise UntraceableError(f"{home}{name} of values that depend on the readings")
        return self._traced[function](*args, **keywords)

    def noted(self, result: Any, given: list[Any]) -> Any:
        """Note the birth of a result, unless it is one of the `given` or a view of one."""
        if isinstance(result, np.ndarray):
            root = root_of(result)
            if not any(isinstance(x, np.ndarray) and root_of(x) is root for x in given):
                self._memory.born(result)
        elif isinstance(result, dict | list | set) and not any(result is x for x in given):
            self._memory.born(result)
        return result

    def operate(self, names: tuple[str, str], *operands: Any) -> Any:
        """Apply an operator, which is given by its names in `operator` and in NumPy."""
        operands = tuple(map(sure, operands))
        for operand in operands:
            if isinstance(operand, Unknown):
                return Unknown(operand.what)
        if any(map(self._memory.is_traced, operands)):
            return self.arrays.elementwise(getattr(np, names[1]), *operands)
        return self.noted(getattr(operator, names[0])(*operands), list(operands))

    def item(self, container: Any, key: Any) -> Any:
        """Return `container[key]`."""
        container, key = sure(container), sure(key)
        if isinstance(container, Selection) and container.flat and key in (0, -1):
            order = np.arange(container.mask.size)
            ends = self.arrays.where(container.mask, order, order[-1 - key])
            return self.arrays.reduce(np.maximum if key else np.minimum, ends)
        for value in (container, *_leaves(key)):
            if isinstance(value, Unknown):
                return Unknown(value.what)
        if isinstance(container, np.ndarray) and self.depends(container, key):
            return self.arrays.get(container, key)
        if self.depends(key):
            raise UntraceableError(
                f"an index into a {type(container).__name__} that depends on the readings"
            )
        found = container[key]
        is_new = isinstance(container, np.ndarray) or isinstance(key, slice)
        return self.noted(found, [container]) if is_new else found

    def set_item(self, container: Any, key: Any, value: Any) -> None:
        container, key = sure(container), sure(key)
        if isinstance(container, np.ndarray):
            self.arrays.put(container, needed(key), needed(value))
        elif self.depends(key) or isinstance(container, Unknown):
            raise UntraceableError("an entry whose place depends on the readings")
        else:
            self._flow.touch(container)
            container[key] = value

    def truth(self, value: Any) -> bool | Tensor:
        if isinstance(value, Maybe):
            return self.operate(("and_", "logical_and"), value.present, self.truth(value.value))  # type: ignore[no-any-return]
        if self._memory.is_traced(value):
            return self.arrays.array(value, bool).reshape(())
        return bool(needed(value))

    def items(self, value: Any) -> list[Any]:
        """Return what iterating over a value gives."""
        if isinstance(value := needed(value), np.ndarray):
            return [self.item(value, index) for index in range(len(value))]
        return list(value)

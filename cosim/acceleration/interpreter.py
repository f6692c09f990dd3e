"""Tracing live objects, where whatever has no translation only makes its own branch fail."""

import functools
import types
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from controllers import linalg, streams
from cosim.acceleration.exact import ExactArrays
from cosim.acceleration.plan import Boundary
from cosim.acceleration.survey import type_name
from cosim.errors import describe
from cosim.tracing.interpreter import Interpreter, is_library
from cosim.tracing.memory import Memory
from cosim.tracing.merging import MISSING, Flow, RaisedError, Unknown, needed, sure
from cosim.tracing.program import UntraceableError

_TRACER = "cosim.tracing."
# The tracer's own forms of these round in another way, or it has none.
_DELEGATED = (
    *(streams.uniform, round, np.round, np.cumsum, np.sort, np.add.reduceat),
    *(np.linalg.solve, np.linalg.inv, np.linalg.pinv),
)


def _is_delegated(function: Any, arguments: tuple[Any, ...]) -> bool:
    if function is linalg.solve:
        return bool(sure(arguments[0]).shape[-1] > 1)  # else it only divides
    return any(function == x for x in _DELEGATED)


@functools.cache
def _has_protocols(cls: type) -> bool:
    """Python itself would call these methods, and what they read would go unnoticed."""
    methods = [
        getattr(cls, f"__{x}__", None) for x in ("len", "iter", "getitem", "contains", "call")
    ]
    homes = [x.__module__ for x in methods if isinstance(x, types.FunctionType)]
    return any(not (is_library(home) or home.startswith(_TRACER)) for home in homes)


class _YieldingFlow(Flow):
    """A side of a branch that cannot be traced becomes a failure, and nothing else."""

    def __init__(self, memory: Memory) -> None:
        super().__init__(memory)
        self.used: list[tuple[str, str]] = []
        """The class and the name of each attribute that the program depends on."""
        self.obstacle: Exception | None = None
        """What last made a side fail."""

    def branch(
        self, condition: Any, then: Callable[[], Any], otherwise: Callable[[], Any], *rest: Any
    ) -> Any:
        if self._memory.is_traced(condition):
            then, otherwise = (functools.partial(self._try, side) for side in (then, otherwise))
        return super().branch(condition, then, otherwise, *rest)

    def _try(self, side: Callable[[], Any]) -> Any:
        mark = len(self.used)
        try:
            return side()
        except Exception as error:  # also a form of a NumPy call that the tracer lacks
            self.obstacle = self.obstacle if isinstance(error, RaisedError) else error
            del self.used[mark:], self._memory.scope.blocks[0][:]
            raise RaisedError from None


class LiveInterpreter(Interpreter):
    """Follows only the modules inside a boundary, and notes which attributes it uses."""

    flow_type, arrays_type, skips_checks = _YieldingFlow, ExactArrays, False
    flow: _YieldingFlow

    def __init__(self, boundary: Boundary) -> None:
        super().__init__()
        assert isinstance(self.library.arrays, ExactArrays)
        self.arrays, self._boundary = self.library.arrays, boundary

    def attributes(self) -> dict[str, set[str]]:
        """Return, by class, the attributes that the program depends on."""
        found = defaultdict[str, set[str]](set)
        for cls, name in self.flow.used:
            found[cls].add(name)
        return found

    def reason(self, error: Exception) -> str:
        """Say why an error has ended the whole trace."""
        error = self.flow.obstacle or error if isinstance(error, RaisedError) else error
        return str(error) if isinstance(error, UntraceableError) else describe(error)

    def evaluated(self, value: Any) -> Any:
        if _has_protocols(type(sure(value))):  # type: ignore[arg-type]
            raise UntraceableError(f"the special methods of {type_name(sure(value))}")
        return needed(value) if isinstance(value, Unknown) else value

    def call(self, function: Any, /, *given: Any, **keywords: Any) -> Any:
        function = sure(function)
        owner = getattr(function, "__self__", None)
        if (methods := self._boundary.outside.get(type(owner))) is not None:
            if function.__name__ not in methods:
                raise UntraceableError(function.__qualname__)
            likes = list(map(np.zeros, methods[function.__name__](owner)))
            results = self.arrays.call_back(
                function.__name__, [owner, *map(needed, given)], {}, likes
            )
            return tuple(results) if len(results) > 1 else next(iter(results), None)
        if _is_delegated(function, given) and self.library.depends(given, keywords):
            return self.arrays.delegated(function, *map(needed, given), **keywords)
        return super().call(function, *given, **keywords)

    def _has_source(self, function: types.FunctionType, given_traced: bool) -> bool:
        if found := super()._has_source(function, given_traced):
            self._admit(function.__globals__["__name__"], function.__qualname__)
        return found

    def _is_ours(self, cls: type) -> bool:
        if found := super()._is_ours(cls):
            self._admit(cls.__module__, cls.__qualname__)
        return found

    def _admit(self, module: str, name: str) -> None:
        if not module.startswith((*self._boundary.modules, _TRACER)):
            raise UntraceableError(f"{module}.{name}")

    def attribute(self, thing: Any, name: str, default: Any = MISSING) -> Any:
        thing = sure(thing)
        member = getattr(type(thing), name, None)
        if type(thing) in self._boundary.outside:
            if not isinstance(member, types.FunctionType):
                raise UntraceableError(f"{type_name(thing)}.{name}")
        elif isinstance(member, functools.cached_property) and name not in vars(thing):
            raise UntraceableError(f"{type_name(thing)}.{name}, which is worked out on first use")
        elif not isinstance(thing, types.ModuleType | np.ndarray):
            self.flow.used.append((type_name(thing), name))
        return super().attribute(thing, name, default)

    def set_attribute(self, thing: Any, name: str, value: Any) -> None:
        if type(thing := sure(thing)) in self._boundary.outside:
            self.arrays.call_back(setattr, [thing, name, needed(value)], {}, [])
        else:
            self.flow.used.append((type_name(thing), name))
            super().set_attribute(thing, name, value)

"""Calling functions and making objects, with their Python source run by `Frame`."""

import dataclasses
import enum
import functools
import inspect
import sys
import types
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from cosim.tracing.arrays import Arrays
from cosim.tracing.composites import COMPOSITES
from cosim.tracing.frame import Closure, Frame, Span
from cosim.tracing.library import Library
from cosim.tracing.memory import Memory
from cosim.tracing.merging import MISSING, Flow, Unknown, sure
from cosim.tracing.program import UntraceableError
from cosim.tracing.source import definition

_LIBRARIES = {"numpy", "scipy", "pydantic", "casadi", *sys.stdlib_module_names}


def is_library(module: str) -> bool:
    """Tell whether a module's source is never traced."""
    return module.partition(".")[0] in _LIBRARIES


class Interpreter:
    """Traces calls into its `memory`.

    Args:
        is_plain: whether a module's functions can simply be called, unless they are given a traced
            array, since they reach none otherwise.
        stand_ins: what to call in place of certain functions and classes.
    """

    flow_type: type[Flow] = Flow
    arrays_type: type[Arrays] = Arrays
    skips_checks = True
    """Whether to leave out an `if` that only raises, where its test has no translation."""

    def __init__(
        self,
        is_plain: Callable[[str], bool] = lambda module: False,
        stand_ins: Mapping[Any, Any] = types.MappingProxyType({}),
    ) -> None:
        self.memory = Memory()
        self.flow = self.flow_type(self.memory)
        self.library = Library(self.memory, self.flow, self.arrays_type(self.memory))
        self._is_plain, self._stand_ins = is_plain, stand_ins
        self.place = ""
        """The file and line last reached, outside the tracer's own stand-ins."""
        self._own: dict[Any, Callable[..., Any]] = {
            getattr: self.attribute,
            hasattr: lambda thing, name: self.attribute(thing, name, self) is not self,
            setattr: self.set_attribute,
            object.__setattr__: self.set_attribute,
            dataclasses.replace: self._replace,
            map: lambda f, *lists: [
                self.call(f, *x) for x in zip(*map(self.library.items, lists), strict=False)
            ],
            sum: lambda items, start=0: functools.reduce(
                functools.partial(self.library.operate, ("add", "add")),
                self.library.items(items),
                start,
            ),
            range: lambda *ends: Span(*ends) if self.library.depends(ends) else range(*ends),
        }

    def call(self, function: Any, /, *given: Any, **keywords: Any) -> Any:
        function, args, library = sure(function), list(given), self.library
        if isinstance(function, Unknown):
            return function
        if isinstance(function, functools.partial):
            return self.call(function.func, *function.args, *args, **function.keywords | keywords)
        if isinstance(function, types.MethodType):
            if isinstance(function.__self__, Memory | Interpreter | type(library.arrays)):
                return function(*args, **keywords)
            return self.call(function.__func__, function.__self__, *args, **keywords)
        if isinstance(function, Closure):
            return function(*args, **keywords)
        if isinstance(array := getattr(function, "__self__", None), np.ndarray):
            if function.__name__ == "fill":
                return library.set_item(array, ..., *args)
            if function.__name__ in ("item", "tolist") and library.depends(array):
                is_one = function.__name__ == "item" or not array.ndim
                listed = Unknown("a list of values that depend on the readings")
                return self.memory.copy(array).reshape(()) if is_one else listed
            if library.depends(array, args, keywords):
                function, args = library.as_function(function, args)
        function = self._stand_ins.get(function, function)
        if function in self._own:
            return self._own[function](*args, **keywords)
        if function in COMPOSITES and library.depends(args, keywords):
            function, args = COMPOSITES[function], list(map(sure, args))
            for arg in args:
                if isinstance(arg, Unknown):
                    return Unknown(arg.what)
        if isinstance(function, type) and self._is_ours(function):
            return self._make(function, args, keywords)
        if isinstance(function, types.FunctionType):
            if function.__code__.co_qualname.startswith("errstate."):
                function = inspect.unwrap(function)
            if self._has_source(function, library.depends(args, keywords)):
                return self._closure(function)(*args, **keywords)
        return library.call(function, args, keywords)

    def _has_source(self, function: types.FunctionType, given_traced: bool) -> bool:
        module = function.__globals__.get("__name__", "")
        if is_library(module):
            return False
        return given_traced or function.__name__ == "<lambda>" or not self._is_plain(module)

    def _is_ours(self, cls: type) -> bool:
        if issubclass(cls, tuple | enum.Enum | BaseException):
            return False
        return not (is_library(cls.__module__) or self._is_plain(cls.__module__))

    def _closure(self, function: types.FunctionType) -> Closure:
        code = function.__code__
        outer = Frame(self, None, function.__globals__, code.co_filename)
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            outer.variables[name] = cell.cell_contents
        defaults = list(function.__defaults__ or ()), function.__kwdefaults__ or {}
        return Closure(definition(code, code.co_filename), outer, code.co_qualname, *defaults)

    def _make(self, cls: Any, args: list[Any], keywords: dict[str, Any]) -> Any:
        made = self.memory.born(object.__new__(cls))
        if not dataclasses.is_dataclass(cls):
            if cls.__init__ is not object.__init__:
                self.call(cls.__init__, made, *args, **keywords)
            return made
        given = inspect.signature(type(made)).bind(*args, **keywords).arguments
        for field in dataclasses.fields(cls):
            value = given.get(field.name, field.default)
            if value is dataclasses.MISSING and callable(field.default_factory):
                value = self.call(field.default_factory)
            object.__setattr__(made, field.name, value)
        if hasattr(cls, "__post_init__"):
            self.call(made.__post_init__)
        return made

    def _replace(self, thing: Any, /, **changes: Any) -> Any:
        fields = {x.name: self.attribute(thing, x.name) for x in dataclasses.fields(sure(thing))}
        return self.call(type(sure(thing)), **fields | changes)

    def evaluated(self, value: Any) -> Any:
        """See the value of each expression."""
        return value

    def attribute(self, thing: Any, name: str, default: Any = MISSING) -> Any:
        if isinstance(thing := sure(thing), Unknown):
            return Unknown(thing.what)
        owner = thing.__self__ if isinstance(thing, super) else thing  # type: ignore[attr-defined]
        classes = type(owner).__mro__
        if isinstance(thing, super):
            classes = classes[classes.index(thing.__thisclass__) + 1 :]  # type: ignore[attr-defined]
        member = next((vars(cls)[name] for cls in classes if name in vars(cls)), None)
        if isinstance(member, property):
            return self.call(member.fget, owner)
        if name == "flat" and self.memory.is_traced(thing):
            raise UntraceableError("the attribute flat")
        return getattr(thing, name) if default is MISSING else getattr(thing, name, default)

    def set_attribute(self, thing: Any, name: str, value: Any) -> None:
        if isinstance(member := getattr(type(thing := sure(thing)), name, None), property):
            self.call(member.fset, thing, value)
        else:
            self.flow.touch(thing)
            object.__setattr__(thing, name, value)

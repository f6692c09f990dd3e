"""Loading a user's own estimator or architecture."""

import functools
import importlib
import inspect
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any, TypeVar

import cloudpickle
from pydantic import PlainSerializer, PlainValidator

from cosim.errors import InputError, suggest

T = TypeVar("T")

LOADED: dict[str, type] = {}
"""The classes that this process has found."""


def _checked(value: Any) -> str | type:
    if not isinstance(value, str | type):
        raise ValueError('should be "file.py:Class" or "module:Class"')
    return value


def plugin_name(plugin: str | type) -> str:
    """Return a plug-in as a file names it."""
    return plugin if isinstance(plugin, str) else f"{plugin.__module__}:{plugin.__name__}"


def _identity(plugin: str | type) -> str:
    """A class from a notebook changes while its name stays, and a validation must not resume."""
    return plugin if isinstance(plugin, str) else cloudpickle.dumps(plugin).hex()


Plugin = Annotated[Any, PlainValidator(_checked), PlainSerializer(_identity, when_used="json")]
"""A class, or where to find one."""


def find_class(place: str, plugin: str | type, base: type[T]) -> type[T]:
    """Return the class that `plugin`, found at the key `place`, means."""
    if isinstance(found := plugin, str):
        source, _, name = found.rpartition(":")
        if not source:
            raise InputError(f'{place}.plugin: write it as "file.py:Class" or "module:Class".')
        try:
            module = _load(source)
        except Exception as error:
            raise InputError(f"{place}.plugin: cannot load {source}: {error!r}") from None
        classes: dict[str, type] = dict(inspect.getmembers(module, inspect.isclass))
        if name not in classes:
            raise InputError(f"{place}.plugin: {source} has no '{name}'; {suggest(name, classes)}")
        found = LOADED[f"{source}:{name}"] = classes[name]
    if not issubclass(found, base):
        raise InputError(
            f"{place}.plugin: make {found.__name__} a subclass of controllers.{base.__name__}."
        )
    return found


def instantiate(
    place: str, made: type[T], positional: Sequence[Any], keywords: Mapping[str, Any]
) -> T:
    """Make an object of a plug-in's class."""
    try:
        return made(*positional, **keywords)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{place}: {made.__name__} could not be made: {error}. Check `options`."
        ) from None


def _load(source: str) -> ModuleType:
    if not source.endswith(".py"):
        return importlib.import_module(source)
    # By its time too, since a notebook outlives an edit of the file.
    return _load_file(source, Path(source).stat().st_mtime_ns)


@functools.cache
def _load_file(source: str, modified: int) -> ModuleType:
    module = ModuleType(f"dfoc_plugin_{len(sys.modules)}_{Path(source).stem}")
    module.__file__, sys.modules[module.__name__] = source, module
    exec(compile(Path(source).read_bytes(), source, "exec"), vars(module))
    return module

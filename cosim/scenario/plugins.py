"""Loading a user's own estimator or architecture."""

import functools
import importlib
import importlib.util
import inspect
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from cosim.errors import InputError, suggest

T = TypeVar("T")


def instantiate(
    place: str, plugin: str, base: type[T], positional: Sequence[Any], keywords: Mapping[str, Any]
) -> T:
    """Make an object of the class that `plugin`, found at the key `place`, names."""
    source, _, name = plugin.rpartition(":")
    if not source:
        raise InputError(f'{place}.plugin: write it as "file.py:Class" or "module:Class".')
    try:
        module = _load(source)
    except Exception as error:
        raise InputError(f"{place}.plugin: cannot load {source}: {error!r}") from None
    classes: dict[str, Any] = dict(inspect.getmembers(module, inspect.isclass))
    if name not in classes:
        raise InputError(f"{place}.plugin: {source} has no '{name}'; {suggest(name, classes)}")
    if not issubclass(classes[name], base):
        raise InputError(f"{place}.plugin: make {name} a subclass of controllers.{base.__name__}.")
    try:
        made: T = classes[name](*positional, **keywords)
    except (TypeError, ValueError) as error:
        raise InputError(f"{place}: {name} could not be made: {error}. Check `options`.") from None
    return made


@functools.cache
def _load(source: str) -> ModuleType:
    if not source.endswith(".py"):
        return importlib.import_module(source)
    name = f"dfoc_plugin_{len(sys.modules)}_{Path(source).stem}"
    spec = importlib.util.spec_from_file_location(name, source)
    assert spec is not None
    assert spec.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module

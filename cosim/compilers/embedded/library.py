"""The top-level classes: the user's sources, then MODELICAPATH, then dfoc's small `Modelica`.

A file is parsed when a class in it is first used, so a fault elsewhere is no obstacle.
"""

import functools
import importlib.resources
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from cosim.compilers.embedded.evaluation.builtins import ASSERTION_LEVEL
from cosim.compilers.embedded.instances.rules import SCALAR_TYPES
from cosim.compilers.embedded.instances.variables import STATE_SELECT
from cosim.compilers.embedded.refusals import SourceLine
from cosim.compilers.embedded.search_path import installed_libraries
from cosim.compilers.embedded.syntax.classes import parse
from cosim.compilers.embedded.syntax.tree import Definition, Modification
from cosim.compilers.request import Request
from cosim.compilers.sources import Root, read_library
from cosim.errors import InputError
from cosim.paths import PLANTS

_STAND_IN = Path(__file__).parent / "stand_in"
_NOWHERE = SourceLine("Modelica", 0)
_Loader = Callable[[], Definition]


def top_level(request: Request) -> Definition:
    """Return the nameless class that holds all others."""
    stored: dict[str, _Loader] = {
        "Modelica": _standard_library,
        "ModelicaServices": lambda: _read(_STAND_IN / "ModelicaServices.mo", "ModelicaServices"),
    }
    for name, path in installed_libraries().items():
        stored[name] = functools.partial(_read, path, name)
    owners: dict[str, list[Root]] = {}
    for root in request.roots:
        for name in root.names:
            # The user's own copy of Plants takes the place of the bundled one.
            if root.path != PLANTS or name not in owners:
                owners.setdefault(name, []).append(root)
    stored |= {name: functools.partial(_only, roots, name) for name, roots in owners.items()}
    for name in SCALAR_TYPES:
        stored[name] = functools.partial(_class, name, "predefined")
    stored["StateSelect"] = lambda: _class("StateSelect", "type", STATE_SELECT)
    stored["AssertionLevel"] = lambda: _class("AssertionLevel", "type", ASSERTION_LEVEL)
    top = _class("", "package")
    top.stored = {name: functools.cache(load) for name, load in stored.items()}
    return top


def _class(name: str, kind: str, literals: tuple[str, ...] | None = None) -> Definition:
    blank = Modification(_NOWHERE)
    return Definition(name, _NOWHERE, frozenset(), blank, kind=kind, literals=literals)


def _only(roots: Sequence[Root], name: str) -> Definition:
    if len(roots) > 1:
        raise InputError(f"both {roots[0].path} and {roots[1].path} define {name}; keep one")
    return _load(roots[0].files, roots[0].main_file, name, is_top=True)


def _read(path: Path, name: str) -> Definition:
    return _only([read_library(path)], name)


def _load(files: Mapping[Path, bytes], file: Path, name: str, is_top: bool = False) -> Definition:
    """Return the class `name` in `file`. That of a package.mo includes the rest of its folder."""
    within, definitions = parse(files[file].decode(), str(file))
    if file.name == "package.mo" and definitions:
        for other in files:
            path = other.parent if other.name == "package.mo" else other
            if other.suffix == ".mo" and path.parent == file.parent:
                load = functools.partial(_load, files, other, path.name.removesuffix(".mo"))
                definitions[0].stored[path.name.removesuffix(".mo")] = functools.cache(load)
    for word in reversed(within if is_top else []):  # a file that was taken out of its package
        package = _class(word, "package")
        package.elements += definitions
        definitions = [package]
    found = [definition for definition in definitions if definition.name == name]
    if len(found) != 1:
        raise SourceLine(str(file), 1).error(f"this file must define one class named {name}")
    return found[0]


def _standard_library() -> Definition:
    """Return dfoc's own constants, functions and connectors, with the units of RTC-Tools."""
    library = _read(_STAND_IN / "Modelica.mo", "Modelica")
    packages = [library]
    for package in packages:
        package.prefixes |= {"stand-in"}
        packages += [x for x in package.elements if isinstance(x, Definition)]
    units = Path(
        str(importlib.resources.files("rtctools_standard_library")), "modelica", "Modelica"
    )
    for file in units.glob("*.mo"):
        load = functools.partial(_load, read_library(file).files, file, file.stem)
        library.stored[file.stem] = functools.cache(load)
    return library

"""Finding a function's translation and its library in the cache, or making them."""

import ctypes
import functools
import pickle
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cosim.acceleration.plan import Boundary, Plan
from cosim.compilers.cache import cached, digest
from cosim.compilers.native import (
    LIBRARY_SUFFIX,
    NoCCompilerError,
    c_compilers,
    compile_library,
    compiler_settings,
)
from cosim.errors import BuildError, DfocWarning


class Code(NamedTuple):
    plan: Plan
    library: ctypes.CDLL


class _NotCachedError(Exception):
    """And it is not to be made."""


def code_for(
    step: Callable[[int], None], boundary: Boundary, kind: str, *, makes: bool, optimises: bool
) -> Code | None:
    """Return compiled code that fits `step` as it stands, if there is any or it `makes` some."""
    found: list[Plan | str] = []

    def fits(entry: Path) -> bool:
        found.append(plan := pickle.loads(entry.read_bytes()))
        return isinstance(plan, str) or plan.places(step) is not None

    def build(folder: Path) -> Path:
        if not makes:
            raise _NotCachedError
        c_compilers()  # without one, tracing is in vain
        found.append(_translation(step, boundary))
        (folder / "plan").write_bytes(pickle.dumps(found[-1]))
        return folder / "plan"

    try:
        cached("step", ".plan", [kind, _setting()], build, fits)
        plan = found[-1]
        return None if isinstance(plan, str) else Code(plan, _library(plan, optimises))
    except (_NotCachedError, NoCCompilerError):
        return None
    except (BuildError, OSError) as error:
        message = f"the run is slower, because its sample could not be compiled: {error}"
        warnings.warn(message, DfocWarning, stacklevel=2)
        return None


def _translation(step: Callable[[int], None], boundary: Boundary) -> Plan | str:
    """Return a plan, or why there is none."""
    from cosim.acceleration.translation import translate
    from cosim.tracing.program import UntraceableError

    try:
        return translate(step, boundary)
    except UntraceableError as error:
        return str(error)


def _library(plan: Plan, optimises: bool) -> ctypes.CDLL:
    flags = [*plan.flags, "-O2" if optimises else "-Og"]

    def build(folder: Path) -> Path:
        (folder / "step.c").write_text(plan.source, "utf-8")
        return compile_library([folder / "step.c"], [], folder, flags)

    ingredients = [plan.source, *flags, *compiler_settings()]
    return ctypes.CDLL(str(cached("step", LIBRARY_SUFFIX, ingredients, build)))


@functools.cache
def _setting() -> str:
    """Return a hash of the source, and of NumPy's build and the processor's features."""
    folders = [Path(__file__).parents[2] / package for package in ("controllers", "cosim")]
    sources = [file.read_bytes() for folder in folders for file in sorted(folder.rglob("*.py"))]
    return digest([*sources, np.__version__, str(np.show_config("dicts"))])

"""Choose a compiler, and build an FMU unless the cache has it."""

import functools
import importlib.metadata
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from cosim.compilers.cache import cached, digest
from cosim.compilers.embedded import search_path
from cosim.compilers.native import compiler_settings
from cosim.compilers.openmodelica import data_files, installation, short_classes
from cosim.compilers.openmodelica import libraries as omc_libraries
from cosim.compilers.request import Request, buildable
from cosim.compilers.sources import read_roots
from cosim.errors import DfocWarning, InputError, suggest

_COMPILERS = ("auto", "openmodelica", "embedded")


@dataclass(frozen=True)
class BuiltFmu:
    """An FMU in the cache, and what made it."""

    path: Path
    compiler: str  # "openmodelica" or "embedded"
    compiler_version: str


def build_fmu(
    model: str,
    *,
    sources: Sequence[Path] = (),
    libraries: Sequence[str] = (),
    structure: Mapping[str, bool | int | float] | None = None,
    compiler: str = "auto",
    released: Sequence[str] = (),
) -> BuiltFmu:
    """Compile a Modelica model to an FMI 2.0 FMU for model exchange and co-simulation.

    Args:
        model: The full name of the class, such as "Plants.GasLift.Well".
        sources: Modelica files, package folders, or folders of either. `Plants` is always there.
        libraries: Installed libraries to load, such as "Modelica". The embedded compiler finds
            those on MODELICAPATH whether they are named or not.
        structure: Values for parameters that are fixed when compiling, such as a cell count.
        compiler: "openmodelica", "embedded", or "auto", which means $DFOC_COMPILER if that is
            set, else OpenModelica if it is installed, else the embedded compiler.
        released: Parameters that become inputs. The embedded compiler is then used.

    Raises:
        InputError: The model, a source or the compiler does not exist.
        BuildError: The model did not compile.
    """
    compiler = "embedded" if released else _choose(compiler)
    request = Request(
        model, read_roots(sources), tuple(libraries), dict(structure or {}), tuple(released)
    )
    settings: Sequence[str | bytes]
    if compiler == "openmodelica":
        if complaint := installation.too_old(omc := installation.require_omc()):
            raise InputError(f"{complaint}; upgrade it, or use --compiler embedded")
        request = replace(request, libraries=omc_libraries.named(request))
        for remark in short_classes.lost_modifiers(request):
            warnings.warn(remark, DfocWarning, stacklevel=1)
        version = installation.version(omc)
        settings = [*omc_libraries.stamps(request), *data_files.ingredients(request)]
    else:
        version = f"CasADi {importlib.metadata.version('casadi')}"
        settings = [*compiler_settings(), *search_path.library_stamps(request)]

    def build(folder: Path) -> Path:
        if compiler == "openmodelica":
            from cosim.compilers.openmodelica import fmu as openmodelica

            request.check_model()
            return openmodelica.build(request, installation.require_omc(), folder)
        from cosim.compilers.embedded import fmu as embedded

        return embedded.build(request, version, folder)

    ingredients = [compiler, version, _own_code(compiler), *settings, *request.ingredients()]
    path = cached(model, ".fmu", ingredients, build, data_files.are_current)
    return BuiltFmu(path, compiler, version)


def bundled_models() -> list[str]:
    """Return the names of the models in `Plants` that build as FMUs, without its examples."""
    (plants,) = read_roots([])
    return sorted(name for name in buildable(plants) if ".Examples." not in name)


def _choose(compiler: str) -> str:
    origin = ""
    if compiler == "auto" and os.environ.get("DFOC_COMPILER"):
        compiler, origin = os.environ["DFOC_COMPILER"], " in DFOC_COMPILER"
    if compiler not in _COMPILERS:
        raise InputError(f"unknown compiler '{compiler}'{origin}; {suggest(compiler, _COMPILERS)}")
    if compiler != "auto":
        return compiler
    omc = installation.find_omc()
    if omc and (complaint := installation.too_old(omc)):
        warnings.warn(f"{complaint}, so the embedded compiler is used.", DfocWarning, stacklevel=1)
        return "embedded"
    return "openmodelica" if omc else "embedded"


@functools.cache
def _own_code(compiler: str) -> str:
    """Hash the code that shapes this compiler's FMUs: its own, and that of the wrapper model."""
    here = Path(__file__).parent
    files = [here / "request.py", here / "outline.py", *sorted((here / compiler).rglob("*"))]
    return digest(file.read_bytes() for file in files if file.suffix in (".py", ".c", ".h", ".mo"))

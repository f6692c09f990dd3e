"""Compile C to a shared library, with whichever C compiler this machine has."""

import importlib.util
import os
import shlex
import shutil
import sys
import sysconfig
from collections.abc import Sequence
from pathlib import Path

from cosim.compilers.cache import cached
from cosim.compilers.processes import error_lines, run_tool
from cosim.errors import BuildError

LIBRARY_SUFFIX = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")

# Fused multiply-adds would make results depend on the processor and the compiler.
_FLAGS = ["-shared", "-O2", "-ffp-contract=off", "-fno-math-errno"]
_PLATFORM_FLAGS = [] if sys.platform == "win32" else ["-fPIC", "-lm"]
if sysconfig.get_platform() == "win-amd64":
    _PLATFORM_FLAGS += ["-m64"]  # so that a 32-bit MinGW fails here, and zig gets its turn

_GET_ZIG = "install the zig extra with: pip install 'dfoc[zig]'"


class NoCCompilerError(BuildError):
    """This machine has no C compiler."""


def shared_library(sources: Sequence[Path], include: Sequence[Path] = ()) -> Path:
    """Return a cached shared library of the C files `sources`, with header folders `include`.

    It is rebuilt when a source changes, or a header beside a source or in `include`.
    """
    folders = dict.fromkeys([*(source.parent for source in sources), *include])
    headers = [header for folder in folders for header in sorted(folder.glob("*.h"))]
    ingredients: list[str | bytes] = [file.read_bytes() for file in [*sources, *headers]]
    ingredients += compiler_settings()
    return cached(
        sources[0].stem,
        LIBRARY_SUFFIX,
        ingredients,
        lambda folder: compile_library(sources, include, folder),
    )


def compiler_settings() -> list[str]:
    """Return what a cache key must hold of the way that C is compiled."""
    return [os.environ.get("CC", ""), *_FLAGS]


def compile_library(
    sources: Sequence[Path], include: Sequence[Path], folder: Path, flags: Sequence[str] = ()
) -> Path:
    """Compile the C files `sources` to a shared library in `folder`, with any further `flags`."""
    library = folder / f"library{LIBRARY_SUFFIX}"
    files = [str(source.resolve()) for source in sources]
    headers = [f"-I{path.resolve()}" for path in include]
    arguments = [*_FLAGS, *flags, *headers, *files, *_PLATFORM_FLAGS, "-o", library.name]
    failures = []
    for compiler in c_compilers():
        try:
            outcome = run_tool([*compiler, *arguments], folder)
        except OSError as error:
            cause = error.strerror
        else:
            if not outcome.returncode and library.exists():
                return library
            cause = error_lines(outcome.stdout)
        failures.append(f"{shlex.join(compiler)} could not compile {sources[0].name}:\n{cause}")
    if not os.environ.get("CC") and not importlib.util.find_spec("ziglang"):
        failures.append(f"If the compiler is at fault, set CC to another, or {_GET_ZIG}")
    raise BuildError("\n".join(failures))


def c_compilers() -> list[list[str]]:
    """Return the commands to try in turn: CC alone if it is set, else the PATH's and then zig."""
    if chosen := os.environ.get("CC", "").strip():
        # CC is a path, which may hold spaces, or else a command with arguments.
        program, *arguments = [chosen] if shutil.which(chosen) else _split_command(chosen)
        if found := shutil.which(program):
            return [[str(Path(found).absolute()), *arguments]]
        raise NoCCompilerError(
            f"CC names the C compiler '{program}', which was not found; "
            f"correct CC, or unset it and {_GET_ZIG}"
        )
    found = shutil.which("cc") or shutil.which("gcc") or shutil.which("clang")
    compilers = [[found]] if found else []
    if importlib.util.find_spec("ziglang"):
        # Unless told otherwise, zig adds debug data and uses all that this one processor offers.
        compilers.append([sys.executable, "-m", "ziglang", "cc", "-s", "-mcpu=baseline"])
    if not compilers:
        raise NoCCompilerError(f"no C compiler was found; set CC to one, or {_GET_ZIG}")
    return compilers


def _split_command(command: str) -> list[str]:
    return shlex.split(command.replace("\\", "/") if sys.platform == "win32" else command)

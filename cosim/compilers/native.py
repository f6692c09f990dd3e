"""Compile C to a shared library, with whichever C compiler this machine has."""

import importlib.util
import os
import shlex
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path

from cosim.compilers.cache import cached
from cosim.compilers.processes import error_lines, run_tool
from cosim.errors import BuildError

LIBRARY_SUFFIX = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")

# Fused multiply-adds would make results depend on the processor and the compiler.
_FLAGS = ["-shared", "-O2", "-ffp-contract=off", "-fno-math-errno"]
_PLATFORM_FLAGS = [] if sys.platform == "win32" else ["-fPIC", "-lm"]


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


def compile_library(sources: Sequence[Path], include: Sequence[Path], folder: Path) -> Path:
    """Compile the C files `sources` to a shared library in `folder`, and return it."""
    library = folder / f"library{LIBRARY_SUFFIX}"
    compiler = _c_compiler()
    files = [str(source.resolve()) for source in sources]
    headers = [f"-I{path.resolve()}" for path in include]
    command = [*compiler, *_FLAGS, *headers, *files, *_PLATFORM_FLAGS, "-o", library.name]
    outcome = run_tool(command, folder)
    if outcome.returncode or not library.exists():
        raise BuildError(
            f"{shlex.join(compiler)} could not compile {sources[0].name}:\n"
            f"{error_lines(outcome.stdout)}"
        )
    return library


def _c_compiler() -> list[str]:
    remedy = "install the zig extra with: pip install 'dfoc[zig]'"
    if chosen := os.environ.get("CC", "").strip():
        # CC is a path, which may hold spaces, or else a command with arguments.
        program, *arguments = [chosen] if shutil.which(chosen) else _split_command(chosen)
        if found := shutil.which(program):
            return [str(Path(found).absolute()), *arguments]
        raise NoCCompilerError(
            f"CC names the C compiler '{program}', which was not found; "
            f"correct CC, or unset it and {remedy}"
        )
    if found := shutil.which("cc") or shutil.which("gcc") or shutil.which("clang"):
        return [found]
    if importlib.util.find_spec("ziglang"):
        # Unless told otherwise, zig adds debug data and uses all that this one processor offers.
        return [sys.executable, "-m", "ziglang", "cc", "-s", "-mcpu=baseline"]
    raise NoCCompilerError(f"no C compiler was found; set CC to one, or {remedy}")


def _split_command(command: str) -> list[str]:
    return shlex.split(command.replace("\\", "/") if sys.platform == "win32" else command)

"""Compiling exported C, and calling it."""

import os
import shutil
import subprocess

import pytest

STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-ffp-contract=off"]
SANITISERS = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]


def compile_c(folder, *arguments, compiler="cc", out="made"):
    """Compile with every warning as an error, and return the file that was made."""
    if not shutil.which(compiler):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{compiler} is not installed")
    command = [compiler, *STRICT, *map(str, arguments), "-o", out]
    command += [] if "-c" in arguments else ["-lm"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if "libclang_rt" in done.stderr and not os.environ.get("CI"):
        pytest.skip("clang's sanitiser runtime (libclang-rt-dev) is not installed")
    assert done.returncode == 0, done.stderr[:3000]
    return folder / out


def shared(folder, source):
    return compile_c(folder, "-shared", "-fPIC", source, out="made.so")

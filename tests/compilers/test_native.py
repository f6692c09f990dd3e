import ctypes
import os
import sys

import pytest

from cosim.compilers import native
from cosim.errors import BuildError

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the broken compiler is a script")


@pytest.mark.parametrize("broken", ["#!/bin/sh\necho error: no developer tools; exit 1", "junk"])
def test_zig_gets_its_turn_when_the_compiler_on_the_path_fails(tmp_path, monkeypatch, broken):
    # A stand-in for zig, which hands what follows its own three arguments to a working compiler.
    working = native.c_compilers()[0]
    if "ziglang" in working:
        pytest.skip("there is no C compiler but zig")
    (tmp_path / "ziglang.py").write_text(
        f"import os, sys; os.execv({working[0]!r}, {working!r} + sys.argv[4:])"
    )
    (tmp_path / "cc").write_text(broken)
    (tmp_path / "cc").chmod(0o755)
    source = tmp_path / "answer.c"
    source.write_text("int answer(void) { return 42; }")
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.syspath_prepend(tmp_path)
    assert ctypes.CDLL(native.compile_library([source], [], tmp_path)).answer() == 42

    monkeypatch.setenv("CC", str(tmp_path / "cc"))  # a compiler that was chosen is not replaced
    with pytest.raises(BuildError, match=r"cc could not compile answer\.c"):
        native.compile_library([source], [], tmp_path)

"""Running the `dfoc` command as a user would."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
DFOC = [sys.executable, "-P", "-c", "from cosim.cli import main; main()"]


def environment(**changes):
    return os.environ | {"PYTHONPATH": str(ROOT)} | {key: str(x) for key, x in changes.items()}


def dfoc(*arguments, cwd=None, status=0, env=None, preexec_fn=None):
    """Return the finished process, having checked its exit status and that it is no traceback."""
    done = subprocess.run(
        [*DFOC, *map(str, arguments)],
        cwd=cwd,
        env=environment(**(env or {})),
        preexec_fn=preexec_fn,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    assert "a fault in dfoc" not in done.stderr
    return done

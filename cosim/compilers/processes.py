"""Run a build tool so that neither it nor its children outlive the build."""

import contextlib
import os
import signal
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from cosim.errors import BuildError

DEADLINE = 1800.0  # s, for one tool; far above any build that is making progress


def run_tool(command: Sequence[str], folder: Path) -> subprocess.CompletedProcess[str]:
    """Run `command` in `folder`, and return its exit status with all that it printed."""
    # A tool that is killed cannot remove its temporary files, so they go where we remove them.
    temporary = dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(folder))
    with subprocess.Popen(
        command,
        cwd=folder,
        env=os.environ | temporary,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
        start_new_session=True,
    ) as process:
        try:
            output, _ = process.communicate(timeout=DEADLINE)
        except subprocess.TimeoutExpired:
            raise BuildError(f"{command[0]} did not finish within {DEADLINE:.0f} s") from None
        finally:
            if process.returncode is None:
                _kill_with_children(process.pid)
    return subprocess.CompletedProcess(command, process.returncode, output)


def error_lines(log: str) -> str:
    """Cut a C build log down to the lines that say what went wrong."""
    lines = log.strip().splitlines()
    errors = [line for line in lines if "error" in line.lower()]
    return "\n".join(errors[:10] or lines[-10:])


def _kill_with_children(leader: int) -> None:
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(leader)], capture_output=True)
    else:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(leader, signal.SIGKILL)

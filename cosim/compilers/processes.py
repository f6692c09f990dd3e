"""Run a build tool so that neither it nor its children outlive the build."""

import contextlib
import itertools
import os
import re
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from cosim.errors import BuildError

DEADLINE = 1800.0  # s, for one tool; far above any build that is making progress

_COMPLAINT = re.compile(r"\berror\b|undefined reference|cannot find|no space left", re.IGNORECASE)


def run_tool(
    command: Sequence[str],
    folder: Path,
    *,
    name: str = "",
    environment: Mapping[str, str] | None = None,
) -> subprocess.CompletedProcess[str]:
    """Run `command` in `folder`, and return its exit status with all that it printed."""
    # A tool that is killed cannot remove its temporary files, so they go where we remove them.
    temporary = dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(folder))
    with subprocess.Popen(
        command,
        cwd=folder,
        env=os.environ | temporary | dict(environment or {}),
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
            name = name or command[0]
            raise BuildError(f"{name} did not finish within {DEADLINE:.0f} s") from None
        finally:
            # A tool that crashed may have left children too, which Windows cannot trace.
            if process.returncode is None or (process.returncode and sys.platform != "win32"):
                _kill_with_children(process.pid)
    return subprocess.CompletedProcess(command, process.returncode, output)


def cores() -> int:
    """Return how many cores this process may use."""
    usable = getattr(os, "sched_getaffinity", None)
    return len(usable(0)) if usable else os.cpu_count() or 1


def error_lines(log: str) -> str:
    """Cut a C build log down to the lines that say what went wrong."""
    lines = log.strip().splitlines()
    # cmake gives the cause on the line after its heading.
    errors = [
        line
        for before, line in itertools.pairwise(["", *lines])
        if _COMPLAINT.search(line) or before.startswith("CMake Error")
    ]
    return "\n".join(errors[:10] or lines[-10:])


def _kill_with_children(leader: int) -> None:
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(leader)], capture_output=True)
    else:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(leader, signal.SIGKILL)

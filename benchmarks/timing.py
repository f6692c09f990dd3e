"""Measuring a function in this process, or a whole command with its workers."""

import contextlib
import os
import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import psutil

DFOC = Path(sys.executable).with_name("dfoc")


@contextlib.contextmanager
def one_core():
    """Keep this process, and those that it starts, on one core."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def cpu_seconds(function):
    start = time.process_time()
    function()
    return time.process_time() - start


def least_of(turns, *timings):
    """Return the least that each gives. They take turns, since a shared machine's speed drifts."""
    rounds = [[timing() for timing in timings] for _ in range(turns)]
    return list(map(min, zip(*rounds, strict=True)))


@dataclass
class Usage:
    wall: float  # s
    cpu: float  # s, of all its processes
    memory: float  # MB, the peak of the sum of their resident sets


def dfoc(*arguments, environment=None):
    """Run the dfoc command, and return what it used."""
    return usage_of([DFOC, *map(str, arguments)], environment, statuses=(0, 1))  # 1 is a verdict


def usage_of(command, environment=None, statuses=(0,)):
    """Run a command that must end with one of these statuses, and return what it used."""
    before, start, peak = _children_cpu(), time.perf_counter(), 0
    with tempfile.TemporaryFile("w+") as log:
        process = psutil.Popen(
            command, stdout=log, stderr=log, env=os.environ | (environment or {})
        )
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            with contextlib.suppress(psutil.TimeoutExpired):
                process.wait(0.2)
        wall = time.perf_counter() - start
        if process.wait() not in statuses:
            log.seek(0)
            raise subprocess.SubprocessError(log.read())
    return Usage(wall, _children_cpu() - before, peak / 1e6)


def settings(values):
    """Return --set options."""
    return [f"--set={key}={value}" for key, value in values.items()]


def _children_cpu():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime

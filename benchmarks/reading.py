"""Reading a long log, beside pandas. Each reads it in a process of its own."""

import subprocess
import sys

import numpy as np

ROWS = 1_900_000
_READERS = {
    "pandas.read_csv, told where the time is": (
        "import pandas",
        "pandas.read_csv(path, parse_dates=['timestamp'])",
    ),
    "dfoc, the time and one column": ("from cosim.tables import *", "read_table(path).column('a')"),
    "dfoc, the time and all four": (
        "from cosim.tables import *",
        "table = read_table(path); sum(table.column(name)[0] for name in table.names)",
    ),
}
_PROGRAM = """
import sys, time
{}
path, start = sys.argv[1], time.process_time()
{}
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(time.process_time() - start, int(peak.split()[1]) / 1e3)
"""


def measure(scratch):
    yield f"{ROWS:,} rows", "CPU, s", "ratio", "peak memory, MB", "ratio"
    path, base = _write_log(scratch / "log.csv"), None
    for label, code in _READERS.items():
        command = [sys.executable, "-c", _PROGRAM.format(*code), path]
        cpu, memory = map(float, subprocess.check_output(command).split())
        base = base or (cpu, memory)
        yield (
            label,
            f"{cpu:.2g}",
            f"{cpu / base[0]:.2g}",
            f"{memory:.0f}",
            f"{memory / base[1]:.2g}",
        )


def _write_log(path):
    """A timestamp and four readings every second, in 88 MB."""
    readings = np.random.default_rng(0).uniform(0, 99, (10_000, 4))
    values = ["{:.3f},{:.3f},{:.3f},{:.2f}\n".format(*row) for row in readings]
    with path.open("w") as file:
        file.write("timestamp,a,b,c,d\n")
        for first in range(0, ROWS, len(values)):
            stamps = np.datetime64("2025-01-01T00:00:00") + first + np.arange(len(values))
            file.writelines(map("{},{}".format, stamps.astype(str).tolist(), values))
    return path

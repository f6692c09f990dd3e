"""Build Modelica text, and run it in plain FMPy, so that only the compiler is under test."""

import contextlib
import re
import time

import fmpy
import numpy as np
import psutil

from cosim.compilers import build_fmu

INTERFACES = ["CoSimulation", "ModelExchange"]
TIMES = 0.35 * np.arange(9)  # s; none falls on an event


def write(folder, body, name="M"):
    """Save a model whose body begins on line 2."""
    file = folder / f"{name}.mo"
    file.write_text(f"model {name}\n{body}\nend {name};\n", encoding="utf-8")
    return file


def build(folder, body, compiler="embedded", **options):
    return build_fmu("M", sources=[write(folder, body)], compiler=compiler, **options).path


def simulate(path, interface="CoSimulation", values=None, outputs=r"(.*\.)?y(\[.*\])?", **options):
    """Return the matching variables at TIMES."""
    variables = fmpy.read_model_description(path).modelVariables
    result = fmpy.simulate_fmu(
        path,
        fmi_type=interface,
        stop_time=TIMES[-1],
        output_interval=TIMES[1],
        record_events=False,
        relative_tolerance=1e-9,
        start_values=values or {},
        output=[v.name for v in variables if re.fullmatch(outputs, v.name)],
        **options,
    )
    np.testing.assert_allclose(result["time"], TIMES)
    return result


def y_of(result, component=""):
    """Return a component's y, with a row for each time."""
    prefix = re.escape(f"{component}.y".lstrip("."))
    names = [name for name in result.dtype.names if re.fullmatch(rf"{prefix}(\[.*\])?", name)]
    return np.column_stack([result[name] for name in sorted(names)])


def tabulate(form, *parameters):
    return np.array([np.ravel(form(t, *parameters)) for t in TIMES], dtype=float)


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


def have_ended(pids):
    def is_alive(pid):
        with contextlib.suppress(psutil.NoSuchProcess):
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE

    return not any(map(is_alive, pids))

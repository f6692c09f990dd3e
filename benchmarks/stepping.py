"""Plain stepping of many instances of one FMU, beside two co-simulation masters in C++."""

import importlib.util
import itertools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.timing import cpu_seconds, one_core
from cosim.compilers import build_fmu
from cosim.fmi import Simulator, read_fmu

MODEL, OUTPUT, INPUT, POWER = "Plants.Buildings.House", "Tr", "u", 5.0
STEP, STEPS, REPEATS = 60.0, 500, 3


def measure(scratch):
    yield "instances", "master", "µs a step and instance", "ratio to dfoc"
    path = build_fmu(MODEL).path
    masters = {"dfoc": _dfoc, "ecospy": _ecos, "libcosimpy": _libcosim}
    with one_core():
        for count in (100, 1000):
            for name, master in masters.items():
                if name != "dfoc" and not importlib.util.find_spec(name):
                    yield f"{count:,}", name, "not installed", ""
                    continue
                # Each in a process of its own, so that their native libraries cannot meet.
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                    seconds, final = pool.submit(master, path, count).result()
                if name == "dfoc":
                    ours, expected = seconds, final
                np.testing.assert_allclose(final, expected, rtol=1e-9, err_msg=name)
                each = seconds / STEPS / count * 1e6
                yield f"{count:,}", name, f"{each:.2f}", f"{seconds / ours:.1f}"


def _best(take_steps):
    """Each master returns this time, and the output after one more step to show that it worked."""
    return min(cpu_seconds(take_steps) for _ in range(REPEATS))


def _dfoc(path, count):
    """Also reads the output after every step, which the others are not asked to."""
    inputs, ticks = np.full((count, 1), POWER), itertools.count()
    with Simulator(read_fmu(path), count, inputs=[INPUT], outputs=[OUTPUT]) as simulator:
        simulator.initialise({}, inputs)

        def take_steps():
            for _ in range(STEPS):
                simulator.advance(next(ticks) * STEP, STEP)
                simulator.exchange(inputs)

        seconds = _best(take_steps)
        simulator.advance(next(ticks) * STEP, STEP)
        return seconds, simulator.exchange(inputs)[-1, 0]


def _ecos(path, count):
    from ecospy.EcosParameterSet import EcosParameterSet
    from ecospy.EcosSimulation import EcosSimulation
    from ecospy.EcosSimulationStructure import EcosSimulationStructure
    from ecospy.lib import EcosLib

    EcosLib.set_log_level("off")
    with EcosSimulationStructure() as structure, EcosParameterSet() as start:
        for index in range(count):
            structure.add_model(f"house{index}", str(path))
            start.add_real(f"house{index}::{INPUT}", POWER)
        structure.add_parameter_set("start", start)
        with EcosSimulation(structure=structure, step_size=STEP) as simulation:
            simulation.init(parameter_set="start")
            seconds = _best(lambda: simulation.step(STEPS))
            simulation.step(1)
            return seconds, simulation.get_real(f"house{count - 1}::{OUTPUT}")


def _libcosim(path, count):
    from libcosimpy.CosimExecution import CosimExecution
    from libcosimpy.CosimLogging import CosimLogLevel, log_output_level
    from libcosimpy.CosimObserver import CosimObserver
    from libcosimpy.CosimSlave import CosimLocalSlave

    log_output_level(CosimLogLevel.FATAL)
    variables = read_fmu(path).variables
    execution = CosimExecution.from_step_size(round(STEP * 1e9))
    slaves = [CosimLocalSlave(str(path), f"house{index}") for index in range(count)]
    for slave in slaves:
        index = execution.add_local_slave(slave)
        execution.real_initial_value(index, variables[INPUT].reference, POWER)
    # An observer reads every variable at every step, so it joins only for one more.
    seconds = _best(lambda: execution.step(STEPS))
    observer = CosimObserver.create_last_value()
    execution.add_observer(observer)
    execution.step(1)
    return seconds, observer.last_real_values(index, [variables[OUTPUT].reference])[0]

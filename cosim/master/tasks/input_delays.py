"""The time that a command takes to reach the estimator's model."""

import numpy as np

from controllers.interface import Array
from cosim.master.assembly.filter_wiring import input_feeds
from cosim.master.runtime.system import System

_TEST_STEP = 0.01  # of an input's range
_SETTLED = 1e-5  # change of a reading in a sample, as a share of its response so far
_LONGEST_TEST = 2000  # samples after the dead time


def input_delays(system: System) -> Array:
    """Return (units, inputs): how many seconds after a command the estimators' models get it."""
    scenario, groups = system.image.assembly.scenario, system.estimation.groups
    stated = system.estimation.join(
        [
            block.group.stack([scenario], lambda e: [port.delay for port in e.inputs.values()])
            for block in system.plant.units
        ]
    )[0]
    inputs, sensed = system.inputs, set()
    for group in (estimator.block.group for estimator in groups):
        entry = group.entry(scenario)
        assert group.filter
        feeds = input_feeds(entry.estimator, entry, group.filter)
        sensed |= {index for index, name in enumerate(entry.inputs) if feeds[index] != name}
    for index in sensed:
        wait = scenario.samples_in(float(stated[:, index].max()))
        stated[:, index] = np.fmax(stated[:, index], _step_test(system, inputs, index, wait))
    return np.asarray(stated)


def _step_test(system: System, inputs: Array, index: int, wait: int) -> Array:
    """Return the mean delay of a model input that is read from a sensor; NaN if it stands still.

    The actuator before that sensor is in the plant alone, so the plant is stepped to find it.
    """
    plant, estimation, problem = system.plant, system.estimation, system.problem
    lower, upper = problem.lower[:, index], problem.upper[:, index]
    stepped = inputs.copy()
    towards_middle = np.where(2 * inputs[..., index] > lower + upper, -1, 1)
    stepped[..., index] += _TEST_STEP * (upper - lower) * towards_middle

    def read() -> Array:
        for group in estimation.groups:
            group.sensors.read(None)
        fed = [
            group.sensors.readings.model_inputs[..., : group.block.applied.shape[-1]]
            for group in estimation.groups
        ]
        return estimation.join(fed)[0, :, index]

    plant.initialise(estimation.split(inputs), (wait + _LONGEST_TEST) * problem.sample_time)
    estimation.start()
    first = latest = read()
    area = np.zeros_like(first)
    for samples in range(1, wait + _LONGEST_TEST):  # the signals stay as they are at time 0
        for group, part in zip(estimation.groups, estimation.split(stepped), strict=True):
            group.sensors.note(part)
        plant.act(estimation.split(stepped))
        plant.advance()
        plant.time += problem.sample_time
        for block in plant.units:
            block.exchange()
        before, latest = latest, read()
        area += latest - first
        moving = np.abs(latest - before) >= _SETTLED * np.abs(latest - first)
        if samples > wait and not (moving & (lower < upper)).any():
            break
    return np.asarray((samples - area / (latest - first)) * problem.sample_time)

"""Finding out, during a run, whether the instances in one library keep their variables apart."""

import numpy as np

from cosim.fmi.engine import Array, Engine, Workspace
from cosim.fmi.instance import Instance
from cosim.fmi.ports import Port
from cosim.fmi.problems import FAILURES, problem_of

_PERIOD = 16  # steps between checks, after that many at the start


def is_check_due(steps_taken: int) -> bool:
    """Tell whether to check at this step. A late discovery will do, as the run starts again."""
    return steps_taken < _PERIOD or steps_taken % _PERIOD == 0


def advance_apart(
    space: Workspace, engine: Engine, instances: dict[int, Instance], time: float, step: float
) -> bool:
    """Step one instance and then the others, and return whether it was free of their influence."""
    problems = space.problems
    running = np.flatnonzero(problems == 0)
    if len(running) < 2:
        engine.advance(time, step)
        return True
    first, others = int(running[0]), running[1:]

    def read(port: Port, like: Array) -> list[float] | None:
        if problems[first] or space.has_common_fatal_error():
            return None
        return read_one(space, instances[first], first, port, like.shape[1])

    is_first = np.arange(len(problems)) == first
    with space.only(is_first):
        engine.advance(time, step)
    before = read(space.outputs, space.values)
    if space.has_common_fatal_error():
        return False
    with space.only(~is_first):
        engine.advance(time, step)
    after = read(space.outputs, space.values)
    if before and after and not np.array_equal(before, after, equal_nan=True):
        return False
    theirs = space.held[others]
    differing = (theirs != space.held[first]) & np.isfinite(theirs)
    if problems[first] or not differing.any():
        return True
    # An FMU need not give its inputs back, but then there is no telling, and it is isolated.
    inputs = read(space.inputs, space.given)
    return inputs is not None and not (differing & (theirs == inputs)).any()


def read_one(
    space: Workspace, instance: Instance, index: int, port: Port, width: int
) -> list[float] | None:
    """Return a row of values of one instance, or None after noting that it has failed."""
    row = [0.0] * width
    space.cursor[0] = index
    try:
        instance.read(port, row)
    except FAILURES as failure:
        space.problems[index] = problem_of(failure)
        return None
    finally:
        space.cursor[0] = -1
    return row

"""The ways in which one instance of an FMU can fail."""

from enum import IntEnum

from fmpy.fmi1 import FMICallException


class Problem(IntEnum):
    """The first few are FMI's status codes. kernel/instance.h has the same list."""

    DISCARD = 2
    ERROR = 3
    FATAL = 4
    TERMINATED = 5
    NOT_FINITE = 6
    BAD_INPUT = 7
    SOLVER_FAILED = 8
    TOO_MANY_STEPS = 9
    ENDLESS_EVENT = 10
    NO_INSTANCE = 11


WORDING = {
    Problem.DISCARD: "the FMU gave up on the step or asked to terminate",
    Problem.ERROR: "the FMU returned an error",
    Problem.FATAL: "the FMU returned a fatal error",
    Problem.TERMINATED: "the FMU asked to terminate",
    Problem.NOT_FINITE: "the FMU gave a non-finite value (NaN or infinity)",
    Problem.BAD_INPUT: "the FMU was to be given a non-finite or out-of-range value",
    Problem.SOLVER_FAILED: "CVODE could not meet its tolerance, however short its steps",
    Problem.TOO_MANY_STEPS: "CVODE took too many steps; the model may chatter between two modes",
    Problem.ENDLESS_EVENT: "the FMU's discrete variables did not settle at an event",
    Problem.NO_INSTANCE: "the FMU could not be instantiated",
}


class InstanceError(Exception):
    """A problem that we found, where FMPy's exception is one that the FMU reported."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem


FAILURES = (InstanceError, FMICallException)


def problem_of(failure: Exception) -> Problem:
    """Return the problem behind one of `FAILURES`."""
    if isinstance(failure, FMICallException):
        return Problem(min(failure.status, Problem.FATAL))
    assert isinstance(failure, InstanceError)
    return failure.problem

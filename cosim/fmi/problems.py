"""The ways in which one instance of an FMU can fail."""

from enum import IntEnum

from fmpy.fmi1 import FMICallException


class Trouble(IntEnum):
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
    Trouble.DISCARD: "the FMU gave up on the step",
    Trouble.ERROR: "the FMU returned an error",
    Trouble.FATAL: "the FMU returned a fatal error",
    Trouble.TERMINATED: "the FMU asked to terminate",
    Trouble.NOT_FINITE: "the FMU gave a non-finite value (NaN or infinity)",
    Trouble.BAD_INPUT: "the FMU was to be given a non-finite or out-of-range value",
    Trouble.SOLVER_FAILED: "the solver could not meet its tolerance, however short its steps",
    Trouble.TOO_MANY_STEPS: "the solver took too many steps; the model may chatter between modes",
    Trouble.ENDLESS_EVENT: "the FMU's discrete variables did not settle at an event",
    Trouble.NO_INSTANCE: "the FMU could not be instantiated",
}


class InstanceError(Exception):
    """A problem that we found, where FMPy's exception is one that the FMU reported."""

    def __init__(self, problem: Trouble) -> None:
        self.problem = problem


FAILURES = (InstanceError, FMICallException)


def problem_of(failure: Exception) -> Trouble:
    """Return the problem behind one of `FAILURES`."""
    if isinstance(failure, FMICallException):
        return Trouble(min(failure.status, Trouble.FATAL))
    assert isinstance(failure, InstanceError)
    return failure.problem

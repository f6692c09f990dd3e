"""The contract between a batch and the two engines that can run it: the C kernel, and FMPy."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from cosim.fmi.description import Fmu
from cosim.fmi.instance import Instance
from cosim.fmi.ports import Port
from cosim.fmi.problems import Trouble

Array = NDArray[np.float64]


@dataclass(kw_only=True)
class Workspace:
    """What an engine works on. Arrays have a row per instance and are never reallocated."""

    fmu: Fmu
    interface: str
    cursor: NDArray[np.int64]
    problems: NDArray[np.int32]  # a `Trouble`, or 0; an instance that has one is skipped
    inputs: Port
    outputs: Port
    given: Array  # inputs to simulate with, or points to evaluate at
    values: Array  # outputs, after the derivatives if points are evaluated
    reached: Array  # the time in seconds that an instance which has stopped got to, or NaN
    # Whether instances share a library that is not known to keep them apart. A fatal error in one
    # then ends the call, because FMI forbids calls to the others.
    shares_on_trust: bool = False

    # To simulate
    held: Array = field(default_factory=lambda: np.empty((0, 0)))  # the inputs last set
    tolerance: float | None = None  # if we are to integrate, and not the FMU
    # Whether a step has returned a warning
    warned: NDArray[np.int32] = field(default_factory=lambda: np.empty(0, np.int32))
    # The least and the greatest value so far, of each input and then of each output
    extremes: Array = field(default_factory=lambda: np.empty((0, 0, 2)))

    # To linearise
    jacobian: Array = field(default_factory=lambda: np.empty((0, 0, 0)))
    scales: Array = field(default_factory=lambda: np.empty((0, 0)))  # of the Jacobian's columns
    varied: Port = field(default_factory=list)  # the inputs among those columns
    knowns: Port = field(default_factory=list)  # all those columns, for directional derivatives
    unknowns: Port = field(default_factory=list)  # their rows; none means finite differences
    # Whether to try the Jacobian of the starting point before differences, and that Jacobian
    seems_linear: NDArray[np.int32] = field(default_factory=lambda: np.empty(0, np.int32))
    first_jacobian: Array = field(default_factory=lambda: np.empty((0, 0, 0)))
    has_modes: bool = False  # whether a new point needs an event to take effect

    @contextmanager
    def only(self, chosen: NDArray[np.bool_]) -> Iterator[None]:
        """Make an engine skip all but the chosen instances."""
        skipped = ~chosen & (self.problems == 0)
        self.problems[skipped] = Trouble.NO_INSTANCE
        try:
            yield
        finally:
            self.problems[skipped] = 0

    def has_common_fatal_error(self) -> bool:
        """Tell whether one instance's fatal error forbids calls to the others."""
        return self.shares_on_trust and bool((self.problems == Trouble.FATAL).any())


class Engine(Protocol):
    """Each batch call returns the number of instances that have a problem."""

    @property
    def write(self) -> Callable[[], int]:
        """Set the inputs of each instance for which they have changed."""

    @property
    def read(self) -> Callable[[], int]:
        """Get the outputs."""

    @property
    def exchange(self) -> Callable[[], int]:
        """Write, and then read."""

    @property
    def advance(self) -> Callable[[float, float], int]:
        """Integrate from a time over a step."""

    @property
    def evaluate(self) -> Callable[[float], int]:
        """Compute derivatives and outputs at the given points, at a time."""

    @property
    def linearise(self) -> Callable[[float], int]:
        """Evaluate, and compute the Jacobians too."""

    def attach(self, index: int, instance: Instance, time: float) -> None:
        """Take over an instance that has just been initialised."""

    def detach(self) -> None:
        """Let go of all instances and free their solvers."""

"""Stepping a batch of instances of one FMU through time."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cosim.errors import InputError
from cosim.fmi.batch import Batch, new_workspace
from cosim.fmi.description import Fmu
from cosim.fmi.engine import Array
from cosim.fmi.interfaces import default_interface

# CVODE restarts at first order whenever an input changes, and the local errors of thousands of
# restarts add up, so the customary 1e-6 is too loose.
DEFAULT_TOLERANCE = 1e-8


class Simulator(Batch):
    """`size` instances of an FMU, stepped together. Use it as a context manager.

    An instance that fails is entered in `failures` with the reason, is skipped from then on and
    reads NaN; the others go on.

    Args:
        inputs, outputs: The columns of the arrays that `exchange` takes and returns. Any variable
            can be read.
        interface: "cs" for the FMU's own solver or "me" for CVODE; `default_interface(fmu)` if
            None.
        tolerance: The solver's relative tolerance. Some FMUs ignore it in co-simulation.
        cursor: One int64, which holds an instance's index while its code runs and -1 otherwise. In
            shared memory it tells another process which instance has crashed or hangs.
    """

    def __init__(
        self,
        fmu: Fmu,
        size: int,
        *,
        inputs: Sequence[str],
        outputs: Sequence[str],
        interface: str | None = None,
        tolerance: float | None = None,
        cursor: NDArray[np.int64] | None = None,
    ) -> None:
        if tolerance is not None and not 0 < tolerance < 1:
            raise InputError(f"the tolerance for {fmu.path} must lie between 0 and 1: {tolerance}")
        self.interface = interface or default_interface(fmu)
        space = new_workspace(fmu, self.interface, size, inputs, outputs, 0, cursor)
        space.held = np.empty_like(space.given)
        if self.interface == "me":
            tolerance = tolerance or min(abs(fmu.tolerance or 1), DEFAULT_TOLERANCE)
            space.tolerance = tolerance
        super().__init__(space, inputs, outputs, tolerance)

    def initialise(
        self, parameters: Mapping[str, ArrayLike], inputs: ArrayLike, time: float = 0.0
    ) -> None:
        """Start, or start again, from a value per instance of each parameter and input.

        NaN leaves the model's default. A value that the model does not keep is an InputError.
        """
        self._start_all(parameters, self._given_names, inputs, time)
        self._space.held[...] = inputs
        self._space.values[...] = 0.0

    def exchange(self, inputs: ArrayLike) -> Array:
        """Set the inputs and read the outputs, into a buffer that the next call overwrites."""
        space = self._space
        space.given[...] = inputs
        if failed := self._engine.exchange():
            self._record_failures(failed, space.values)
        return space.values

    def advance(self, time: float, step: float) -> None:
        """Integrate from `time` to `time + step`, in seconds, with the inputs held."""
        if failed := self._engine.advance(time, step):
            self._record_failures(failed, self._space.values)

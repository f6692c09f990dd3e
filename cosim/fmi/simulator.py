"""Stepping a batch of instances of one FMU through time."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cosim.errors import InputError
from cosim.fmi import precautions, sharing
from cosim.fmi.batch import Batch, new_workspace
from cosim.fmi.description import Fmu
from cosim.fmi.engine import Array
from cosim.fmi.feedthrough import CautiousExchange
from cosim.fmi.interfaces import default_interface
from cosim.fmi.problems import Trouble
from cosim.fmi.ranges import range_breaches

# CVODE restarts at first order whenever an input changes, and the local errors of thousands of
# restarts add up, so the customary 1e-6 is too loose.
DEFAULT_TOLERANCE = 1e-8


class Simulator(Batch):
    """`size` instances of an FMU, stepped together. Use it as a context manager.

    An instance that fails is entered in `failures` with the reason, is skipped from then on and
    reads NaN; the others go on.

    Args:
        inputs, outputs: The columns of the arrays that `exchange` takes and returns. A tunable
            parameter can be an input, and any numeric variable an output.
        interface: "cs" for the FMU's own solver or "me" for ours; `default_interface(fmu)` if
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
        space.warned = np.zeros(size, np.int32)
        space.extremes = np.empty((size, len(inputs) + len(outputs), 2))
        if self.interface == "me":
            tolerance = tolerance or min(abs(fmu.tolerance or 1), DEFAULT_TOLERANCE)
            space.tolerance = tolerance
        super().__init__(space, inputs, outputs, tolerance)
        self._cautious = None
        if self.interface == "cs" and not fmu.is_proven:
            self._cautious = CautiousExchange(space, self._engine, inputs, outputs)
        self._exchange = self._cautious or self._engine.exchange
        self._fixed_step = fmu.fixed_step if self.interface == "cs" else None
        self._steps = self._fixed_steps = 0

    def initialise(
        self,
        parameters: Mapping[str, ArrayLike],
        inputs: ArrayLike,
        time: float = 0.0,
        *,
        stop: float | None = None,
        step: float = 1.0,
    ) -> None:
        """Start, or start again, from a value per instance of each parameter and input.

        NaN, or None for a string, leaves the model's default. A parameter that the model does not
        keep is an InputError.

        Args:
            time: Where the model's clock starts, in seconds.
            stop, step: How far it is to run, if that is known, and by what steps. Some FMUs need
                a stop time, and many refuse to go past it.
        """
        if stop is not None:
            stop = _with_margin(time, stop, self._fixed_step or step)
        self._start_all(parameters, self._given_names, inputs, time, stop)
        space = self._space
        # Inputs that were not read back are set once more, lest initialisation has lost them.
        space.held[...] = inputs if self.fmu.is_proven else np.nan
        space.values[...] = space.warned[...] = self._steps = self._fixed_steps = 0
        space.extremes[...] = np.inf, -np.inf
        given = np.broadcast_to(inputs, space.given.shape)[..., None]
        np.copyto(space.extremes[:, : given.shape[1]], given, where=~np.isnan(given))
        if self._cautious:
            self._cautious.start(inputs)

    def exchange(self, inputs: ArrayLike) -> Array:
        """Set the inputs and read the outputs, into a buffer that the next call overwrites."""
        space = self._space
        space.given[...] = inputs
        if failed := self._exchange():
            self._check(failed)
        return space.values

    def advance(self, time: float, step: float) -> None:
        """Integrate from `time` to `time + step`, in seconds, with the inputs held.

        An FMU with a fixed step takes as many of those as fit.
        """
        if not (fixed := self._fixed_step):
            self._step(time, step)
            return
        due = math.floor((time + step - self._start_time) / fixed * (1 + 1e-9))
        while self._fixed_steps < due and len(self.failures) < self.size:
            count = due - self._fixed_steps if self.fmu.variable_step else 1
            self._step(self._start_time + self._fixed_steps * fixed, count * fixed)
            self._fixed_steps += count

    def time_reached(self, index: int) -> float:
        """Return the time in seconds at which an instance stopped, or NaN if that is not known."""
        return float(self._space.reached[index])

    def final_outputs(self, index: int) -> Array | None:
        """Return the outputs of an instance that ended its run on purpose, and None for another.

        It is among the `failures` too, since it cannot go on.
        """
        space = self._space
        if space.problems[index] != Trouble.TERMINATED:
            return None
        instance, width = self._roster.instances[index], len(self._value_names)
        outputs = sharing.read_one(space, instance, index, space.outputs, width)
        return None if outputs is None else np.array(outputs)

    def warnings(self, *, assume_feedthrough: bool = False) -> dict[int, list[str]]:
        """Return what there is to tell of each instance's run so far, each thing once.

        Args:
            assume_feedthrough: Whether to tell of a lag in outputs for which the FMU does not
                declare whether they depend directly on inputs.
        """
        space, start = self._space, self._start_values
        found: defaultdict[int, list[str]] = defaultdict(list)
        for index, log in self._logs.items():
            found[index] += log.warnings.values()
        for index in np.flatnonzero(space.warned).tolist():
            found[index] = found[index] or ["a step returned a warning, and the FMU gave no reason"]
        watched = [self.fmu.variables[name] for name in (*self._given_names, *self._value_names)]
        parameters = start.values[:, : start.n_parameters, None].repeat(2, axis=2)
        for index, message in (
            *range_breaches(start.variables[: start.n_parameters], parameters),
            *range_breaches(watched, space.extremes),
        ):
            found[index].append(message)
        if self._cautious:
            lagging = self._cautious.lagging(assume_feedthrough=assume_feedthrough)
            for index, message in lagging.items():
                found[index].append(message)
        return {index: list(dict.fromkeys(found[index])) for index in sorted(found) if found[index]}

    def _step(self, time: float, step: float) -> None:
        space = self._space
        if space.shares_on_trust and sharing.is_check_due(self._steps):
            if not sharing.advance_apart(space, self._engine, self._roster.instances, time, step):
                self._give_up_sharing()
            failed = int(np.count_nonzero(space.problems))
        else:
            failed = self._engine.advance(time, step)
        self._steps += 1
        if self._cautious:
            self._cautious.has_stepped = True
        if failed:
            self._check(failed)

    def _check(self, failed: int) -> None:
        if self._space.has_common_fatal_error():
            self._give_up_sharing()
        self._record_failures(failed, self._space.values)

    def _give_up_sharing(self) -> None:
        precautions.isolated.add(self.fmu.sha256)
        raise precautions.StartAgainError(
            f"the instances of {self.fmu.path.name} affect each other"
        )


def _with_margin(start: float, stop: float, step: float) -> float:
    """Return a stop time that no sum of rounded steps exceeds; `stop` itself if they are exact."""
    if (1024.0 * step).is_integer() and (1024.0 * start).is_integer():
        return stop
    return stop + ((stop - start) / step + 2) * math.ulp(max(abs(start), abs(stop)))

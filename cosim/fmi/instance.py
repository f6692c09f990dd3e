"""One instance of an FMU, called through FMPy, and the pool in which idle ones wait.

kernel/instance.h has the calls of the sample loop again, in C.
"""

import contextlib
import copy
import ctypes
import itertools
import math
from collections import defaultdict
from collections.abc import MutableSequence, Sequence
from typing import Any

import numpy as np

from cosim.fmi import library, logger
from cosim.fmi.description import Fmu
from cosim.fmi.ports import Port, Transfer
from cosim.fmi.problems import FAILURES, InstanceError, Trouble

MAX_EVENT_ITERATIONS = 1000

_numbers = itertools.count(1)
_idle: defaultdict[tuple[str, str], list["Instance"]] = defaultdict(list)


class Instance:
    """Hides the differences between FMI 2 and FMI 3. Methods raise one of `FAILURES`."""

    def __init__(self, fmu: Fmu, interface: str) -> None:
        self.fmu, self.interface = fmu, interface
        self.name = f"instance{next(_numbers)}".encode()
        # Making one of FMPy's wrappers takes a millisecond, and copying one next to nothing.
        self.fmi: Any = copy.copy(library.load(fmu, interface))
        self.fmi.instanceName = self.name.decode()
        self.next_event = math.inf  # s

    @classmethod
    def acquire(cls, fmu: Fmu, interface: str) -> "Instance":
        """Take an instance from the pool, or make one."""
        idle = _idle[fmu.sha256, interface]
        instance = idle.pop() if idle else cls(fmu, interface)
        instance.fmu = fmu
        return instance

    def release(self) -> None:
        """Put the instance in the pool."""
        _idle[self.fmu.sha256, self.interface].append(self)

    def renew(self) -> None:
        """Bring the instance to where it was just after instantiation."""
        logger.take_messages(self.name)
        if self.fmi.component:
            # Without `terminate`, after which OpenModelica's `reset` leaks the model's memory.
            with contextlib.suppress(*FAILURES):
                self.fmi.reset()
                return
            free = self.fmi.fmi3FreeInstance if self.fmu.is_fmi3 else self.fmi.fmi2FreeInstance
            free(self.fmi.component)  # FMPy's `freeInstance` would unload the library too
            self.fmi.component = None
            logger.take_messages(self.name)
        self._instantiate()

    def _instantiate(self) -> None:
        name = self.name
        try:
            if self.fmu.is_fmi3:
                self.fmi.instantiate(
                    logMessage=lambda _, status, _category, text: logger.record(name, status, text)
                )
            else:
                self.fmi.instantiate(callbacks=logger.FMI2_CALLBACKS)
        except Exception:  # FMPy raises the base class
            raise InstanceError(Trouble.NO_INSTANCE) from None
        # Some FMUs are silent about errors unless asked, and log every call if asked for all.
        if wanted := [c for c in self.fmu.log_categories if c.startswith("logStatus")]:
            with contextlib.suppress(*FAILURES):
                self.fmi.setDebugLogging(True, wanted)

    def enter_initialisation(self, time: float, tolerance: float | None) -> None:
        """Go from the instantiated state to initialisation mode."""
        if self.fmu.is_fmi3:
            self.fmi.enterInitializationMode(tolerance=tolerance, startTime=time)
        else:
            self.fmi.setupExperiment(tolerance=tolerance, startTime=time)
            self.fmi.enterInitializationMode()

    def read(self, port: Port, row: MutableSequence[float]) -> None:
        """Get the port's variables into `row`."""
        for transfer in port:
            values = self._get(transfer)
            for column, slot in zip(transfer.columns, transfer.slots, strict=True):
                row[column] = float(values[slot])

    def write(self, port: Port, row: Sequence[float]) -> None:
        """Set the port's variables from `row`."""
        for transfer in port:
            values = self._get(transfer) if transfer.partial else [0.0] * transfer.n_values
            for column, slot in zip(transfer.columns, transfer.slots, strict=True):
                values[slot] = _convert(row[column], transfer.storage)
            getattr(self.fmi, "set" + transfer.storage)(transfer.references, values)

    def _get(self, transfer: Transfer) -> list[float]:
        get = getattr(self.fmi, "get" + transfer.storage)
        if self.fmu.is_fmi3:
            return list(get(transfer.references, transfer.n_values))
        return list(get(transfer.references))

    def do_step(self, time: float, step: float) -> None:
        """Take a co-simulation step."""
        outcome = self.fmi.doStep(time, step)
        if self.fmu.is_fmi3 and outcome[1]:
            raise InstanceError(Trouble.TERMINATED)

    def finish_event(self) -> None:
        """Update the discrete variables until they settle, and return to continuous time."""
        update = self.fmi.updateDiscreteStates if self.fmu.is_fmi3 else self.fmi.newDiscreteStates
        for _ in range(MAX_EVENT_ITERATIONS):
            again, terminate, _, _, is_timed, event_time = update()
            if terminate:
                raise InstanceError(Trouble.TERMINATED)
            if not again:
                self.next_event = event_time if is_timed else math.inf
                self.fmi.enterContinuousTimeMode()
                return
        raise InstanceError(Trouble.ENDLESS_EVENT)

    def complete_step(self) -> bool:
        """Tell the model that the solver has accepted a step. Return whether it wants an event."""
        event, terminate = self.fmi.completedIntegratorStep()
        if terminate:
            raise InstanceError(Trouble.TERMINATED)
        return bool(event)

    def set_states(self, states: Sequence[float]) -> None:
        """Set the continuous states."""
        if states:
            self.fmi.setContinuousStates((ctypes.c_double * len(states))(*states), len(states))

    def states(self) -> list[float]:
        """Return the continuous states."""
        return self._vector("getContinuousStates", len(self.fmu.states))

    def derivatives(self) -> list[float]:
        """Return the time derivatives of the continuous states."""
        name = "getContinuousStateDerivatives" if self.fmu.is_fmi3 else "getDerivatives"
        return self._vector(name, len(self.fmu.states))

    def indicators(self) -> list[float]:
        """Return the event indicators."""
        return self._vector("getEventIndicators", self.fmu.event_indicators)

    def state_scales(self) -> list[float]:
        """Return the typical size of each state, for tolerances and finite differences."""
        # A nominal that depends on parameters is known only now, but some FMUs always report 1.
        reported = self._vector("getNominalsOfContinuousStates", len(self.fmu.states))
        return [
            _scale(self.fmu.variables[name].nominal, nominal, abs(start))
            for name, nominal, start in zip(self.fmu.states, reported, self.states(), strict=True)
        ]

    def _vector(self, function: str, length: int) -> list[float]:
        values = (ctypes.c_double * length)()
        if length:
            getattr(self.fmi, function)(values, length)
        return list(values)

    def directional_derivative(
        self, unknowns: Transfer, knowns: Transfer, seed: list[float]
    ) -> list[float]:
        """Return the change of the unknowns along `seed`, one value per slot."""
        arguments = unknowns.references, knowns.references, seed
        count = (unknowns.n_values,) if self.fmu.is_fmi3 else ()
        return list(self.fmi.getDirectionalDerivative(*arguments, *count))


def _scale(declared: float, reported: float, start: float) -> float:
    if declared != 1:
        return declared
    if reported != 1 and 0 < reported < math.inf:
        return reported
    # Without a nominal, a small start value is the best hint, unless it is zero in all but name.
    return start if 1e-6 <= start < 1 else 1.0


def _convert(value: float, storage: str) -> float:
    if not math.isfinite(value):
        raise InstanceError(Trouble.BAD_INPUT)
    if storage == "Boolean":
        return value != 0
    if "Int" not in storage:
        return value
    limits = np.iinfo("int32" if storage == "Integer" else storage.lower())
    if not limits.min <= round(value) <= limits.max:
        raise InstanceError(Trouble.BAD_INPUT)
    return round(value)

"""One instance of an FMU, called through FMPy, from its making to its end.

kernel/instance.h has the calls of the sample loop again, in C.
"""

import contextlib
import copy
import ctypes
import itertools
import math
from collections.abc import MutableSequence, Sequence
from typing import Any

import numpy as np
from fmpy import fmi2
from numpy.typing import NDArray

from cosim.fmi import logger
from cosim.fmi.description import Fmu, Variable
from cosim.fmi.library import Library
from cosim.fmi.ports import Port, Transfer
from cosim.fmi.problems import FAILURES, InstanceError, Trouble, problem_of

MAX_EVENT_ITERATIONS = 1000
_CHATTER = 4  # messages in one initialisation, from which an FMU is taken to log every call

_numbers = itertools.count(1)


class Instance:
    """Hides the differences between FMI 2 and FMI 3. Methods raise one of `FAILURES`."""

    def __init__(self, fmu: Fmu, library: Library) -> None:
        self.fmu, self.library = fmu, library
        # Making one of FMPy's wrappers takes a millisecond, and copying one next to nothing.
        self.fmi: Any = copy.copy(library.wrapper)
        self.fmi.instanceName = f"instance{next(_numbers)}"
        self.next_event = math.inf  # s
        self.is_initialised = False
        self._is_model_exchange = not hasattr(self.fmi, "doStep")

    def instantiate(self) -> None:
        """Make the instance, unless it has been reset and so is there already."""
        if self.fmi.component:
            return
        # Some FMUs are silent about errors unless logging is on from the start.
        logs = not self.fmu.is_proven
        try:
            if self.fmu.is_fmi3:
                self.fmi.instantiate(
                    loggingOn=logs, logMessage=lambda _, status, __, x: logger.record(status, x)
                )
            else:
                self._instantiate_fmi2(logs)
        except Exception:  # FMPy raises the base class
            raise InstanceError(Trouble.NO_INSTANCE) from None
        if not self.fmi.component:
            raise InstanceError(Trouble.NO_INSTANCE)
        # At first all is asked for, since PythonFMU's errors are in none of its categories.
        if logs or self._problem_categories:
            self._set_logging(True, [] if logs else self._problem_categories)

    def _instantiate_fmi2(self, logs: bool) -> None:
        # FMPy's `instantiate` spends most of its time on the same URI for every instance.
        self.fmi.component = self.fmi.fmi2Instantiate(
            self.fmi.instanceName.encode(),
            fmi2.fmi2ModelExchange if self._is_model_exchange else fmi2.fmi2CoSimulation,
            self.fmu.token.encode(),
            self.library.resources,
            ctypes.byref(logger.FMI2_CALLBACKS),
            False,
            logs,
        )

    def stop_chatter(self, log: logger.InstanceLog) -> None:
        """Keep an FMU that turns out to log every call to its problems."""
        if log.remarks >= _CHATTER and not self.fmu.is_proven:
            self._set_logging(False, self.fmu.log_categories)
            if self._problem_categories:
                self._set_logging(True, self._problem_categories)

    @property
    def _problem_categories(self) -> list[str]:
        return [name for name in self.fmu.log_categories if name.startswith("logStatus")]

    def _set_logging(self, on: bool, categories: Sequence[str]) -> None:
        with contextlib.suppress(*FAILURES):
            self.fmi.setDebugLogging(on, categories)

    def enter_initialisation(
        self, time: float, stop: float | None, tolerance: float | None
    ) -> None:
        """Go from the instantiated state to initialisation mode."""
        if self._is_model_exchange and self.fmu.tool.startswith("Dymola"):
            tolerance = None  # it would warn that it has no use for one
        if self.fmu.is_fmi3:
            self.fmi.enterInitializationMode(tolerance=tolerance, startTime=time, stopTime=stop)
        else:
            self.fmi.setupExperiment(tolerance=tolerance, startTime=time, stopTime=stop)
            self.fmi.enterInitializationMode()

    def exit_initialisation(self) -> None:
        """Let the model compute its initial state."""
        self.fmi.exitInitializationMode()
        self.is_initialised = True

    def terminate(self) -> None:
        """Tell the model that its run is over, which is when it closes its files."""
        was_running, self.is_initialised = self.is_initialised, False
        if was_running:
            self.fmi.terminate()

    def free(self) -> None:
        """Give the instance's memory back. FMPy's `freeInstance` would unload the library too."""
        if self.fmi.component:
            free = self.fmi.fmi3FreeInstance if self.fmu.is_fmi3 else self.fmi.fmi2FreeInstance
            free(self.fmi.component)
            self.fmi.component = None

    def write_text(self, variable: Variable, text: str) -> None:
        """Set a string."""
        self.fmi.setString([variable.reference], [text])

    def read_text(self, variable: Variable) -> str:
        """Get a string."""
        reference, text = (ctypes.c_uint * 1)(variable.reference), (ctypes.c_char_p * 1)()
        if self.fmu.is_fmi3:
            self.fmi.fmi3GetString(self.fmi.component, reference, 1, text, 1)
        else:
            self.fmi.fmi2GetString(self.fmi.component, reference, 1, text)
        return (text[0] or b"").decode(errors="replace")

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

    def do_step(self, time: float, step: float, reached: NDArray[np.float64]) -> bool:
        """Take a co-simulation step, and return whether the FMU warned.

        If it stops short, `reached[0]` gets the time that it says it got to.
        """
        fmi, now = self.fmi, ctypes.c_double(math.nan)
        _event, ends, early = flags = [ctypes.c_bool() for _ in range(3)]
        try:
            if self.fmu.is_fmi3:
                results = [*map(ctypes.byref, flags), ctypes.byref(now)]
                status = fmi.fmi3DoStep(fmi.component, time, step, True, *results)
            else:
                status = fmi.fmi2DoStep(fmi.component, time, step, True)
        except FAILURES as failure:
            if (status := problem_of(failure)) != Trouble.DISCARD:
                raise
        if status == Trouble.DISCARD and not self.fmu.is_fmi3:
            with contextlib.suppress(*FAILURES):
                ends.value = fmi.getBooleanStatus(fmi2.fmi2Terminated)
                now.value = fmi.getRealStatus(fmi2.fmi2LastSuccessfulTime)
        if ends or status == Trouble.DISCARD or (early and now.value < time + step):
            reached[0] = now.value
            raise InstanceError(Trouble.TERMINATED if ends else Trouble.DISCARD)
        return bool(status == logger.WARNING)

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

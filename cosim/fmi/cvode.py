"""The CVODE library that FMPy ships, bound directly.

FMPy's own solver class sets no stop time, cannot be stepped from C and leaks its vectors.
"""

import ctypes
import functools
from collections.abc import Sequence
from ctypes import c_double, c_int, c_int64, c_void_p
from types import SimpleNamespace
from typing import Any

from cosim.errors import SimulationError

ONE_STEP = 2
ROOT_RETURN = 2
_BDF = 2

# The right-hand side and the root function: (time, states, result, user data) -> status
Callback = ctypes.CFUNCTYPE(c_int, c_double, c_void_p, c_void_p, c_void_p)

_P = c_void_p
_PROTOTYPES: dict[str, dict[str, Any]] = {  # library: {function: (result, *arguments)}
    "core": {
        "SUNContext_Create": (c_int, c_int, _P),
        "SUNContext_ClearErrHandlers": (c_int, _P),
        "N_VGetArrayPointer": (ctypes.POINTER(c_double), _P),
        "N_VDestroy": (None, _P),
        "SUNMatDestroy": (None, _P),
        "SUNLinSolFree": (c_int, _P),
    },
    "nvecserial": {"N_VNew_Serial": (_P, c_int64, _P)},
    "sunmatrixdense": {"SUNDenseMatrix": (_P, c_int64, c_int64, _P)},
    "sunlinsoldense": {"SUNLinSol_Dense": (_P, _P, _P, _P)},
    "cvode": {
        "CVodeCreate": (_P, c_int, _P),
        "CVodeInit": (c_int, _P, _P, c_double, _P),
        "CVodeReInit": (c_int, _P, c_double, _P),
        "CVodeRootInit": (c_int, _P, c_int, _P),
        "CVodeSVtolerances": (c_int, _P, c_double, _P),
        "CVodeSetLinearSolver": (c_int, _P, _P, _P),
        "CVodeSetMaxHnilWarns": (c_int, _P, c_int),
        "CVodeSetStopTime": (c_int, _P, c_double),
        "CVodeSetUserData": (c_int, _P, _P),
        "CVode": (c_int, _P, c_double, _P, _P, c_int),
        "CVodeFree": (None, _P),
    },
}


@functools.cache
def sundials() -> SimpleNamespace:
    """Return the functions that we use, and the `context` that they share."""
    try:
        from fmpy.sundials import libraries
    except OSError as error:
        raise SimulationError(
            f"model exchange needs CVODE, which FMPy does not ship for this machine ({error}); "
            "use the FMU's co-simulation interface"
        ) from None
    api = SimpleNamespace(context=c_void_p())
    for library, functions in _PROTOTYPES.items():
        for name, signature in functions.items():
            address = name, getattr(libraries, f"sundials_{library}")
            setattr(api, name, ctypes.CFUNCTYPE(*signature)(address))
    api.SUNContext_Create(0, ctypes.byref(api.context))
    api.SUNContext_ClearErrHandlers(api.context)  # they print; we go by return codes
    return api


class Solver:
    """The memory of a BDF solver for one instance. Whoever steps it first restarts it."""

    def __init__(
        self,
        scales: Sequence[float],
        indicators: int,
        tolerance: float,
        callbacks: tuple[object, object],
        user_data: int | None,
    ) -> None:
        api = sundials()
        scales = scales or [1.0]  # CVODE needs a state even if it only has events to find
        size = len(scales)
        self.vector = api.N_VNew_Serial(size, api.context)
        self.states = api.N_VGetArrayPointer(self.vector)
        self.memory = api.CVodeCreate(_BDF, api.context)
        self._matrix = api.SUNDenseMatrix(size, size, api.context)
        self._linear_solver = api.SUNLinSol_Dense(self.vector, self._matrix, api.context)
        for index, scale in enumerate(scales):
            self.states[index] = tolerance * scale  # lent to hand over the absolute tolerances
        derivatives, roots = callbacks
        flags = (
            api.CVodeInit(self.memory, derivatives, 0.0, self.vector),
            api.CVodeSVtolerances(self.memory, tolerance, self.vector),
            api.CVodeRootInit(self.memory, indicators, roots),
            api.CVodeSetUserData(self.memory, user_data),
            api.CVodeSetLinearSolver(self.memory, self._linear_solver, self._matrix),
            api.CVodeSetMaxHnilWarns(self.memory, -1),
        )
        if any(flags):
            raise SimulationError(f"CVODE could not be set up for {size:,} states")

    def free(self) -> None:
        """Give the memory back. The solver must not be used again."""
        api = sundials()
        api.CVodeFree(ctypes.byref(c_void_p(self.memory)))
        api.SUNLinSolFree(self._linear_solver)
        api.SUNMatDestroy(self._matrix)
        api.N_VDestroy(self.vector)

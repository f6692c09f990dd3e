"""The engine that runs a whole batch per call, in C. instance.h has the same structures."""

import ctypes
import functools
import warnings
from ctypes import POINTER, Structure, c_double, c_int64, c_uint32, c_void_p
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from cosim.errors import BuildError, DfocWarning
from cosim.fmi import cvode, rodas
from cosim.fmi.engine import Workspace
from cosim.fmi.instance import Instance
from cosim.fmi.library import Library
from cosim.fmi.ports import Port

_STORAGES = [
    *("Float64", "Float32", "Int8", "UInt8", "Int16", "UInt16"),
    *("Int32", "UInt32", "Int64", "UInt64", "Boolean"),
]
_FUNCTIONS = [
    *("DoStep", "SetTime", "SetContinuousStates", "GetContinuousStates"),
    *("GetContinuousStateDerivatives", "GetEventIndicators", "CompletedIntegratorStep"),
    *("EnterEventMode", "UpdateDiscreteStates", "EnterContinuousTimeMode"),
    *("GetDirectionalDerivative", "GetRealStatus", "GetBooleanStatus"),
    *(direction + storage for direction in ("Get", "Set") for storage in _STORAGES),
]
_FMI2_FUNCTIONS = {
    "GetContinuousStateDerivatives": "GetDerivatives",
    "UpdateDiscreteStates": "NewDiscreteStates",
    "GetFloat64": "GetReal",
    "SetFloat64": "SetReal",
    "GetInt32": "GetInteger",
    "SetInt32": "SetInteger",
}
_FMI2_STORAGES = {"Real": "Float64", "Integer": "Int32"}
_ARRAYS = (
    "cursor problems warned seems_linear "
    "given values held reached extremes jacobian first_jacobian scales"
)
_PORTS = "inputs outputs varied knowns unknowns"


def _fields(kind: Any, names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


class _Transfer(Structure):
    _fields_ = (
        *_fields(c_int64, "storage n_references n_values n_columns partial"),
        *_fields(POINTER(c_uint32), "references"),
        *_fields(POINTER(c_int64), "columns slots"),
    )


class _Port(Structure):
    _fields_ = (("n_transfers", c_int64), ("transfers", POINTER(_Transfer)))


class _Instance(Structure):
    _fields_ = (
        *_fields(c_void_p, "batch functions component"),
        *_fields(c_double, "next_event"),
        *_fields(c_void_p, "solver vector states"),
        *_fields(c_double, "now wish first_wish"),
        *_fields(c_int64, "restart after_root trouble is_linear"),
    )


class _Batch(Structure):
    _fields_ = (
        *_fields(c_int64, "size is_fmi3 is_openmodelica"),
        *_fields(c_int64, "has_modes shares_on_trust n_states n_indicators"),
        *_fields(c_int64, "n_given n_values n_columns"),
        *_fields(c_double, "tolerance"),
        *_fields(c_void_p, f"instances {_ARRAYS} work scratch"),
        *_fields(_Port, _PORTS),
        *_fields(c_void_p, "cvode_reinit cvode_set_stop_time cvode vector_data"),
    )


@functools.cache
def load_kernel() -> ctypes.CDLL | None:
    """Return the kernel, compiling it on first use, or None without a working C compiler."""
    from cosim.compilers import NoCCompilerError, embedded, shared_library

    sources = sorted(Path(__file__).parent.glob("*.c"))
    try:
        kernel = ctypes.CDLL(str(shared_library(sources, include=[embedded.RUNTIME])))
    except NoCCompilerError:
        return None
    except (BuildError, OSError) as error:
        message = f"FMUs will run more slowly, because their C kernel is unavailable: {error}"
        warnings.warn(message, DfocWarning, stacklevel=2)
        return None
    kernel.dfoc_seconds.restype = c_double
    kernel.dfoc_write.argtypes = kernel.dfoc_read.argtypes = [c_void_p]
    kernel.dfoc_exchange.argtypes = [c_void_p]
    kernel.dfoc_advance.argtypes = [c_void_p, c_double, c_double]
    kernel.dfoc_evaluate.argtypes = kernel.dfoc_linearise.argtypes = [c_void_p, c_double]
    return kernel


def fmu_seconds() -> float:
    """Return the wall-clock time that this process has spent in the kernel's calls to FMUs.

    Our solvers count as the FMU's. Initialisation, and batches run through FMPy, do not count.
    """
    kernel = load_kernel()
    return float(kernel.dfoc_seconds()) if kernel else 0.0


class Kernel:
    """An `Engine` whose batch calls go straight to C, with every pointer prepared beforehand."""

    def __init__(self, kernel: ctypes.CDLL, space: Workspace) -> None:
        self._space = space
        self._callbacks = kernel.dfoc_derivatives, kernel.dfoc_roots
        self._solvers: list[cvode.Solver] = []
        self._tables: WeakKeyDictionary[Library, ctypes.Array[c_void_p]] = WeakKeyDictionary()
        (size, n_given), n_values = space.given.shape, space.values.shape[1]
        ports = {name: getattr(space, name) for name in _PORTS.split()}
        self._instances = (_Instance * size)()
        self._work = np.empty(max(n_given + 2 * n_values, space.fmu.event_indicators))
        moved = sum(t.n_values for port in ports.values() for t in port)
        self._scratch = np.empty(moved + space.jacobian[:1].size)
        self._batch = batch = _Batch(
            size=size,
            is_fmi3=space.fmu.is_fmi3,
            is_openmodelica=space.fmu.is_openmodelica,
            has_modes=space.has_modes,
            n_states=len(space.fmu.states),
            n_indicators=space.fmu.event_indicators,
            n_given=n_given,
            n_values=n_values,
            n_columns=space.jacobian.shape[2],
            tolerance=space.tolerance or 0.0,
            instances=ctypes.addressof(self._instances),
            work=self._work.ctypes.data,
            scratch=self._scratch.ctypes.data,
            **{name: getattr(space, name).ctypes.data for name in _ARRAYS.split()},
            **{name: _c_port(port) for name, port in ports.items()},
        )
        self._rodas_memory = None
        if space.tolerance and rodas.suits(space.fmu):
            self._rodas_memory = np.empty((size, 2 + batch.n_states, batch.n_states))
        elif space.tolerance:
            api = cvode.sundials()
            batch.cvode_reinit = _address(api.CVodeReInit)
            batch.cvode_set_stop_time = _address(api.CVodeSetStopTime)
            batch.cvode = _address(api.CVode)
            batch.vector_data = _address(api.N_VGetArrayPointer)
        pointer = c_void_p(ctypes.addressof(batch))
        self.write = functools.partial(kernel.dfoc_write, pointer)
        self.read = functools.partial(kernel.dfoc_read, pointer)
        self.exchange = functools.partial(kernel.dfoc_exchange, pointer)
        self.advance = functools.partial(kernel.dfoc_advance, pointer)
        self.evaluate = functools.partial(kernel.dfoc_evaluate, pointer)
        self.linearise = functools.partial(kernel.dfoc_linearise, pointer)

    def attach(self, index: int, instance: Instance, time: float) -> None:
        fmu, tolerance = self._space.fmu, self._space.tolerance
        self._batch.shares_on_trust = self._space.shares_on_trust
        if instance.library not in self._tables:
            self._tables[instance.library] = _function_table(instance.fmi.dll, fmu.is_fmi3)
        self._instances[index] = _Instance(
            batch=ctypes.addressof(self._batch),
            functions=ctypes.addressof(self._tables[instance.library]),
            component=instance.fmi.component,
            next_event=instance.next_event,
            now=time,
            restart=True,
        )
        if self._rodas_memory is not None:
            memory = self._rodas_memory[index]
            memory[0], memory[1], memory[2:] = instance.states(), instance.state_scales(), 0.0
            self._instances[index].states = memory.ctypes.data
        elif tolerance:
            entry, states = self._instances[index], instance.states()
            solver = cvode.Solver(
                instance.state_scales(),
                fmu.event_indicators,
                tolerance,
                self._callbacks,
                ctypes.addressof(entry),
            )
            self._solvers.append(solver)
            for position, state in enumerate(states):
                solver.states[position] = state
            entry.solver, entry.vector = solver.memory, solver.vector
            entry.states = ctypes.addressof(solver.states.contents)

    def detach(self) -> None:
        while self._solvers:
            self._solvers.pop().free()


def _function_table(library: ctypes.CDLL, is_fmi3: bool) -> "ctypes.Array[c_void_p]":
    """Return a library's functions in the kernel's order, with null for those it need not have."""
    names = [f"fmi3{n}" if is_fmi3 else f"fmi2{_FMI2_FUNCTIONS.get(n, n)}" for n in _FUNCTIONS]
    names.append("dfocGetJacobian")
    return _c_array(c_void_p, [_address(getattr(library, name, None)) for name in names])


def _c_port(port: Port) -> _Port:
    transfers = [
        _Transfer(
            storage=_STORAGES.index(_FMI2_STORAGES.get(transfer.storage, transfer.storage)),
            n_references=len(transfer.references),
            n_values=transfer.n_values,
            n_columns=len(transfer.columns),
            partial=transfer.partial,
            references=_c_array(c_uint32, transfer.references),
            columns=_c_array(c_int64, transfer.columns),
            slots=_c_array(c_int64, transfer.slots),
        )
        for transfer in port
    ]
    return _Port(len(transfers), _c_array(_Transfer, transfers))


def _c_array(kind: Any, items: list[Any]) -> "ctypes.Array[Any]":
    array: ctypes.Array[Any] = (kind * len(items))(*items)
    return array


def _address(function: Any) -> int | None:
    return ctypes.cast(function, c_void_p).value

"""What simulating and linearising share: starting a batch of instances, and its failures."""

import math
import os
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cosim.errors import InputError, suggest
from cosim.fmi import logger
from cosim.fmi.description import Fmu, Variable
from cosim.fmi.engine import Array, Engine, Workspace
from cosim.fmi.fallback import Fallback
from cosim.fmi.instance import Instance
from cosim.fmi.kernel import Kernel, load_kernel
from cosim.fmi.ports import Port, make_port
from cosim.fmi.problems import FAILURES, WORDING, Trouble, problem_of

_INTERFACES = {"me": "model exchange", "cs": "co-simulation"}


def new_workspace(
    fmu: Fmu,
    interface: str,
    size: int,
    inputs: Sequence[str],
    outputs: Sequence[str],
    n_states: int,
    cursor: NDArray[np.int64] | None,
) -> Workspace:
    """Check a request against the FMU. Rows have `n_states` columns ahead of the named ones."""
    if interface not in fmu.interfaces:
        offered = " and ".join(f"{_INTERFACES[name]} ('{name}')" for name in fmu.interfaces)
        wanted = _INTERFACES.get(interface, repr(interface))
        raise InputError(f"{fmu.path} does not offer {wanted}, only {offered}")
    if problem := fmu.platform_problem():
        raise InputError(problem)
    if cursor is not None and (cursor.dtype != np.int64 or cursor.size != 1):
        raise ValueError("the cursor must be an array of one int64")
    numeric = {name: v for name, v in fmu.variables.items() if v.type != "string"}
    settable = {name: v for name, v in numeric.items() if v.causality == "input"}
    for kind, names, valid in ("input", inputs, settable), ("variable", outputs, numeric):
        for name in names:
            if name not in valid:
                raise InputError(
                    f"{fmu.path} has no numeric {kind} '{name}'; {suggest(name, valid)}"
                )
    return Workspace(
        fmu=fmu,
        interface=interface,
        cursor=np.full(1, -1, np.int64) if cursor is None else cursor,
        problems=np.full(size, Trouble.NO_INSTANCE, np.int32),
        inputs=make_port([settable[name] for name in inputs]),
        outputs=make_port([numeric[name] for name in outputs]),
        given=np.zeros((size, n_states + len(inputs))),
        values=np.zeros((size, n_states + len(outputs))),
    )


class Batch:
    """Instances of one FMU, borrowed from the pool until `close`."""

    def __init__(
        self,
        space: Workspace,
        given_names: Sequence[str],
        value_names: Sequence[str],
        tolerance: float | None,
    ) -> None:
        self.fmu = space.fmu
        self.size = len(space.problems)
        self.failures: dict[int, str] = {}
        self._space = space
        self._given_names, self._value_names = given_names, value_names
        self._tolerance = tolerance
        self._instances: list[Instance] = []
        kernel = None if os.environ.get("DFOC_KERNEL") == "0" else load_kernel()
        self._engine: Engine = Kernel(kernel, space) if kernel else Fallback(space)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        self.close()

    def close(self) -> None:
        """Return the instances to the pool. Closing twice does no harm."""
        self._space.problems[:] = Trouble.NO_INSTANCE
        self._engine.detach()
        while self._instances:
            self._instances.pop().release()

    def _start_all(
        self,
        parameters: Mapping[str, ArrayLike],
        input_names: Sequence[str],
        inputs: ArrayLike,
        time: float,
    ) -> None:
        if refusals := [why for name in parameters if (why := self.fmu.why_not_settable(name))]:
            raise InputError(f"{self.fmu.path}: " + "; ".join(refusals))
        self.close()
        self.failures.clear()
        self._start_time = time
        self._start_variables = [self.fmu.variables[name] for name in (*parameters, *input_names)]
        self._start_values = np.empty((self.size, len(self._start_variables)))
        for column, values in enumerate(parameters.values()):
            self._start_values[:, column] = values
        self._start_values[:, len(parameters) :] = inputs
        self._start_ports: dict[bytes, tuple[Port, Port]] = {}
        logger.claim_fmi2_logger()
        try:
            for index in range(self.size):
                self._start(index)
        except BaseException:
            self.close()
            raise

    def _start(self, index: int) -> None:
        """Initialise one instance from its row of start values, or record why that failed."""
        space, row = self._space, self._start_values[index].tolist()
        parameters, inputs = self._ports_for(np.isnan(self._start_values[index]))
        space.cursor[0] = index
        try:
            if index == len(self._instances):
                self._instances.append(Instance.acquire(self.fmu, space.interface))
            instance = self._instances[index]
            instance.renew()
            instance.write(parameters, row)
            instance.enter_initialisation(self._start_time, self._tolerance)
            instance.write(inputs, row)
            instance.fmi.exitInitializationMode()
            self._read_back(instance, parameters + inputs, row)
            if space.interface == "me":
                instance.finish_event()
            self._started(index, instance)
            self._engine.attach(index, instance, self._start_time)
            space.problems[index] = 0
        except FAILURES as failure:
            space.problems[index] = problem_of(failure)
            self.failures[index] = "during initialisation, " + self._explain(index, "")
        finally:
            space.cursor[0] = -1

    def _started(self, index: int, instance: Instance) -> None:
        """Note whatever a subclass needs of an instance that has just been initialised."""

    def _ports_for(self, left_alone: NDArray[np.bool_]) -> tuple[Port, Port]:
        """Return what to set before initialisation mode and what in it, as FMI prescribes."""
        key = left_alone.tobytes()
        if key not in self._start_ports:
            pairs = zip(self._start_variables, left_alone, strict=True)
            chosen = [None if skip else variable for variable, skip in pairs]
            self._start_ports[key] = (
                make_port([v if v and v.causality != "input" else None for v in chosen]),
                make_port([v if v and v.causality == "input" else None for v in chosen]),
            )
        return self._start_ports[key]

    def _read_back(self, instance: Instance, port: Port, wanted: list[float]) -> None:
        found = wanted.copy()
        instance.read(port, found)
        if found == wanted:
            return
        for variable, asked, kept in zip(self._start_variables, wanted, found, strict=True):
            if not math.isnan(asked) and (cause := _why_not_kept(variable, asked, kept)):
                raise InputError(
                    f"{self.fmu.path}: '{variable.name}' was set to {asked:.10g} but is "
                    f"{kept:.10g} after initialisation; {cause}"
                )

    def _record_failures(self, count: int, values: Array) -> None:
        """Word the problems that an engine has just found, and blank the rows that have one."""
        if not self._instances:
            raise RuntimeError("initialise the batch before using it, and close it only after")
        space = self._space
        failed = np.flatnonzero(space.problems)
        if count > len(self.failures):
            for index in failed.tolist():
                if index not in self.failures:
                    self.failures[index] = self._explain(index, self._culprits(index))
        values[failed] = np.nan

    def _culprits(self, index: int) -> str:
        space = self._space
        if space.problems[index] == Trouble.NOT_FINITE:
            names, row = self._value_names, space.values[index]
        elif space.problems[index] == Trouble.BAD_INPUT:
            names, row = self._given_names, space.given[index]
        else:
            return ""
        culprits = [name for name, ok in zip(names, np.isfinite(row), strict=True) if not ok]
        return " for " + ", ".join(culprits[:5]) if culprits else ""

    def _explain(self, index: int, detail: str) -> str:
        what = WORDING[Trouble(self._space.problems[index])] + detail
        logged = logger.take_messages(self._instances[index].name)
        return f"{what}: {' | '.join(logged)}" if logged else what


def _why_not_kept(variable: Variable, asked: float, kept: float) -> str | None:
    if variable.type == "real":
        if math.isclose(asked, kept, rel_tol=1e-7):  # single precision may round it
            return None
    elif asked == kept or variable.causality == "input":  # inputs are rounded, as they are later
        return None
    elif variable.type == "boolean" and asked not in (0, 1):
        return "it is a boolean, so give 0 or 1"
    elif not asked.is_integer():
        return "it is an integer, so give a whole number"
    return (
        "the model overrides it, as it does a start value that is bound to a parameter "
        "or to an initial equation; set what it is calculated from"
    )

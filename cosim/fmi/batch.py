"""What simulating and linearising share: starting a batch of instances, and its failures."""

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cosim.errors import InputError, suggest
from cosim.fmi import binary, logger, precautions
from cosim.fmi.description import Fmu
from cosim.fmi.engine import Array, Engine, Workspace
from cosim.fmi.fallback import Fallback
from cosim.fmi.instance import Instance
from cosim.fmi.kernel import Kernel, load_kernel
from cosim.fmi.ports import make_port
from cosim.fmi.problems import FAILURES, WORDING, Trouble, problem_of
from cosim.fmi.roster import Roster
from cosim.fmi.start_values import StartValues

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
    settable = {name: v for name, v in numeric.items() if v.causality == "input" or v.is_tunable}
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
        reached=np.full(size, np.nan),
    )


class Batch:
    """Instances of one FMU, which live from `initialise` until `close`."""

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
        self._roster = Roster(self.fmu, space.interface)
        self._logs: defaultdict[int, logger.InstanceLog] = defaultdict(logger.InstanceLog)
        kernel = None if os.environ.get("DFOC_KERNEL") == "0" else load_kernel()
        self._engine: Engine = Kernel(kernel, space) if kernel else Fallback(space)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        self.close()

    def close(self) -> None:
        """End the instances. Closing twice does no harm."""
        self._engine.detach()
        self._note_fatal_errors()
        for index in list(self._roster.instances):
            self._end(index)
        self._space.problems[:] = Trouble.NO_INSTANCE
        logger.listeners.discard(self)

    @property
    def shapes(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """Those of the values and of the Jacobian."""
        return self._space.values.shape, self._space.jacobian.shape

    def running_log(self) -> logger.InstanceLog | None:
        """Return the log of the instance that is being called, if it is one of this batch."""
        index = int(self._space.cursor[0])
        return self._logs[index] if index >= 0 else None

    def _start_all(
        self,
        parameters: Mapping[str, ArrayLike],
        input_names: Sequence[str],
        inputs: ArrayLike,
        time: float,
        stop: float | None = None,
    ) -> None:
        self._start_values = StartValues(self.fmu, self.size, parameters, input_names, inputs)
        self._start_time, self._stop_time = time, stop
        # While the cursor rests, so that a slow compiler is not taken for an FMU that hangs.
        binary.prepare(self.fmu, self._space.interface)
        try:
            self._start_afresh()
            if self._space.shares_on_trust and not self._are_apart():
                self._isolate()
        except BaseException:
            self.close()
            raise

    def _start_afresh(self) -> None:
        self.close()
        self.failures.clear()
        self._logs.clear()
        self._roster = Roster(self.fmu, self._space.interface)
        self._space.shares_on_trust = self._roster.shares_on_trust and self.size > 1
        self._space.reached[:] = np.nan
        logger.claim_fmi2_logger()
        logger.listeners.add(self)
        for index in range(self.size):
            self._start(index)
            if self._space.shares_on_trust and self._space.problems[index] == Trouble.FATAL:
                return

    def _isolate(self) -> None:
        """Start again, and from now on, with a copy of the library for each instance."""
        precautions.isolated.add(self.fmu.sha256)
        self._start_afresh()

    def _are_apart(self) -> bool:
        """Tell whether instances in one library have all been made, each with its own values."""
        space = self._space
        if (
            self._space.has_common_fatal_error()
            or (space.problems[1:] == Trouble.NO_INSTANCE).any()
        ):
            return False
        if not self._start_values.differ:
            return True
        if self.failures:  # perhaps on another's parameters
            return False
        try:
            for index, instance in self._roster.instances.items():
                space.cursor[0] = index
                if not self._start_values.are_its_own(index, instance):
                    return False
        except FAILURES as failure:
            space.problems[index] = problem_of(failure)
            return False
        finally:
            space.cursor[0] = -1
        return True

    def _note_fatal_errors(self) -> None:
        for index in np.flatnonzero(self._space.problems == Trouble.FATAL).tolist():
            self._roster.note_fatal(index)

    def _start(self, index: int) -> None:
        """Initialise one instance from its row of start values, or record why that failed."""
        space = self._space
        if index in self._roster.instances:
            self._end(index)
            self._logs.pop(index, None)
        space.cursor[0] = index
        try:
            instance = self._roster.take(index)
            instance.instantiate()
            self._start_values.initialise(
                index, instance, self._start_time, self._stop_time, self._tolerance
            )
            if index in self._logs:
                instance.stop_chatter(self._logs[index])
            if space.interface == "me":
                instance.finish_event()
            self._started(index, instance)
            self._engine.attach(index, instance, self._start_time)
            space.problems[index] = 0
        except FAILURES as failure:
            space.problems[index] = problem_of(failure)
            hint = self.fmu.tool_hint(space.interface)
            self.failures[index] = f"during initialisation, {self._explain(index, '')}{hint}"
        finally:
            space.cursor[0] = -1

    def _end(self, index: int) -> None:
        space = self._space
        space.cursor[0] = index
        try:
            if not self._roster.end(index, space.problems[index]) and not space.problems[index]:
                cause = " | ".join(self._logs[index].last_words()) or "it gave no reason"
                self._logs[index].warnings[""] = f"the FMU failed to end its run: {cause}"
        finally:
            space.cursor[0] = -1

    def _started(self, index: int, instance: Instance) -> None:
        """Note whatever a subclass needs of an instance that has just been initialised."""

    def _record_failures(self, count: int, values: Array) -> None:
        """Word the problems that an engine has just found, and blank the rows that have one."""
        if not self._roster.instances:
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
        elif space.problems[index] in (Trouble.DISCARD, Trouble.TERMINATED):
            reached = space.reached[index]
            return "" if np.isnan(reached) else f" at its time {reached:.10g} s"
        else:
            return ""
        culprits = [name for name, ok in zip(names, np.isfinite(row), strict=True) if not ok]
        return " for " + ", ".join(culprits[:5]) if culprits else ""

    def _explain(self, index: int, detail: str) -> str:
        what = WORDING[Trouble(self._space.problems[index])] + detail
        logged = self._logs[index].last_words()
        return f"{what}: {' | '.join(logged)}" if logged else what

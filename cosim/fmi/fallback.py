"""The engine for machines without a C compiler: the kernel, call for call, in Python."""

import ctypes
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from cosim.fmi import cvode, rodas
from cosim.fmi.engine import Array, Workspace
from cosim.fmi.instance import Instance
from cosim.fmi.problems import FAILURES, InstanceError, Trouble, problem_of

# kernel/simulate.c and kernel/linearise.c give the reasons for these.
MAX_STEPS = 100_000
TIME_BLUR = 1e-13
BELOW_ZERO = -1e-100
DIFFERENCE_STEP = 2e-7
STILL_LINEAR = 1e-8


class Fallback:
    """An `Engine` that calls each instance through FMPy."""

    def __init__(self, space: Workspace) -> None:
        self._space = space
        self._instances: dict[int, Instance] = {}
        self._integrators: dict[int, _Integrator] = {}

    def attach(self, index: int, instance: Instance, time: float) -> None:
        self._instances[index] = instance
        if self._space.tolerance:
            self._integrators[index] = _Integrator(instance, time, self._space.tolerance)

    def detach(self) -> None:
        self._instances.clear()
        while self._integrators:
            self._integrators.popitem()[1].free()

    def write(self) -> int:
        return self._for_each(self._write)

    def read(self) -> int:
        return self._for_each(self._read)

    def exchange(self) -> int:
        return self._for_each(self._write, self._read)

    def advance(self, time: float, step: float) -> int:
        return self._for_each(lambda index: self._advance(index, time, step))

    def evaluate(self, time: float) -> int:
        return self._for_each(lambda index: self._evaluate(index, time))

    def linearise(self, time: float) -> int:
        return self._for_each(lambda index: self._linearise(index, time))

    def _for_each(self, *actions: Callable[[int], None]) -> int:
        space, failed = self._space, 0
        for index, problem in enumerate(space.problems.tolist()):
            if problem:
                failed += 1
                continue
            space.cursor[0] = index
            try:
                for action in actions:
                    action(index)
            except FAILURES as failure:
                space.problems[index] = problem_of(failure)
                failed += 1
                if space.shares_on_trust and space.problems[index] == Trouble.FATAL:
                    break
        space.cursor[0] = -1
        return failed

    def _write(self, index: int) -> None:
        space, instance = self._space, self._instances[index]
        inputs = space.given[index].tolist()
        _require_finite(inputs, Trouble.BAD_INPUT)
        if inputs != space.held[index].tolist():
            if integrator := self._integrators.get(index):
                space.reached[index] = integrator.now
                instance.fmi.enterEventMode()
            instance.write(space.inputs, inputs)
            if integrator:
                integrator.finish_event()
            space.held[index] = inputs
            _note_extremes(space.extremes[index, : len(inputs)], space.given[index])

    def _read(self, index: int) -> None:
        space = self._space
        outputs = [0.0] * space.values.shape[1]
        self._instances[index].read(space.outputs, outputs)
        space.values[index] = outputs
        _require_finite(outputs, Trouble.NOT_FINITE)
        _note_extremes(space.extremes[index, space.given.shape[1] :], space.values[index])

    def _advance(self, index: int, time: float, step: float) -> None:
        space = self._space
        if integrator := self._integrators.get(index):
            try:
                integrator.integrate(time + step)
            finally:
                space.reached[index] = integrator.now
        elif self._instances[index].do_step(time, step, space.reached[index : index + 1]):
            space.warned[index] = True

    def _evaluate(self, index: int, time: float) -> None:
        space, instance = self._space, self._instances[index]
        point, nx = space.given[index].tolist(), len(space.fmu.states)
        _require_finite(point, Trouble.BAD_INPUT)
        instance.fmi.setTime(time)
        instance.set_states(point[:nx])
        if is_event := space.has_modes or time >= instance.next_event:
            instance.fmi.enterEventMode()
        instance.write(space.inputs, point[nx:])
        if is_event:
            instance.finish_event()
            instance.set_states(point[:nx])
        space.values[index] = values = self._values(instance)
        _require_finite(values, Trouble.NOT_FINITE)

    def _values(self, instance: Instance) -> list[float]:
        outputs = [0.0] * (self._space.values.shape[1] - len(instance.fmu.states))
        instance.read(self._space.outputs, outputs)
        return instance.derivatives() + outputs

    def _linearise(self, index: int, time: float) -> None:
        self._evaluate(index, time)
        jacobian = self._space.jacobian[index]
        if self._space.seems_linear[index] and self._first_jacobian_holds(index):
            jacobian[...] = self._space.first_jacobian[index]
            return
        fill_column = self._differentiate if self._space.unknowns else self._difference
        for column in range(jacobian.shape[1]):
            fill_column(index, column)
        _require_finite(jacobian.flat, Trouble.NOT_FINITE)

    def _differentiate(self, index: int, column: int) -> None:
        (unknowns,), (knowns,) = self._space.unknowns, self._space.knowns
        seed = [0.0] * knowns.n_values
        seed[knowns.slots[column]] = 1.0
        change = self._instances[index].directional_derivative(unknowns, knowns, seed)
        self._space.jacobian[index, unknowns.columns, column] = [change[s] for s in unknowns.slots]

    def _probe(self, index: int, point: list[float]) -> list[float] | None:
        """Return the values at a point nearby, or None if the model has none there."""
        instance, nx = self._instances[index], len(self._space.fmu.states)
        try:
            instance.set_states(point[:nx])
            instance.write(self._space.varied, point[nx:])
            _require_finite(values := self._values(instance), Trouble.NOT_FINITE)
        except FAILURES as failure:
            if problem_of(failure) not in (Trouble.NOT_FINITE, Trouble.DISCARD):
                raise
            return None
        return values

    def _step_of(self, index: int, column: int) -> float:
        space = self._space
        size = max(abs(space.given[index, column]), space.scales[index, column])
        return DIFFERENCE_STEP * float(size)

    def _first_jacobian_holds(self, index: int) -> bool:
        space = self._space
        centre, columns = space.given[index].tolist(), range(space.scales.shape[1])
        point = [centre[j] + rodas.probe_weight(j) * self._step_of(index, j) for j in columns]
        moved = self._probe(index, point + centre[len(point) :])
        move, before = [point[j] - centre[j] for j in columns], space.values[index].tolist()
        first = space.first_jacobian[index].tolist()
        return moved is not None and rodas.predicts(first, move, before, moved, STILL_LINEAR)

    def _difference(self, index: int, column: int) -> None:
        space = self._space
        point, step = space.given[index].tolist(), self._step_of(index, column)
        centre = point[column]
        sides = []
        for moved in centre + step, centre - step:
            point[column] = moved
            values = self._probe(index, point)
            sides.append((moved, values) if values else (centre, space.values[index].tolist()))
        (high, above), (low, below) = sides
        if high == low:
            raise InstanceError(Trouble.NOT_FINITE)
        slopes = [(a - b) / (high - low) for a, b in zip(above, below, strict=True)]
        space.jacobian[index, :, column] = slopes


class _Integrator:
    """Takes one model-exchange instance through time, stopping at its events."""

    def __init__(self, instance: Instance, time: float, tolerance: float) -> None:
        self._instance, self.now = instance, time
        self._nx = len(instance.fmu.states)
        self._trouble: Trouble | None = None
        self._callbacks = cvode.Callback(self._derivatives), cvode.Callback(self._roots)
        self._restart, self._after_root = True, False
        self._states = instance.states()
        self._solver: cvode.Solver | rodas.Rodas
        if rodas.suits(instance.fmu):
            self._solver = rodas.Rodas(instance, tolerance)
        else:
            scales, indicators = instance.state_scales(), instance.fmu.event_indicators
            self._solver = cvode.Solver(scales, indicators, tolerance, self._callbacks, None)

    def free(self) -> None:
        if isinstance(self._solver, cvode.Solver):
            self._solver.free()

    def finish_event(self) -> None:
        self._instance.finish_event()
        self._states = self._instance.states()
        self._restart = True

    def integrate(self, end: float) -> None:
        instance, blur = self._instance, TIME_BLUR * abs(end)
        self._trouble = None
        if isinstance(self._solver, rodas.Rodas):
            self._solver.trouble = None
        for _ in range(MAX_STEPS):
            is_timed = instance.next_event <= end + blur
            stop = instance.next_event if is_timed else end
            found_root = looks_again = False
            if stop - self.now > blur:
                looks_again, found_root = self._after_root, self._step(stop)
            elif is_timed:
                self.now = max(self.now, stop)
            else:
                return
            instance.fmi.setTime(self.now)
            instance.set_states(self._states)
            if is_event := found_root or looks_again:
                instance.indicators()
                self._after_root = found_root and instance.fmu.is_openmodelica
            if instance.complete_step() or is_event or (is_timed and self.now >= stop):
                instance.fmi.enterEventMode()
                self.finish_event()
        raise InstanceError(Trouble.TOO_MANY_STEPS)

    def _step(self, stop: float) -> bool:
        if isinstance(solver := self._solver, rodas.Rodas):
            self.now, self._states = solver.step(self.now, self._states, stop, self._restart)
            self._restart = False
            return False
        api = cvode.sundials()
        if self._restart:
            _store(self._states, solver.states)
            api.CVodeReInit(solver.memory, self.now, solver.vector)
            self._restart = False
        api.CVodeSetStopTime(solver.memory, stop)
        now = ctypes.c_double()
        flag = api.CVode(solver.memory, stop, solver.vector, ctypes.byref(now), cvode.ONE_STEP)
        if flag < 0 or (now.value <= self.now and flag != cvode.ROOT_RETURN):
            raise InstanceError(self._trouble or Trouble.SOLVER_FAILED)
        self.now, self._states = now.value, solver.states[: self._nx]
        return bool(flag == cvode.ROOT_RETURN)

    def _derivatives(self, time: float, states: int, result: int, _: object) -> int:
        try:
            self._move_to(time, states)
            derivatives = self._instance.derivatives()
            _require_finite(derivatives, Trouble.NOT_FINITE)
        except FAILURES as failure:
            self._trouble = problem_of(failure)
            return 1 if self._trouble in (Trouble.NOT_FINITE, Trouble.DISCARD) else -1
        _store(derivatives or [0.0], cvode.sundials().N_VGetArrayPointer(result))
        return 0

    def _roots(self, time: float, states: int, result: int, _: object) -> int:
        try:
            self._move_to(time, states)
            indicators = [value or BELOW_ZERO for value in self._instance.indicators()]
        except FAILURES as failure:
            self._trouble = problem_of(failure)
            return -1
        _store(indicators, ctypes.cast(result, ctypes.POINTER(ctypes.c_double)))
        return 0

    def _move_to(self, time: float, states: int) -> None:
        self._instance.fmi.setTime(time)
        self._instance.set_states(cvode.sundials().N_VGetArrayPointer(states)[: self._nx])


def _note_extremes(extremes: Array, values: Array) -> None:
    np.minimum(extremes[:, 0], values, out=extremes[:, 0])
    np.maximum(extremes[:, 1], values, out=extremes[:, 1])


def _store(values: list[float], pointer: Any) -> None:
    for index, value in enumerate(values):
        pointer[index] = value


def _require_finite(values: Iterable[float], problem: Trouble) -> None:
    if not all(map(math.isfinite, values)):
        raise InstanceError(problem)

"""Evaluating and differentiating the equations of a batch of model-exchange instances."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cosim.errors import InputError
from cosim.fmi.batch import Batch, new_workspace
from cosim.fmi.description import Fmu, Variable
from cosim.fmi.engine import Array, Workspace
from cosim.fmi.instance import Instance
from cosim.fmi.ports import make_port
from cosim.fmi.problems import Trouble

_SOLVER_NOISE = 1e-5  # of a row's terms: a solver's tolerance over the step of a difference
_NEARBY = 1e-3  # of a variable's size: far enough for a curve to show above the noise


class Lineariser(Batch):
    """`size` instances of an FMU as functions of a point. Use it as a context manager.

    A point has a row per instance: `fmu.states`, then `inputs`. Its values are the derivatives of
    the states, then `outputs`, at the model time in the attribute `time`. Where the model fails,
    that row is NaN and `failures` has the reason, until the next call.

    Args:
        outputs: Any real variables, states and inputs included.
        varied: How many of the inputs, from the first, the Jacobian has columns for.
        cursor: As for `Simulator`.
    """

    def __init__(
        self,
        fmu: Fmu,
        size: int,
        *,
        inputs: Sequence[str],
        outputs: Sequence[str],
        varied: int,
        cursor: NDArray[np.int64] | None = None,
    ) -> None:
        if not 0 <= varied <= len(inputs):
            raise ValueError(f"cannot vary {varied} of {len(inputs)} inputs")
        self._nx = nx = len(fmu.states)
        space = new_workspace(fmu, "me", size, inputs, outputs, nx, cursor)
        given_names, value_names = [*fmu.states, *inputs], [*fmu.derivatives, *outputs]
        columns = [fmu.variables[name] for name in given_names[: nx + varied]]
        rows = [fmu.variables[name] for name in value_names]
        for variable in columns[nx:]:
            if variable.type != "real" or variable.variability != "continuous":
                raise InputError(
                    f"{fmu.path} cannot be differentiated by '{variable.name}', "
                    "which is not a continuous real input"
                )
        space.jacobian = np.zeros((size, len(rows), len(columns)))
        space.scales = np.tile([variable.nominal for variable in columns], (size, 1))
        space.varied = make_port(columns[nx:])
        space.has_modes = fmu.event_indicators > 0 or any(
            fmu.variables[name].variability != "continuous" for name in inputs
        )
        if fmu.directional_derivatives:
            _plan_directional_derivatives(space, rows, columns)
        space.seems_linear = np.zeros(size, np.int32)
        if fmu.is_openmodelica and not (space.has_modes or space.unknowns):
            space.first_jacobian = np.zeros_like(space.jacobian)
        super().__init__(space, given_names, value_names, None)
        self.time = 0.0
        self._initial_states = np.empty((size, nx))
        self._never_started: set[int] = set()
        self._unread: NDArray[np.bool_] | None = None

    def initialise(
        self, parameters: Mapping[str, ArrayLike], inputs: ArrayLike, time: float = 0.0
    ) -> Array:
        """Start as a `Simulator` does, and return the model's own initial states."""
        self.time = time
        self._initial_states[...] = np.nan
        self._start_all(parameters, self._given_names[self._nx :], inputs, time)
        self._never_started = set(self.failures)
        point = np.empty_like(self._space.given)
        point[:, : self._nx], point[:, self._nx :] = self._initial_states, inputs
        self._unread = None
        if self._nx and not self._space.unknowns:
            self._note_unread_states(point)
        if self._space.first_jacobian.size:
            self._note_which_seem_linear(point)
        return self._initial_states.copy()

    def evaluate(self, point: ArrayLike) -> Array:
        """Return the values at a point."""
        failed = self._compute(self._engine.evaluate, point)
        values = self._space.values.copy()
        if failed:
            self._record_failures(failed, values)
        return values

    def linearise(self, point: ArrayLike) -> tuple[Array, Array]:
        """Return the values at a point, and their Jacobian by the states and the varied inputs."""
        failed = self._compute(self._engine.linearise, point)
        values, jacobian = self._space.values.copy(), self._space.jacobian.copy()
        if failed:
            self._record_failures(failed, values)
            jacobian[self._space.problems != 0] = np.nan
        if self._unread is not None:
            noise = self._noise(jacobian)
            jacobian[noise & self._unread & noise[:, : self._nx].all(axis=1, keepdims=True)] = 0.0
        return values, jacobian

    def _noise(self, jacobian: Array) -> NDArray[np.bool_]:
        """Mark the slopes that finite differences over an iterative solver cannot tell from 0."""
        slopes, sizes = np.abs(jacobian), np.abs(self._space.given[:, None, : jacobian.shape[-1]])
        terms = (slopes * sizes).sum(axis=-1, keepdims=True)
        effect = slopes * np.maximum(sizes, self._space.scales[:, None])
        return np.asarray(effect <= _SOLVER_NOISE * terms)

    def _note_unread_states(self, point: Array) -> None:
        """Find the states that drive no other, such as a meter's count.

        Noise in such a column would make the state seem to settle, and the steady gains zero.
        """
        noise = self._noise(self.linearise(point)[1])
        unread = np.asarray(noise[:, : self._nx].all(axis=1, keepdims=True))
        unread[..., self._nx :] = False
        self._unread = unread if unread.any() else None
        self._revive()

    def _started(self, index: int, instance: Instance) -> None:
        self._initial_states[index] = instance.states()
        self._space.scales[index, : self._nx] = instance.state_scales()

    def _note_which_seem_linear(self, point: Array) -> None:
        """Keep the Jacobian of the starting point, for instances that have the same one nearby.

        Keeping the latest instead would make a result depend on the calls before it.
        """
        space, columns = self._space, self._space.scales.shape[1]
        space.seems_linear[...] = False
        sizes = np.maximum(np.abs(point[:, :columns]), space.scales)
        first = space.first_jacobian[...] = self.linearise(point)[1]
        nearby = point.copy()
        nearby[:, :columns] += _NEARBY * sizes
        change = np.abs(self.linearise(nearby)[1] - first) * sizes[:, None]
        terms = np.abs(first * sizes[:, None]).sum(axis=2, keepdims=True)
        space.seems_linear[...] = (change <= _NEARBY**2 * terms).all(axis=(1, 2))
        self._revive()

    def _compute(self, action: Callable[[float], int], point: ArrayLike) -> int:
        self._space.given[...] = point
        if self.failures and self._roster.instances:
            self._revive()
        failed = 1 if self.failures and self._space.has_common_fatal_error() else action(self.time)
        if failed and self._space.has_common_fatal_error():
            self._isolate()
            failed = action(self.time)
        return failed

    def _revive(self) -> None:
        space = self._space
        for index in self.failures.keys() - self._never_started:
            del self.failures[index]
            space.values[index] = 0.0
            if space.problems[index] == Trouble.BAD_INPUT and not space.has_modes:
                space.problems[index] = 0  # the point never reached the model
            elif not self._space.has_common_fatal_error():
                # After an error FMI allows only a new start, and a NaN may linger as a guess.
                self._start(index)


def _plan_directional_derivatives(
    space: Workspace, rows: list[Variable], columns: list[Variable]
) -> None:
    """Ask the FMU for the rows that it must know, unless others need finite differences anyway."""
    fmu = space.fmu
    declared = {fmu.variables[name].address for name in (*fmu.derivatives, *fmu.feedthrough)}
    independent = {fmu.variables[name].address for name in fmu.states}
    independent |= {
        variable.address
        for variable in fmu.variables.values()
        if variable.causality == "input" or variable.variability != "continuous"
    }
    asked = [None if row.address in independent else row for row in rows]
    knows_all = fmu.tool.startswith("dfoc embedded compiler")
    if not knows_all and any(row and row.address not in declared for row in asked):
        return
    if any(v and v.storage not in ("Real", "Float64") for v in (*asked, *columns)):
        return
    if columns:
        space.knowns, space.unknowns = make_port(columns), make_port(asked)
        space.jacobian[...] = [[row.address == v.address for v in columns] for row in rows]

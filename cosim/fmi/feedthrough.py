"""Exchanging values with an FMU in co-simulation that may not pass an input on until it steps.

FMI forbids reading outputs between a change of input and the next step. Most FMUs answer anyway,
some give their old values, and a few return an error. So outputs are read before inputs are set,
and again only if one of them may depend on an input that has changed.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cosim.fmi import precautions
from cosim.fmi.description import Fmu, Variable
from cosim.fmi.engine import Engine, Workspace
from cosim.fmi.problems import Trouble


class CautiousExchange:
    """Does an engine's `exchange` in that way, and notes which outputs turn out to lag."""

    def __init__(
        self, space: Workspace, engine: Engine, inputs: Sequence[str], outputs: Sequence[str]
    ) -> None:
        self._space, self._engine, self._names = space, engine, np.array(outputs, dtype=object)
        fmu = space.fmu
        acts = [
            [_may_act(fmu, fmu.variables[u], fmu.variables[y]) for y in outputs] for u in inputs
        ]
        self._acts = np.array(acts, dtype=bool).reshape(len(inputs), len(outputs))
        declared = fmu.feedthrough.keys() - fmu.undeclared
        self._declared = np.array([name in declared for name in outputs], dtype=bool)
        self.start(np.nan)

    def start(self, inputs: ArrayLike) -> None:
        """Begin a run, whose instances were initialised with these inputs."""
        self._inputs = np.broadcast_to(inputs, self._space.given.shape).astype(float)
        self._asked, self._answered, self._moved = np.zeros((3, *self._space.values.shape), bool)
        self._is_first = self.has_stepped = True
        self._has_allowed = False

    def __call__(self) -> int:
        space = self._space
        if self.has_stepped:
            self._moved |= self._read() & (not self._is_first)
            self._is_first = self.has_stepped = False
        affected = (space.given != self._inputs) @ self._acts
        affected[space.problems != 0] = False
        self._inputs[...] = space.given
        if not space.has_common_fatal_error():
            self._engine.write()
        self._asked |= affected
        may_read = space.fmu.sha256 not in precautions.strict and not space.has_common_fatal_error()
        if may_read and affected.any():
            self._read_again(affected.any(axis=1) & (space.problems == 0))
        return int(np.count_nonzero(space.problems))

    def _read_again(self, chosen: NDArray[np.bool_]) -> None:
        """Read only these instances, so that each gets the same calls in any batch."""
        space = self._space
        with space.only(chosen):
            self._answered |= self._read()
        refused = np.isin(space.problems[chosen], (Trouble.DISCARD, Trouble.ERROR))
        if refused.any() and refused.all() and not self._has_allowed:
            precautions.strict.add(space.fmu.sha256)
            raise precautions.StartAgainError(
                f"{space.fmu.path.name} cannot be read between a change of input and a step"
            )
        self._has_allowed = True

    def _read(self) -> NDArray[np.bool_]:
        """Read the outputs, and return which have changed."""
        before = self._space.values.copy()
        self._engine.read()
        return np.asarray((self._space.values != before) & (self._space.problems == 0)[:, None])

    def lagging(self, *, assume_feedthrough: bool) -> dict[int, str]:
        """Return a message for each instance with outputs that moved with steps but not inputs."""
        late = self._asked & self._moved & ~self._answered
        # Where the FMU does not say, an output that waits for a step may just be a state.
        late &= self._declared | (assume_feedthrough & ~self._answered.any(axis=1, keepdims=True))
        return {
            index: (
                f"{', '.join(self._names[late[index]][:5])} "
                f"{'lags' if self._declared[late[index]].all() else 'may lag'} the inputs by one "
                "step, because this FMU updates its outputs only when it steps. Shorten the step, "
                "or use model exchange"
            )
            for index in np.flatnonzero(late.any(axis=1)).tolist()
        }


def _may_act(fmu: Fmu, source: Variable, target: Variable) -> bool:
    """Tell whether setting `source` may change `target` with no time passing."""
    if target.name in fmu.feedthrough:
        direct = fmu.feedthrough[target.name]
        return source.name in direct or (source.is_tunable and bool(direct))
    return target.name not in fmu.states and target.variability not in ("constant", "fixed")

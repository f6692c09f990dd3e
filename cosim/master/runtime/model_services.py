"""What only some controllers ask of the filters' models, and so is worked out only for them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from controllers.estimators.curvature import curvature
from controllers.estimators.offsets import Offsets
from controllers.estimators.steady_state import Steady
from controllers.interface import Array, Problem, State
from controllers.storage import Stateful
from cosim.master.runtime.group_estimator import GroupEstimator

Place = slice | list[int]


class Curvatures:
    """Keeps `values`, (runs, units, inputs, 1 + resources), as `Gradients.curvature`."""

    def __init__(
        self, problem: Problem, groups: Sequence[GroupEstimator], places: Sequence[Place], runs: int
    ) -> None:
        self._problem = problem
        self.values: Array = np.full((runs, *problem.lower.shape, 1 + problem.resources), np.nan)
        for group, place in zip(groups, places, strict=True):
            self.step(group, place)

    @property
    def state(self) -> State:
        """What a slow estimator's last step left, which stands until its next."""
        return {"values": self.values}

    @state.setter
    def state(self, state: State) -> None:
        self.values[...] = state["values"]

    def parts(self) -> dict[str, Stateful]:
        return {"curvatures": self}

    def step(self, group: GroupEstimator, place: Place) -> None:
        if ekf := group.ekf:
            bounds = (x[place, : ekf.inputs] for x in (self._problem.lower, self._problem.upper))
            self.values[:, place, : ekf.inputs] = curvature(ekf, *bounds)


class Corrections:
    """Adds to each model's steady uses and constraints what they are measured to be off by."""

    def __init__(self, problem: Problem, groups: Sequence[GroupEstimator]) -> None:
        self._offsets: dict[str, Offsets] = {}
        first = 1 if problem.input_use is None else 1 + problem.resources
        for group in groups:
            rows = group.sensors.measurable & (np.arange(len(group.sensors.measurable)) >= first)
            if group.ekf and rows.any():
                self._offsets[group.name] = Offsets(group.ekf, rows)

    def parts(self) -> dict[str, Stateful]:
        return {f"offsets.{name}": offsets for name, offsets in self._offsets.items()}

    def step(self, group: GroupEstimator, place: Place) -> None:
        if offsets := self._offsets.get(group.name):
            offsets.step(group.sensors.readings.objective)

    def correct(self, group: GroupEstimator, steady: Steady) -> Steady:
        if offsets := self._offsets.get(group.name):
            return replace(steady, objective=steady.objective + offsets.state["offsets"])
        return steady

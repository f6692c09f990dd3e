"""The estimators of all groups, joined into one observation over every unit."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from controllers.estimators.steady_state import Steady, SteadyState, integrators
from controllers.interface import Array, Gradients, Mask, Observation, Problem, State
from controllers.storage import Stateful
from cosim.errors import InputError
from cosim.master.processes.progress_record import ProgressRecord
from cosim.master.runtime.group_estimator import GroupEstimator
from cosim.master.runtime.model_services import Corrections, Curvatures
from cosim.master.runtime.plant import Plant
from cosim.master.runtime.process_image import ProcessImage


class Estimation:
    """Turns the plant's sample into what the controller may know, and its inputs back."""

    def __init__(
        self,
        image: ProcessImage,
        plant: Plant,
        problem: Problem,
        progress: ProgressRecord,
        resources: contextlib.ExitStack,
    ) -> None:
        scenario = image.assembly.scenario
        self._scenario, self._plant, self._problem = scenario, plant, problem
        self.groups = [GroupEstimator(image, block, progress, resources) for block in plant.units]
        position = {name: index for index, name in enumerate(scenario.unit_names)}
        self.places = [_as_slice([position[m] for m in b.group.members]) for b in plant.units]
        """Where each group's units stand among all."""
        self._resources = len(scenario.resources)
        self._constraints = max(len(unit.constraints) for unit in scenario.subsystems.values())
        self._batch = (len(image.runs), len(position))
        self._values, gradients = self._blank()
        self.observation = Observation(
            gradients,
            use=self._values[..., 1 : 1 + self._resources],
            limit=plant.limit,
            constraint=self._values[..., 1 + self._resources :],
        )
        """Views that `observe` keeps current."""
        self.cost = self._values[..., 0]
        """And one of each unit's rate of cost, from its readings; NaN where they do not give it."""
        self.services: list[Curvatures | Corrections] = []
        """What the controller has asked of the models besides the gradients."""
        self._corrections: Corrections | None = None

    def _blank(self) -> tuple[Array, Gradients]:
        """Return an objective and its gradients over all units, holding their padding."""
        values = np.full((*self._batch, 1 + self._resources + self._constraints), -1.0)
        shape = (*self._batch, self._problem.lower.shape[1])
        sizes = (self._resources, self._constraints)
        return values, Gradients(np.zeros(shape), *(np.zeros((*shape, size)) for size in sizes))

    def start(self, states: Sequence[Array] | None = None) -> None:
        """Begin afresh from the plant's present inputs, and each group's `states` if given."""
        for index, group in enumerate(self.groups):
            group.start(states[index] if states else None)
        self._steady_states = [SteadyState(group.ekf) for group in self.groups if group.ekf]

    def add_curvature(self) -> None:
        """From this observation on, have the gradients carry the models' curvature."""
        curvatures = Curvatures(self._problem, self.groups, self.places, self._batch[0])
        gradients = replace(self.observation.gradients, curvature=curvatures.values)
        self.observation = replace(self.observation, gradients=gradients)
        self.services.append(curvatures)

    def correct_steady_states(self) -> None:
        """From now on, shift the steady uses and constraints by their measured offsets."""
        self._corrections = Corrections(self._problem, self.groups)
        self.services.append(self._corrections)

    @property
    def state(self) -> State:
        """What a slow estimator's last step left, which stands until its next."""
        gradients = self.observation.gradients
        state = {"cost": gradients.cost, "use": gradients.use, "constraint": gradients.constraint}
        return state | {f"objective.{g.name}": g.ekf.objective for g in self.groups if g.ekf}

    @state.setter
    def state(self, state: State) -> None:
        for name, array in self.state.items():
            array[...] = state[name]

    def parts(self) -> dict[str, Stateful]:
        """Return, by name, everything here that remembers something between samples."""
        filtered = [group for group in self.groups if group.ekf]
        parts: dict[str, Stateful] = {"gradients": self}
        for group in self.groups:
            parts[f"sensors.{group.name}"] = group.sensors
            parts[f"estimator.{group.name}"] = group.estimator
        steady = zip(filtered, self._steady_states, strict=True)
        return parts | {f"steady.{group.name}": solver for group, solver in steady}

    def adopt_disturbances(self) -> None:
        """Give the filters the present known disturbances, without stepping them."""
        for group in self.groups:
            group.sensors.read(None)
            if group.ekf:
                group.ekf.state["model_inputs"] = group.sensors.readings.model_inputs.copy()

    def observe(self, tick: int) -> Observation:
        """Read the sensors, and step the estimators that are due."""
        for group, place in zip(self.groups, self.places, strict=True):
            sensors = group.sensors
            sensors.read(tick)
            if tick % group.period == 0:
                _put(group.step(self._plant.time), self.observation.gradients, place)
                for service in self.services:
                    service.step(group, place)
            values = sensors.readings.objective
            if group.ekf and not sensors.measures_constraints:
                values = np.where(sensors.measurable, values, group.ekf.objective)
            self._values[:, place, : values.shape[-1]] = values
        return self.observation

    def split(self, inputs: Array) -> list[Array]:
        """Return each group's part of (runs, units, inputs)."""
        return [
            inputs[:, place, : group.block.applied.shape[-1]]
            for group, place in zip(self.groups, self.places, strict=True)
        ]

    def join(self, parts: Sequence[Array]) -> Array:
        """Return (runs, units, inputs) from each group's part."""
        joined = np.zeros_like(self.observation.gradients.cost)
        for part, place in zip(parts, self.places, strict=True):
            joined[:, place, : part.shape[-1]] = part
        return joined

    def note(self, inputs: Array) -> None:
        """Have the units remember the (runs, units, inputs) that act from now on."""
        for group, part in zip(self.groups, self.split(inputs), strict=True):
            group.sensors.note(part)

    def need_models(self, key: str) -> None:
        """Refuse what the scenario asks at `key` unless every unit has a model."""
        for group in self.groups:
            if group.model is None:
                raise InputError(
                    f"{self._scenario.origin}: {key}: needs a model of every unit, and "
                    f'{group.name} has none. Give it kind = "ekf".'
                )

    def attend(self, runs: Mask | None) -> None:
        """Find steady states for these runs alone, or for all. No other's warm start changes."""
        for solver in self._steady_states:
            solver.runs = runs

    def steady_groups(self, inputs: Array) -> list[Steady]:
        """Return the steady state of each group's models at (runs, units, inputs)."""
        parts = zip(self._steady_states, self.split(inputs), strict=True)
        found = [solver.evaluate(part) for solver, part in parts]
        if self._corrections:
            return list(map(self._corrections.correct, self.groups, found))
        return found

    def steady(self, inputs: Array) -> Steady:
        """Return the steady state of all units' models; `point` means nothing across groups."""
        parts = self.steady_groups(inputs)
        if len(parts) == 1:
            return parts[0]
        values, gradients = self._blank()
        for part, place in zip(parts, self.places, strict=True):
            values[:, place, : part.objective.shape[-1]] = part.objective
            _put(part.gradients, gradients, place)
        return Steady(objective=values, gradients=gradients, point=inputs)

    def failures(self) -> Iterator[tuple[int, str, str]]:
        """Yield the row, the unit and the cause for each filter that has no gradient."""
        for group, place in zip(self.groups, self.places, strict=True):
            if group.model is None:  # a model-free estimator has none until it has seen enough
                continue
            members, messages = group.block.group.members, dict(group.model.lineariser.failures)
            lost = ~np.isfinite(self.observation.gradients.cost[:, place]).all(axis=-1)
            known = {(row, name): why for row, name, why in self.unsettled()} if lost.any() else {}
            for row, unit in np.argwhere(lost).tolist():
                cause = known.get(
                    (row, members[unit]), "it has diverged, or its model has no steady state here"
                )
                yield row, members[unit], messages.get(row * len(members) + unit, cause)

    def unsettled(self) -> Iterator[tuple[int, str, str]]:
        """Yield the row, the unit and the cause for each model with an integrator in the way."""
        for group in self.groups:
            if (wiring := group.block.group.filter) and group.ekf:
                if not group.ekf.state["model_inputs"].size:  # it has read nothing yet
                    group.sensors.read(None)
                found = integrators(group.ekf, group.sensors.readings.model_inputs)
                for row, unit in np.argwhere(found.any(axis=-1)).tolist():
                    names = ", ".join(np.array(wiring.fmu.states)[found[row, unit]])
                    yield (
                        row,
                        group.block.group.members[unit],
                        (
                            f"its model has no steady state: {names} can drift for ever, and "
                            "the cost, a use or a constraint depends on that. Close a loop around "
                            "it in the model, or write them in terms of its rate"
                        ),
                    )


def _as_slice(indices: list[int]) -> slice | list[int]:
    """Prefer a slice, through which NumPy makes a view and no copy."""
    contiguous = indices[-1] - indices[0] == len(indices) - 1
    return slice(indices[0], indices[-1] + 1) if contiguous else indices


def _put(part: Gradients, whole: Gradients, place: slice | list[int]) -> None:
    inputs, constraints = part.constraint.shape[2:]
    whole.cost[:, place, :inputs] = part.cost
    whole.use[:, place, :inputs] = part.use
    if constraints:
        whole.constraint[:, place, :inputs, :constraints] = part.constraint

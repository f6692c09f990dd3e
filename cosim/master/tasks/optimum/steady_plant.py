"""The true plants at steady state. Each row of a batch is one moment of one run."""

import contextlib
from collections.abc import Iterator

import numpy as np

from controllers.interface import Array, Mask, Problem
from controllers.optimisation.equilibrium import Equilibrium, Rest
from controllers.optimisation.subproblem import Evaluation
from cosim.master.assembly.wiring import Port, capped_objective
from cosim.master.processes.progress_record import ProgressRecord
from cosim.master.runtime.plant import Plant
from cosim.master.runtime.plant_group import PlantGroup
from cosim.master.runtime.process_image import Assignments, ProcessImage
from cosim.master.tasks.optimum.dependence import Dependence
from cosim.master.tasks.optimum.responses import Response, response_of
from cosim.scenario.formulation import problem_of


class SteadyPlant:
    """Units that only the resources join. Components are settled once for each moment."""

    def __init__(
        self,
        image: ProcessImage,
        needs: Dependence,
        progress: ProgressRecord,
        resources: contextlib.ExitStack,
    ) -> None:
        scenario = image.assembly.scenario
        self._image, self._needs, self._scenario = image, needs, scenario
        self.problem: Problem = problem_of(scenario)
        """What the search sees."""
        with contextlib.ExitStack() as simulators:  # they only give consistent values to start from
            self._plant = plant = Plant(image, progress, simulators)
            plant.initialise([block.given_inputs() for block in plant.units])
        self._initial = image.values.copy()
        self._blocks = [b for b in plant.blocks if needs.variables.keys() & b.group.entries]
        self._responses = [
            response_of(image, block, self._varied(block), outputs, progress, resources)
            for block in self._blocks
            if (outputs := self._wanted(block))
        ]
        position = {name: index for index, name in enumerate(scenario.unit_names)}
        self._places = {b: [position[name] for name in b.group.members] for b in plant.units}
        rows = 1 + len(scenario.resources)
        rows += max(len(unit.constraints) for unit in scenario.subsystems.values())
        self._shape = (len(image.runs), len(position), rows, self.problem.lower.shape[1])
        self._objectives = {block: self._objective(block) for block in plant.units}
        self.reads_the_clock = any(item.reads_the_clock() for item in self._responses)
        self.given = np.zeros((*self._shape[:2], self._shape[3]))
        """(rows, units, inputs): the inputs' `start` values."""
        for block, place in self._places.items():
            self.given[:, place, : block.applied.shape[-1]] = block.applied
        self._start(0.0)

    def _varied(self, block: PlantGroup) -> list[str]:
        return list(block.group.plant.inputs)[: block.applied.shape[-1]]

    def _wanted(self, block: PlantGroup) -> list[str]:
        wanted = set().union(*(self._needs.variables.get(e, ()) for e in block.group.entries))
        return [name for name in block.group.plant.outputs if name in wanted]

    def _objective(self, block: PlantGroup) -> tuple[Assignments, Array]:
        """Return each row of the objective: its value, then its slopes by inputs and outputs."""
        formulas = self._image.formulas(
            block.group, lambda e: capped_objective(self._scenario, e), block.variables
        )
        by = [*list(block.group.plant.inputs)[: block.applied.shape[-1]], *self._wanted(block)]
        table = np.zeros((*block.applied.shape[:2], len(formulas), 1 + len(by)))
        pairs = [
            (table[..., row, column], value)
            for row, formula in enumerate(formulas)
            for column, value in enumerate([formula.value(), *map(formula.slope, by)])
        ]
        return Assignments(pairs), table

    def _start(self, time: float) -> None:
        self._equilibria = {
            item: Equilibrium(item.start(time), nominal_states(item), self._scenario.duration)
            for item in self._responses
        }
        self._rests: dict[Response, Rest] = {}

    def move_to(self, times: Array, signals: Array) -> Array:
        """Go to (rows,) seconds and their signals, and return the (rows, resources) limits."""
        values = self._image.values
        if self.reads_the_clock:
            values[...] = self._initial
            self._start(float(times[0]))
        values[:, 0], values[:, self._image.layout.span("signal")] = times, signals
        return self._pass_on()

    def _pass_on(self) -> Array:
        """Settle the components, feed the units, and return the limits."""
        components = [item for item in self._responses if not item.block.group.controlled]
        for _ in range(len(self._blocks) if self._needs.coupled else 1):
            self._plant.score()
            for block in self._blocks:
                block.feeds.refresh()
            for item in components:
                self._settle(item)
        for block in self._plant.units:
            block.feeds.refresh()
        self._plant.score()
        return self._plant.limit.copy()

    def _settle(self, item: Response) -> Array:
        """Put a group's steady outputs into the process image, and return their gain."""
        self._rests[item] = rest = self._equilibria[item].find(item.linearise, item.inputs)
        batch = item.block.inputs.shape[:2]
        for name, values in zip(item.outputs, rest.outputs.T, strict=True):
            item.block.variables[name][...] = values.reshape(batch)
        return rest.gain.reshape(*batch, *rest.gain.shape[1:])

    def evaluate(self, inputs: Array) -> Evaluation:
        """Return the steady objective and its slopes, at inputs of `problem`'s shape."""
        self._apply(inputs)
        gains = {i.block: self._settle(i) for i in self._responses if i.block.group.controlled}
        slopes = np.zeros(self._shape)
        values = self._values()
        for block, (_, table) in self._objectives.items():
            count = block.applied.shape[-1]
            own = table[..., 1 : 1 + count]
            if block in gains:
                own = own + np.ascontiguousarray(table[..., 1 + count :]) @ gains[block]
            slopes[:, self._places[block], : table.shape[2], :count] = own
        return Evaluation(inputs, values, slopes)

    def _apply(self, inputs: Array) -> None:
        for block, place in self._places.items():
            block.applied[...] = inputs[:, place, : block.applied.shape[-1]]

    def _values(self) -> Array:
        """Return each unit's cost, uses and local constraints, as the process image stands."""
        values = np.full(self._shape[:3], -1.0)
        for block, (assignments, table) in self._objectives.items():
            assignments.refresh()
            values[:, self._places[block], : table.shape[2]] = table[..., 0]
        return values

    def pack(self, inputs: Array) -> Array:
        """Return (rows, units, inputs) in `problem`'s shape."""
        return inputs

    def unpack(self, found: Evaluation) -> tuple[Evaluation, Array]:
        """Return the last evaluation by unit, with each unit's own slopes, and the limits."""
        return found, self._plant.limit.copy()

    def ignores_a_coupling(self, found: Evaluation) -> Mask:
        """Return (rows,), true where passing on the last evaluation's values changes it."""
        if not self._needs.coupled:
            return np.zeros(len(found.inputs), dtype=bool)
        before = self._plant.limit.copy(), found.objective
        after = self._pass_on(), self.evaluate(found.inputs).objective
        same = [
            np.isclose(a, b, rtol=1e-9, atol=0, equal_nan=True).reshape(len(a), -1).all(axis=-1)
            for a, b in zip(before, after, strict=True)
        ]
        return np.asarray(~np.all(same, axis=0))

    def troubles(self, row: int) -> Iterator[str]:
        """Yield why a row's last evaluation has no value."""
        for item, rest in self._rests.items():
            members = item.block.group.members
            for member, state in zip(
                members, rest.restless.reshape(-1, len(members))[row], strict=True
            ):
                if np.isfinite(state):
                    yield restless(f"{member}.{item.states[int(state)]}")
            yield from failed_instances(item, row)


def restless(state: str) -> str:
    return f"{state} does not settle, and a cost, use, constraint or limit depends on it"


def failed_instances(item: Response, row: int) -> Iterator[str]:
    members = item.block.group.members
    for index, why in item.failures.items():
        if index // len(members) == row:
            yield f"the plant of {members[index % len(members)]} has no steady state: {why}"


def nominal_states(item: Response) -> Array:
    return item.nominal([*map(Port, item.states)])

"""The steady state of plants that act on one another, as one system with every input."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from controllers.interface import Array, Mask, Problem
from controllers.optimisation.equilibrium import Equilibrium
from controllers.optimisation.subproblem import Evaluation
from cosim.master.assembly.wiring import Port
from cosim.master.runtime.plant_group import PlantGroup
from cosim.master.tasks.optimum.steady_plant import (
    SteadyPlant,
    failed_instances,
    nominal_states,
    restless,
)
from cosim.scenario.formulation import problem_of

MOST_COUPLED_INPUTS = 30
"""The work grows with their cube."""

_DIFFERENCE = 1e-5  # relative, for the scenario's expressions


class CoupledPlant(SteadyPlant):
    """To the search it is a single unit, whose uses are the totals less the limits.

    Each connection is one more state, which follows its source within a sample. So a header or a
    tank that settles only through the units that it feeds has a steady state, too.
    """

    def _varied(self, block: PlantGroup) -> list[str]:
        return [*super()._varied(block), *self._links(block)]

    def _links(self, block: PlantGroup) -> list[str]:
        links = set().union(*(self._needs.links.get(e, ()) for e in block.group.entries))
        return [name for name in block.group.plant.inputs if name in links]

    def _variables(self, block: PlantGroup, names: list[str]) -> dict[int, tuple[str, float]]:
        """Return the name and the nominal size of each of a group's variables, by its column."""
        wiring, index = block.group.plant, self._image.layout.index
        ports: dict[str, Port] = wiring.inputs | wiring.outputs
        return {
            index.get(f"{member}.{name}.applied", index[f"{member}.{name}"]): (
                f"{member}.{name}",
                abs(ports[name].scale) * wiring.fmu.variables[ports[name].variable].nominal,
            )
            for member in block.group.members
            for name in names
        }

    @cached_property
    def _columns(self) -> tuple[list[int], list[int], list[int], dict[int, tuple[str, float]]]:
        """The columns of the outputs, the connections and the inputs, and what each holds."""
        parts: list[dict[int, tuple[str, float]]] = [{}, {}, {}]
        for block in self._blocks:
            names = self._wanted(block), self._links(block), SteadyPlant._varied(self, block)
            for part, own in zip(parts, names, strict=True):
                part |= self._variables(block, own)
        return list(parts[0]), list(parts[1]), list(parts[2]), parts[0] | parts[1] | parts[2]

    @cached_property
    def _slots(self) -> tuple[list[int], list[int]]:
        """The unit and the place within it of each input."""
        pairs = [
            (unit, index)
            for block in self._plant.units
            for unit in self._places[block]
            for index in range(block.applied.shape[-1])
        ]
        return [unit for unit, _ in pairs], [index for _, index in pairs]

    def _start(self, time: float) -> None:
        whole, (_, links, _, held) = problem_of(self._scenario), self._columns
        self.problem = Problem(
            lower=self.pack(whole.lower[None])[0],
            upper=self.pack(whole.upper[None])[0],
            sample_time=whole.sample_time,
            resources=whole.resources,
            equality=whole.equality,
        )
        rows = len(self._image.runs)
        states = [item.start(time).reshape(rows, -1) for item in self._responses]
        sizes = [np.tile(nominal_states(i), len(i.block.group.members)) for i in self._responses]
        self._equilibrium = Equilibrium(
            np.concatenate([*states, self._image.values[:, links]], axis=-1),
            np.concatenate([*sizes, [held[column][1] for column in links]]),
            self._scenario.duration,
        )

    def _pass_on(self) -> Array:
        for block in self._blocks:
            block.feeds.refresh()
        return np.zeros_like(self._plant.limit)

    def evaluate(self, inputs: Array) -> Evaluation:
        values, layout = self._image.values, self._image.layout
        values[:, self._columns[2]] = inputs[:, 0]
        conditions = np.concatenate(
            [values[:, :1], values[:, layout.span("signal")], inputs[:, 0]], 1
        )
        self._rest = rest = self._equilibrium.find(self._linearise, conditions)
        searched = slice(-self.problem.resources)  # the limits follow
        return Evaluation(inputs, rest.outputs[:, None, searched], rest.gain[:, None, searched])

    def _linearise(self, states: Array) -> tuple[Array, Array]:
        """Join the FMUs' Jacobians and the expressions' by the chain rule."""
        outputs, links, inputs, _ = self._columns
        values, own = self._image.values, states.shape[-1] - len(links)
        values[:, links] = states[:, own:]
        given = {column: own + place for place, column in enumerate([*links, *inputs])}
        rates = np.zeros((len(states), own + len(outputs)))
        by_all = np.zeros((*rates.shape, own + len(given)))
        first = 0
        for item in self._responses:
            units, nx = len(item.block.group.members), len(item.states)
            x = first + np.arange(units * nx).reshape(units, nx)
            y = [own + outputs.index(c) for c in self._variables(item.block, [*item.outputs])]
            u = [given[column] for column in self._variables(item.block, [*item.varied])]
            down, across = (np.hstack([x, np.array(i, int).reshape(units, -1)]) for i in (y, u))
            found, slopes = item.linearise(states[:, x].reshape(len(states) * units, nx))
            rates[:, down] = found.reshape(len(states), *down.shape)
            by_all[:, down[..., None], across[:, None]] = slopes.reshape(
                len(states), units, *slopes.shape[1:]
            )
            first += x.size
        values[:, outputs] = rates[:, own:]

        results, slopes = self._differentiate([*outputs, *given])
        total = np.ascontiguousarray(slopes[..., : len(outputs)]) @ by_all[:, own:].copy()
        total[..., own:] += slopes[..., len(outputs) :]
        return np.hstack([rates[:, :own], results]), np.hstack([by_all[:, :own], total])

    def _differentiate(self, columns: list[int]) -> tuple[Array, Array]:
        values, held = self._image.values, self._columns[3]
        slopes = []
        for column in columns:
            centre = values[:, column].copy()
            step = _DIFFERENCE * np.maximum(np.abs(centre), held[column][1])
            sides = []
            for values[:, column] in centre + step, centre - step:
                sides.append(self._expressions())
            values[:, column] = centre
            slopes.append((sides[0] - sides[1]) / (2 * step[:, None]))
        return self._expressions(), np.stack(slopes, axis=-1)

    def _expressions(self) -> Array:
        """Return the connections' rates, the joint objective and the limits."""
        values, links, m = self._image.values, self._columns[1], self.problem.resources
        self._plant.score()
        by_unit, limit, held = self._values(), self._plant.limit, values[:, links]
        for block in self._blocks:
            block.feeds.refresh()
        rates = (values[:, links] - held) / self._scenario.sample_time
        values[:, links] = held
        totals = by_unit[..., : 1 + m].sum(axis=1)
        constraints = by_unit[..., 1 + m :].reshape(len(values), -1)
        return np.hstack([rates, totals[:, :1], totals[:, 1:] - limit, constraints, limit])

    def pack(self, inputs: Array) -> Array:
        return np.ascontiguousarray(inputs[:, None, *self._slots])

    def unpack(self, found: Evaluation) -> tuple[Evaluation, Array]:
        """The first unit carries the totals."""
        (rows, units, size, n), m = self._shape, self.problem.resources
        limit = self._rest.outputs[:, -m:]
        inputs, values = np.zeros((rows, units, n)), np.zeros((rows, units, size))
        inputs[:, *self._slots] = found.inputs[:, 0]
        values[:, 0, : 1 + m] = found.objective[:, 0, : 1 + m]
        values[:, 0, 1 : 1 + m] += limit
        values[..., 1 + m :] = found.objective[:, 0, 1 + m :].reshape(rows, units, size - 1 - m)
        slopes = np.zeros(self._shape)
        for place, (unit, index) in enumerate(zip(*self._slots, strict=True)):
            joint = found.slopes[:, 0, :, place]
            own = joint[:, 1 + m :].reshape(rows, units, size - 1 - m)[:, unit]
            slopes[:, unit, :, index] = np.hstack([joint[:, : 1 + m], own])
        return Evaluation(inputs, values, slopes), limit

    def ignores_a_coupling(self, found: Evaluation) -> Mask:
        return np.zeros(len(found.inputs), dtype=bool)

    def troubles(self, row: int) -> Iterator[str]:
        _, links, _, held = self._columns
        names = [
            f"{member}.{state}"
            for item in self._responses
            for member in item.block.group.members
            for state in item.states
        ] + [held[column][0] for column in links]
        if np.isfinite(state := self._rest.restless[row]):
            yield restless(names[int(state)])
        for item in self._responses:
            yield from failed_instances(item, row)

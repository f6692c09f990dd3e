"""An FMU and a unit's cost expressions, as the `Model` that a filter works on."""

import numpy as np

from controllers.interface import Array
from cosim.fmi import Lineariser
from cosim.master.assembly.filter_wiring import FilterWiring
from cosim.master.assembly.wiring import Port, capped_objective
from cosim.master.processes.progress_record import ProgressRecord
from cosim.master.runtime.plant_group import Converter, PlantGroup
from cosim.master.runtime.process_image import Assignments, ProcessImage


class FilterModel:
    """States and estimated inputs are in the model's units, the rest in the scenario's."""

    def __init__(
        self, image: ProcessImage, block: PlantGroup, wiring: FilterWiring, progress: ProgressRecord
    ) -> None:
        group, scenario = block.group, image.assembly.scenario
        self._image, self._group = image, group
        self._estimated = wiring.estimated
        self._batch = block.outputs.shape[:2]
        self._size = self._batch[0] * self._batch[1]
        self._states = states = len(wiring.fmu.states)
        varied = len(wiring.estimated) + block.applied.shape[-1]
        self.lineariser = Lineariser(
            wiring.fmu,
            self._size,
            inputs=[*wiring.estimated, *(port.variable for port in wiring.inputs.values())],
            outputs=[port.variable for port in wiring.outputs.values()],
            varied=varied,
            cursor=progress.cursor("estimator's model", group.members),
        )
        unconverted = [Port(name) for name in (*wiring.fmu.states, *wiring.estimated)]
        self._in = Converter([*unconverted, *wiring.inputs.values()])
        self._out = Converter([*unconverted[:states], *wiring.outputs.values()])
        self._slopes = self._out.scale[:, None] / self._in.scale[: states + varied]

        self._outputs = np.zeros((*self._batch, len(wiring.outputs)))
        known = {name: block.variables[name] for name in group.entry(scenario).disturbances}
        modelled = {name: self._outputs[..., index] for index, name in enumerate(wiring.outputs)}
        rows = image.formulas(group, lambda e: capped_objective(scenario, e), known | modelled)
        self._objective = np.zeros((*self._batch, len(rows)))
        self._by_outputs = np.zeros((*self._batch, len(rows), len(modelled)))
        self._assignments = Assignments(
            [(self._objective[..., row], formula.value()) for row, formula in enumerate(rows)]
            + [
                (self._by_outputs[..., row, column], formula.slope(name))
                for row, formula in enumerate(rows)
                for column, name in enumerate(modelled)
            ]
        )

    def initial_states(self, inputs: Array) -> Array:
        """Return the model's own initial states for these estimated and known inputs."""
        point = np.concatenate([np.zeros((*self._batch, self._states)), inputs], axis=-1)
        parameters = self._group.parameters(self._image.scenarios, lambda e: e.estimator.parameters)
        parameters = {k: x for k, x in parameters.items() if k not in self._estimated}
        states = self.lineariser.initialise(parameters, self._flat(point)[:, self._states :].copy())
        return np.array(states).reshape(*self._batch, self._states)

    def evaluate(self, point: Array) -> Array:
        return self._shaped(self.lineariser.evaluate(self._flat(point)))

    def linearise(self, point: Array) -> tuple[Array, Array]:
        values, jacobian = self.lineariser.linearise(self._flat(point))
        if self._in.needed or self._out.needed:
            jacobian = jacobian * self._slopes
        return self._shaped(values), jacobian.reshape(self._batch + self._slopes.shape)

    def objective(self, outputs: Array) -> tuple[Array, Array]:
        self._outputs[...] = outputs
        self._assignments.refresh()
        return self._objective, self._by_outputs

    def _flat(self, point: Array) -> Array:
        return self._in.to_model(point.reshape(self._size, -1))

    def _shaped(self, values: Array) -> Array:
        return self._out.to_scenario(values).reshape(*self._batch, -1)

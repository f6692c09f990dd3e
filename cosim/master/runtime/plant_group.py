"""The plants of one group, in every run of a batch, as the scenario sees them."""

from collections.abc import Iterable

import numpy as np

from controllers.interface import Array
from cosim.fmi import Simulator
from cosim.master.assembly.wiring import Port, feeds, objective
from cosim.master.processes.progress_record import ProgressRecord
from cosim.master.runtime.faults import InputFaults
from cosim.master.runtime.process_image import Assignments, ProcessImage
from cosim.master.runtime.sampling import DelayLine


class Converter:
    """Converts the last axis of an array between a model's units and the scenario's."""

    def __init__(self, ports: Iterable[Port]) -> None:
        pairs = np.array([(port.scale, port.offset) for port in ports]).reshape(-1, 2)
        self.scale, self.offset = pairs.T
        self.needed = bool((pairs != (1, 0)).any())

    def to_model(self, values: Array) -> Array:
        return (values - self.offset) / self.scale if self.needed else values

    def to_scenario(self, values: Array) -> Array:
        return values * self.scale + self.offset if self.needed else values


class PlantGroup:
    """Steps a group's FMU instances, between views of the process image."""

    def __init__(self, image: ProcessImage, index: int, progress: ProgressRecord) -> None:
        scenario = image.assembly.scenario
        self.group = group = image.assembly.groups[index]
        self._image = image
        entry, wiring, view = group.entry(scenario), group.plant, image.block(index)
        self.faults: InputFaults | None = None
        self.commanded = view[..., image.layout.span("input", group=index)]
        self.applied = view[..., image.layout.span("applied", group=index)]
        self.inputs = view[..., image.layout.span("applied", "disturbance", group=index)]
        self.outputs = view[..., image.layout.span("output", group=index)]
        self.objective = view[..., image.layout.span("unit_cost", "unit_use", group=index)]
        """The true cost and use of each resource."""
        self.marginal = view[..., image.layout.span("marginal", group=index)]
        self.variables = {name: self.inputs[..., i] for i, name in enumerate(wiring.inputs)}
        """The true (runs, units) value of each variable; for an input, after its dead time."""
        self.variables |= {name: self.outputs[..., i] for i, name in enumerate(wiring.outputs)}
        self.substeps = round(scenario.sample_time / (entry.plant.step or scenario.sample_time))
        self._step = scenario.sample_time / self.substeps
        self._start_time = entry.plant.start_time or 0.0

        self._size = view.shape[0] * view.shape[1]
        self._in = Converter(wiring.inputs.values())
        self._out = Converter(wiring.outputs.values())
        if wiring.model is not None:  # before the feeds, which write their constants only once
            starts = [wiring.fmu.variables[port.variable].start for port in wiring.inputs.values()]
            self.inputs[...] = self._in.to_scenario(np.array([float(x or 0) for x in starts]))
        self.feeds = Assignments.along(
            self.inputs[..., self.applied.shape[-1] :],
            image.formulas(group, lambda e: feeds(e).values()),
        )
        self.scores = Assignments.along(
            view[..., image.layout.span("unit_cost", "unit_use", "constraint", group=index)],
            image.formulas(group, lambda e: objective(scenario, e).values(), self.variables)
            if group.controlled
            else [],
        )
        if wiring.model is None:  # a real plant has only its place in the process image
            return
        self.simulator = Simulator(
            wiring.fmu,
            self._size,
            inputs=[port.variable for port in wiring.inputs.values()],
            outputs=[port.variable for port in wiring.outputs.values()],
            interface=entry.plant.interface,
            tolerance=entry.plant.tolerance,
            cursor=progress.cursor("plant", group.members),
        )

    def given_inputs(self) -> Array:
        """Return the controlled inputs' `start` values."""
        runs = self._image.scenarios
        return self.group.stack(runs, lambda e: [port.initial for port in e.inputs.values()])

    def hold(self, inputs: Array) -> None:
        """Take the controlled inputs to have stood at these values until now."""
        self.commanded[...] = self.applied[...] = inputs
        self.before = self.commanded.copy()
        step, runs = self._image.assembly.scenario.sample_time, self._image.scenarios
        delays = self.group.stack(runs, lambda e: [port.delay for port in e.inputs.values()])
        self._dead_time = DelayLine(delays / step, self.applied)

    def command(self, inputs: Array) -> None:
        """Take this sample's controlled inputs, and apply those whose dead time is over."""
        self.commanded[...] = inputs
        line = self._dead_time
        self.applied[...] = self.faults.act(inputs, line) if self.faults else line.push(inputs)

    def initialise(self, duration: float) -> None:
        """Start the FMUs from the present inputs, to run for at most `duration` seconds."""
        parameters = self.group.parameters(self._image.scenarios, lambda e: e.plant.parameters)
        start, inputs = self._start_time, self._model_inputs()
        self.simulator.initialise(parameters, inputs, start, stop=start + duration, step=self._step)

    def advance(self, time: float) -> None:
        """Take one of the `substeps` steps of a sample, from the scenario's `time`."""
        self.simulator.advance(self._start_time + time, self._step)

    def exchange(self) -> None:
        """Pass the inputs to the FMUs and fetch their outputs, with no time passing."""
        outputs = self._out.to_scenario(self.simulator.exchange(self._model_inputs()))
        self.outputs[...] = outputs.reshape(self.outputs.shape)

    def _model_inputs(self) -> Array:
        return self._in.to_model(self.inputs.reshape(self._size, self.inputs.shape[-1]))

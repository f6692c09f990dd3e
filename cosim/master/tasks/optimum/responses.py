"""A group's plants as functions of their states and inputs, in the scenario's units."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from controllers.interface import Array
from cosim.fmi import Lineariser, Simulator
from cosim.master.assembly.wiring import Port, Wiring
from cosim.master.processes.progress_record import ProgressRecord
from cosim.master.runtime.plant_group import Converter, PlantGroup
from cosim.master.runtime.process_image import ProcessImage

_TIME_PROBES = 24
_STRIDE = 32  # samples in one step, which spares an FMU's own solver most of its restarts
_PROBE = 5e-3  # of an input's range
_SETTLED = 1e-6  # the relative change of an output over the last third of the wait
_LONGEST_WAIT = 30  # durations of the scenario, or else the samples below
_LEAST_SAMPLES = 20_000
_WAITS = 10_000  # more than any search takes


class NoOptimumError(Exception):
    """Says why the true optimum cannot be found."""


class Response(ABC):
    """Reads the group's inputs from the process image. Arrays run over (rows × units)."""

    states: Sequence[str] = ()
    failures: dict[int, str]
    """Why an instance's last values were NaN."""

    def __init__(
        self, image: ProcessImage, block: PlantGroup, varied: Sequence[str], outputs: Sequence[str]
    ) -> None:
        self.block, self.varied, self.outputs = block, varied, outputs
        self._scenario, wiring = image.assembly.scenario, block.group.plant
        self._size = block.inputs.shape[0] * block.inputs.shape[1]
        order = [*varied, *(name for name in wiring.inputs if name not in varied)]
        self._order = [list(wiring.inputs).index(name) for name in order]
        self._ports = [wiring.inputs[name] for name in order]
        self._in = Converter(self._ports)
        self._read = [wiring.outputs[name] for name in outputs]
        self._clock = block.group.entry(self._scenario).plant.start_time or 0.0
        self._parameters = block.group.parameters(image.scenarios, lambda e: e.plant.parameters)

    @property
    def inputs(self) -> Array:
        """The present inputs, with the varied ones first."""
        return self.block.inputs.reshape(self._size, -1)[:, self._order]

    def nominal(self, ports: Sequence[Port]) -> Array:
        variables = self.block.group.plant.fmu.variables
        return np.array([abs(port.scale) * variables[port.variable].nominal for port in ports])

    def _probe_times(self, count: int) -> list[float]:
        """Golden-ratio spacing cannot fall in step with a daily or other regular pattern."""
        shares = np.append(np.sort(np.arange(1, count) * (np.sqrt(5) - 1) / 2 % 1), 1.0)
        return list(np.rint(shares * self._scenario.ticks) * self._scenario.sample_time)

    @abstractmethod
    def open(self, progress: ProgressRecord, resources: contextlib.ExitStack) -> None:
        """Make the FMU instances, which are released with `resources`."""

    @abstractmethod
    def start(self, time: float) -> Array:
        """Begin afresh at the scenario's `time`, and return the initial states."""

    @abstractmethod
    def linearise(self, states: Array) -> tuple[Array, Array]:
        """Return the states' rates and the outputs, and their Jacobian by states and `varied`."""

    @abstractmethod
    def reads_the_clock(self) -> bool:
        """Tell whether the model itself changes with time. Call `start` afterwards."""


class Equations(Response):
    """Through model exchange."""

    def open(self, progress: ProgressRecord, resources: contextlib.ExitStack) -> None:
        group = self.block.group
        self.states = group.plant.fmu.states
        self._lineariser = Lineariser(
            group.plant.fmu,
            self._size,
            inputs=[port.variable for port in self._ports],
            outputs=[port.variable for port in self._read],
            varied=len(self.varied),
            cursor=progress.cursor("plant", group.members),
        )
        self.failures = resources.enter_context(self._lineariser).failures
        self._out = Converter([*map(Port, self.states), *self._read])
        by = np.concatenate([np.ones(len(self.states)), self._in.scale[: len(self.varied)]])
        self._slopes = self._out.scale[:, None] / by

    def start(self, time: float) -> Array:
        inputs = self._in.to_model(self.inputs)
        return self._lineariser.initialise(self._parameters, inputs, self._clock + time)

    def linearise(self, states: Array) -> tuple[Array, Array]:
        values, jacobian = self._lineariser.linearise(self._point(states))
        return self._out.to_scenario(values), jacobian * self._slopes

    def reads_the_clock(self) -> bool:
        # Away from the start, where a changing time constant or gain may have nothing to act on.
        point = self._point(self.start(0.0))
        varied = len(self.states) + len(self.varied)
        point[:, :varied] += 1e-3 * np.maximum(np.abs(point[:, :varied]), 1e-6)
        first = self._lineariser.evaluate(point)
        for time in self._probe_times(_TIME_PROBES):
            self._lineariser.time = self._clock + time
            if _differ(first, self._lineariser.evaluate(point)):
                return True
        return False

    def _point(self, states: Array) -> Array:
        return np.concatenate([states, self._in.to_model(self.inputs)], axis=-1)


class Settling(Response):
    """By holding the inputs until the outputs stand still. Nudged copies give the slopes."""

    def open(self, progress: ProgressRecord, resources: contextlib.ExitStack) -> None:
        group, scenario = self.block.group, self._scenario
        plant, self._copies = group.entry(scenario).plant, 1 + 2 * len(self.varied)
        self._simulator = Simulator(
            group.plant.fmu,
            self._copies * self._size,
            inputs=[port.variable for port in self._ports],
            outputs=[port.variable for port in self._read],
            interface=plant.interface,
            tolerance=plant.tolerance,
            cursor=progress.cursor("plant", group.members),
        )
        resources.enter_context(self._simulator)
        self._out, self.failures = Converter(self._read), {}
        self._own_step = scenario.sample_time / self.block.substeps
        self._step = scenario.sample_time * min(_STRIDE, max(scenario.ticks // 16, 1))
        self._wait: float | None = None
        self._longest = max(
            _LONGEST_WAIT * scenario.duration, _LEAST_SAMPLES * scenario.sample_time
        )

        def bounds(entry: object) -> list[tuple[float, float]]:
            ports = [getattr(entry, "inputs", {}).get(name) for name in self.varied]
            return [(getattr(p, "min", -np.inf), getattr(p, "max", np.inf)) for p in ports]

        both = group.stack([scenario], bounds).reshape(len(group.members), len(self.varied), 2)
        self._low, self._high = np.tile(both, (self._size // len(both), 1, 1)).transpose(2, 0, 1)

    def start(self, time: float) -> Array:
        parameters = {name: np.tile(x, self._copies) for name, x in self._parameters.items()}
        inputs = np.tile(self._in.to_model(self.inputs), (self._copies, 1))
        self._time = self._clock + time
        stop = self._time + _WAITS * self._longest  # some FMUs insist on one
        self._simulator.initialise(parameters, inputs, self._time, stop=stop, step=self._step)
        return np.empty((self._size, 0))

    def linearise(self, states: Array) -> tuple[Array, Array]:
        inputs, count = self.inputs, len(self.varied)
        own = inputs[:, :count]
        size = np.maximum(np.abs(own), self.nominal(self._ports[:count]))
        span = self._high - self._low
        nudge = _PROBE * np.where(np.isfinite(span), np.minimum(span, 30 * size), size)
        first = np.where(own + nudge > self._high, -nudge, nudge)
        inside = (self._low <= own - first) & (own - first <= self._high)
        second = np.where(inside, -first, 2 * first)
        copies = np.repeat(inputs[None], self._copies, axis=0)
        for column in range(count):
            copies[1 + column, :, column] += first[:, column]
            copies[1 + count + column, :, column] += second[:, column]

        outputs = self._settled(copies.reshape(-1, inputs.shape[-1]))
        if np.isnan(outputs).any() and self._step > self._own_step:  # not every solver can stride
            self._step = self._own_step
            self.start(0.0)
            outputs = self._settled(copies.reshape(-1, inputs.shape[-1]))
        centre, *others = outputs.reshape(self._copies, self._size, -1)
        rise = np.reshape(others, (2, count, *centre.shape)) - centre
        a, b = first.T[..., None], second.T[..., None]
        slopes = np.where(a == 0, 0.0, (b * b * rise[0] - a * a * rise[1]) / (a * b * (b - a)))
        return centre, slopes.transpose(1, 2, 0)

    def reads_the_clock(self) -> bool:
        def first_outputs(time: float) -> Array:
            self.start(time)
            inputs = self.inputs
            count = len(self.varied)
            inputs[:, :count] += _PROBE * np.minimum(self._high - inputs[:, :count], 1.0)
            return self._hold(np.tile(inputs, (self._copies, 1)), 2, self._own_step)

        first = first_outputs(0.0)
        if any(_differ(first, first_outputs(time)) for time in self._probe_times(8)):
            raise NoOptimumError(
                f"the plant of {self.block.group.members[0]} changes with time, and can only be "
                "simulated, so it cannot be held at one moment. Feed what changes from a signal, "
                "or export the plant for model exchange."
            )
        return False

    def _settled(self, inputs: Array) -> Array:
        """Wait ever longer for the outputs to stand still; NaN for those that do not."""
        if self._simulator.failures:
            self.start(0.0)
        scenario, nominal = self._scenario, self.nominal(self._read)
        # A dead time looks like rest, so the first wait is a whole run's and shows what is needed.
        least = scenario.duration if self._wait is None else 0.0
        steps = int(np.ceil((self._wait or 0.0) / self._step)) or 1
        outputs, needed = self._hold(inputs, steps, self._step), steps
        while True:
            before, outputs = outputs, self._hold(inputs, -(-steps // 2), self._step)
            moves = np.abs(outputs - before) > _SETTLED * np.maximum(np.abs(outputs), nominal)
            steps += -(-steps // 2)
            needed = steps if moves.any() else needed
            if steps * self._step >= (self._longest if moves.any() else least):
                break
        if not moves.any() and self._wait is None:
            self._wait = needed * self._step
        self.failures = {i % self._size: why for i, why in self._simulator.failures.items()}
        for instance, column in np.argwhere(moves).tolist():
            why = (
                f"{self.outputs[column]} still moves after {steps * self._step:g} s of held inputs"
            )
            self.failures.setdefault(instance % self._size, why)
        return np.where(moves.any(axis=-1, keepdims=True), np.nan, outputs)

    def _hold(self, inputs: Array, steps: int, step: float) -> Array:
        held = self._in.to_model(inputs)
        self._simulator.exchange(held)
        for _ in range(steps):
            self._simulator.advance(self._time, step)
            self._time += step
        return self._out.to_scenario(self._simulator.exchange(held)).copy()


def response_of(
    image: ProcessImage,
    block: PlantGroup,
    varied: Sequence[str],
    outputs: Sequence[str],
    progress: ProgressRecord,
    resources: contextlib.ExitStack,
) -> Response:
    """Return the exact response where there is one, and else the simulated one."""
    wiring = block.group.plant
    for name in varied:
        if wiring.fmu.variables[wiring.inputs[name].variable].type != "real":
            raise NoOptimumError(
                f"{block.group.members[0]}.{name} takes whole values only, and dfoc searches over "
                "real ones."
            )
    response = (Equations if has_equations(wiring) else Settling)(image, block, varied, outputs)
    response.open(progress, resources)
    return response


def has_equations(wiring: Wiring) -> bool:
    """Tell whether der(x) = 0 is a plant's steady state. A sampled part has memory besides x."""
    variables = wiring.fmu.variables
    return (
        "me" in wiring.fmu.interfaces
        and not any(x.variability == "discrete" and x.type == "real" for x in variables.values())
        and not any(variables[port.variable].is_tunable for port in wiring.inputs.values())
    )


def _differ(first: Array, second: Array) -> bool:
    """Beyond rounding, and beyond the tolerance of a model's algebraic loops."""
    return bool((np.abs(first - second) > 1e-6 * np.abs(first) + 1e-12).any())

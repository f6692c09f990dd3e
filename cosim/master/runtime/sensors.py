"""What a group of units knows: noisy readings, its own past inputs, and nothing else."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controllers.interface import Array, Mask, Readings, State
from controllers.streams import normal
from controllers.supervision.screen import FLAWS, Screen
from cosim.master.assembly.filter_wiring import input_feeds, unmeasured
from cosim.master.assembly.wiring import capped_objective
from cosim.master.runtime.faults import ReadingFaults
from cosim.master.runtime.plant_group import PlantGroup
from cosim.master.runtime.process_image import Assignments, ProcessImage
from cosim.master.runtime.sampling import DelayLine, Lookahead
from cosim.scenario.schema.estimation import EkfSpec
from cosim.scenario.schema.system import Measurement


class Sensors:
    """The information boundary between a block's true values and its estimators."""

    def __init__(self, image: ProcessImage, block: PlantGroup) -> None:
        scenario, group = image.assembly.scenario, block.group
        entry, batch = group.entry(scenario), block.outputs.shape[:2]
        self._image, self._block = image, block
        self._period = scenario.samples_in(entry.sample_time)

        # A filter's own measurements come first, so that they can be handed over as a view.
        filtered = group.filter.sensors if group.filter else []
        self._sensed = list(dict.fromkeys([*filtered, *entry.measurements]))
        self._values = np.zeros((*batch, len(self._sensed)))
        self._truths = [
            (self._values[..., index], block.variables[name])
            for index, name in enumerate(self._sensed)
        ]
        self._noise = self._noise_source()
        self.faults: ReadingFaults | None = None
        self.names = [f"{member}.{name}" for member in group.members for name in self._sensed]
        self._inputs = block.applied.copy()
        known = {name: block.variables[name] for name in entry.disturbances}
        known |= {name: self._inputs[..., index] for index, name in enumerate(entry.inputs)}
        known |= {name: self._values[..., index] for index, name in enumerate(self._sensed)}
        rows = capped_objective(scenario, entry)
        self.measurable = np.array([not unmeasured(scenario, entry, row) for row in rows])
        """Which rows of the objective follow from readings alone; the others read NaN."""
        self.measures_constraints = bool(self.measurable[1:].all())
        unknown = np.full(batch, np.nan)
        scores = image.formulas(
            group,
            lambda e: capped_objective(scenario, e),
            dict.fromkeys(group.plant.outputs, unknown) | known,
        )
        model_inputs = []
        if wiring := group.filter:
            model_inputs = image.formulas(
                group, lambda e: input_feeds(e.estimator, e, wiring), known
            )
        self.readings = Readings(
            measurements=self._values[..., : len(filtered)] if wiring else self._values,
            inputs=self._inputs,
            model_inputs=np.zeros((*batch, len(model_inputs))),
            objective=np.full((*batch, len(rows)), np.nan),
        )
        """Views that `read` keeps current."""
        self._scores = Assignments(
            [
                (self.readings.objective[..., row], scores[row].value())
                for row in np.flatnonzero(self.measurable)
            ]
        )
        self._model_inputs = Assignments.along(self.readings.model_inputs, model_inputs)

        # The unit expects the scenario's dead time, whatever a run's plant really has.
        delays = group.stack([scenario], lambda e: [port.delay for port in e.inputs.values()])
        self._dead_time = DelayLine(delays / scenario.sample_time, self._inputs)
        self._sum = np.zeros_like(self._inputs)

        aliases = entry.estimator.manipulated if isinstance(entry.estimator, EkfSpec) else {}
        gauges = [name if name in self._sensed else aliases.get(name) for name in entry.inputs]
        self.gauged = {name: i for i, name in enumerate(gauges) if name and name in self._sensed}
        """For each sensor that measures an input, the input's place."""
        self.gauges = [
            (index, self._values[..., self._sensed.index(name)])
            for name, index in self.gauged.items()
        ]
        """The inputs that a sensor measures, each with a view of its reading."""
        self.read(None)
        self.screen = self._new_screen()

    def _new_screen(self) -> Screen:
        group, scenario = self._block.group, self._image.assembly.scenario

        def each(pick: Callable[[Measurement], Any]) -> Array:
            return group.stack(
                [scenario], lambda e: [pick(e.measurements[n]) for n in self._sensed]
            )

        noise, step = each(lambda sensor: sensor.noise), scenario.sample_time
        self._stated_noise = noise
        reach = group.stack(
            [scenario], lambda e: [max(abs(x) for p in e.inputs.values() for x in (p.min, p.max))]
        )
        # A reading that starts from nothing says nothing of its size, but the inputs may.
        size = np.where(np.abs(self._values) <= 5 * noise, reach, 0.0)
        return Screen(
            self._values.copy(),
            lower=each(lambda sensor: sensor.valid[0]),
            upper=each(lambda sensor: sensor.valid[1]),
            size=np.maximum(np.maximum(size, 100 * noise), 1.0),
            noise=noise,
            frozen=np.ceil(each(lambda sensor: sensor.frozen or np.inf) / step - 1e-9),
            stale=each(lambda sensor: sensor.stale) / step + 1e-9,
            period=self._period,
        )

    def _noise_source(self) -> Lookahead | None:
        group, runs = self._block.group, self._image.runs
        spread = group.stack(
            self._image.scenarios, lambda e: [e.measurements[name].noise for name in self._sensed]
        )
        spread *= np.array([run.scenario.noise_scale for run in runs])[:, None, None]
        if not spread.any():
            return None
        keys = np.array(
            [[group.keys(r.scenario.seed, r.number, name) for name in self._sensed] for r in runs]
        ).transpose(0, 2, 1)

        def compute(ticks: NDArray[np.int64]) -> Array:
            return spread * normal(keys, ticks[:, None, None, None])

        return Lookahead(compute, keys.size)

    @property
    def state(self) -> State:
        """What the units remember of their own inputs."""
        return {"inputs": self._inputs, "sum": self._sum, "commanded": self._dead_time.recent}

    @state.setter
    def state(self, state: State) -> None:
        self._inputs[...], self._sum[...] = state["inputs"], state["sum"]
        self._dead_time.recent = state["commanded"]

    def sample(self, tick: int | None) -> Array:
        """Return a view of what the sensors give, in the order of `names`, before any screen."""
        for reading, truth in self._truths:
            reading[...] = truth
        if tick is not None:
            if self._noise:
                self._values += self._noise.at(tick)
            if self.faults:
                self.faults.corrupt(tick, self._values)
        return self._values

    def read(self, tick: int | None) -> None:
        """Bring `readings` up to this sample; with no tick, free of noise."""
        self.sample(tick)
        if tick is not None:
            self.screen.step(self._values)
        self._scores.refresh()
        if self._period > 1 and tick and tick % self._period == 0:
            # A slow estimator takes the inputs as constant over its period, at their mean.
            self._inputs[...] = self._sum / self._period
            self._sum[...] = 0
        self._model_inputs.refresh()

    def objective_noise(self) -> Array:
        """Return the standard deviation that the sensors' stated noise gives each objective row."""
        self.read(None)
        clean, variance = self.readings.objective.copy(), np.zeros_like(self.readings.objective)
        for index in range(len(self._sensed)):
            self._values[..., index] += self._stated_noise[..., index]
            self._scores.refresh()
            variance += np.nan_to_num(self.readings.objective - clean) ** 2
            self.read(None)
        return np.sqrt(variance)

    def discard(self, false: Mask) -> None:
        """Keep the readings that the filter found false from the uses and constraints too."""
        self.readings.measurements[false] = np.nan
        self._scores.refresh()

    def flaw(self, run: int, unit: int) -> str:
        """Say which of a unit's readings is unfit, and how."""
        index = int(self.screen.unfit[run, unit].argmax())
        name = f"{self._block.group.members[unit]}.{self._sensed[index]}"
        flaw = self.screen.flaws[run, unit, index]
        return f"{name} is {FLAWS[flaw]}" if flaw else "its readings have only just come back"

    def take_over(self, inputs: Array) -> None:
        """Take the inputs to have stood at these values."""
        self._inputs[...] = inputs
        self._dead_time.recent = np.broadcast_to(inputs, self._dead_time.recent.shape)

    def note(self, inputs: Array) -> None:
        """Remember the inputs that were just commanded."""
        self._inputs[...] = self._dead_time.push(inputs)
        if self._period > 1:
            self._sum += self._inputs

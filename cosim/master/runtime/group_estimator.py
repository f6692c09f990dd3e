"""Building the estimators of one group from their scenario tables."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from controllers.blocks import marginal_costs
from controllers.estimators.dither import Dither
from controllers.estimators.ekf import Ekf
from controllers.estimators.modifier import Modifier
from controllers.estimators.steady_state import SteadyState
from controllers.interface import Array, Estimator, Gradients
from cosim.errors import InputError
from cosim.master.assembly.filter_wiring import FilterWiring
from cosim.master.processes.progress_record import ProgressRecord
from cosim.master.runtime.filter_model import FilterModel
from cosim.master.runtime.plant_group import PlantGroup
from cosim.master.runtime.process_image import ProcessImage
from cosim.master.runtime.sensors import Sensors
from cosim.scenario.plugins import find_class, instantiate
from cosim.scenario.schema.estimation import CustomEstimatorSpec, FilterState, Probing

_START_STD = 1e-3  # of a state's nominal value
_DRIFT = 1e-5  # of a state's nominal value, per √s
_UNKNOWN_NOISE = 1e-3  # of a reading's size: less is no misfit where no noise is stated
_LEAST_NOISE = 1e-6  # of a measurement's nominal value; a filter cannot trust a sensor fully


class GroupEstimator:
    """The sensors and the estimator of one group, over (runs, units)."""

    sensors: Sensors
    estimator: Estimator
    ekf: Ekf | None

    def __init__(
        self,
        image: ProcessImage,
        block: PlantGroup,
        progress: ProgressRecord,
        resources: contextlib.ExitStack,
    ) -> None:
        scenario = image.assembly.scenario
        self._image, self.block, self._group = image, block, block.group
        self._entry = block.group.entry(scenario)
        self.name = block.group.entries[0]
        self._place = f"{scenario.origin}: subsystems.{self.name}.estimator"
        self.period = scenario.samples_in(self._entry.sample_time)
        self._common: dict[str, Any] = {
            "sample_time": self.period * scenario.sample_time,
            "resources": len(scenario.resources),
        }
        view = image.block(index := image.assembly.groups.index(block.group))
        self._innovations, self._estimates, self._stds = (
            view[..., image.layout.span(kind, group=index)]
            for kind in ("innovation", "estimate", "std")
        )
        self.restarts: list[tuple[float, int, int]] = []
        """The time in seconds, the run and the unit of each restart of a filter."""
        self.model = None
        if block.group.filter:
            self.model = FilterModel(image, block, block.group.filter, progress)
            resources.enter_context(self.model.lineariser)

    def start(self, states: Array | None = None) -> None:
        """Begin afresh from the plant's present inputs, and from `states` if they are given."""
        self.sensors = Sensors(self._image, self.block)
        spec, self.ekf = self._entry.estimator, None
        try:
            if isinstance(spec, CustomEstimatorSpec):
                keywords = self._common | spec.options
                own = find_class(self._place, spec.plugin, Estimator)  # type: ignore[type-abstract]
                self.estimator = instantiate(self._place, own, [], keywords)
            elif self._group.filter is None:
                self.estimator = self._dither(lambda entry: entry.estimator)
            else:
                self.estimator = self.ekf = self._filter(self._group.filter, states)
                if spec.modifier:
                    measured = self._dither(lambda entry: entry.estimator.modifier)
                    rate = self._stack(lambda entry: entry.estimator.modifier.rate)
                    self.estimator = Modifier(self.ekf, measured, rate=rate)
        except ValueError as error:
            raise InputError(f"{self._place}: {error}") from None

    def step(self, time: float) -> Gradients:
        """Step the estimator on the sensors' readings, at `time` seconds."""
        if self.model:
            self.model.lineariser.time = time
        gradients = self.estimator.step(self.sensors.readings)
        self.block.marginal[...] = marginal_costs(gradients)
        if ekf := self.ekf:
            self._innovations[...] = ekf.innovations
            if self._estimates.size:
                self._estimates[...], self._stds[...] = ekf.estimate, ekf.std
            if ekf.skipped is not None:
                self.sensors.discard(ekf.skipped)
            if ekf.restarted is not None:
                self.restarts += [
                    (time, r, unit) for r, unit in np.argwhere(ekf.restarted).tolist()
                ]
        return gradients

    def expected(self) -> dict[str, float]:
        """Return what the first run's sensors would settle at, by the model and the inputs."""
        members, found = self._group.members, dict[str, Array]()
        for name, index in self.sensors.gauged.items():
            found[name] = self.block.applied[0, :, index]
        if self.ekf and self.model and (wiring := self._group.filter):
            point = SteadyState(self.ekf).evaluate(self.block.applied).point
            outputs = self.model.evaluate(point)[0, :, self.ekf.states :]
            found |= {name: outputs[:, list(wiring.outputs).index(name)] for name in wiring.sensors}
        return {
            f"{member}.{name}": value
            for name, values in found.items()
            for member, value in zip(members, values.tolist(), strict=True)
        }

    def _stack(self, pick: Callable[[Any], Any]) -> Array:
        return self._group.stack(self._image.scenarios, pick)

    def _dither(self, probing: Callable[[Any], Probing]) -> Dither:
        return Dither(
            amplitude=self._stack(lambda e: [probing(e).amplitude[name] for name in e.inputs]),
            period=self._stack(lambda e: [probing(e).period[name] for name in e.inputs]),
            window=probing(self._entry).window,
            **self._common,
        )

    def _filter(self, wiring: FilterWiring, states: Array | None) -> Ekf:
        assert self.model is not None
        spec, variables = self._entry.estimator, wiring.fmu.variables
        nominal = np.array([abs(variables[name].nominal) for name in wiring.fmu.states])

        def of_states(key: str, default: Array) -> Array:
            def pick(entry: Any) -> list[float | None]:
                named = entry.estimator.states.items()
                tables = {wiring.fmu.state_named(name) or name: table for name, table in named}
                own = [getattr(tables.get(name, FilterState()), key) for name in wiring.fmu.states]
                others = getattr(tables.get("*", FilterState()), key)
                return [others if value is None else value for value in own]

            given = self._stack(pick)
            return np.where(np.isnan(given), default, given)

        def of_estimated(key: str) -> Array:
            return self._stack(lambda e: [getattr(x, key) for x in e.estimator.estimated.values()])

        def joined(key: str, default: Array) -> Array:
            return np.concatenate([of_states(key, default), of_estimated(key)], axis=-1)

        inputs = np.concatenate([of_estimated("start"), self.sensors.readings.model_inputs], -1)
        initial = self.model.initial_states(inputs)
        # An instance that did not start is reported as failed, but must not stop its batch.
        initial = np.where(np.isfinite(initial), initial, nominal)
        if states is not None:
            initial = np.where(np.isfinite(states), states, initial)
        logarithmic = np.array([x.logarithmic for x in spec.estimated.values()], dtype=bool)
        sizes = [abs(variables[name].nominal) for name in wiring.estimated]
        keywords: dict[str, Any] = self._common | {
            "states": len(nominal),
            "inputs": len(self._entry.inputs),
            "start": joined("start", initial),
            "start_std": joined("start_std", _START_STD * nominal),
            "drift": joined("drift", _DRIFT * nominal),
            "noise": np.maximum(self._stated_noise(wiring), _LEAST_NOISE * self._nominals(wiring)),
            "logarithmic": logarithmic,
            "scale": np.concatenate([nominal, sizes]),
            "discretisation": spec.discretisation,
        }
        own = find_class(self._place, spec.plugin or Ekf, Ekf)
        ekf = instantiate(self._place, own, [self.model], keywords | spec.options)

        def bound(key: str, declared: list[float]) -> Array:
            given = joined(key, np.full(len(nominal), np.nan))
            return np.where(np.isnan(given), declared, given)

        estimates = [variables[name] for name in wiring.estimates]
        size = np.fmax(np.abs(self.sensors.readings.measurements), self._nominals(wiring))
        ekf.guard(
            gate=spec.gate,
            tolerance=np.where(self._stated_noise(wiring) > 0, 0.0, _UNKNOWN_NOISE * size),
            lower=bound("min", [variable.minimum for variable in estimates]),
            upper=bound("max", [variable.maximum for variable in estimates]),
        )
        return ekf

    def _stated_noise(self, wiring: FilterWiring) -> Array:
        """Return the scenario's noise: a filter does not know what a run's sensors really do."""
        return self._group.stack(
            [self._image.assembly.scenario],
            lambda e: [e.estimator.noise.get(x, e.measurements[x].noise) for x in wiring.sensors],
        )

    @staticmethod
    def _nominals(wiring: FilterWiring) -> Array:
        ports = [wiring.outputs[name] for name in wiring.sensors]
        return np.abs([port.scale * wiring.fmu.variables[port.variable].nominal for port in ports])

"""A scenario's estimators and one of its controllers, stepped by the user's own loop."""

import contextlib
import os
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from controllers.blocks import clip, hold
from controllers.estimators.ekf import Ekf
from controllers.interface import Array, Controller, State
from controllers.storage import Stateful, load_state, save_state
from cosim.errors import InputError
from cosim.master.assembly.assembly import Assembly
from cosim.master.assembly.filter_wiring import FilterWiring
from cosim.master.processes.progress_record import ProgressRecord
from cosim.master.runtime.control import start_controller
from cosim.master.runtime.process_image import ProcessImage, Run
from cosim.master.runtime.system import new_system
from cosim.rig.readings import first_inputs, needed_readings, state_layout


@dataclass
class _Memory:
    state: State


class Deployment:
    """A controller with its estimators, which turns each sample's readings into inputs.

    `deploy` makes one. Use it as a context manager, or `close` it. Names and units are those of the
    results' columns.

    Attributes:
        readings: The names that `step` needs a value for.
        inputs: The inputs as last decided.
        prices: The price of each resource; empty until control has started.

    Example:
        >>> with cosim.deploy("gas-lift", "primal") as control:
        ...     needed = control.readings
    """

    readings: tuple[str, ...]
    inputs: dict[str, float]
    prices: dict[str, float]

    def __init__(
        self,
        assembly: Assembly,
        controller: str,
        inputs: Mapping[str, float],
        state: str | os.PathLike[str] | None,
    ) -> None:
        scenario, index = assembly.scenario, assembly.layout.index
        self._scenario, self._name = scenario, controller
        needed = needed_readings(assembly)
        self.readings, self.prices = tuple(needed), {}
        self._valid = np.array(list(needed.values())).reshape(-1, 2).T
        self._layout = _Memory({name: np.array(x) for name, x in state_layout(assembly).items()})
        self._closed = False
        self.inputs = first_inputs(assembly, inputs)
        self._read = [index.get(f"{name}.applied", index[name]) for name in self.readings]
        self._set = [index[name] for name in self.inputs]
        self._controller: Controller | None = None
        self._tick = 0
        self._first_sample = np.full(len(self.readings), np.nan)
        with contextlib.ExitStack() as resources:
            folder = resources.enter_context(tempfile.TemporaryDirectory(prefix="dfoc-"))
            runs = [Run(0, scenario.model_copy(update={"noise_scale": 0.0}))]
            progress = ProgressRecord(Path(folder), create=True)
            self._system = new_system(ProcessImage(assembly, runs), progress, resources)
            try:
                if state is not None:
                    self._restore(state)
            except (OSError, ValueError) as error:
                raise InputError(
                    f"{error}. Give `state` a file from the same units and filters."
                ) from None
            self._resources = resources.pop_all()

    @property
    def estimates(self) -> dict[str, float]:
        """Each filter's states and unknowns, by `<unit>.<variable>` in its model's units."""
        return self._of_filters(lambda wiring: wiring.estimates, lambda ekf: ekf.estimate)

    @property
    def deviations(self) -> dict[str, float]:
        """The standard deviation of each of `estimates`."""
        return self._of_filters(lambda wiring: wiring.estimates, lambda ekf: ekf.std)

    @property
    def innovations(self) -> dict[str, float]:
        """Measured − predicted for each filter's sensors, in standard deviations."""
        return self._of_filters(lambda wiring: wiring.sensors, lambda ekf: ekf.innovations)

    def _of_filters(
        self, names: Callable[[FilterWiring], list[str]], values: Callable[[Ekf], Array]
    ) -> dict[str, float]:
        return {
            f"{member}.{name}": value
            for group in (self._system.estimation.groups if self._controller else ())
            if group.ekf and (wiring := group.block.group.filter)
            for member, row in zip(group.block.group.members, values(group.ekf)[0], strict=True)
            for name, value in zip(names(wiring), row.tolist(), strict=True)
        }

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Release the estimators' models.

        Example:
            >>> control.close()
        """
        self._closed = True
        self._resources.close()

    @np.errstate(all="ignore")
    def step(self, readings: Mapping[str, float | None]) -> dict[str, float]:
        """Take one sample, and return inputs that are finite and within their bounds.

        Args:
            readings: A value for each name in `self.readings`; NaN or None for a missing one. The
                inputs stay as they are until every reading has arrived at least once.

        Example:
            >>> control.step(dict.fromkeys(control.readings, None))["well1.Qg_set"]
            2.5
        """
        if self._closed:
            raise InputError("this deployment is closed. Call `deploy` again.")
        sample = self._sample(readings)
        system = self._system
        if self._controller is None:
            self._first_sample = hold(sample, self._first_sample)
            if not np.isfinite(self._first_sample).all():
                return dict(self.inputs)
            self._controller = self._take_over()
            observation = system.estimation.observation
        else:
            self._sense(sample)
            observation = system.estimation.observe(self._tick)
        decision = self._controller.step(observation)
        # The built-in architectures need no such guard, but a plug-in may.
        safe = clip(
            hold(decision.inputs, system.inputs), system.problem.lower, system.problem.upper
        )
        for block, values in zip(system.plant.units, system.estimation.command(safe), strict=True):
            block.commanded[...] = block.applied[...] = values
        self._tick += 1
        self.inputs = dict(
            zip(self.inputs, system.image.values[0, self._set].tolist(), strict=True)
        )
        prices = system.mean_price(decision)[0].tolist()
        self.prices = dict(zip(self._scenario.resources, prices, strict=True))
        return dict(self.inputs)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Save the filters' and the controller's state. A crash leaves the old file or the new one.

        Args:
            path: The JSON file to write, which `deploy` takes as `state`.

        Example:
            >>> control.save("state.json")
        """
        try:
            save_state(path, {"layout": self._layout, "loop": self._loop_memory()} | self._parts())
        except OSError as error:
            raise InputError(f"{path}: cannot be written ({error.strerror}).") from error

    @np.errstate(all="ignore")
    def _restore(self, path: str | os.PathLike[str]) -> None:
        layout, loop = _Memory(self._layout.state), self._loop_memory()
        load_state(path, {"layout": layout, "loop": loop})
        for name, ours in self._layout.state.items():
            if (theirs := layout.state[name]) != ours:
                raise ValueError(f"{path}: '{name}' was {theirs} when saved, and is now {ours}")
        self._first_sample = np.array([loop.state[f"first.{name}"] for name in self.readings])
        self.inputs = {name: float(loop.state[f"input.{name}"]) for name in self.inputs}
        if tick := int(loop.state["tick"]):
            self._controller = self._take_over()  # builds the parts, whose state is then replaced
            load_state(path, self._parts())
            self._tick = tick

    def _sample(self, readings: Mapping[str, float | None]) -> Array:
        if missing := [name for name in self.readings if name not in readings]:
            raise InputError(
                f"{self._scenario.origin}: the readings lack {', '.join(missing[:12])}. "
                "Give every name in `readings`, with NaN for one that is missing now."
            )
        sample = np.empty(len(self.readings))
        for index, name in enumerate(self.readings):
            try:
                sample[index] = np.nan if (value := readings[name]) is None else float(value)
            except (TypeError, ValueError):
                raise InputError(
                    f"the reading {name} is {readings[name]!r:.40}. Give a number, or None."
                ) from None
        low, high = self._valid
        return np.where(np.isfinite(sample) & (low <= sample) & (sample <= high), sample, np.nan)

    def _sense(self, sample: Array) -> None:
        values = self._system.image.values
        values[0, self._read] = sample
        self._system.plant.follow_rig(self._tick)
        values[0, self._read] = sample  # a measured disturbance overrules its expression

    def _take_over(self) -> Controller:
        system = self._system
        system.image.values[0, self._set] = list(self.inputs.values())
        for block in system.plant.units:
            block.hold(block.commanded.copy())
        self._sense(self._first_sample)
        system.estimation.start()
        system.estimation.observe(0)
        return start_controller(system, self._name, None)

    def _loop_memory(self) -> _Memory:
        first = dict(zip(self.readings, self._first_sample, strict=True))
        return _Memory(
            {"tick": np.array(self._tick)}
            | {f"first.{name}": np.array(value) for name, value in first.items()}
            | {f"input.{name}": np.array(value) for name, value in self.inputs.items()}
        )

    def _parts(self) -> dict[str, Stateful]:
        if self._controller is None:
            return {}
        return {"controller": self._controller} | self._system.estimation.parts()

"""A scenario's estimators and one of its controllers, stepped by the user's own loop."""

import collections
import contextlib
import math
import os
import tempfile
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from controllers.blocks import clip, hold
from controllers.estimators.ekf import Ekf
from controllers.interface import Array, Mask, State
from controllers.optimisation.optimum import solve_optimum
from controllers.storage import Stateful, load_state, save_state, saved_parts
from controllers.supervision.modes import Mode
from controllers.supervision.supervisor import Supervisor
from cosim.errors import InputError
from cosim.master.assembly.assembly import Assembly
from cosim.master.assembly.filter_wiring import FilterWiring
from cosim.master.assembly.readings import needed_readings
from cosim.master.processes.progress_record import ProgressRecord
from cosim.master.runtime.control import ControllerBuilder, start_supervisor
from cosim.master.runtime.process_image import ProcessImage, Run
from cosim.master.runtime.supervision import ModeChange, SharedReadings, Supervision
from cosim.master.runtime.system import new_system
from cosim.rig.arguments import manual_units, numbers
from cosim.rig.take_over import first_inputs, gauged_columns, input_slots, state_layout

_MOST_CHANGES = 10_000
_ELSEWHERE = 1e-6  # of an input's range: more than the rounding of a single-precision read-back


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
        status: By unit, its `mode` ("waiting", "shadow", "active" or "held") and the `reason`.
        mode_changes: The latest 10,000, each with `time` in seconds, `unit`, `mode` and `reason`.

    Example:
        >>> with cosim.deploy("gas-lift", "primal") as control:
        ...     needed = control.readings
    """

    readings: tuple[str, ...]
    inputs: dict[str, float]
    prices: dict[str, float]
    status: dict[str, ModeChange]
    mode_changes: collections.deque[ModeChange]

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
        self._standing = np.array(list(self.inputs.values()))
        self._read = [index.get(f"{name}.applied", index[name]) for name in self.readings]
        self._set = [index[name] for name in self.inputs]
        self._supervision: Supervision | None = None
        self._tick, self._restored = 0, False
        self._gap = math.inf  # samples skipped since the last step of this process
        self._clock = _Memory({"skipped": np.array(0)})
        self.status = {
            unit: ModeChange(0.0, unit, "waiting", "it has had no readings")
            for unit in scenario.unit_names
        }
        self.mode_changes = collections.deque(maxlen=_MOST_CHANGES)
        self._first_sample = np.full(len(self.readings), np.nan)
        with contextlib.ExitStack() as resources:
            folder = resources.enter_context(tempfile.TemporaryDirectory(prefix="dfoc-"))
            runs = [Run(0, scenario.model_copy(update={"noise_scale": 0.0}))]
            progress = ProgressRecord(Path(folder), create=True)
            self._system = new_system(ProcessImage(assembly, runs), progress, resources)
            self._slots = input_slots(assembly)
            ControllerBuilder(self._system, controller).build()  # to refuse wrong gains now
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
            for group in (self._system.estimation.groups if self._supervision else ())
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
    def step(
        self,
        readings: Mapping[str, float | None],
        applied: Mapping[str, float | None] | None = None,
        automatic: Mapping[str, bool] | None = None,
    ) -> dict[str, float]:
        """Take one sample, and return inputs that are finite and within their bounds.

        Args:
            readings: A value for each name in `self.readings`; NaN or None for a missing one. The
                inputs stay as they are until every reading has arrived at least once.
            applied: The read-back of any inputs: the set-points that are in force.
            automatic: By unit, whether the rig takes its commands. Default: it does.

        Example:
            >>> control.step(dict.fromkeys(control.readings, None))["well1.Qg_set"]
            2.5
        """
        if self._closed:
            raise InputError("this deployment is closed. Call `deploy` again.")
        origin = self._scenario.origin
        sample = numbers(origin, "reading", readings, self.readings, complete=True)
        manual, read_backs = manual_units(self._scenario, automatic), None
        if applied is not None:
            read_backs = self._plausible(numbers(origin, "read-back", applied, list(self.inputs)))
        if self._supervision is not None:
            self._observe(self._supervision, sample, read_backs)
        elif self._gather(sample, read_backs):
            self._supervision = self._take_over()
        if self._supervision is None:
            self._note_lacking()
        else:
            self._decide(self._supervision, read_backs, manual)
            prices = self._system.price[0].tolist()
            self.prices = dict(zip(self._scenario.resources, prices, strict=True))
            self._note(change for _, change in self._supervision.changes)
        self.inputs = dict(zip(self.inputs, self._standing.tolist(), strict=True))
        return dict(self.inputs)

    # An export traces `_plausible`, `_gather`, `_take_over`, `_observe` and `_decide`.

    def _observe(self, supervision: Supervision, sample: Array, read_backs: Array | None) -> None:
        self._sense(sample)
        if self._restored and read_backs is not None:
            self._resume(supervision, read_backs)
        self._system.estimation.observe(self._tick)

    def _decide(
        self, supervision: Supervision, read_backs: Array | None, manual: Mask | None
    ) -> None:
        self._restored, self._gap = False, 0
        commands = supervision.step(read_backs, manual)
        for block, values in zip(self._system.plant.units, commands, strict=True):
            block.commanded[...] = block.applied[...] = values
        self._tick += 1
        self._standing = self._system.image.values[0, self._set]

    def skip(self, samples: int, *, moved: bool = False) -> None:
        """Let samples go by without a step. That only slows the loops, whereas late data harm them.

        Args:
            samples: How many. They count in the `time` of expressions and of `status`.
            moved: Whether the inputs may not be as last decided, as after a write that failed. If
                the next step's read-backs differ, control then restarts from them.

        Example:
            >>> control.skip(2)
        """
        self._clock.state["skipped"] = self._clock.state["skipped"] + samples
        self._restored, self._gap = self._restored or moved, self._gap + samples

    @property
    def totals(self) -> dict[str, float]:
        """The `cost`, and each resource's `.use`, `.limit` and `.price`, from the last readings."""
        if self._supervision is None:
            return {}
        estimation = self._system.estimation
        found = {"cost": float(estimation.cost[0].sum())}
        uses, limits = estimation.observation.use[0].sum(axis=0), estimation.observation.limit[0]
        for name, use, limit in zip(self._scenario.resources, uses, limits, strict=True):
            sign = self._scenario.resources[name].sign
            found |= {f"{name}.use": float(sign * use), f"{name}.limit": float(sign * limit)}
        return found | {f"{name}.price": price for name, price in self.prices.items()}

    @np.errstate(all="ignore")
    def advice(self) -> dict[str, float]:
        """Return the inputs at the steady optimum of the filters' models, as they now stand.

        It is empty if a unit has no model, or no optimum is found.

        Example:
            >>> best = control.advice()
        """
        system, estimation = self._system, self._system.estimation
        if self._supervision is None or not all(group.ekf for group in estimation.groups):
            return {}
        if not np.isfinite(limit := system.plant.limit.copy()).all():
            return {}
        optimum = solve_optimum(system.problem, estimation.steady, limit, system.inputs)
        best = zip(self.inputs, optimum.inputs[self._slots].tolist(), strict=True)
        return dict(best) if optimum.converged.all() else {}

    def _note(self, changes: Iterable[ModeChange]) -> None:
        if new := list(changes):
            self.status = self.status | {change.unit: change for change in new}
            self.mode_changes.extend(new)

    def _plausible(self, given: Array) -> Array:
        """An operator may go past a bound, but a fault code lies further off than the range."""
        lower, upper = self._system.problem.lower, self._system.problem.upper
        read_backs = np.full((1, *lower.shape), np.nan)
        read_backs[self._slots] = given
        off = np.abs(read_backs - clip(read_backs, lower, upper))
        return np.where(off <= upper - lower, read_backs, np.nan)

    def _gather(self, sample: Array, read_backs: Array | None) -> bool:
        """Gather the first readings, and return whether all have come."""
        problem, (low, high) = self._system.problem, self._valid
        good = np.isfinite(sample) & (low <= sample) & (sample <= high)
        self._first_sample = np.where(good, sample, self._first_sample)
        if read_backs is not None:
            given = clip(read_backs, problem.lower, problem.upper)[self._slots]
            self._standing = hold(given, self._standing)
        return not np.isnan(self._first_sample).any()

    def _note_lacking(self) -> None:
        lacking = [self.readings[index] for index in np.flatnonzero(np.isnan(self._first_sample))]
        reason = f"there has been no good reading of {', '.join(lacking[:5])}"
        self.status = {unit: replace(x, reason=reason) for unit, x in self.status.items()}

    def _resume(self, supervision: Supervision, read_backs: Array) -> None:
        """Restart from the read-backs, if the actuators are not where they were last sent."""
        system, problem = self._system, self._system.problem
        saved = system.inputs
        standing = clip(hold(read_backs, saved), problem.lower, problem.upper)
        if not (np.abs(standing - saved) > _ELSEWHERE * (problem.upper - problem.lower)).any():
            return
        if self._gap < len(supervision.supervisor.actuators.state["commands"]):
            supervision.supervisor.amend(standing)
        else:
            supervision.supervisor.take_over(standing)
            for group, part in zip(
                system.estimation.groups, system.estimation.split(standing), strict=True
            ):
                group.sensors.take_over(part)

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
        self._standing = np.array(list(self.inputs.values()))
        if tick := int(loop.state["tick"]):
            # This builds the parts, whose state is then replaced.
            supervision = self._supervision = self._take_over()
            load_state(path, self._released_parts(supervision))
            self._tick, self._restored = tick, True
            supervisor, saved = supervision.supervisor, saved_parts(path)
            supervisor.state["tick"] = np.array(tick)
            supervisor.modes.state["mode"][...] = Mode.ACTIVE
            for name, part in self._supervising_parts(supervision).items():
                # A file may be older than the supervisor, or from other screens and tolerances.
                with contextlib.suppress(ValueError):
                    load_state(path, {name: part} if name in saved else {})
            supervisor.handover.assign(supervisor.state["free"])
            load_state(path, self._reduced_part(supervision))
            self.status = {x.unit: x for x in supervision.status(tick * self._scenario.sample_time)}

    def _sense(self, sample: Array) -> None:
        self._system.image.values[0, self._read] = sample
        shared = self._shared.values
        self._shared.screen.step(shared)
        self._shared.put(self._tick + int(self._clock.state["skipped"]), shared)

    def _take_over(self) -> Supervision:
        system, values = self._system, self._system.image.values
        values[0, self._set] = self._standing
        for block in system.plant.units:
            block.hold(block.commanded.copy())
        values[0, self._read] = self._first_sample
        self._shared = SharedReadings(system)
        self._sense(self._first_sample)
        # As in a simulation, a model starts from an input as it stands, free of its sensor's noise.
        sensors, inputs = gauged_columns(system.image.assembly)
        measured, values[0, sensors] = values[0, sensors], values[0, inputs]
        system.estimation.start()
        values[0, sensors] = measured
        system.estimation.observe(0)
        return Supervision(system, self._start_supervisor())

    def _start_supervisor(self) -> Supervisor:
        return start_supervisor(self._system, self._name, None)

    def _loop_memory(self) -> _Memory:
        first = dict(zip(self.readings, self._first_sample, strict=True))
        return _Memory(
            {"tick": np.array(self._tick)}
            | {f"first.{name}": np.array(value) for name, value in first.items()}
            | {f"input.{name}": np.array(value) for name, value in self.inputs.items()}
        )

    def _parts(self) -> dict[str, Stateful]:
        if (supervision := self._supervision) is None:
            return {}
        parts = self._released_parts(supervision) | self._supervising_parts(supervision)
        return parts | self._reduced_part(supervision)

    def _released_parts(self, supervision: Supervision) -> dict[str, Stateful]:
        """Return the parts that every saved state has."""
        whole = supervision.supervisor.handover.whole.controller
        assert whole
        return {"controller": whole} | self._system.estimation.parts()

    def _supervising_parts(self, supervision: Supervision) -> dict[str, Stateful]:
        parts: dict[str, Stateful] = {"supervision": supervision, "screen": self._shared.screen}
        parts["clock"] = self._clock
        parts |= {f"screen.{g.name}": g.sensors.screen for g in self._system.estimation.groups}
        for service in self._system.estimation.services:
            parts |= service.parts()
        return parts | supervision.supervisor.parts()

    @staticmethod
    def _reduced_part(supervision: Supervision) -> dict[str, Stateful]:
        """Return the controller of the free units, while some are not."""
        (crew,) = supervision.supervisor.handover.crews
        return (
            {"free units": crew.controller}
            if crew.controller and not crew.reduction.is_whole
            else {}
        )

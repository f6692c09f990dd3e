"""The supervisor: it keeps the modes, takes held units out and guards the commands."""

from dataclasses import dataclass, replace

import numpy as np

from controllers.blocks import clip, hold, per_row, without_rounding
from controllers.elements.architecture import Architecture
from controllers.interface import Array, Mask, Observation, Problem, State
from controllers.linalg import all_finite
from controllers.storage import Stateful
from controllers.supervision.actuators import Actuators, ActuatorSettings
from controllers.supervision.handover import Handover
from controllers.supervision.modes import Change, Modes, Reason
from controllers.supervision.restraints import fit_limits, keep_limits, restrain
from controllers.supervision.trim import Trim

_SETTLING = 3  # of the actuators' windows: what a gradient is given to answer a handover
# Of a limit: a larger excess is acted on even while a use is unknown. Just over 1 %, lest rounding
# decide at a round excess, such as a dither's peak.
_URGENT = 0.01 + 1e-9


@dataclass
class Feedback:
    """What is known of the rig besides the observation. None stands for nothing to report."""

    applied: Array | None = None
    """(R, N, n) the read-backs; NaN where there is none."""
    measured: Array | None = None
    """(R, N, n) where a sensor finds each actuator; NaN where none does."""
    manual: Mask | None = None
    """(R, N) true where the rig does not take a unit's commands."""
    unfit: Mask | None = None
    """(R, N) true where a reading is frozen or stale."""
    unsure: Mask | None = None
    """(R, N) true where a gradient rests on an input that was not read."""
    failed: Mask | None = None
    """(R, N) true where a filter has had no gradient for too long."""
    probe: Array | None = None
    """(R, N, n) what the estimators want added to the commands."""


class Supervisor:
    """Steps an architecture that has started from `inputs`, (R, N, n).

    Args:
        feasible: whether the architecture never commands more than the limits.
        metered: (N, m) true where a use is measured, and does not just follow from the commands.
    """

    def __init__(
        self,
        problem: Problem,
        handover: Handover,
        settings: ActuatorSettings,
        inputs: Array,
        *,
        feasible: bool,
        metered: Mask,
    ) -> None:
        self.problem, self.handover, self._feasible, self._metered = (
            problem,
            handover,
            feasible,
            metered,
        )
        self.modes, self.actuators = Modes(inputs.shape[:2]), Actuators(problem, settings, inputs)
        self._max_step, self._has_rates = settings.max_step, np.isfinite(settings.max_step).any()
        self._settling = _SETTLING * int(settings.window.max())
        self._members, self._trim = problem.members, None
        if feasible and problem.input_use is not None and metered.any():
            self._trim = Trim(problem, problem.input_use, int(settings.window.max()), len(inputs))
        rows = np.full((len(inputs), problem.resources), np.nan)
        self.state: State = {
            "tick": np.array(0),
            "price": np.zeros_like(rows),
            "limit": rows,  # the last that was known, as is the use
            "use": np.zeros((*inputs.shape[:2], problem.resources)),
            "free": np.ones(inputs.shape[:2], bool),
            "settling": np.zeros(len(inputs), np.int64),  # samples left of a handover
        }
        self.changes: list[Change] = []
        """Of the modes, in the last step."""
        self.decided = self.acting = inputs
        """The architecture's own inputs, and those that are believed to act, in the last step."""
        self._calm = self._taking_over = False
        self._trusted = isinstance(handover.whole.controller, Architecture)

    def parts(self) -> dict[str, Stateful]:
        """Return, by name, what remembers something besides the whole problem's controller."""
        parts: dict[str, Stateful] = {"modes": self.modes, "actuators": self.actuators}
        return {"supervisor": self} | parts | ({"trim": self._trim} if self._trim else {})

    def take_over(self, inputs: Array) -> None:
        """Have the next step restart from `inputs`."""
        self.actuators.take_over(inputs)
        self._calm, self._taking_over = False, True

    def amend(self, inputs: Array) -> None:
        """As `take_over`, but the commands before the last are still on their way to the plant."""
        self.actuators.last[...] = inputs
        self._calm, self._taking_over = False, True

    def step(self, observation: Observation, feedback: Feedback) -> tuple[Array, Array]:
        """Return the (R, N, n) commands and the (R, m) prices."""
        state, last = self.state, self.actuators.last
        self.changes = []
        state["limit"] = hold(observation.limit, state["limit"])
        if self._trim:
            trim = self._trim.step(int(state["tick"]), observation.use, last, state["free"])
            if np.count_nonzero(trim):
                observation = replace(observation, limit=observation.limit - trim)
        reports = (feedback.manual, feedback.unfit, feedback.unsure, feedback.failed)
        if (
            self._calm
            and all(report is None for report in reports)
            and all_finite(observation.use)
            and not self.actuators.in_doubt(feedback.applied, feedback.measured)
        ):
            state["use"] = observation.use.copy()
            commands = self.acting = self._decide(observation, observation, feedback.probe)
        else:
            commands = self._supervise(observation, feedback)
        self.actuators.note(commands)
        state["tick"] = state["tick"] + 1
        return commands, state["price"]

    def _supervise(self, observation: Observation, feedback: Feedback) -> Array:
        state, problem, last = self.state, self.problem, self.actuators.last
        nowhere, unknown = np.zeros(last.shape[:2], bool), np.full(last.shape, np.nan)
        applied, measured = (
            unknown if x is None else x for x in (feedback.applied, feedback.measured)
        )
        manual, unfit, unsure, failed = (
            nowhere if x is None else x
            for x in (feedback.manual, feedback.unfit, feedback.unsure, feedback.failed)
        )
        slope = self._slope(observation)
        stuck = self.actuators.check(
            applied, measured, manual, np.where(slope.sum(axis=-1) < 0, -1.0, 1.0)
        )
        faults = {
            Reason.READING: unfit,
            Reason.ACTUATOR: np.asarray(stuck.any(axis=-1)),
            Reason.FILTER: failed,
        }
        self.changes = self.modes.step(manual, faults)
        free = self.modes.active

        # Where a unit's commands do not count, it stands wherever the rig says.
        astray = manual[..., None] | stuck
        position = np.where(astray, hold(applied, measured), last)
        use = self._assumed_use(observation, np.where(astray, applied, last), position)
        limit = state["limit"] - (self._trim.state["trim"] if self._trim else 0.0)
        excess = use.sum(axis=1) - limit
        if self.handover.reduces:
            limit = limit - np.where(free[..., None], 0.0, use).sum(axis=1)
        # With no unit held, a missing limit is the architecture's to deal with.
        limit = np.where(
            np.all(free, axis=1, keepdims=True) & np.isnan(observation.limit), np.nan, limit
        )
        seen = replace(observation, limit=limit)

        position = hold(position, last)
        self._hand_over(free, seen, applied)
        self._calm = bool(free.all()) and not state["settling"].any()

        blind = np.asarray((~np.isfinite(observation.use) & self._members).any(axis=1))
        paused = self._paused(seen, blind, excess, unsure | ~free)
        commands = self._decide(paused, seen, feedback.probe, blind)
        held = np.where(stuck, self.actuators.state["probe"], last)
        held = np.where(
            manual[..., None], position, clip(held, last - self._max_step, last + self._max_step)
        )
        commands = np.where(free[..., None], commands, clip(held, problem.lower, problem.upper))
        self.acting = np.where(astray, position, commands)
        return commands

    def _hand_over(self, free: Mask, seen: Observation, applied: Array) -> None:
        """Restart the runs in which a unit has left or returned."""
        state, problem, last = self.state, self.problem, self.actuators.last
        left, returned = state["free"] & ~free, free & ~state["free"]
        changed = np.asarray((left | returned).any(axis=1) | self._taking_over)
        runs = changed | (state["settling"] == 1)
        state["free"], self._taking_over = free, False
        state["settling"] = np.maximum(state["settling"] - 1, 0)
        if not (runs.any() or state["settling"].any()):
            return
        standing = clip(hold(applied, last), problem.lower, problem.upper)
        last[...] = inputs = np.where(returned[..., None], standing, last)
        if problem.input_use is not None and self.handover.reduces and not self._feasible:
            # A price would take minutes to make room for a unit that is held high. So the others
            # give way at once, and wait for their gradients to show the price that goes with that.
            fitted = fit_limits(
                problem, inputs, problem.input_use * free[..., None, None], seen.limit
            )
            cut = per_row(problem.input_use, inputs - fitted).sum(axis=1)
            crowded = (np.abs(cut) > _URGENT * np.abs(state["limit"])).any(axis=1)
            state["settling"] = np.where(
                crowded & left.any(axis=1), self._settling, state["settling"]
            )
            crowded = crowded & (state["settling"] > 0)
            inputs, runs = np.where(crowded[:, None, None], fitted, inputs), runs | crowded
        if not runs.any():
            return
        self.handover.restart(runs, free, seen, inputs, state["price"], int(state["tick"]))
        if self._trim:
            self._trim.forget(changed)

    def _slope(self, observation: Observation) -> Array:
        """Return G, (R or 1, N, n, m): exact, or as estimated. One not known counts as a use."""
        if self.problem.input_use is not None:
            return self.problem.input_use[None]
        ranges = (self.problem.upper - self.problem.lower)[..., None]
        slope = without_rounding(observation.gradients.use, ranges)
        return np.asarray(hold(slope, 1e-100) * self._members[:, None])

    def _assumed_use(self, observation: Observation, set_point: Array, position: Array) -> Array:
        """Return the (R, N, m) use: as measured, else from the position, else the most possible."""
        problem, slope = self.problem, self.problem.input_use
        measured = np.where(self._members, hold(observation.use, np.nan), 0.0)
        self.state["use"] = hold(measured, self.state["use"])
        if slope is None:
            return self.state["use"]
        most = np.maximum(slope * problem.lower[..., None], slope * problem.upper[..., None])
        implied = np.where(slope == 0, 0.0, hold(slope * position[..., None], most)).sum(axis=2)
        use = np.where(self._metered, hold(measured, implied), implied)
        # A set-point that was raised is on its way through the dead time.
        return np.where(problem.equalities, use, np.fmax(use, per_row(slope, set_point)))

    def _paused(
        self, observation: Observation, blind: Mask, excess: Array, idle: Mask
    ) -> Observation:
        """Stop the loops that share a resource whose use is unknown, unless a limit is broken."""
        calm = blind & ~(excess > _URGENT * np.abs(self.state["limit"]))
        calm |= self.state["settling"][:, None] > 0
        waiting = (calm[:, None] & self._members).any(axis=-1)
        waiting = idle | (waiting & ~(observation.constraint > 0).any(axis=-1))
        gradients = observation.gradients
        return Observation(
            replace(gradients, cost=np.where(waiting[..., None], np.nan, gradients.cost)),
            np.where(calm[:, None] & self._members, np.nan, observation.use),
            observation.limit,
            np.where(waiting[..., None], np.nan, observation.constraint),
        )

    def _decide(
        self,
        observation: Observation,
        seen: Observation,
        probe: Array | None,
        blind: Mask | None = None,
    ) -> Array:
        """Step the architecture. No input moves too fast, or raises a use that is `blind`."""
        problem, last = self.problem, self.actuators.last
        wanted, self.state["price"] = self.handover.step(observation, last, self.state["price"])
        self.decided = wanted
        if not self._trusted:
            wanted = clip(hold(wanted, last), problem.lower, problem.upper)
        if not (self._has_rates or (blind is not None and blind.any())):
            return wanted if probe is None else clip(wanted + probe, problem.lower, problem.upper)
        free = self.state["free"][..., None]
        blind = np.zeros(seen.limit.shape, bool) if blind is None else blind
        slope = self._slope(seen) * free[..., None]
        wanted = np.where(free, wanted, last)
        commands, shortfall = restrain(problem, last, wanted, probe, self._max_step, slope, blind)
        if np.count_nonzero(shortfall):
            if self._feasible:
                kept = keep_limits(
                    problem, last, commands, commands - shortfall, slope, seen.limit, blind
                )
                commands, shortfall = kept, shortfall + kept - commands
            self.handover.follow(shortfall)
        return commands

"""A filter's model in a form that can be traced: what a `Lineariser` does with its FMU."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from controllers.blocks import clip
from controllers.interface import Array, Mask
from controllers.linalg import choose, solve
from cosim.compilers.embedded.ode import Ode
from cosim.compilers.embedded.slots import Slots
from cosim.compilers.embedded.sorting import AlgebraicLoop
from cosim.compilers.embedded.symbols import Scalar, column, jacobian, substitute
from cosim.export.kernels import kernel
from cosim.master.assembly.filter_wiring import FilterWiring
from cosim.tracing.arrays import Arrays

# As in the embedded compiler's runtime. Steps are relative to an unknown's size plus its nominal.
_TOLERANCE = 1e-10
_NOISE = 1e-7
_NUDGE = 1e-3
_EVALUATIONS = 400

Function = Callable[[Array], Array]


@dataclass(frozen=True)
class _Loop:
    slots: list[int]
    equations: Function
    """A row for each residual: its slopes by the unknowns, and then its value."""
    nominal: Array
    lower: Array
    upper: Array


class TracedModel:
    """Each of `size` instances has a row of `_values`, laid out as in the model's FMU."""

    time: float = 0.0

    def __init__(
        self, ode: Ode, wiring: FilterWiring, size: int, varied: int, arrays: Arrays
    ) -> None:
        self._ode, self._slots, self._arrays = ode, Slots(ode), arrays
        self._name = wiring.fmu.name
        slots, fmu, dae = self._slots, wiring.fmu, ode.dae
        named = {reference.variable.name: reference for reference in slots.references}
        self._starts = {name: reference.start_slot for name, reference in named.items()}
        inputs = [*wiring.estimated, *(port.variable for port in wiring.inputs.values())]
        self._given = [named[name].slot for name in (*fmu.states, *inputs)]
        self._states = len(fmu.states)
        self._defaults = np.zeros((size, len(slots.symbols)))
        self._defaults[:, : len(slots.defaults)] = slots.defaults
        self._values = self._defaults.copy()

        outputs = [port.variable for port in wiring.outputs.values()]
        values = [named[name].value for name in (*fmu.derivatives, *outputs)]
        columns = [slots.symbols[slot] for slot in self._given[: self._states + varied]]
        self._shape = (size, len(values), len(columns))
        # An FMU tests its assertions only at events, which a model without modes does not have.
        has_modes = fmu.event_indicators > 0 or any(
            fmu.variables[name].variability != "continuous" for name in inputs
        )
        fatal = [
            (ode.explicit(check.holds), check.initial) for check in dae.assertions if check.fatal
        ]
        sound = _all([holds for holds, initial in fatal if has_modes and not initial])
        self._evaluate = self._function("values", [sound, *values])
        slopes = ca.vec(ode.slopes(values, columns).T)
        self._linearise = self._function("slopes", [sound, *values, slopes])
        self._loops = [self._loop(loop) for loop in ode.loops]

        self._calculated = [slots.slot(symbol) for symbol, _ in ode.calculated]
        self._unknowns = [slots.slot(symbol) for symbol in ode.unknowns]
        self._calculate = self._function("parameters", [value for _, value in ode.calculated])
        free = {parameter.name: ode.guess(parameter.name) for parameter in ode.free}
        guesses = column(ode.guess(unknown.name()) for unknown in ode.unknowns)
        self._guess = self._function("guesses", [substitute(guesses, free)])
        self._initial_loops = [self._loop(loop) for loop in ode.initial.loops]
        initial = substitute(column(ode.unknowns), ode.initial.values)
        self._initial = self._function("start", [initial])
        self._started = self._function("assertions", [_all([holds for holds, _ in fatal])])
        self._alive = np.ones(size, bool)

    def _function(self, job: str, values: Sequence[Scalar]) -> Function:
        ode, results = self._ode, column(values)
        literals = {x.symbol.name(): ode.explicit(x.literal) for x in ode.dae.switches}
        for _ in literals:  # one may depend on another
            results = substitute(results, literals)
        code = kernel(f"{self._name}_{job}", self._slots.symbols, ca.densify(results))
        arrays, size = self._arrays, results.numel()
        return lambda rows: arrays.invoke(code, rows, size)

    def _loop(self, loop: AlgebraicLoop) -> _Loop:
        residuals, variables = column(loop.residuals), self._ode.dae.variables
        table = ca.horzcat(jacobian(residuals, column(loop.unknowns)), residuals)
        limits = [getattr(variables.get(x.name()), "limits", {}) for x in loop.unknowns]
        return _Loop(
            [self._slots.slot(unknown) for unknown in loop.unknowns],
            self._function("loop", [ca.vec(table.T)]),
            np.array([abs(limit.get("nominal", 1.0)) or 1.0 for limit in limits]),
            np.array([limit.get("min", -np.inf) for limit in limits]),
            np.array([limit.get("max", np.inf) for limit in limits]),
        )

    def initialise(self, parameters: Mapping[str, Array], inputs: Array) -> Array:
        values = self._values
        for name, given in parameters.items():
            slot = self._starts[name]
            values[:, slot] = np.where(np.isnan(given), self._defaults[:, slot], given)
        values[:, self._given[self._states :]] = inputs
        values[:, self._calculated] = self._calculate(values)
        values[:, self._unknowns] = self._guess(values)
        solved = _solve(self._initial_loops, values) & np.isfinite(inputs).all(axis=-1)
        values[:, self._unknowns] = self._initial(values)
        states = values[:, self._given[: self._states]]
        self._alive = solved & np.isfinite(states).all(axis=-1) & (self._started(values)[:, 0] != 0)
        return choose(self._alive, states, np.nan)

    def evaluate(self, point: Array) -> Array:
        return self._computed(self._evaluate, point)

    def linearise(self, point: Array) -> tuple[Array, Array]:
        both, count = self._computed(self._linearise, point), self._shape[1]
        return both[:, :count], both[:, count:].reshape(self._shape)

    def _computed(self, function: Function, point: Array) -> Array:
        values = self._values
        values[:, 0], values[:, self._given] = self.time, point
        sound = self._alive & np.isfinite(point).all(axis=-1) & _solve(self._loops, values)
        results = function(values)
        sound = sound & (results[:, 0] != 0) & np.isfinite(results).all(axis=-1)
        return choose(sound, results[:, 1:], np.nan)


def _all(conditions: Sequence[Scalar]) -> Scalar:
    return ca.logic_all(column([ca.SX(1), *conditions]))


def _solve(loops: Sequence[_Loop], values: Array) -> Mask:
    """Solve each loop in place, and return where all were. One that fails keeps its guess."""
    solved = np.ones(len(values), bool)
    for loop in loops:
        guess = values[:, loop.slots]
        found, length = _newton(loop, values, guess)
        values[:, loop.slots] = choose(length < _NOISE, found, guess)
        solved = solved & (length < _NOISE)
    return solved


def _newton(loop: _Loop, values: Array, point: Array) -> tuple[Array, Array]:
    """Return the solution, and the length of the last step.

    A step is halved until the one after it would be shorter.
    """
    count, size = point.shape
    step, slopes = np.zeros((count, size)), np.zeros((count, size, size))
    length, fraction = np.full(count, np.inf), np.ones(count)
    moving, evaluations = np.isfinite(values).any(axis=-1), 0
    while moving.any() and evaluations < _EVALUATIONS:
        trial = clip(point + fraction[:, None] * step, loop.lower, loop.upper)
        values[:, loop.slots] = trial
        table = loop.equations(values).reshape(count, size, size + 1)
        # By the slopes that led here, and by those that are found here.
        both = np.stack([slopes, table[..., :size]])
        scale = np.abs(np.stack([point, trial])) + loop.nominal
        scaled = both * scale[..., None, :]
        weight = 1 / np.abs(scaled).max(axis=-1, keepdims=True)
        steps = solve(scaled * weight, -table[..., size:] * weight)[..., 0]
        steps = np.where((table[..., size] == 0).all(axis=-1, keepdims=True), 0.0, steps)
        lengths = np.sqrt((steps * steps).sum(axis=-1))
        taken = moving & (np.isinf(length) | (lengths[0] < (1 - fraction / 4) * length))
        regular = np.isfinite(lengths[1])  # laws such as q·|q| are flat at the default guess
        ahead = choose(regular, steps[1], _NUDGE * (1 + np.arange(size) / size)) * scale[1]
        point, step = choose(taken, trial, point), choose(taken, ahead, step)
        slopes = choose(taken, both[1], slopes)
        length = np.where(taken, np.where(regular, lengths[1], np.inf), length)
        fraction = np.where(taken, 1.0, fraction / 2)
        moving, evaluations = moving & (fraction * length >= _TOLERANCE), evaluations + 1
    return choose(length < _TOLERANCE, clip(point + step, loop.lower, loop.upper), point), length

"""How the estimators' gradients answer the inputs, near the steady optimum."""

from dataclasses import dataclass

import numpy as np

from controllers.blocks import TINY, marginal_costs
from controllers.estimators.drifting import adrift, settling_inverse, steady_gain
from controllers.estimators.ekf import Ekf
from controllers.interface import Array
from controllers.linalg import finite
from controllers.optimisation.optimum import Optimum
from controllers.tuning.linear import Linear
from cosim.master.assembly.assembly import Assembly
from cosim.master.processes.progress_record import ProgressRecord
from cosim.master.runtime.process_image import Run
from cosim.master.runtime.system import System, open_system
from cosim.master.tasks.input_delays import input_delays
from cosim.master.tasks.operating_points import operating_points

_STEP = 1e-4  # of a variable's size, for differences
_FLAT = 1e-3  # a gradient that changes by less of itself over an input's range has no curvature
_POINTS = 8
_MOST_UNITS_SURVEYED = 100  # a larger fleet's optimum takes seconds, so only time 0 is visited
_CLEARLY_STEEPER = 1.5  # less is well within the loops' gain margin


@dataclass(frozen=True)
class Linearised:
    """The units, each at the operating point that limits its gains."""

    system: Linear
    """Its outputs are the gradients of the Lagrangian, the uses and the local constraints."""
    inputs: Array
    """(units, inputs): their mean over the scenario's optima."""
    at_optimum: bool
    """False if no optimum was found, so that the point is that of the starting inputs."""
    unsettled: dict[str, str]
    """Why there is no steady state, for each unit whose model has an integrator in the way."""


@dataclass(frozen=True)
class Linearisation:
    """A task for a worker. Every unit must have a model."""

    assembly: Assembly

    def __call__(self, progress: ProgressRecord) -> Linearised:
        scenario = self.assembly.scenario
        with open_system(self.assembly, [Run(0, scenario)], progress) as system:
            system.plant.initialise([block.given_inputs() for block in system.plant.units])
            system.estimation.start()
            count = _POINTS if system.problem.units <= _MOST_UNITS_SURVEYED else 1
            optima, slopes = [], []
            for point in operating_points(system, count):
                optima.append(optimum := point.optimum)
                slopes.append(_slopes(system, optimum.inputs, optimum.price, optimum.multipliers))
            if optima:
                whole, inputs = _steepest(slopes, optima), np.mean([x.inputs for x in optima], 0)
            else:
                whole, inputs = _slopes_at_start(system), system.inputs
            nx = whole.shape[-1] - inputs.shape[-1]
            (a, b), (c, d) = (np.split(half, [nx], 2) for half in np.split(whole, [nx], 1))
            unsettled = {unit: why for _, unit, why in system.estimation.unsettled()}
            linear = Linear(a, b, c, d, input_delays(system))
            return Linearised(linear, inputs[0], bool(optima), unsettled)


def _steepest(slopes: list[Array], optima: list[Optimum]) -> Array:
    """Return each unit's slopes at the first point, or where it has clearly more curvature.

    Curvature is the gain of a gradient loop, so gains that suit it there are safe elsewhere.
    """
    curvature = np.abs([np.diagonal(x.hessian[0], axis1=1, axis2=2) for x in optima])
    growth = (curvature / np.maximum(curvature[0], TINY)).max(axis=-1)
    chosen = np.where(growth.max(axis=0) > _CLEARLY_STEEPER, growth.argmax(axis=0), 0)
    return np.stack(slopes)[chosen, np.arange(len(chosen))]


def _slopes_at_start(system: System) -> Array:
    """Return the slopes at the starting inputs, priced at the mean marginal cost."""
    problem = system.problem
    system.plant.sense(0)
    system.estimation.adopt_disturbances()
    gradients = system.estimation.steady(system.inputs).gradients
    price = np.nan_to_num(marginal_costs(gradients).sum(axis=1) / problem.members.sum(axis=0))
    price = np.where(problem.equalities, price, np.maximum(price, 0.0))
    return _slopes(system, system.inputs, price, np.zeros_like(gradients.constraint[:, :, 0]))


def _slopes(system: System, inputs: Array, price: Array, multipliers: Array) -> Array:
    """Return [[A, B], [C, D]] of all units. Those with fewer states get fast, idle ones."""
    prices = np.repeat(np.c_[1.0, price][:, None], system.problem.units, axis=1)
    weights = np.concatenate([prices, multipliers], axis=-1)
    estimation, problem = system.estimation, system.problem
    filters = [group.ekf for group in estimation.groups if group.ekf]
    (units, n), rows = problem.lower.shape, weights.shape[-1] - 1
    nx = max(1, *(ekf.states for ekf in filters))
    whole = np.zeros((units, nx + n + rows, nx + n))
    idle_rate = -1e6 / problem.sample_time  # 1/s
    whole[:, :nx, :nx] = idle_rate * np.eye(nx)
    steadies, members = estimation.steady_groups(inputs), np.arange(units)
    for ekf, steady, place in zip(filters, steadies, estimation.places, strict=True):
        bounds = problem.lower[place, : ekf.inputs], problem.upper[place, : ekf.inputs]
        own = weights[:, place, : steady.objective.shape[-1]]
        columns = np.r_[: ekf.states, nx : nx + ekf.inputs]
        lines = np.r_[columns, nx + n : nx + n + own.shape[-1] - 1]
        whole[np.ix_(members[place], lines, columns)] = _jacobian(
            ekf, steady.point, own, bounds, idle_rate
        )
    return whole


def _jacobian(
    ekf: Ekf, point: Array, weights: Array, bounds: tuple[Array, Array], idle_rate: float
) -> Array:
    """Return the slopes of (f, gradient, uses, constraints) by (x, u), with x in its own sizes."""
    nx, size = ekf.states, len(ekf.scale)
    varied = np.r_[:nx, size : size + ekf.inputs]

    def evaluate(at: Array) -> tuple[Array, Array, Array]:
        """Return the slopes of f and of the objective, and each term of the gradient."""
        values, jacobian = ekf.model.linearise(at)
        rates, outputs = jacobian[..., :nx, varied], jacobian[..., nx:, varied]
        direct = ekf.model.objective(values[..., nx:].copy())[1] @ outputs
        return rates[0], direct[0], (weights[..., None] * steady_gain(rates, direct))[0]

    rates, direct, terms = evaluate(point)
    drifts = adrift(settling_inverse(rates[..., :nx]))
    drifts &= finite(terms[None]).T
    centre, span = point[0][:, varied], bounds[1] - bounds[0]
    sizes = np.maximum(np.abs(centre[:, :nx]), ekf.scale[:nx])
    steps = _STEP * np.c_[sizes, np.clip(np.abs(centre[:, nx:]), 1e-3 * span, span)]
    ends = np.stack([centre - steps, centre + steps])
    ends[..., nx:] = np.clip(ends[..., nx:], *bounds)
    gradient = np.zeros((len(centre), ekf.inputs, len(varied)))
    for column, index in enumerate(varied):
        trials = np.stack([point, point])
        trials[:, 0, :, index] = ends[..., column]
        before, after = (evaluate(trial)[2].sum(axis=1) for trial in trials)
        width = np.diff(ends[..., column], axis=0).T
        gradient[..., column] = (after - before) / np.where(width > 0, width, np.inf)

    # The objective does not depend on what drifts, so a fast, idle state can take its place.
    gradient[..., :nx] *= ~drifts[:, None]
    rates = np.where(drifts[..., None], idle_rate * np.eye(*rates.shape[1:]), rates)
    # Left as it is, the rounding noise of a linear cost would pass for a slight curvature.
    hessian = steady_gain(rates, gradient)
    swing = np.abs(np.diagonal(hessian, axis1=1, axis2=2)) * span
    gradient[swing < _FLAT * np.abs(terms).max(axis=1)] = 0.0
    jacobian = np.concatenate([rates / sizes[..., None], gradient, direct[:, 1:]], axis=1)
    jacobian[..., :nx] *= sizes[:, None]
    return jacobian

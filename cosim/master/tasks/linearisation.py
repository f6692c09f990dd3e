"""How the estimators' gradients answer the inputs, near the steady optimum."""

from dataclasses import dataclass

import numpy as np

from controllers.blocks import marginal_costs
from controllers.estimators.drifting import adrift, settling_inverse, steady_gain
from controllers.estimators.ekf import Ekf
from controllers.interface import Array
from controllers.linalg import finite
from controllers.tuning.extremes import Extremes, find_extremes
from cosim.master.assembly.assembly import Assembly
from cosim.master.processes.progress_record import ProgressRecord
from cosim.master.runtime.process_image import Run
from cosim.master.runtime.system import System, open_system
from cosim.master.tasks.input_delays import input_delays
from cosim.master.tasks.operating_points import operating_points

_STEP = 1e-4  # of a variable's size, for differences
_POINTS = 8
_MOST_UNITS_SURVEYED = 100  # a larger fleet's optimum takes seconds, so only time 0 is visited


@dataclass(frozen=True)
class Linearised:
    """The units over the scenario's range."""

    extremes: Extremes
    inputs: Array
    """(units, inputs): their mean over the scenario's optima."""
    noise: Array
    """(units, resources + constraints): standard deviations of what is measured of them."""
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
            noise = _noise(system)
            count = _POINTS if system.problem.units <= _MOST_UNITS_SURVEYED else 1
            optima, found = [], []
            for point in operating_points(system, count):
                optima.append(optimum := point.optimum)
                found.append(_slopes(system, optimum.inputs, optimum.price, optimum.multipliers))
            found = found or [_slopes_at_start(system)]
            inputs = np.mean([x.inputs for x in optima], 0) if optima else system.inputs
            unsettled = {unit: why for _, unit, why in system.estimation.unsettled()}
            slopes, terms = map(np.stack, zip(*found, strict=True))
            extremes = find_extremes(system.problem, slopes, terms, input_delays(system))
            return Linearised(extremes, inputs[0], noise, bool(optima), unsettled)


def _noise(system: System) -> Array:
    estimation, seen = system.estimation, system.estimation.observation
    noise = np.zeros((system.problem.units, seen.use.shape[-1] + seen.constraint.shape[-1]))
    for group, place in zip(estimation.groups, estimation.places, strict=True):
        own = group.sensors.objective_noise()[0, :, 1:]
        noise[place, : own.shape[-1]] = own
    return noise


def _slopes_at_start(system: System) -> tuple[Array, Array]:
    """Return the slopes at the starting inputs, priced at the mean marginal cost."""
    problem = system.problem
    system.plant.sense(0)
    system.estimation.adopt_disturbances()
    gradients = system.estimation.steady(system.inputs).gradients
    price = np.nan_to_num(marginal_costs(gradients).sum(axis=1) / problem.members.sum(axis=0))
    price = np.where(problem.equalities, price, np.maximum(price, 0.0))
    return _slopes(system, system.inputs, price, np.zeros_like(gradients.constraint[:, :, 0]))


def _slopes(system: System, inputs: Array, price: Array, multipliers: Array) -> tuple[Array, Array]:
    """Return [[A, B], [C, D]] of all units, and the terms of their gradients.

    Units with fewer states get fast, idle ones.
    """
    prices = np.repeat(np.c_[1.0, price][:, None], system.problem.units, axis=1)
    weights = np.concatenate([prices, multipliers], axis=-1)
    estimation, problem = system.estimation, system.problem
    filters = [group.ekf for group in estimation.groups if group.ekf]
    (units, n), rows = problem.lower.shape, weights.shape[-1] - 1
    nx = max(1, *(ekf.states for ekf in filters))
    whole = np.zeros((units, nx + n + rows, nx + n))
    terms = np.zeros((units, 1 + rows, n))
    idle_rate = -1e6 / problem.sample_time  # 1/s
    whole[:, :nx, :nx] = idle_rate * np.eye(nx)
    steadies, members = estimation.steady_groups(inputs), np.arange(units)
    for ekf, steady, place in zip(filters, steadies, estimation.places, strict=True):
        bounds = problem.lower[place, : ekf.inputs], problem.upper[place, : ekf.inputs]
        own = weights[:, place, : steady.objective.shape[-1]]
        columns = np.r_[: ekf.states, nx : nx + ekf.inputs]
        lines = np.r_[columns, nx + n : nx + n + own.shape[-1] - 1]
        (
            whole[np.ix_(members[place], lines, columns)],
            terms[place, : own.shape[-1], : ekf.inputs],
        ) = _jacobian(ekf, steady.point, own, bounds, idle_rate)
    return whole, terms


def _jacobian(
    ekf: Ekf, point: Array, weights: Array, bounds: tuple[Array, Array], idle_rate: float
) -> tuple[Array, Array]:
    """Return the slopes of (f, gradient, uses, constraints) by (x, u), and the gradient's terms.

    Each x is in its own size.
    """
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
    jacobian = np.concatenate([rates / sizes[..., None], gradient, direct[:, 1:]], axis=1)
    jacobian[..., :nx] *= sizes[:, None]
    return jacobian, terms

"""How the estimators' gradients answer the inputs, near the steady optimum for time 0."""

from dataclasses import dataclass

import numpy as np

from controllers.blocks import marginal_costs
from controllers.ekf import Ekf
from controllers.interface import Array
from controllers.linalg import inverse
from controllers.tuning import Linear
from cosim.master.assembly import Assembly
from cosim.master.filter_wiring import input_feeds
from cosim.master.frame import Run
from cosim.master.system import System, open_system
from cosim.master.watch import Watch

_STEP = 1e-4  # of a variable's size, for differences
_FLAT = 1e-3  # a gradient that changes by less of itself over an input's range has no curvature
_TEST_STEP = 0.01  # of an input's range
_SETTLED = 1e-4  # change of a reading in a sample, as a share of its response so far
_LONGEST_TEST = 2000  # samples after the dead time


@dataclass(frozen=True)
class Linearised:
    """The units at an operating point."""

    system: Linear
    """Its outputs are the gradients of the Lagrangian, the uses and the local constraints."""
    inputs: Array
    """(units, inputs) at that point."""
    at_optimum: bool
    """False if no optimum was found, so that the point is that of the starting inputs."""


@dataclass(frozen=True)
class Linearisation:
    """A task for a worker. Every unit must have a model."""

    assembly: Assembly

    def __call__(self, watch: Watch) -> Linearised:
        scenario = self.assembly.scenario
        with open_system(self.assembly, [Run(0, scenario)], watch) as system:
            optimum = system.start() or system.optimum(system.inputs)
            system.estimation.adopt_disturbances()
            found = bool(optimum.converged.all())
            inputs, price = (optimum.inputs if found else system.inputs), optimum.price
            if not found:
                costs = marginal_costs(system.estimation.steady(inputs).gradients)
                price = np.nan_to_num(costs.sum(axis=1) / system.problem.members.sum(axis=0))
                price = np.where(system.problem.equalities, price, np.maximum(price, 0.0))
            prices = np.broadcast_to(price[:, None], (*inputs.shape[:2], price.shape[-1]))
            weights = np.concatenate([np.ones_like(prices[..., :1]), prices], axis=-1)
            weights = np.concatenate([weights, optimum.multipliers], axis=-1)
            return Linearised(_all_units(system, inputs, weights), inputs[0], found)


def _all_units(system: System, inputs: Array, weights: Array) -> Linear:
    """Join the groups. Units with fewer states get more, which are fast and connect to nothing."""
    estimation, problem = system.estimation, system.problem
    filters = [group.ekf for group in estimation.groups if group.ekf]
    (units, n), rows = problem.lower.shape, weights.shape[-1] - 1
    nx = max(1, *(ekf.states for ekf in filters))
    whole = np.zeros((units, nx + n + rows, nx + n))
    whole[:, :nx, :nx] = -1e6 * np.eye(nx) / problem.sample_time
    steadies, members = estimation.steady_groups(inputs), np.arange(units)
    for ekf, steady, place in zip(filters, steadies, estimation.places, strict=True):
        bounds = problem.lower[place, : ekf.inputs], problem.upper[place, : ekf.inputs]
        own = weights[:, place, : steady.objective.shape[-1]]
        columns = np.r_[: ekf.states, nx : nx + ekf.inputs]
        lines = np.r_[columns, nx + n : nx + n + own.shape[-1] - 1]
        whole[np.ix_(members[place], lines, columns)] = _jacobian(ekf, steady.point, own, bounds)
    a, b, c, d = whole[:, :nx, :nx], whole[:, :nx, nx:], whole[:, nx:, :nx], whole[:, nx:, nx:]
    return Linear(a, b, c, d, _delays(system, inputs))


def _jacobian(ekf: Ekf, point: Array, weights: Array, bounds: tuple[Array, Array]) -> Array:
    """Return the slopes of (f, gradient, uses, constraints) by (x, u), with x in its own sizes."""
    nx, size = ekf.states, len(ekf.scale)
    varied = np.r_[:nx, size : size + ekf.inputs]

    def evaluate(at: Array) -> tuple[Array, Array, Array]:
        """Return the slopes of f and of the objective, and each term of the gradient."""
        values, jacobian = ekf.model.linearise(at)
        rates, outputs = jacobian[..., :nx, varied], jacobian[..., nx:, varied]
        direct = ekf.model.objective(values[..., nx:].copy())[1] @ outputs
        steady = direct[..., nx:] - direct[..., :nx] @ inverse(rates[..., :nx]) @ rates[..., nx:]
        return rates[0], direct[0], (weights[..., None] * steady)[0]

    rates, direct, terms = evaluate(point)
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

    # Left as it is, the rounding noise of a linear cost would pass for a slight curvature.
    hessian = gradient[..., nx:] - gradient[..., :nx] @ inverse(rates[..., :nx]) @ rates[..., nx:]
    swing = np.abs(np.diagonal(hessian, axis1=1, axis2=2)) * span
    gradient[swing < _FLAT * np.abs(terms).max(axis=1)] = 0.0
    jacobian = np.concatenate([rates / sizes[..., None], gradient, direct[:, 1:]], axis=1)
    jacobian[..., :nx] *= sizes[:, None]
    return jacobian


def _delays(system: System, inputs: Array) -> Array:
    """Return (units, inputs): how many seconds after a command the estimators' models get it."""
    scenario, groups = system.frame.assembly.scenario, system.estimation.groups
    stated = system.estimation.join(
        [
            block.group.stack([scenario], lambda e: [port.delay for port in e.inputs.values()])
            for block in system.plant.units
        ]
    )[0]
    sensed = set()
    for group in (estimator.block.group for estimator in groups):
        entry = group.entry(scenario)
        assert group.filter
        feeds = input_feeds(entry.estimator, entry, group.filter)
        sensed |= {index for index, name in enumerate(entry.inputs) if feeds[index] != name}
    for index in sensed:
        wait = scenario.samples_in(float(stated[:, index].max()))
        stated[:, index] = np.fmax(stated[:, index], _step_test(system, inputs, index, wait))
    return np.asarray(stated)


def _step_test(system: System, inputs: Array, index: int, wait: int) -> Array:
    """Return the mean delay of a model input that is read from a sensor; NaN if it stands still.

    The actuator before that sensor is in the plant alone, so the plant is stepped to find it.
    """
    plant, estimation, problem = system.plant, system.estimation, system.problem
    lower, upper = problem.lower[:, index], problem.upper[:, index]
    stepped = inputs.copy()
    towards_middle = np.where(2 * inputs[..., index] > lower + upper, -1, 1)
    stepped[..., index] += _TEST_STEP * (upper - lower) * towards_middle

    def read() -> Array:
        for group in estimation.groups:
            group.sensors.read(None)
        fed = [
            group.sensors.readings.model_inputs[..., : group.block.applied.shape[-1]]
            for group in estimation.groups
        ]
        return estimation.join(fed)[0, :, index]

    plant.initialise(estimation.split(inputs))
    estimation.start()
    first = latest = read()
    area = np.zeros_like(first)
    for samples in range(1, wait + _LONGEST_TEST):  # the signals stay as they are at time 0
        for group, part in zip(estimation.groups, estimation.split(stepped), strict=True):
            group.sensors.note(part)
        plant.act(estimation.split(stepped))
        plant.advance()
        plant.time += problem.sample_time
        for block in plant.units:
            block.exchange()
        before, latest = latest, read()
        area += latest - first
        moving = np.abs(latest - before) >= _SETTLED * np.abs(latest - first)
        if samples > wait and not (moving & (lower < upper)).any():
            break
    return np.asarray((samples - area / (latest - first)) * problem.sample_time)

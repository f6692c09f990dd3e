"""NumPy plants with exact gradients, and the loop that runs a controller on them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.linalg import expm
from scipy.optimize import minimize

from controllers.interface import Gradients, Observation, Problem


def column(*values):
    """One value for each unit, shaped (N, 1)."""
    return np.array(values, float)[:, None]


@dataclass
class Trace:
    """A run's history, with time on the first axis."""

    inputs: np.ndarray
    price: np.ndarray
    excess: np.ndarray

    @property
    def final(self):
        return self.inputs[-1].squeeze()

    @property
    def final_price(self):
        return self.price[-1].squeeze()

    @property
    def peak(self):
        return self.excess.max(axis=0).squeeze()


def run(controller, plant, samples, inputs=None, price=None):
    """Start the controller at `inputs`, if given, and close the loop for so many samples."""
    if inputs is not None:
        plant.reset(inputs)
        controller.start(plant.observe(), plant.inputs, price)
    history = []
    for _ in range(samples):
        observation = plant.observe()
        decision = controller.step(observation)
        plant.apply(decision.inputs)
        history.append((decision.inputs, decision.price, plant.use().sum(1) - observation.limit))
    return Trace(*map(np.array, zip(*history, strict=True)))


class Static:
    """J = ½ (u − r)ᵀ H (u − r), g = slopeᵀ u + ½ bendᵀ u² and h = normalᵀ u − offset.

    `curvature` is H, or its diagonal. `limit` may be a function of the sample's number.
    """

    def __init__(self, curvature, target, limit, *, slope=None, bend=None, local=None, runs=1):
        self.target = np.asarray(target, float)
        units, inputs = self.target.shape[-2:]
        curvature = np.asarray(curvature, float)
        self.hessian = curvature if curvature.ndim == 3 else curvature[..., None] * np.eye(inputs)
        self.slope = np.ones((units, inputs, 1)) if slope is None else np.asarray(slope, float)
        self.bend = np.zeros_like(self.slope) if bend is None else bend
        self.normal, self.offset = local or (np.zeros((units, inputs, 0)), np.zeros((units, 0)))
        self.limit = limit
        self.shape = (runs, units, inputs)

    def problem(self, lower=0.0, upper=10.0, *, measured=False, sample_time=1.0, **fields):
        return Problem(
            lower=np.broadcast_to(lower, self.shape[1:]),
            upper=np.broadcast_to(upper, self.shape[1:]),
            sample_time=sample_time,
            resources=self.slope.shape[-1],
            input_use=None if measured else self.slope,
            **fields,
        )

    def reset(self, inputs):
        self.inputs, self.sample = np.broadcast_to(inputs, self.shape).astype(float), 0

    def apply(self, inputs):
        self.inputs, self.sample = inputs, self.sample + 1

    def use(self):
        u = self.inputs[..., None]
        return ((self.slope + self.bend * u / 2) * u).sum(axis=2)

    def gradient(self):
        return (self.hessian * (self.inputs - self.target)[:, :, None]).sum(axis=-1)

    def cost(self):
        return (self.gradient() * (self.inputs - self.target)).sum(axis=(1, 2)) / 2

    def observe(self):
        u = self.inputs[..., None]
        limit = self.limit(self.sample) if callable(self.limit) else self.limit
        return Observation(
            Gradients(self.gradient(), self.slope + self.bend * u, self.normal + 0 * u),
            self.use(),
            limit + np.zeros((len(u), self.slope.shape[-1])),
            (self.normal * u).sum(axis=2) - self.offset,
        )

    def optimum(self, problem):
        """Solve the problem, with its constant limit, by SciPy's SLSQP."""

        def at(x):
            self.reset(x.reshape(self.shape))
            return self

        def slack(x):
            return (self.limit - at(x).use().sum(axis=1))[0]

        equal = problem.equalities
        result = minimize(
            lambda x: at(x).cost()[0],
            np.clip(0, problem.lower, problem.upper).ravel(),
            jac=lambda x: at(x).gradient().ravel(),
            method="SLSQP",
            bounds=list(zip(problem.lower.ravel(), problem.upper.ravel(), strict=True)),
            constraints=[
                {"type": "eq", "fun": lambda x: slack(x)[equal]},
                {"type": "ineq", "fun": lambda x: slack(x)[~equal]},
                {"type": "ineq", "fun": lambda x: -at(x).observe().constraint.ravel()},
            ],
            options={"ftol": 1e-13, "maxiter": 500},
        )
        # Status 8 is a line search that rounding stopped, which this tight ftol often brings.
        assert result.status in (0, 8), result.message
        return result.x.reshape(self.shape[1:])


TOY_CURVATURE = column(1, 2, 4)
TOY_OPTIMUM = [3, 3, 2.5]


def toy(limit=8.5, target=(5, 4, 3), **options):
    """Three units whose optimum is, in closed form, (3, 3, 2.5) at price 2."""
    return Static(TOY_CURVATURE, column(*target), limit, **options)


def two_resource_toy(**options):
    """The toy with u₁ + 2u₃ ≤ 7 added: (2.8, 3.6, 2.1) at prices (0.8, 1.4), in closed form."""
    return toy([8.5, 7], slope=[[[1, 1]], [[1, 0]], [[1, 2]]], **options)


def flow_streams():
    """Units (x, y, z), (y, z) and (x), padded to three inputs, whose copies must agree."""
    slope = np.zeros((3, 3, 3))
    slope[0] = np.diag([1, 1, -1])
    slope[1, 0, 1], slope[1, 1, 2], slope[2, 0, 0] = -1, 1, -1
    plant = Static(np.full((3, 3), 2), [[2, 5, 1], [3, 4, 0], [6, 0, 0]], 0.0, slope=slope)
    upper = np.where(slope.any(axis=-1), np.inf, 0)
    return plant, -upper, upper


STREAMS_OPTIMUM = [[4, 4, 2.5], [4, 2.5, 0], [4, 0, 0]]

# Table II of the paper. Columns: Cs, Cr, Ch, Ce in kWh/K; Rrs, Rrh, Rre, Rea, Rra in K/kW;
# Aw, Ae in m².
HOUSES = np.array(
    [
        [0.0549, 0.0928, 0.889, 3.32, 1.89, 0.146, 0.897, 4.38, 2.5, 5.75, 3.87],
        [0.0549, 0.0835, 0.889, 2.656, 1.89, 0.146, 0.7176, 3.066, 2, 3.8525, 3.096],
        [0.0549, 0.1114, 0.889, 4.648, 1.89, 0.146, 1.0764, 5.256, 3, 9.2, 5.805],
    ]
)
HOUR = 60  # samples
SIMC = {"kp": column(1.94, 2.61, 1.58), "ki": column(0.048, 0.082, 0.035) / 60}
SIMC_PRIMAL = {name: gain * column(0.5, 0.5, 1) for name, gain in SIMC.items()}
SIMC_PRICE = 0.034 / 60
FIRST_HOUSE = np.reshape([1, 0, 0], (3, 1, 1))
# Ambient °C, irradiance kW/m², limit kW and house 1's setpoint °C.
CASES = {
    "A": (0, 0, 32, 22),
    "A'": (0, 0, 36, 22),
    "B": (8, 0.3, 32, 22),
    "C": (0, 0, 32, 16),
    "D": (10, 0.5, 32, 22),
    "E": (10, 0.5, 4, 22),
    "F": (8, 0, 12, 10),
}


class Houses:
    """The energy hub, stepped exactly each minute, with the room temperature known.

    `conditions(sample)` gives ambient, irradiance and limit, each (R, 1), and the setpoints.
    """

    def __init__(self, conditions, parameters=HOUSES):
        self.conditions = conditions
        rs, rh, re, ea, ra = 1 / parameters.T[4:9]
        window, wall = parameters.T[9:]
        zero = 0 * rs
        # States: sensor, room, heater, envelope. Then power, ambient and irradiance.
        flows = [
            [-rs, rs, zero, zero, zero, zero, zero],
            [rs, -rs - rh - re - ra, rh, re, zero, ra, window],
            [zero, rh, -rh, zero, zero + 1, zero, zero],
            [zero, re, zero, -re - ea, zero, ea, wall],
        ]
        rates = np.moveaxis(flows, -1, 0) / parameters[:, :4, None]
        self.transition = expm(np.pad(rates, [(0, 0), (0, 3), (0, 0)]) / HOUR)[:, :4]
        self.steady = -np.linalg.solve(rates[..., :4], rates[..., 4:])
        self.gain = self.steady[:, 1, 0]

    def problem(self, lower=0.0, upper=25.0, **fields):
        ones = np.ones((len(self.gain), 1))
        return Problem(
            lower=lower * ones,
            upper=upper * ones,
            sample_time=60,
            input_use=ones[..., None],
            **fields,
        )

    def reset(self, inputs):
        """Begin at the steady state of `inputs`."""
        self.sample, self.now, self.rooms = 0, self.conditions(0), []
        self.inputs = inputs + np.zeros((len(self.now[0]), len(self.gain), 1))
        self.discomfort = 0.0
        self.points = np.zeros((*self.inputs.shape[:2], 7))
        self._drive()
        self.points[..., :4] = np.einsum("nij,rnj->rni", self.steady, self.points[..., 4:])

    def apply(self, inputs):
        self.inputs = inputs
        self.rooms.append(self.points[..., 1].copy())
        self.discomfort += self.cost() / HOUR
        self._drive()
        self.points[..., :4] = np.einsum("nij,rnj->rni", self.transition, self.points)
        self.sample += 1
        self.now = self.conditions(self.sample)

    def _drive(self):
        self.points[..., 4] = self.inputs[..., 0]
        self.points[..., 5], self.points[..., 6] = self.now[:2]

    def use(self):
        return self.inputs

    def cost(self):
        return ((self.points[..., 1] - self.now[3]) ** 2).sum(axis=1)

    def observe(self):
        gradient = 2 * self.gain * (self.points[..., 1] - self.now[3])
        ones = np.ones((*self.inputs.shape, 1))
        gradients = Gradients(gradient[..., None], ones, ones[..., :0])
        return Observation(gradients, self.inputs, self.now[2], self.inputs[..., :0])

    def optimum(self, problem, sample=0):
        """Return the steady optimum's inputs and price, by bisection on the price."""
        ambient, sun, limit, setpoints = self.conditions(sample)
        unpriced = (setpoints - ambient - self.steady[:, 1, 2] * sun) / self.gain
        low, high = 0 * limit, 0 * limit + 1e3
        for _ in range(60):
            price = (low + high) / 2
            inputs = np.clip(
                unpriced - price / (2 * self.gain**2), problem.lower.T, problem.upper.T
            )
            over = inputs.sum(axis=1, keepdims=True) > limit
            low, high = np.where(over, price, low), np.where(over, high, price)
        return inputs[..., None], price


def weather(*cases):
    """Constant conditions, one run for each case, given by its name or its four numbers."""
    ambient, sun, limit, first = np.array([CASES.get(c, c) for c in cases], float).T[..., None]
    now = ambient, sun, limit, np.where([1, 0, 0], first, 22.0)
    return lambda sample: now


def change(before, hours, after):
    return lambda sample: (before if sample < hours * HOUR else after)(sample)


def week(runs=1, limits=(36, 32)):
    """The case study's week of real weather, with its limit step and house 1's setback."""
    file = Path(__file__).parents[2] / "scenarios" / "weather-greensboro-1980-12-11.csv"
    time, ambient, sun = np.loadtxt(file, delimiter=",", skiprows=1).T
    hours = np.arange(168 * HOUR + 1) / HOUR
    series = np.array(
        [
            np.interp(hours, time, ambient),
            np.interp(hours, time, sun) / 1e3,
            np.where(hours < 26, *limits),
        ]
    )[..., None, None] + np.zeros((runs, 1))
    setpoints = np.where(((hours >= 48) & (hours < 84))[:, None], [16, 22, 22], 22.0)
    return lambda sample: (*series[:, sample], setpoints[sample])


def run_from_optimum(controller, houses, hours):
    return run(controller, houses, int(hours * HOUR), *houses.optimum(controller.problem))


def run_from_equal_split(controller, houses, hours, price=None):
    return run(controller, houses, int(hours * HOUR), houses.conditions(0)[2][..., None] / 3, price)


def violation(trace):
    """Energy drawn above the limit, in kWh."""
    return np.maximum(trace.excess, 0).sum(axis=0).squeeze() / HOUR


def fleet(units, seed=0):
    """Return scattered copies of the three houses, their setpoints and their bounds."""
    rng = np.random.default_rng(seed)
    parameters = HOUSES[np.arange(units) % 3] * rng.uniform(0.8, 1.2, (units, 11))
    setpoints = np.where(rng.random(units) < 0.15, 5, rng.uniform(18, 23, units))
    lower = np.where(rng.random((units, 1)) < 0.2, 1.0, 0.0)
    upper = np.where(rng.random((units, 1)) < 0.2, 6.0, 25.0)
    return parameters, setpoints, lower, upper

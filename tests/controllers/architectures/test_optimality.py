"""On random convex problems, each architecture ends where SciPy's SLSQP does."""

import numpy as np
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

from controllers.architectures.dual import Dual
from controllers.architectures.exchange import Exchange
from controllers.architectures.override import Override
from controllers.architectures.peer import PeerPrimal
from controllers.architectures.primal import Primal
from controllers.architectures.projected import ProjectedPrimal
from controllers.elements.network import Network, line, mesh, ring
from controllers.tuning.structure import last_unit_at_bound, suggest_critical
from tests.controllers.plants import Static, run

seeds = st.integers(0, 2**32)
ROUNDING = 1e-9


class Convex:
    """A random problem that is feasible at `start`. Each option allows a feature, by chance."""

    def __init__(self, seed, *, inputs=2, rows=2, room=3, square=False, allow=()):
        self.rng = rng = np.random.default_rng(seed)
        has = {feature for feature in allow if rng.random() < 0.5}
        units, m = rng.integers(2, 6), rng.integers(1, rows + 1)
        n = rng.integers(m if square else 1, inputs + 1)
        rotation = np.linalg.qr(rng.normal(size=(units, n, n)))[0]
        hessian = rotation * rng.uniform(1, 3, (units, 1, n)) @ rotation.mT
        self.start = rng.uniform(1, 3, (units, n))
        lower, upper = self.start + rng.uniform(0.2, room, (2, units, n)) * [[[-1]], [[1]]]

        # Inputs use the resources in clearly different proportions, or two prices would blur.
        mix = np.array([[1, 0.1], [0.1, 1], [0.9, 0.9]]) if m == 2 else np.ones((3, 1))
        slope = mix[np.arange(units * n).reshape(units, n) % 3] * rng.uniform(
            0.8, 1.3, (units, n, m)
        )
        if "suppliers" in has:
            slope *= rng.choice([1, 1, -1], (units, n, 1))
        equality = (np.arange(m) == 0) & ("equality" in has)
        bend = rng.uniform(0, 0.1, slope.shape) * ~equality * ("nonlinear" in has)
        local = None
        if "local" in has:
            normal = rng.uniform(0.7, 1, (units, n, 1))
            local = (
                normal,
                (normal * self.start[..., None]).sum(1) + rng.uniform(0.2, 2, (units, 1)),
            )
        target = self.start + rng.uniform(-1.5, 3, (units, n))
        self.plant = Static(hessian, target, 0, slope=slope, bend=bend, local=local)
        self.plant.reset(self.start)
        self.plant.limit = self.plant.use().sum(axis=(0, 1)) + rng.uniform(0, 2, m) * ~equality
        self.problem = self.plant.problem(
            lower, upper, measured="nonlinear" in has, equality=equality
        )
        self.optimum = self.plant.optimum(self.problem)
        self.price_ki = 0.15 / (slope**2).sum(axis=(0, 1))

    def network(self, **faults):
        graph = (line, ring, mesh)[self.rng.integers(3)]
        return Network(graph(self.problem.units), self.problem.units, **faults)

    def check(self, controller):
        """Run until the inputs stay at the optimum, and return the largest excess on the way."""
        run(controller, self.plant, 1, self.start)
        peak = -np.inf
        for _ in range(200):
            trace = run(controller, self.plant, 50)
            peak, error = max(peak, trace.excess.max()), np.abs(trace.inputs - self.optimum).max()
            if error < 1e-5:
                return peak
        raise AssertionError(f"still {error} from the optimum")


EVERYTHING = ("suppliers", "equality", "nonlinear", "local")


@given(seeds)
def test_dual(seed):
    case = Convex(seed, allow=EVERYTHING)
    case.check(Dual(case.problem, ki=0.3, kp=0.05, price_ki=case.price_ki, constraint_ki=0.1))


@given(seeds, st.booleans())
def test_override(seed, track_override):
    case = Convex(seed, allow=EVERYTHING)
    controller = Override(
        case.problem,
        ki=0.3,
        price_ki=case.price_ki / 4,
        constraint_ki=0.1,
        critical=suggest_critical(case.problem, case.plant.slope, case.start),
        override_ki=0.3,
        track_override=track_override,
    )
    case.check(controller)


@settings(max_examples=15)
@given(seeds)
@example(18)  # Two resources, and units left with one input off its bounds.
def test_primal_with_a_last_unit_off_its_bounds(seed):
    case = Convex(seed, inputs=3, square=True, allow=EVERYTHING)
    problem = case.problem
    usable = [
        i for i in range(problem.units) if not last_unit_at_bound(problem, case.optimum, i).any()
    ]
    assume(usable)
    gains = {"reduced_ki": 0.2, "use_ki": 0.5, "constraint_ki": 0.03}
    ki = 0.15 / problem.units / problem.resources
    peak = case.check(Primal(problem, ki=ki, kp=ki / 4, last=usable[0], **gains))
    assert problem.input_use is None or peak < ROUNDING


@given(seeds)
def test_projected_primal(seed):
    case = Convex(seed, rows=1, allow=("suppliers", "equality"))
    assert case.check(ProjectedPrimal(case.problem, ki=0.3, kp=0.1)) < ROUNDING


@given(seeds)
def test_peer_primal_with_every_unit_off_its_bounds(seed):
    case = Convex(seed, inputs=1, rows=1, room=30, allow=("suppliers", "equality"))
    assume((case.problem.lower + 1e-6 < case.optimum).all())
    assume((case.problem.upper - 1e-6 > case.optimum).all())
    assert case.check(PeerPrimal(case.problem, network=case.network(), ki=0.04)) < ROUNDING


@given(seeds, st.sampled_from([0, 0.2, 0.5]))
def test_exchange(seed, loss):
    case = Convex(seed)
    network = case.network(loss=loss, keys=seed)
    controller = Exchange(case.problem, network=network, ki=0.25, kaw=0.25, price_ki=0.1)
    assert case.check(controller) < ROUNDING

"""The centralised optimiser, against closed forms and SciPy."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize

from controllers.architectures.rto import Rto
from controllers.estimators.steady_state import Steady, SteadyState
from controllers.gradients import split_gradients
from controllers.interface import Observation, Problem
from controllers.optimisation.optimum import solve_optimum
from tests.controllers.estimator_models import (
    house_filter,
    readings,
    well_filter,
    well_readings,
)


@dataclass
class Convex:
    """Each entry of the objective is c + bᵀu + ½ uᵀQu + e·Σ exp(u), with arrays over (N, k)."""

    constant: np.ndarray
    linear: np.ndarray
    quadratic: np.ndarray
    exponential: np.ndarray
    resources: int = 1
    calls: int = 0

    def __call__(self, inputs):
        self.calls += 1
        u = inputs[:, :, None, :]
        bent = (self.quadratic * u[..., None, :]).sum(axis=-1)
        growth = self.exponential[..., None] * np.exp(np.minimum(u, 50))
        objective = self.constant + ((self.linear + bent / 2) * u + growth).sum(axis=-1)
        gradients = split_gradients(self.linear + bent + growth, self.resources)
        return Steady(objective, gradients, inputs)


def toy(curvature=(1, 2, 4), target=(5, 4, 3), rows=((1, 1, 1),), resources=1, constant=0.0):
    """J = ½ H (u − r)² with linear rows: first the shared ones, then the local ones."""
    linear = np.array([-np.multiply(curvature, target), *rows], float).T[..., None]
    quadratic = np.zeros((*linear.shape, 1))
    quadratic[:, 0, 0, 0] = curvature
    return Convex(np.array(constant), linear, quadratic, np.zeros(linear.shape[:2]), resources)


def box(lower=0.0, upper=10.0, shape=(3, 1), **settings):
    lower, upper = np.full(shape, lower, float), np.full(shape, upper, float)
    return Problem(lower=lower, upper=upper, sample_time=1.0, **settings)


def observe(limit, use=np.nan, units=3, inputs=1, constraints=0):
    limit = np.array(limit, float, ndmin=2)
    use = np.full((len(limit), units, limit.shape[1]), use)
    slopes = np.zeros((len(limit), units, 1 + limit.shape[1] + constraints, inputs))
    gradients = split_gradients(slopes, limit.shape[1])
    return Observation(gradients, use, limit, np.zeros((len(limit), units, constraints)))


def started(problem, steady, observation, inputs=1.0):
    rto = Rto(problem, steady=steady)
    rto.start(observation, np.full((len(observation.limit), *problem.lower.shape), inputs))
    return rto


def random_problem(seed, units, n, m, p):
    """A strictly convex problem that is feasible by construction, with some inputs fixed."""
    rng = np.random.default_rng(seed)
    k = 1 + m + p
    equality = rng.random(m) < 0.3
    curved = (rng.random((units, k)) < 0.5) & ~np.r_[False, equality, np.zeros(p, bool)]
    curved[:, 0] = True
    factor = rng.normal(size=(units, k, n, n)) * curved[..., None, None]
    quadratic = factor @ factor.mT
    quadratic[:, 0] += 0.1 * np.eye(n)
    linear = rng.normal(size=(units, k, n)) * np.r_[5, np.ones(k - 1)][:, None]
    model = Convex(np.zeros((units, k)), linear, quadratic, curved * rng.random((units, k)), m)
    free = rng.random((units, n)) < 0.85
    free[:, 0] = True
    lower, upper = -rng.uniform(0.1, 3, (units, n)) * free, rng.uniform(0.1, 3, (units, n)) * free
    inside = model(rng.uniform(lower, upper)[None]).objective[0]
    model.constant[:, 1 + m :] = -inside[:, 1 + m :] - rng.uniform(0.05, 1, (units, p))
    limit = inside[:, 1 : 1 + m].sum(axis=0) + rng.uniform(0.05, 1, m) * ~equality
    problem = Problem(lower=lower, upper=upper, sample_time=1.0, resources=m, equality=equality)
    return problem, model, limit[None], rng.uniform(lower, upper)[None]


def scipy_optimum(problem, model, limit, guess):
    m, equality = problem.resources, problem.equality

    def values(flat):
        return model(flat.reshape(guess.shape)).objective[0]

    def slack(flat):
        return limit[0] - values(flat)[:, 1 : 1 + m].sum(axis=0)

    def inequalities(flat):
        return np.r_[slack(flat)[~equality], -values(flat)[:, 1 + m :].ravel(), 1.0]

    constraints = [{"type": "ineq", "fun": inequalities}]
    if equality.any():
        constraints.append({"type": "eq", "fun": lambda flat: slack(flat)[equality]})
    return minimize(
        lambda flat: values(flat)[:, 0].sum(),
        guess.ravel(),
        jac=lambda flat: model(flat.reshape(guess.shape)).gradients.cost.ravel(),
        bounds=list(zip(problem.lower.ravel(), problem.upper.ravel(), strict=True)),
        constraints=constraints,
        method="SLSQP",
        options={"ftol": 1e-10, "maxiter": 300},
    )


def assert_optimal(problem, model, limit, found, tolerance=1e-5):
    """The Karush–Kuhn–Tucker conditions, which for a convex problem prove optimality."""
    m, steady = problem.resources, model(found.inputs)
    excess = steady.objective[..., 1 : 1 + m].sum(axis=1) - limit
    one_sided = np.ones(m, bool) if problem.equality is None else ~problem.equality
    local = steady.objective[..., 1 + m :]
    slope = (
        steady.gradients.cost
        + (steady.gradients.use * found.price[:, None, None]).sum(axis=-1)
        + (steady.gradients.constraint * found.multipliers[:, :, None]).sum(axis=-1)
    )
    assert found.converged.all()
    assert_allclose(np.where(one_sided, np.minimum(found.price, -excess), excess), 0, atol=1e-7)
    assert_allclose(np.minimum(found.multipliers, -local), 0, atol=1e-7)
    moved = np.clip(found.inputs - slope, problem.lower, problem.upper) - found.inputs
    assert_allclose(moved, 0, atol=tolerance * (1 + np.abs(found.price).max(initial=0)))


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.integers(0, 10**6),
    st.integers(3, 5),
    st.integers(1, 3),
    st.integers(1, 2),
    st.integers(0, 2),
)
def test_random_convex_problems_end_where_scipy_does(seed, units, n, m, p):
    problem, model, limit, guess = random_problem(seed, units, n, m, p)
    found = solve_optimum(problem, model, limit, guess)
    assert_optimal(problem, model, limit, found)
    assert_allclose(found.inputs.ravel(), scipy_optimum(problem, model, limit, guess).x, atol=5e-4)


def test_a_fleet_with_several_resources():
    problem, model, limit, guess = random_problem(1, units=300, n=2, m=3, p=1)
    assert_optimal(problem, model, limit, solve_optimum(problem, model, limit, guess))


@pytest.mark.parametrize(
    ("ambient", "sun", "limit", "setpoint", "inputs", "price"),
    [  # The closed form u = clip((Tsp − Ta − σΦ)/k − λ/(2k²), 0, 25).
        pytest.param(0, 0, 32, 22, (10.4238, 12.5362, 9.0400), 14.6482, id="A"),
        pytest.param(8, 0.3, 32, 22, (5.5644, 8.7918, 2.6720), 0, id="B"),
        pytest.param(0, 0, 32, 16, (7.9347, 14.2976, 9.7677), 8.6175, id="C"),
        pytest.param(10, 0.5, 32, 22, (2.5929, 5.9909, 0), 0, id="D"),
        pytest.param(10, 0.5, 4, 22, (0.8831, 3.1169, 0), 9.8402, id="E"),
        pytest.param(8, 0, 12, 10, (0, 6.7531, 5.2469), 13.5138, id="F"),
    ],
)
def test_houses_in_constant_weather(ambient, sun, limit, setpoint, inputs, price):
    ekf = house_filter()
    known = [[[5, ambient, sun, target] for target in (setpoint, 22, 22)]]
    ekf.step(readings(np.full((1, 3, 1), np.nan), known))
    found = solve_optimum(box(upper=25), SteadyState(ekf).evaluate, [[limit]], np.ones((1, 3, 1)))
    assert found.converged.all()
    assert_allclose(found.inputs.ravel(), inputs, atol=1e-4)
    assert_allclose(found.price, [[price]], atol=1e-4)
    assert_allclose(found.hessian.ravel(), [5.75519, 3.42376, 8.28748], rtol=1e-5)  # 2k²


def test_local_constraint_and_its_multiplier():
    model = toy(rows=((1, 1, 1), (1, 0, 0)), constant=[[0, 0, -2.5], [0, 0, -1], [0, 0, -1]])
    found = solve_optimum(box(), model, [[8.5]], np.zeros((1, 3, 1)))
    assert_allclose(found.inputs.ravel(), [5 / 2, 10 / 3, 8 / 3])
    assert_allclose(found.price, [[4 / 3]])
    assert_allclose(found.multipliers.ravel(), [7 / 6, 0, 0])


def test_equality_prices_are_free_in_sign_even_with_a_redundant_row_and_no_bounds():
    rows = [(1, 0, 0, 0, 0, -1), (0, 1, 0, -1, 0, 0), (0, 0, -1, 0, 1, 0), (0, 0, -1, 0, 1, 0)]
    model = toy([2] * 6, (2, 5, 1, 3, 4, 6), rows, resources=4)
    problem = box(-np.inf, np.inf, (6, 1), resources=4, equality=np.ones(4, bool))
    found = solve_optimum(problem, model, np.zeros((1, 4)), np.zeros((1, 6, 1)))
    assert_allclose(found.inputs.ravel(), [4, 4, 2.5, 4, 2.5, 4])
    assert_allclose([*found.price[0, :2], found.price[0, 2:].sum()], [-4, 2, 3])


def test_linear_costs_fill_the_best_units_first():
    model = toy()
    model.quadratic[:] = 0  # which leaves marginal values of 5, 8 and 12
    found = solve_optimum(box(upper=4), model, [[6.0]], np.ones((1, 3, 1)))
    assert_allclose(found.inputs.ravel(), [0, 2, 4], atol=1e-9)
    assert_allclose(found.price, [[8]])


def test_concave_costs_end_at_a_minimum_and_not_at_the_stationary_point():
    found = solve_optimum(box(), toy((-1, -2, -4)), [[np.inf]], np.full((1, 3, 1), 4.5))
    assert found.converged.all()
    assert_allclose(found.inputs.ravel(), [0, 10, 10], atol=1e-9)


@pytest.mark.parametrize("input_unit", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize("cost_unit", [1e-9, 1e9])
def test_units_of_measure_do_not_matter(input_unit, cost_unit):
    model = toy(np.array([1, 2, 4]) * cost_unit / input_unit**2, np.array([5, 4, 3]) * input_unit)
    found = solve_optimum(
        box(upper=10 * input_unit), model, [[8.5 * input_unit]], np.zeros((1, 3, 1))
    )
    assert_allclose(found.inputs.ravel() / input_unit, [3, 3, 2.5])
    assert_allclose(found.price * input_unit / cost_unit, [[2]])


def test_noisy_gradients_end_the_search_early():
    model, rng = toy(), np.random.default_rng(0)

    def noisy(inputs):
        steady = model(inputs)
        steady.gradients.cost[...] += rng.normal(0, 1e-4, inputs.shape)
        return steady

    found = solve_optimum(box(), noisy, [[8.5]], np.ones((1, 3, 1)))
    assert found.converged.all()
    assert model.calls < 20
    assert_allclose(found.inputs.ravel(), [3, 3, 2.5], atol=1e-3)


def test_an_impossible_limit_gives_the_least_use_and_holds_the_price():
    rto = started(box(lower=1), toy(), observe(8.5))
    for limit, inputs in [(8.5, [3, 3, 2.5]), (2, [1, 1, 1]), (2, [1, 1, 1]), (8.5, [3, 3, 2.5])]:
        decision = rto.step(observe(limit))
        assert_allclose(decision.inputs.ravel(), inputs)
        assert_allclose(decision.price, [[[2]]])
        assert rto.state["converged"] == [limit > 3]


def test_a_failed_unit_holds_and_the_others_share_the_rest():
    def broken(inputs):
        steady = toy()(inputs)
        steady.objective[:, 0] = np.nan
        return steady

    rto = started(box(), broken, observe(5.0))
    assert_array_equal(rto.step(observe(5.0)).inputs, 1)  # nobody knows what it uses
    decision = rto.step(observe(5.0, use=1.0))
    assert_allclose(decision.inputs.ravel(), [1, 2, 2])
    assert_allclose(decision.price, [[[4]]])
    assert not solve_optimum(box(), broken, [[5.0]], np.ones((1, 3, 1))).converged.any()


def test_the_search_stays_where_the_model_works():
    def limited(inputs):
        steady = toy()(inputs)
        steady.objective[inputs[..., 0] > 2] = np.nan
        return steady

    found = solve_optimum(box(), limited, [[8.5]], np.ones((1, 3, 1)))
    assert not found.converged.any()
    assert 1.9 < found.inputs.max() <= 2


def test_it_solves_once_a_period_with_two_evaluations_and_holds_a_missing_limit():
    model = toy()
    rto = started(box(coordinator_period=2), model, observe(8.5))
    totals = [rto.step(observe(limit)).inputs.sum() for limit in (8.5, 7, np.nan, 6)]
    assert_allclose(totals, [8.5, 8.5, 7, 7])
    model.calls = 0
    rto.step(observe(6.0))
    assert model.calls == 2


def test_a_run_does_not_depend_on_its_batch():
    problem, model, limit, _ = random_problem(3, units=9, n=2, m=2, p=1)
    limits = limit + np.random.default_rng(0).normal(0, [[0], [1], [30]], (4, 3, 2))

    def history(runs):
        observations = [observe(row[runs], units=9, inputs=2, constraints=1) for row in limits]
        rto = started(problem, model, observations[0], inputs=0.0)
        return np.array([rto.step(observation).inputs for observation in observations])

    together = history(slice(None))
    for run in range(3):
        assert_array_equal(history([run]), together[:, [run]])


def test_warm_starts_of_the_steady_state_do_not_depend_on_the_batch_either():
    limits = np.array([[7.5, 7.5, 7.6], [3.1, 14, 2]]).T[..., None]

    def history(runs):
        ekf = well_filter(len(runs))
        ekf.step(well_readings(len(runs)))
        rto = started(box(1, 5), SteadyState(ekf).evaluate, observe(limits[0, runs]), inputs=2.5)
        return np.array([rto.step(observe(row[runs])).inputs for row in limits])

    assert_array_equal(history([0]), history([0, 1])[:, :1])


def test_wells_end_at_the_optimum_of_the_rigs_own_equations():
    """The optimum is IPOPT's, on the implicit equations of tests/plants/reference/README.md."""
    ekf = well_filter()
    ekf.step(well_readings())
    found = solve_optimum(box(1, 5), SteadyState(ekf).evaluate, 7.5, np.full((1, 3, 1), 5.0))
    assert_allclose(found.inputs.ravel(), [2.0343974, 2.2968443, 3.1687583], rtol=1e-4)
    assert_allclose(found.price, [[9.1365515]], rtol=1e-4)


def test_it_recovers_from_an_infeasible_spell_with_curved_constraints():
    problem, model, limit, guess = random_problem(5, units=4, n=2, m=2, p=1)
    observations = [observe(row, units=4, inputs=2, constraints=1) for row in (limit - 99, limit)]
    rto = started(problem, model, observations[0], inputs=0.0)
    rto.step(observations[0])
    assert not rto.state["converged"].any()
    expected = scipy_optimum(problem, model, limit, guess).x
    assert_allclose(rto.step(observations[1]).inputs.ravel(), expected, atol=5e-4)


@pytest.mark.parametrize("guess", [np.ones((3, 1)), np.full((1, 3, 1), np.nan)])
def test_a_bad_guess_is_refused(guess):
    with pytest.raises(ValueError, match=r"finite and of shape \(runs, 3, 1\)"):
        solve_optimum(box(), toy(), [[1.0]], guess)

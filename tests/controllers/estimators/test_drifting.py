"""States that never settle. The expected values are closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from controllers.estimators.drifting import settling_inverse
from controllers.estimators.ekf import Ekf
from controllers.estimators.steady_state import SteadyState, integrators
from tests.controllers.estimator_models import FunctionModel, readings


def stepped(function, start, cost=lambda y, *others: y**2):
    """Return a filter with no sensors after one step at u = 3, and its cost's gradient."""
    model = FunctionModel(function, lambda *y: [cost(*y)], len(start) + 1)
    sizes = {"states": len(start), "inputs": 1, "resources": 0}
    ekf = Ekf(model, sample_time=20.0, start=start, start_std=1, drift=0, noise=1, **sizes)
    return ekf, ekf.step(readings(np.empty((1, 1, 0)), [[[3.0]]])).cost.item()


IDLE = {
    "a meter and a lag behind it": lambda y, a, b, u: [2 * u - y, 1e3 * y, a - b, y, b],
    "two integrators in a row": lambda y, a, b, u: [2 * u - y, u, a, y, a],
    "an insulated body": lambda y, a, b, u: [2 * u - y, y + 0.1 * (b - a), 0.3 * (a - b), y, b],
    "a state that never moves": lambda y, a, b, u: [2 * u - y, 0 * a, y - b, y, b],
}


@pytest.mark.parametrize("function", IDLE.values(), ids=IDLE)
def test_what_the_cost_does_not_depend_on_is_left_out(function):
    ekf, gradient = stepped(function, [6.0, 0.5, 0.25])
    steady = SteadyState(ekf).evaluate(np.full((1, 1, 1), 5.0))
    assert gradient == pytest.approx(24)  # the cost is (2 u)²
    assert_allclose([steady.objective.item(), steady.gradients.cost.item()], [100, 40])
    assert steady.point[0, 0, 1] == 0.5
    assert not integrators(ekf, np.ones((1, 1, 1))).any()


def test_the_integrator_behind_a_cost_is_found_and_not_what_it_drives():
    ekf, gradient = stepped(IDLE["a meter and a lag behind it"], [6.0, 1, 1], lambda y, b: y + b)
    assert np.isnan(
        [gradient, SteadyState(ekf).evaluate(np.ones((1, 1, 1))).objective.item()]
    ).all()
    assert integrators(ekf, np.ones((1, 1, 1))).ravel().tolist() == [False, True, False]


def test_a_state_is_solved_for_although_the_cost_is_flat_where_it_starts():
    ekf, _ = stepped(IDLE["two integrators in a row"], [0.0, 0, 0])
    assert SteadyState(ekf).evaluate(np.full((1, 1, 1), 5.0)).objective.item() == pytest.approx(100)


def test_a_speed_under_drag_is_not_taken_to_stay_at_rest():
    ekf, _ = stepped(lambda v, u: [u - v**2, v], [0.0])
    assert np.isnan(SteadyState(ekf).evaluate(np.full((1, 1, 1), 4.0)).objective).all()


@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 4))
def test_integrators_spoil_only_what_they_drive(seed, settling, drifting):
    random, size = np.random.default_rng(seed), settling + drifting
    a = random.uniform(-1, 1, (size, size)) - 9 * np.eye(size)
    a[:settling, settling:] = 0
    a[settling:, settling:] = np.tril(a[settling:, settling:])
    a[settling, settling] = 0
    scale, order = 10.0 ** random.uniform(-3, 3, size), random.permutation(size)
    found = settling_inverse((a * scale / scale[:, None])[np.ix_(order, order)][None])[0]
    found = found[np.ix_(np.argsort(order), np.argsort(order))] * scale[:, None] / scale
    assert np.isnan(found[settling:]).all()
    expected = np.linalg.inv(a[:settling, :settling])
    assert_allclose(found[:settling], np.pad(expected, ((0, 0), (0, drifting))), atol=1e-7)

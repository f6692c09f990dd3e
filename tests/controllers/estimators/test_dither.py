"""Model-free gradients and modifier adaptation, alone and in a loop with the dual controller.

The toy has J = ½ H (u − r)² and Σu ≤ 8.5. Its optimum is u = (3, 3, 2.5).
"""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from controllers.architectures.dual import Dual
from controllers.estimators.dither import Dither
from controllers.estimators.ekf import Ekf
from controllers.estimators.modifier import Modifier
from controllers.interface import Observation, Problem, Readings
from tests.controllers.estimator_models import HOUSE_GAIN, FunctionModel, house_filter

CURVATURE, TARGET = np.array([1.0, 2, 4]), np.array([5.0, 4, 3])
SHIFTED = TARGET + np.array([1, -0.5, 0.25])


def dither(**changes):
    settings = {"sample_time": 1.0, "amplitude": 0.1, "period": 20, "window": 60, "resources": 1}
    return Dither(**(settings | changes))


def toy_dither(**changes):
    return dither(period=[[20], [15], [12]], **changes)


def toy_filter():
    model = FunctionModel(
        lambda u: [u], lambda u: (CURVATURE * (u - TARGET) ** 2 / 2, u, u - 10), columns=1
    )
    nothing = dict.fromkeys(("start", "start_std", "drift", "noise"), np.empty((1, 3, 0)))
    return Ekf(model, sample_time=1.0, states=0, inputs=1, resources=1, **nothing)


def read(inputs, *objective):
    objective = np.stack(np.broadcast_arrays(*objective), axis=-1)
    return Readings(inputs[..., :0], inputs, inputs, objective)


def toy_cost(inputs, target):
    return CURVATURE * (inputs - target) ** 2 / 2


def closed_loop(estimator, target, *, tau, samples, noise=0.0, backoff=0.0):
    """Return the inputs with their dither over the last window, (60, 3)."""
    problem = Problem(lower=np.zeros((3, 1)), upper=np.full((3, 1), 10.0), sample_time=1.0)
    ki, price_ki = 1 / (CURVATURE[:, None] * tau), 1 / (1.75 * 4 * tau)
    dual = Dual(problem, ki=ki, price_ki=price_ki, backoff=backoff, constraint_ki=0.01)
    rng = np.random.default_rng(0)
    applied = [np.full((1, 3, 1), 8.5 / 3)]
    for sample in range(samples):
        inputs, u = applied[-1], applied[-1][..., 0]
        cost = toy_cost(u, target) + rng.normal(0, noise, 3)
        gradients = estimator.step(read(inputs, cost, u, u - 10))
        observation = Observation(gradients, inputs, np.array([[8.5]]), inputs - 10)
        if sample == 0:
            dual.start(observation, inputs, np.array([[2.0]]))
        probe = estimator.probe()
        applied.append(dual.step(observation).inputs + (0 if probe is None else probe))
    return np.array(applied[-60:])[:, 0, :, 0]


def test_the_dither_finds_the_optimum_but_itself_violates_the_limit():
    inputs = closed_loop(toy_dither(), TARGET, tau=333, samples=10_000, noise=0.01)
    assert_allclose(inputs.mean(axis=0), [3, 3, 2.5], atol=0.01)
    assert_allclose(inputs.sum(axis=1).max() - 8.5, 0.29, atol=0.02)  # about ΣA


def test_a_back_off_of_the_summed_amplitudes_keeps_the_limit():
    inputs = closed_loop(toy_dither(), TARGET, tau=100, samples=3000, backoff=0.3)
    assert 8.45 < inputs.sum(axis=1).max() <= 8.5


@pytest.mark.parametrize(("rate", "cost"), [(0.0, 5.875), (0.004, 289 / 56)])
def test_the_modifier_leads_to_the_plants_optimum(rate, cost):
    """At the plant's optimum λ = 4.25/1.75, and the cost is ½ λ² · 1.75 = 289/56."""
    modifier = Modifier(toy_filter(), toy_dither(), rate=rate)
    inputs = closed_loop(modifier, SHIFTED, tau=30, samples=2500).mean(axis=0)
    assert_allclose(toy_cost(inputs, SHIFTED).sum(), cost, atol=1e-3)


def test_the_sign_printed_in_the_paper_is_worse_than_no_modifier():
    class Printed(Modifier):
        def step(self, readings):
            gradients = super().step(readings)
            gradients.cost[...] -= 2 * self.state["modifier"][..., 0, :]
            return gradients

    printed = Printed(toy_filter(), toy_dither(), rate=0.004)
    inputs = closed_loop(printed, SHIFTED, tau=30, samples=2500).mean(axis=0)
    assert_allclose(toy_cost(inputs, SHIFTED).sum(), 8.018, atol=0.01)  # simulated independently


def test_the_modifier_corrects_every_gradient_at_its_rate_and_only_from_fresh_slopes():
    amplitude = np.array([[0.1], [0.1], [0.0]])
    modifier = Modifier(toy_filter(), toy_dither(amplitude=amplitude), rate=0.01)

    def run(samples, dithered):
        for _ in range(samples):
            inputs = 3 + modifier.probe() * dithered
            gradients = modifier.step(read(inputs, 0.0, 2 * inputs[..., 0], -inputs[..., 0]))
        return np.array([gradients.use.ravel(), gradients.constraint.ravel()])

    assert_array_equal(run(59, True), 1)  # the model alone, until the window is full
    share = (1 - np.exp(-1)) * np.array([1, 1, 0])
    assert_allclose(run(100, True), [1 + share, 1 - 2 * share])
    assert_array_equal(run(70, False), run(70, False))


@given(st.integers(0, 10**6), st.integers(30, 70))
def test_the_slopes_are_those_of_a_plain_least_squares_fit_over_the_window(seed, window):
    rng = np.random.default_rng(seed)
    inputs, objective = rng.normal(5, 1, (3 * window, 2)), rng.normal(9, 1, (3 * window, 3))
    objective[-5, 0] = np.nan
    estimator = dither(period=[10, 7], window=window)
    for u, y in zip(inputs, objective, strict=True):
        gradients = estimator.step(read(u[None, None], *y[:, None, None]))
    rows = np.delete(np.arange(2 * window, 3 * window), -5)
    regressors = np.c_[np.ones(len(rows)), rows, inputs[rows] - inputs[rows - 1], inputs[rows]]
    expected = np.linalg.lstsq(regressors, objective[rows])[0][-2:]
    found = np.c_[gradients.cost[0, 0], gradients.use[0, 0], gradients.constraint[0, 0]]
    assert_allclose(found, expected, atol=1e-8)


def test_a_drifting_objective_and_a_sample_of_delay_do_not_bias_the_slope():
    estimator, before = dither(), np.ones((1, 1))
    for sample in range(200):
        inputs = 1 + estimator.probe()
        gradients = estimator.step(read(inputs, 3 * before + 0.5 * sample, inputs[..., 0]))
        before = inputs[..., 0]
        assert_allclose(gradients.cost, 3 if sample >= 59 else np.nan, rtol=1e-7)


@pytest.mark.parametrize("rest", [0.0, 1000.0])
def test_without_excitation_the_slope_holds_and_a_padded_input_has_none(rest):
    estimator = dither(amplitude=[0.1, 0.0], period=[20, 0])
    for sample in range(400):
        inputs = np.array([rest, 0]) + estimator.probe() * (sample < 100)
        u = inputs[..., 0]
        gradients = estimator.step(read(inputs, 3 * u + (sample > 200) * np.sin(sample), u))
    assert_allclose(gradients.cost.ravel(), [3, 0], rtol=0.01)
    assert not estimator.excited.any()


def test_a_dither_clipped_at_a_bound_still_gives_the_slope():
    estimator = dither()
    for _ in range(60):
        inputs = np.maximum(estimator.probe(), 0)
        gradients = estimator.step(read(inputs, 3 * inputs[..., 0], inputs[..., 0]))
    assert_allclose(gradients.cost, 3)


@pytest.mark.parametrize(
    ("hours", "extremes"), [(1, (0.01, 0.01)), (24, (0.34, 0.53)), (240, (0.94, 0.99))]
)
def test_a_slow_plant_gives_only_the_real_part_of_its_frequency_response(hours, extremes):
    """`extremes` are Re G(jω)/G(0) over the three houses, from an independent NumPy model."""
    period, samples = 3600.0 * hours, 240
    jacobian = house_filter().model.linearise(np.zeros((1, 3, 9)))[1][0, :, :4]
    a, b = jacobian[..., :4], jacobian[..., 5:]
    response = np.linalg.solve(2j * np.pi / period * np.eye(4) - a, b)[None, :, 1, 0] / HOUSE_GAIN
    estimator = dither(
        sample_time=period / samples, amplitude=np.ones((3, 1)), period=period, window=period
    )
    for phase in 2 * np.pi * np.arange(samples) / samples:
        inputs, room = estimator.probe(), (response * np.exp(1j * phase)).imag
        found = estimator.step(read(inputs, room, inputs[..., 0])).cost[..., 0]
    # Δu is half a sample behind the quadrature, which leaves a small share of Im G.
    assert_allclose(found, response.real - response.imag * np.tan(np.pi / samples))
    assert_allclose([found.min(), found.max()], extremes, atol=0.01)


@pytest.mark.parametrize(("periods", "window"), [([20], 20), ([20, 10], 20), ([20, 15, 12], 60)])
def test_the_shortest_allowed_windows_stay_excited_at_every_phase(periods, window):
    estimator = dither(period=periods, window=window)
    for sample in range(3 * window):
        inputs = estimator.probe()
        estimator.step(read(inputs, inputs.sum(axis=-1), 0.0))
        assert estimator.excited.all() == (sample >= window - 1)


def test_a_run_does_not_depend_on_its_batch():
    data = np.random.default_rng(0).normal(size=(70, 3, 4, 3))

    def history(runs):
        estimator = toy_dither()
        return np.array(
            [estimator.step(read(u[..., None], y, z)).cost for u, y, z in data[:, :, runs]]
        )

    assert_array_equal(history([2]), history(slice(None))[:, [2]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"period": [20, 20]}, "different periods"),
        ({"period": 2}, "longer than two samples"),
        ({"period": 61}, "longest period, 61 s"),
        ({"amplitude": np.nan}, "amplitude"),
        ({"sample_time": 0}, "sample_time"),
    ],
)
def test_bad_settings_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        dither(**change)


def test_a_negative_rate_is_refused():
    with pytest.raises(ValueError, match="rate"):
        Modifier(toy_filter(), toy_dither(), rate=-1)

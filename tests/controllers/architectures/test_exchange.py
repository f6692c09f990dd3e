"""Share exchange. House figures: an independent NumPy simulation."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from controllers.architectures.exchange import Exchange
from controllers.elements.network import Network, line, mesh, ring
from tests.controllers.plants import (
    HOUR,
    TOY_CURVATURE,
    TOY_OPTIMUM,
    Houses,
    Static,
    column,
    fleet,
    run,
    toy,
    two_resource_toy,
)

LINE = Network(line(3), 3)
ROUNDING = 1e-11
probabilities = st.floats(0, 1)
gains = st.just(0.0) | st.floats(-3, 3).map(lambda exponent: 10**exponent)


def on_toy(problem, network=LINE):
    return Exchange(problem, network=network, ki=0.2 / TOY_CURVATURE, price_ki=0.1)


@settings(max_examples=40)
@given(
    seed=st.integers(0, 2**32),
    graph=st.sampled_from([line, ring, mesh]),
    faults=st.fixed_dictionaries(
        {"loss": probabilities, "duplication": probabilities, "max_delay": st.integers(0, 10)}
    ),
    tuning=st.fixed_dictionaries(dict.fromkeys(["ki", "kp", "kaw", "price_ki", "kappa"], gains)),
    slowest=st.integers(1, 3),
)
def test_no_limit_or_bound_is_ever_exceeded(seed, graph, faults, tuning, slowest):
    rng = np.random.default_rng(seed)
    units, n, m = rng.integers(1, [13, 3, 3])

    class Erratic(Static):
        def gradient(self):
            return np.where(rng.random(self.shape) < 0.1, np.nan, rng.normal(-5, 20, self.shape))

    slope = rng.uniform(0, 2, (units, n, m)) * (rng.random((units, n, m)) < 0.8)
    lower = rng.uniform(-1, 1, (units, n))
    upper = lower + rng.choice([0, 1, 5, np.inf], (units, n))
    limits = (slope * lower[..., None]).sum(axis=(0, 1)) + rng.uniform(-1, units, (81, m)).clip(0)
    plant = Erratic(np.ones((units, n)), lower, limits.__getitem__, slope=slope)
    periods = rng.integers(1, slowest + 1, units + 1)
    problem = plant.problem(lower, upper, unit_periods=periods[1:], coordinator_period=periods[0])
    network = Network(graph(units), units, **faults, outages=[([0], 20, 40)], keys=seed)
    trace = run(Exchange(problem, network=network, **tuning), plant, 80, lower + 1)
    assert trace.excess.max() < ROUNDING
    assert ((lower <= trace.inputs) & (trace.inputs <= upper)).all()


def test_shares_held_and_under_way_add_up_to_one_whatever_the_network_does():
    plant = toy(lambda sample: 8.5 + 3 * np.sin(sample / 5))
    network = Network(ring(3), 3, loss=0.6, max_delay=5, duplication=0.5)
    controller = on_toy(plant.problem(), network)
    run(controller, plant, 300, 1.0)
    state = controller.state
    under_way = state["sent"] - state["received"][:, network.reverse]
    assert under_way.min() >= 0
    assert under_way.sum() > 1e-3
    assert state["share"].sum() + under_way.sum() == pytest.approx(1, abs=1e-13)


def test_two_resources_with_one_input():
    plant = two_resource_toy()
    trace = run(on_toy(plant.problem()), plant, 3000, 1.0)
    assert_allclose(trace.final, [2.8, 3.6, 2.1], atol=1e-4)
    assert_allclose(trace.final_price, [[0.8, 1.4]] * 3, atol=1e-4)
    assert trace.excess.max() < ROUNDING


def test_a_silent_unit_keeps_its_share_until_it_is_back():
    plant, network = toy(), Network(ring(3), 3, outages=[([0], 0, 400)])
    trace = run(on_toy(plant.problem(), network), plant, 1000, column(4.5, 2, 2))
    assert_allclose(trace.inputs[399].ravel(), [4.5, 2, 2], atol=1e-6)
    assert_allclose(trace.final, TOY_OPTIMUM, atol=1e-5)


def test_a_limit_that_is_no_longer_heard_is_taken_to_stand():
    plant = toy(lambda sample: 8.5 if sample < 5 else np.nan)
    trace = run(on_toy(plant.problem()), plant, 10, column(*TOY_OPTIMUM))
    assert trace.final.sum() == pytest.approx(8.5)


def test_a_limit_below_the_lower_bounds_puts_every_input_there():
    plant = toy(lambda sample: 2.0 if sample < 20 else 8.5)
    trace = run(on_toy(plant.problem(lower=1)), plant, 700, 2.0)
    assert (trace.inputs[:20] == 1).all()
    assert_allclose(trace.final, TOY_OPTIMUM, atol=1e-4)


def test_a_fleet_converges_at_the_pace_of_its_buildings_despite_loss():
    units, zero = 100, np.zeros((2, 1))
    parameters, setpoints, lower, upper = fleet(units)
    houses = Houses(
        lambda sample: (
            zero,
            zero + 0.1,
            zero + units * (8 if sample < 12 * HOUR else 6),
            setpoints,
        ),
        parameters,
    )
    problem, kp = houses.problem(lower, upper), 3.3 / houses.gain[:, None]
    network = Network(mesh(units), units, loss=[0, 0.7])
    controller = Exchange(problem, network=network, kp=kp, ki=kp / 2400, price_ki=0.1 / 60)
    trace = run(controller, houses, 48 * HOUR, *houses.optimum(problem))
    assert_allclose(trace.inputs[-1], houses.optimum(problem, 48 * HOUR)[0], atol=0.05)
    assert trace.excess.max() < ROUNDING


@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        (toy().problem(measured=True), "known multiple"),
        (toy().problem(equality=[True]), "equality"),
        (toy().problem(lower=-np.inf), "finite"),
        (toy(slope=[[[1]], [[-1]], [[1]]]).problem(), "unit 1 supplies"),
    ],
)
def test_refusals(problem, reason):
    with pytest.raises(ValueError, match=reason):
        on_toy(problem)

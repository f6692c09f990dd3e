"""Projected primal's price, against SciPy's root finder."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from controllers.architectures.projected import ProjectedPrimal
from tests.controllers.plants import Static, run, toy, two_resource_toy


@given(st.integers(0, 2**32))
def test_the_price_is_the_lowest_at_which_the_answers_fit(seed):
    rng = np.random.default_rng(seed)
    target, slope, ki = rng.normal(2, 5, (20, 2)), *rng.uniform(0.1, 2, (2, 20, 2))
    limit = slope.sum() * rng.uniform(0.05, 2)
    plant = Static(np.ones((20, 2)), target, limit, slope=slope[..., None])
    trace = run(ProjectedPrimal(plant.problem(0, 2), ki=ki), plant, 1, 1.0)

    def answers(price):
        return np.clip(1 - ki * (1 - target + slope * price), 0, 2)

    def excess(price):
        return (slope * answers(price)).sum() - limit

    price = brentq(excess, 0, 1e4) if excess(0) > 0 else 0
    assert trace.final_price == pytest.approx(price)
    assert_allclose(trace.final, answers(price), atol=1e-9)


def test_a_limit_below_the_lower_bounds_puts_every_input_there():
    plant = toy(lambda sample: 2.0 if sample < 20 else 8.5)
    trace = run(ProjectedPrimal(plant.problem(lower=1), ki=0.1), plant, 200, 2.0)
    assert_allclose(trace.inputs[:20], 1)
    assert_allclose(trace.final, [3, 3, 2.5], atol=1e-6)


def test_refusals():
    with pytest.raises(ValueError, match="one resource, not 2"):
        ProjectedPrimal(two_resource_toy().problem(), ki=0.1)
    with pytest.raises(ValueError, match="known multiple"):
        ProjectedPrimal(toy().problem(measured=True), ki=0.1)

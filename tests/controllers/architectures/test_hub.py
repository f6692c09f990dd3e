"""The architectures side by side on the houses, against an independent NumPy simulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from controllers.architectures.dual import Dual
from controllers.architectures.exchange import Exchange
from controllers.architectures.naive import Naive
from controllers.architectures.override import Override
from controllers.architectures.primal import Primal
from controllers.architectures.projected import ProjectedPrimal
from controllers.elements.network import Network, line
from tests.controllers.plants import (
    CASES,
    FIRST_HOUSE,
    SIMC,
    SIMC_PRICE,
    SIMC_PRIMAL,
    Houses,
    run_from_equal_split,
    run_from_optimum,
    weather,
    week,
)

PROBLEM = Houses(weather("A")).problem()
BUILD = {
    "naive": lambda: Naive(PROBLEM, **SIMC),
    "dual": lambda: Dual(PROBLEM, **SIMC, price_ki=SIMC_PRICE),
    "override": lambda: Override(
        PROBLEM, **SIMC, price_ki=SIMC_PRICE, critical=FIRST_HOUSE, override_ki=0.5 / 60
    ),
    "primal": lambda: Primal(PROBLEM, **SIMC_PRIMAL),
    "projected": lambda: ProjectedPrimal(PROBLEM, **SIMC),
    "exchange": lambda: Exchange(PROBLEM, network=Network(line(3), 3), **SIMC, price_ki=0.1 / 60),
}


def test_the_bisection_used_as_a_reference_gives_the_closed_form_prices():
    _, prices = Houses(weather(*CASES)).optimum(PROBLEM)
    assert_allclose(prices.ravel(), [14.6482, 7.8281, 0, 8.6175, 0, 9.8402, 13.5138], atol=1e-4)


@pytest.mark.parametrize("name", list(BUILD)[1:])
def test_constant_weather_ends_at_the_optimum(name):
    # Primal's last unit sits at a bound in case E.
    houses = Houses(weather(*(case for case in CASES if (name, case) != ("primal", "E"))))
    trace = run_from_equal_split(BUILD[name](), houses, 96)
    inputs, price = houses.optimum(PROBLEM)
    assert_allclose(trace.inputs[-1], inputs, atol=5e-5)
    assert_allclose(trace.price[-1].max(axis=1), price, atol=3e-4)


@pytest.mark.parametrize(
    ("name", "discomfort"),
    [("naive", 2962), ("primal", 1237), ("projected", 1197), ("exchange", 1236)],
)
def test_the_week_under_the_feasible_schemes(name, discomfort):
    houses = Houses(week())
    trace = run_from_optimum(BUILD[name](), houses, 168)
    assert houses.discomfort == pytest.approx(discomfort, rel=0.003)
    assert np.max(trace.excess) < 1e-11

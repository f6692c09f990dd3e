"""The bound against SciPy's exact binomial test, and influences that are known by construction."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from cosim.scenario.schema.validation import Uncertain
from cosim.studies.validation.quantities import Quantity
from cosim.studies.validation.statistics import influences, pass_rate_bound

QUANTITIES = [
    *(Quantity(name, name, Uncertain(uniform=[0.0, 1.0]), {}) for name in "abcd"),
    Quantity("plant", "plant", Uncertain(choice=[1, 2, 3]), {}),
]


def sampled(seed, runs):
    random = np.random.default_rng(seed)
    return np.column_stack([random.uniform(size=(runs, 4)), random.integers(3, size=runs)])


@given(st.integers(0, 500), st.integers(0, 500))
def test_the_bound_is_clopper_pearsons(passes, failures):
    runs = max(passes + failures, 1)
    exact = stats.binomtest(passes, runs, alternative="greater").proportion_ci(0.95, "exact")
    assert pass_rate_bound(passes, runs) == pytest.approx(exact.low, abs=1e-9)


def test_influences_are_found_in_order_and_with_their_direction():
    drawn = sampled(0, 300)
    a, b, c, _, plant = drawn.T
    excess = 4 * a - 2.5 * b + 6 * (c - 0.5) ** 2 + 0.6 * (plant == 1)
    found = influences(QUANTITIES, drawn, excess)
    expected = [("a", "high"), ("b", "low"), ("c", "either end"), ("plant", "choice 2")]
    assert [(item.key, item.worse) for item in found] == expected
    variances = np.array([16 / 12, 6.25 / 12, 36 / 180, 0.36 * 2 / 9])
    assert [item.share for item in found] == pytest.approx(variances / variances.sum(), abs=0.08)


def test_noise_is_seldom_blamed_on_anything():
    random = np.random.default_rng(1)
    blamed = [
        bool(influences(QUANTITIES, sampled(s, 30), random.normal(size=30))) for s in range(300)
    ]
    assert 0.01 < np.mean(blamed) < 0.08


@pytest.mark.parametrize("runs", [1, 2, 3, 50])
def test_equal_results_have_no_influences(runs):
    assert influences(QUANTITIES, sampled(0, runs), np.full(runs, np.inf)) == []

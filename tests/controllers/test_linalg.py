import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from controllers.linalg import solve_definite


@given(st.integers(1, 5), st.integers(0, 1000))
def test_definite_systems_are_solved_whatever_their_units(size, seed):
    """The right-hand sides are made from known solutions."""
    random = np.random.default_rng(seed)
    units = 10.0 ** random.integers(-6, 7, (2, 3, size, 1))
    roots = random.normal(size=(2, 3, size, size + 3)) * units
    matrices, scaled = roots @ roots.mT, random.normal(size=(2, 3, size, 4))
    assert_allclose(
        solve_definite(matrices, matrices @ (scaled / units)) * units, scaled, atol=1e-9
    )

"""The screen, on sequences whose flaws are known by construction."""

import numpy as np
import pytest

from controllers.supervision.screen import FLAWS, Screen

NOISY = 5 + np.random.default_rng(0).normal(0, 0.1, 30)


def screened(values, **settings):
    """Return each sample's flaw, and whether it makes the unit unfit."""
    defaults = {"lower": -np.inf, "upper": np.inf, "size": 1.0, "noise": 0.1}
    screen, flaws, unfit = Screen(np.full((1, 1, 1), values[0]), **defaults | settings), [], []
    for value in values:
        sample = np.full((1, 1, 1), value, float)
        screen.step(sample)
        flaws.append(FLAWS[screen.flaws.item()])
        unfit.append(screen.unfit.item())
        assert np.isnan(sample.item()) if flaws[-1] != "good" else sample.item() == value
    return flaws, unfit


def test_a_bad_reading_is_dropped_at_once_and_unfit_once_stale():
    flaws, unfit = screened([5, np.nan, 11, -1, np.inf, 5], lower=0, upper=10, stale=2)
    assert flaws == ["good", "missing", "out of range", "out of range", "missing", "good"]
    assert unfit == [False, False, False, True, True, False]


def test_a_wild_value_is_doubted_twice_and_steady_growth_never():
    assert screened([5, -9999, 5, 900, 900, 900, 901])[0] == [
        "good",
        "wild",
        "good",
        "wild",
        "wild",
        "good",
        "good",
    ]
    assert set(screened(1.5 ** np.arange(60))[0]) == {"good"}


def test_a_fault_code_from_a_noisy_sensor_is_never_believed():
    assert screened([*NOISY, *[-9999] * 50, 5])[0][30:] == [*["wild"] * 50, "good"]
    assert screened([*NOISY, *(900 + NOISY)])[0][30:34] == ["wild", "wild", "good", "good"]


def test_a_noisy_reading_that_stands_still_is_frozen_until_it_moves():
    flaws, unfit = screened([*NOISY, *[NOISY[-1]] * 6, 5.2], frozen=4)
    assert flaws[30:] == [*["good"] * 3, *["frozen"] * 3, "good"]
    assert unfit == [flaw == "frozen" for flaw in flaws]


@pytest.mark.parametrize(
    "values", [[5.0] * 50, [5.0] * 20 + [7.0] * 30, 5 + 3 * 0.4 ** np.arange(90)]
)
def test_a_noise_free_reading_may_rest(values):
    assert set(screened(values, frozen=4)[0]) == {"good"}


def test_a_sensor_that_reports_now_and_then_is_learnt():
    unfit = screened(([5.0] + [np.nan] * 29) * 3 + [np.nan] * 40, stale=np.nan)[1]
    assert np.flatnonzero(unfit).tolist() == [*range(11, 30), *range(119, 130)]

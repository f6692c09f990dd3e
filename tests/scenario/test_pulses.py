"""Which series have a pulse that samples every 0.3 s would miss, by construction."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cosim.scenario.pulses import missed_pulse
from cosim.scenario.signals import Series


def missed(points, hold=False):
    time, values = np.array(points, dtype=float).T
    return missed_pulse(Series(time.round(9), values, hold), 0.0, 30.0, 0.3)


@pytest.mark.parametrize(
    ("points", "hold"),
    [
        ([(0, 0), (1, 0), (1, 7), (1.1, 7), (1.1, 0)], False),
        ([(0, 9), (1, 7), (1.1, 9)], True),
        ([(0, 0), (1, 0), (1.05, 7), (1.1, 0)], False),
        ([(0, 0), (1, 7), (1.2, 0)], True),  # over just as the next sample is taken
        ([(0, 6.9), (1, 6.9), (1, 7), (1.1, 7), (1.1, 6.9), (3, 6.9), (9, 900)], False),
    ],
)
def test_a_pulse_is_named_with_the_samples_around_it(points, hold):
    assert "reaches 7 at 1" in missed(points, hold)
    assert "between the samples at 0.9 s and 1.2 s" in missed(points, hold)


def test_a_pulse_that_a_sample_meets_and_a_smooth_peak_are_not_missed():
    assert not missed([(0, 0), (0.9, 0), (0.9, 7), (1, 7), (1, 0)])
    assert not missed([(0, 0), (1, 0), (1, 7), (1.3, 7), (1.3, 0)])
    assert not missed([(0, 0), (0.9, 7), (0.9, 0)])
    assert not missed([(t, np.sin(t)) for t in np.arange(0, 30, 0.01)])
    assert not missed([(40, 1), (40.1, 5), (40.2, 1)])


@given(st.lists(st.tuples(st.floats(0, 3), st.floats(0, 1e3)), min_size=1), st.booleans())
def test_a_series_that_only_rises_has_no_pulse(increments, hold):
    assert not missed(np.cumsum(increments, axis=0), hold)

"""The trim tells an actuator that gives too much from one that lags."""

import numpy as np
import pytest

from controllers import Problem
from controllers.supervision.trim import Trim


def trims(commands, uses):
    slope = np.ones((1, 1, 1))
    trim = Trim(Problem(lower=[[0]], upper=[[100]], sample_time=2.0), slope, 10, 1)
    active = np.ones((1, 1), bool)
    return [
        trim.step(tick, use * slope, command * slope, active).item()
        for tick, (command, use) in enumerate(zip(commands, uses, strict=True))
    ]


def test_a_use_that_lags_a_falling_command_is_no_surplus():
    commands = np.linspace(90, 10, 200)
    assert not any(trims(commands[6:], commands[:-6]))


def test_a_tenth_too_much_comes_off_the_limit():
    assert trims([50] * 40, [55] * 40)[-1] == pytest.approx(5)

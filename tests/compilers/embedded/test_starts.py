"""Where a model begins when nothing is fixed, and how it treats a solver's trial points."""

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from numpy.testing import assert_allclose

import cosim
from tests.compilers.building import build, simulate

TANKS = """
  model Level parameter Real A = 10; Real V, h(start = 2, stateSelect = StateSelect.prefer),
    p(start = 7) = 1e4*h; equation V = A*h; der(V) = 0; end Level;
  model Cone Real V, h(start = 3); equation V = h^3/3; der(V) = 0; end Cone;
  model Tank Real m, U, h(start = 2), T(start = 300); equation m = 5*h; U = 4*m*T; der(m) = 0;
    der(U) = 0; end Tank;
  model Guess Real x(start = 1), y(start = 9) = 2*x; equation der(x) = 0; end Guess;
  model Rivals Real x, a(start = 1) = 2*x, b(start = 0) = 3*x; equation der(x) = 0; end Rivals;
  Level level; Cone cone; Tank tank; Guess guess; Rivals rivals;
"""
DRAIN = "output Real h(start = 1, fixed = true); equation der(h) = 1e-6 - 0.1*sqrt(h);"


@pytest.fixture(scope="module")
def tanks(tmp_path_factory):
    return build(tmp_path_factory.mktemp("tanks"), TANKS)


def test_a_lone_start_value_sets_a_state_that_has_none(tanks):
    expected = {"level.V": 20, "cone.V": 9, "tank.m": 10, "tank.U": 12_000, "guess.x": 1}
    result = simulate(tanks, outputs=".*", logger=lambda *_: None)
    assert_allclose([result[name][0] for name in expected], list(expected.values()))


def test_that_start_value_can_be_set_and_follows_no_parameter(tanks):
    values = {"level.h": 3, "level.A": 5}
    assert simulate(tanks, values=values, outputs=".*", logger=lambda *_: None)["level.V"][0] == 15


def test_a_start_value_that_is_passed_over_for_a_default_is_reported(tanks):
    log = []
    simulate(tanks, logger=lambda *entry: log.append(entry[-1].decode()))
    (message,) = log
    assert "rivals.a begins at 0 and not at its start value 1, since the state rivals.x" in message


def test_a_trial_point_outside_the_domain_is_discarded_and_the_next_is_served(tmp_path):
    folder = fmpy.extract(build(tmp_path, DRAIN), tmp_path / "unpacked")
    description = fmpy.read_model_description(folder)
    fmu = fmpy.instantiate_fmu(folder, description, "ModelExchange", logger=lambda *_: None)
    fmu.setupExperiment(startTime=0)
    fmu.enterInitializationMode()
    fmu.exitInitializationMode()

    def rate_at(level):
        state, rate = np.array([level]), np.zeros(1)
        fmu.setContinuousStates(np.ctypeslib.as_ctypes(state), 1)
        fmu.getDerivatives(np.ctypeslib.as_ctypes(rate), 1)
        return rate[0]

    with pytest.raises(FMICallException) as caught:
        rate_at(-1e-9)
    assert caught.value.status == 2  # fmi2Discard
    assert rate_at(4.0) == 1e-6 - 0.2
    fmu.freeInstance()


def test_a_tank_that_all_but_empties_settles_through_model_exchange(tmp_path):
    level = cosim.simulate(build(tmp_path, DRAIN), stop=60, step=1, interface="me").table["h"]
    assert_allclose(level[10], 0.25, rtol=1e-4)  # (1 - t/20)^2, without the inflow
    assert_allclose(level[-1], (1e-6 / 0.1) ** 2, rtol=1e-3)

"""The embedded compiler's FMI functions and solver, against closed forms."""

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm

from cosim.compilers import build_fmu, bundled_models
from tests.compilers.building import build

# The loop gives z = x1, by a route that the compiler must differentiate through.
MODEL = """
  parameter Real fast = 1000;
  parameter Real usual = 1;
  input Real u(start = usual);
  Real x1(start = 1, fixed = true), x2(start = 0, fixed = true), z(start = 1);
  output Real y = z^2*u + sin(x2);
equation
  z + z^3 = x1 + x1^3;
  der(x1) = u - z;
  der(x2) = fast*(x1 - x2);
"""
numbers = st.floats(-3, 3)


class Slave:
    def __init__(self, folder):
        description = fmpy.read_model_description(folder)
        self._references = {v.name: v.valueReference for v in description.modelVariables}
        self.fmu = fmpy.instantiate_fmu(folder, description, "CoSimulation", logger=lambda *_: None)

    def at(self, *names):
        return [self._references[name] for name in names]

    def start(self, tolerance=None, **values):
        self.fmu.reset()
        self.fmu.setupExperiment(tolerance=tolerance, startTime=0)
        self.fmu.setReal(self.at(*values), list(values.values()))
        self.fmu.enterInitializationMode()
        self.fmu.exitInitializationMode()

    def get(self, *names):
        return np.array(self.fmu.getReal(self.at(*names)))


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runtime")
    slave = Slave(fmpy.extract(build(folder, MODEL), folder / "unpacked"))
    yield slave
    slave.fmu.freeInstance()


def exact(t, x1, x2, u, fast=1000):
    return (expm(t * np.array([[-1, 0, 1], [fast, -fast, 0], [0, 0, 0]])) @ [x1, x2, u])[:2]


@pytest.mark.parametrize("name", bundled_models())
def test_every_plant_passes_fmpys_validation(name):
    assert validate_fmu(str(build_fmu(name, compiler="embedded").path)) == []


@given(x1=numbers, x2=numbers, u=numbers, seed=st.tuples(numbers, numbers, numbers))
def test_directional_derivatives_are_exact(model, x1, x2, u, seed):
    model.start(x1=x1, x2=x2, u=u)
    jacobian = np.array([[-1, 0, 1], [1000, -1000, 0], [2 * x1 * u, np.cos(x2), x1**2]])
    unknowns, knowns = model.at("der(x1)", "der(x2)", "y"), model.at("x1", "x2", "u")
    found = model.fmu.getDirectionalDerivative(unknowns, knowns, seed)
    assert_allclose(found, jacobian @ seed, rtol=1e-9, atol=1e-9)


@given(x1=numbers, x2=numbers, u=numbers, step=st.floats(1e-4, 100), fast=st.floats(1, 1e8))
def test_a_step_of_any_length_meets_the_matrix_exponential(model, x1, x2, u, step, fast):
    model.start(x1=x1, x2=x2, u=u, fast=fast)
    model.fmu.doStep(0, step)
    assert_allclose(model.get("x1", "x2"), exact(step, x1, x2, u, fast), atol=2e-6)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-7, 1e-10])
def test_the_error_stays_within_the_importers_tolerance(model, tolerance):
    model.start(tolerance, u=3)
    model.fmu.doStep(0, 2)
    error = np.abs(model.get("x1", "x2") - exact(2, 1, 0, 3)).max()
    assert tolerance / 1e4 < error < 4 * tolerance  # the tolerance is relative to 1 + |x|


def test_an_input_follows_its_default_unless_it_is_given(model):
    model.start(usual=4)
    assert model.get("u", "y").tolist() == [4, 4]
    model.start(u=1, usual=4)
    assert model.get("u", "y").tolist() == [1, 1]


@pytest.mark.parametrize("serialised", [False, True])
def test_a_restored_state_repeats_the_run_exactly(model, serialised):
    def run_on():
        model.fmu.doStep(1, 0.5)
        return model.get("x1", "x2", "y", "u", "fast")

    model.start(u=2, fast=30)
    model.fmu.doStep(0, 1)
    state = model.fmu.getFMUstate()
    if serialised:
        data = model.fmu.serializeFMUstate(state)
        model.fmu.freeFMUstate(state)
        state = model.fmu.deSerializeFMUstate(data)
    first = run_on()
    model.start(u=-1, fast=5)
    model.fmu.setFMUstate(state)
    model.fmu.freeFMUstate(state)
    assert_array_equal(run_on(), first)
    assert_allclose(first[:2], exact(1.5, 1, 0, 2, 30), atol=1e-7)


@pytest.mark.parametrize(("name", "value"), [("fast", 1.0), ("y", 1.0), ("u", np.nan)])
def test_a_value_that_could_not_take_effect_is_refused(model, name, value):
    model.start()
    with pytest.raises(FMICallException):
        model.fmu.setReal(model.at(name), [value])

"""The quick path for OpenModelica's FMUs without events. Expected values are closed forms.

Here the embedded compiler's FMUs pass for OpenModelica's, so that no omc is needed.
"""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import expm

from cosim.compilers import build_fmu
from cosim.fmi import Lineariser, Simulator, read_fmu, rodas
from tests.fmi.test_simulator import run

MODELS = """
package Smooth
  model Stiff "Linear, with time constants of 0.01 s and 30 s, and states far from 1"
    input Real u(start = 0);
    Real a(start = 0, fixed = true, nominal = 1e-4);
    output Real y(start = 0, fixed = true, nominal = 1e3);
  equation
    der(a) = 100*(1e-4*u - a);
    der(y) = (1e7*a - y)/30;
  end Stiff;
  model Driven "y = sin(3 t), whatever u"
    input Real u(start = 1);
    output Real y(start = 0, fixed = true);
  equation
    der(y) = u*(sin(3*time)^3 - y^3) + 3*cos(3*time);
  end Driven;
  model Drain
    input Real u(start = 2);
    output Real y(start = 1, fixed = true);
  equation
    der(y) = u - 2*sqrt(y);
  end Drain;
  model Kinked "Linear about its start, and bilinear above 2"
    input Real u(start = 1);
    output Real y(start = 0, fixed = true);
  equation
    der(y) = u - y - noEvent(if y > 2 then u*(y - 2) else 0);
  end Kinked;
end Smooth;
"""


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    (file := tmp_path_factory.mktemp("smooth") / "Smooth.mo").write_text(MODELS)
    return file


@pytest.fixture(
    scope="module",
    params=["embedded", pytest.param("openmodelica", marks=pytest.mark.openmodelica)],
)
def smooth(request, source):
    return lambda name: built(name, source, request.param)


def built(name, source, compiler="embedded"):
    fmu = read_fmu(build_fmu(f"Smooth.{name}", sources=[source], compiler=compiler).path)
    fmu = dataclasses.replace(fmu, tool="OpenModelica", directional_derivatives=False)
    assert rodas.suits(fmu)
    return fmu


def response(fmu, inputs, step, **options):
    held = np.reshape(inputs, (len(inputs), -1, 1))
    with Simulator(fmu, held.shape[1], inputs=["u"], outputs=["y"], **options) as batch:
        batch.initialise({}, held[0])
        return run(batch, held, step)[..., 0], batch.failures, batch.warnings()


def test_a_stiff_model_meets_the_matrix_exponential(source, engine):
    inputs, state, expected = [1, -2, -2, 0.5, 3], np.zeros(3), [0]
    system = np.array([[-100, 0, 1e-2], [1e7 / 30, -1 / 30, 0], [0, 0, 0]])
    for state[2] in inputs:
        state = expm(7 * system) @ state
        expected.append(state[1])
    assert_allclose(response(built("Stiff", source), inputs, 7)[0][:, 0], expected, atol=1e-5)


@pytest.mark.parametrize("tolerance", [1e-5, 1e-8])
def test_a_model_that_depends_on_time_meets_its_tolerance(source, engine, tolerance):
    y = response(built("Driven", source), [1, 50, 2, 2], 0.7, tolerance=tolerance)[0][:, 0]
    assert 1e-3 * tolerance < np.abs(y - np.sin(2.1 * np.arange(5))).max() < 3 * tolerance


def test_a_trial_outside_the_domain_is_taken_back_without_a_word(smooth, engine):
    y, failures, warnings = response(smooth("Drain"), [2, 2, 0.02, 0.02], 10)
    assert_allclose(y[:, 0], [1, 1, 1, 1e-4, 1e-4], rtol=1e-5)
    assert (failures, warnings) == ({}, {})


def test_a_solution_that_leaves_the_domain_fails_alone(smooth, engine):
    y, failures, _ = response(smooth("Drain"), [[2, -1, 2]], 10)
    assert list(failures) == [1]
    assert_allclose(y[-1], [1, np.nan, 1])


def test_a_kept_jacobian_is_used_only_where_it_holds(source, engine):
    with Lineariser(built("Kinked", source), 1, inputs=["u"], outputs=[], varied=1) as model:
        model.initialise({}, [[1]])
        points = [0, 1], [1.5, 7], [3, 1e-5], [2.5, 4], [-1, 0.3]
        found = [model.linearise([point])[1][0, 0] for point in points]
    expected = [[-1, 1], [-1, 1], [-1 - 1e-5, 0], [-5, 0.5], [-1, 1]]
    assert_allclose(found, expected, atol=1e-8)
    assert found[0].tolist() == found[1].tolist() == found[4].tolist()  # no noise, so kept


def test_a_start_at_the_edge_of_the_domain_does_not_fail_a_lineariser(tiny, engine):
    fmu = tiny("assert", tool="OpenModelica")
    with Lineariser(fmu, 2, inputs=["u"], outputs=["root"], varied=1) as lags:
        lags.initialise({"y0": [-1, 1]}, [[0], [np.nan]])
        assert not lags.failures
        assert_allclose(lags.linearise([[3, 0], [3, 0]])[1][:, 1, 0], 2.75, rtol=1e-6)


@given(
    inputs=st.lists(st.sampled_from([0.02, 1.0, 9.0]), min_size=1, max_size=3),
    step=st.floats(0.01, 3),
    name=st.sampled_from(["Stiff", "Driven", "Drain", "Kinked"]),
)
def test_results_depend_on_neither_the_engine_nor_the_batch(source, inputs, step, name):
    fmu, results = built(name, source), []
    for kernel, size in ("1", 1), ("1", 3), ("0", 1):
        held = np.outer(inputs, np.linspace(0.5, 1, 3)[-size:])
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("DFOC_KERNEL", kernel)
            y = response(fmu, held, step)[0]
            with Lineariser(fmu, size, inputs=["u"], outputs=["y"], varied=1) as model:
                start = model.initialise({}, held[0][:, None])
                jacobian = model.linearise(np.hstack([start + step, held[-1][:, None]]))[1]
        results.append((y[:, -1].tolist(), jacobian[-1].tolist()))
    assert results[0] == results[1] == results[2]

"""Expected values are closed forms unless a test says otherwise."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from cosim.compilers import build_fmu
from cosim.errors import InputError
from cosim.fmi import Lineariser, read_fmu

versions = pytest.mark.parametrize("version", [2, 3])
methods = pytest.mark.parametrize("directional", [True, False], ids=["exact", "differences"])


@versions
@methods
def test_lag_with_a_state_an_input_and_a_parameter_as_outputs(tiny, engine, version, directional):
    fmu, outputs = tiny(version=version, directional=directional), ["error", "y", "u", "tau"]
    with Lineariser(fmu, 2, inputs=["u"], outputs=outputs, varied=1) as lags:
        states = lags.initialise({"tau": [2, 4], "gain": 3, "y0": [5, np.nan]}, [[0], [0]])
        values, jacobian = lags.linearise([[1, 2], [0, 0]])
        assert_array_equal(lags.evaluate([[1, 2], [0, 0]]), values)
    assert states.tolist() == [[5], [0]]
    assert values.tolist() == [[2.5, 5, 1, 2, 2], [0, 0, 0, 0, 4]]
    expected = [[[-1 / tau, 3 / tau], [-1, 3], [1, 0], [0, 1], [0, 0]] for tau in (2, 4)]
    # Rounding values of about 5 by 1e-15 puts differences over 2e-7 off by up to 5e-9.
    assert_allclose(jacobian, expected, rtol=0, atol=0 if directional else 5e-9)


def test_differences_serve_where_an_output_is_no_declared_unknown(tiny, engine):
    with Lineariser(tiny(directional=True), 3, inputs=[], outputs=["root"], varied=0) as lags:
        lags.initialise({}, np.empty((3, 0)))
        _, jacobian = lags.linearise([[3], [0], [-1]])
        # y * sqrt(1 + y), which the model leaves undefined below zero
        assert_allclose(jacobian[:, 1, 0], [2.75, 1, np.nan], rtol=1e-6)
        assert list(lags.failures) == [2]


@methods
def test_arrays_and_discrete_inputs(tiny, engine, directional):
    fmu = tiny(model="mixed", version=3, directional=directional)
    with Lineariser(fmu, 1, inputs=["u[2]", "n"], outputs=["y[2]", "u[1]"], varied=1) as batch:
        batch.initialise({"C[2,1]": 7}, [[0, 0]])
        values, jacobian = batch.linearise([[1, 2, 3, 4]])
    assert values.tolist() == [[3, 10, 9, 1]]
    assert_allclose(jacobian[0], [[-1, 0, 0], [0, -1, 4], [7, 1, 0], [0, 0, 0]], atol=1e-8)


@versions
def test_modes_follow_the_point_and_the_time(tiny, engine, version):
    fmu = tiny(model="ball", version=version)
    with Lineariser(fmu, 1, inputs=[], outputs=["low", "ticks", "v"], varied=0) as ball:
        ball.initialise({}, np.empty((1, 0)))
        assert ball.evaluate([[0.2, 1]]).tolist() == [[1, -10, 1, 0, 1]]
        ball.time = 0.25
        assert ball.evaluate([[0.7, 1]]).tolist() == [[1, -10, 0, 2, 1]]
        assert ball.evaluate([[-1, -3]])[0, -1] == -3  # not bounced


@versions
@pytest.mark.parametrize(("fault", "words"), [("assert", "gave up at t = 3"), ("nan", "der(y)")])
def test_a_failure_lasts_for_one_call(tiny, engine, version, fault, words):
    fmu, point = tiny(fault, version=version), [[1, 2], [1, 2], [np.nan, 2], [1, 2]]
    with Lineariser(fmu, 4, inputs=["u"], outputs=[], varied=1) as lags:
        lags.initialise({"fail_at": [9, 2, 9, 9], "gain": 3}, np.zeros((4, 1)))
        lags.time = 3
        values, jacobian = lags.linearise(point)
        assert_array_equal(values[:, 0], [5, np.nan, np.nan, 5])
        assert np.isnan(jacobian).all(axis=(1, 2)).tolist() == [False, True, True, False]
        assert words in lags.failures[1]
        assert lags.failures[2].endswith("value for y")
        lags.time = 1
        assert lags.evaluate([[1, 2]] * 4).tolist() == [[5]] * 4
        assert not lags.failures


def test_an_instance_that_never_started_stays_failed(tiny, engine):
    with Lineariser(tiny("assert"), 2, inputs=[], outputs=[], varied=0) as lags:
        assert_array_equal(lags.initialise({"fail_at": [-1, 9]}, np.empty((2, 0))), [[np.nan], [0]])
        for _ in range(2):
            assert_array_equal(lags.evaluate([[1], [1]]), [[np.nan], [-1]])
            assert lags.failures[0].startswith("during initialisation")


def test_what_cannot_be_linearised_is_refused(tiny):
    with pytest.raises(InputError, match="does not offer model exchange"):
        Lineariser(tiny(interfaces=("cs",)), 1, inputs=[], outputs=[], varied=0)
    with pytest.raises(InputError, match="'n', which is not a continuous real input"):
        Lineariser(tiny(model="mixed"), 1, inputs=["n"], outputs=[], varied=1)


@given(y=st.floats(0, 1e3), u=st.floats(-1e3, 1e3), directional=st.booleans())
def test_both_engines_give_the_same_bits(tiny, y, u, directional):
    fmu, results = tiny(directional=directional), []
    for kernel in "10":
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("DFOC_KERNEL", kernel)
            outputs = ["error"] if directional else ["error", "root"]
            with Lineariser(fmu, 1, inputs=["u"], outputs=outputs, varied=1) as lag:
                lag.initialise({"tau": 0.3}, [[0]])
                results.append([array.tolist() for array in lag.linearise([[y, u]])])
    assert results[0] == results[1]


CROSSED = """model Crossed
  input Real u(start = 1), v(start = 1), w(start = 1);
  Real x(start = 1, fixed = true);
  Real rate = der(x), twin = y;
  output Real y = 2*x*w + 3*v;
equation
  der(x) = asin(u) - 5*x*v;
end Crossed;"""


def test_a_whole_jacobian_has_the_rows_and_columns_asked_for(tmp_path, engine):
    (source := tmp_path / "Crossed.mo").write_text(CROSSED)
    fmu = read_fmu(build_fmu("Crossed", sources=[source], compiler="embedded").path)
    outputs = ["twin", "w", "rate", "y", "der(x)"]
    with Lineariser(fmu, 2, inputs=["w", "v", "u"], outputs=outputs, varied=2) as model:
        model.initialise({}, np.ones((2, 3)))
        values, jacobian = model.linearise([[2, 3, 4, 0], [2, 3, 4, 1]])
    assert values[0].tolist() == [-40, 24, 3, -40, 24, -40]
    rate, y = [-20, 0, -10], [6, 4, 3]
    assert jacobian.tolist() == [[rate, y, [0, 1, 0], rate, y, rate]] * 2
    with Lineariser(fmu, 2, inputs=["u"], outputs=[], varied=1) as model:
        model.initialise({}, np.ones((2, 1)))
        assert_array_equal(model.linearise([[2, 0], [2, 1]])[1][:, 0, 1], [1, np.nan])
        assert "the slope of der(x) is not finite" in model.failures[1]


@pytest.mark.parametrize("nominals", ["declared", "missing"])
def test_differences_give_the_steady_gain_of_a_stiff_model(nominals, monkeypatch):
    """Against the same FMU's exact derivatives, which CasADi generates."""
    exact = read_fmu(build_fmu("Plants.GasLift.Riser").path)
    assert exact.directional_derivatives
    differenced = dataclasses.replace(exact, directional_derivatives=False)
    if nominals == "missing":
        plain = {name: dataclasses.replace(v, nominal=1.0) for name, v in exact.variables.items()}
        differenced = dataclasses.replace(differenced, variables=plain)
        monkeypatch.setattr("fmpy.fmi2.FMU2Model.getNominalsOfContinuousStates", lambda *_: None)
    inputs = [[gas, k, 0.658e8] for gas in (1, 2.5, 5) for k in (0.65e9, 2e9, 5e9)]
    names, gains = {"inputs": ["Qg", "K", "theta_top"], "outputs": ["Ql", "p_top"]}, []
    for fmu in exact, differenced:
        with Lineariser(fmu, len(inputs), **names, varied=3) as risers:
            _, j = risers.linearise(np.hstack([risers.initialise({}, inputs), inputs]))
        gains.append(j[:, 2:, 2:] - j[:, 2:, :2] @ np.linalg.solve(j[:, :2, :2], j[:, :2, 2:]))
    assert np.isfinite(gains).all()
    assert_allclose(*gains, rtol=1e-4)


METERED = """model Metered
  input Real feed(start = 1);
  output Real level(start = 1, fixed = true);
  output Real q(start = 1);
  output Real volume(start = 0, fixed = true);
equation
  q + 0.2*q^3 = 0.8*sqrt(level);
  der(level) = feed - q;
  der(volume) = q;
end Metered;"""


def test_a_solvers_noise_gives_a_meter_no_effect(tmp_path):
    """Nothing but the output `volume` depends on that state, so its other slopes are exactly 0."""
    (source := tmp_path / "Metered.mo").write_text(METERED)
    exact = read_fmu(build_fmu("Metered", sources=[source], compiler="embedded").path)
    fmu = dataclasses.replace(exact, directional_derivatives=False)
    points = np.random.default_rng(0).uniform([0.5, 0, 0.5], [3, 500, 2], (200, 3))
    order = [["level", "volume"].index(name) for name in fmu.states]
    with Lineariser(fmu, 200, inputs=["feed"], outputs=["q", "volume"], varied=1) as tanks:
        tanks.initialise({}, points[:, 2:])
        slopes = tanks.linearise(points[:, [*order, 2]])[1][..., fmu.states.index("volume")]
    assert not slopes[:, :3].any()
    assert_allclose(slopes[:, 3], 1, rtol=1e-6)

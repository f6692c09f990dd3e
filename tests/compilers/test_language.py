"""Modelica against closed forms: each construct is right, whichever compiler builds it."""

import functools

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from cosim.compilers import build_fmu
from cosim.errors import DfocError
from tests.compilers.building import INTERFACES, TIMES, build, simulate, tabulate, write, y_of
from tests.compilers.closed_forms import AT_DEFAULTS, BRIEF, CASES, SETTABLE, SHAPING

CLOSE = {"rtol": 2e-6, "atol": 2e-6}


def changes(cases):
    return {f"c{case}.{name}": x for case, (_, new) in cases.items() for name, x in new.items()}


@pytest.fixture(scope="module")
def together(compiler, tmp_path_factory):
    """Build many cases as the components of one model, since each build takes a while."""

    @functools.cache
    def fmu(reshaped=False):
        cases = SHAPING if reshaped else AT_DEFAULTS
        body = "\n".join(f"Cases.{case} c{case};" for case in cases)
        sources = [write(tmp_path_factory.mktemp("cases"), body), CASES]
        structure = changes(SHAPING) if reshaped else {}
        return build_fmu("M", sources=sources, structure=structure, compiler=compiler).path

    return fmu


@pytest.fixture(scope="module")
def results(together, compiler):
    @functools.cache
    def run(interface=None, changed=None):
        # OpenModelica's co-simulation does not locate state events.
        if compiler == "openmodelica" or not interface:
            interface = "ModelExchange"
        values = changes(SETTABLE) if changed == "values" else {}
        return simulate(together(changed == "structure"), interface, values)

    return run


@pytest.mark.parametrize("case", AT_DEFAULTS)
def test_a_case_meets_its_closed_form_through_both_interfaces(results, compiler, case):
    if (compiler, case) == ("openmodelica", "StartOverType"):
        pytest.skip("OpenModelica 1.27 takes the type's start value")
    for interface in INTERFACES:
        assert_allclose(y_of(results(interface), f"c{case}"), tabulate(AT_DEFAULTS[case]), **CLOSE)


@pytest.mark.parametrize("case", SETTABLE)
def test_all_that_depends_on_a_parameter_follows_it(results, case):
    form, new = SETTABLE[case]
    found = y_of(results(changed="values"), f"c{case}")
    assert_allclose(found, tabulate(form, *new.values()), **CLOSE)


@pytest.mark.parametrize("case", SHAPING)
def test_a_parameter_that_shapes_the_model_is_set_as_structure(results, case):
    form, new = SHAPING[case]
    found = y_of(results(changed="structure"), f"c{case}")
    assert_allclose(found, tabulate(form, *new.values()), **CLOSE)


def test_a_parameter_that_shapes_the_model_is_not_offered_to_be_set_in_vain(together, results):
    variables = fmpy.read_model_description(together()).modelVariables
    offered = {v.name for v in variables if v.causality == "parameter"}
    for case, (form, new) in SHAPING.items():
        if (values := changes({case: SHAPING[case]})).keys() <= offered:
            found = y_of(simulate(together(), "ModelExchange", values), f"c{case}")
            assert_allclose(found, tabulate(form, *new.values()), **CLOSE, err_msg=case)
    assert "cOptionalPart.on" not in offered


def test_the_fmu_is_valid(together):
    assert validate_fmu(str(together())) == []


@pytest.mark.parametrize("case", BRIEF)
def test_the_solver_does_not_step_over_a_brief_event(case):
    path = build_fmu(f"Cases.{case}", sources=[CASES], compiler="embedded").path
    for interface in INTERFACES:
        assert_allclose(y_of(simulate(path, interface)), tabulate(BRIEF[case]), **CLOSE)


def test_a_model_without_a_closed_form_agrees_with_scipy(tmp_path):
    body = """
      Real y[2](start = {2, 0}, each fixed = true);
      Real friction(start = 0);
    equation
      der(y[1]) = y[2];
      der(y[2]) = -sin(y[1]) - friction + cos(2*time);
      friction + friction^3 = y[2];
    """
    found = y_of(simulate(build(tmp_path, body)))

    def rates(t, y):
        friction = brentq(lambda f: f + f**3 - y[1], -9, 9, xtol=1e-14)
        return [y[1], -np.sin(y[0]) - friction + np.cos(2 * t)]

    expected = solve_ivp(rates, (0, TIMES[-1]), [2, 0], t_eval=TIMES, rtol=1e-10, atol=1e-10)
    assert_allclose(found, expected.y.T, atol=1e-6)


FAULTS = """
  function checked input Real x; output Real z; algorithm assert(x < 1, "in function"); z := x;
  end checked;
  parameter Real limit = 9, gain = 1, late = 0, root = 9, logarithm = 9, careful = 9;
  Real y[3] = {checked(late*time), max(sqrt(root - time), 0),
    if log(logarithm - time) > 0 then 1 else 0};
initial equation
  assert(gain > 0, "at the start");
equation
  assert(time < limit, "past " + String(limit) + " s, 100 %s");
  assert(time < careful, "only a warning", AssertionLevel.warning);
"""


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"limit": 1.5}, "assertion failed at t = 1.75 s: past 1.5 s, 100 %"),
        ({"gain": -1}, "at t = 0 s: at the start"),
        ({"late": 1}, "in function"),
        ({"root": 1}, "y[2] is not finite"),
        ({"logarithm": 1}, "a condition takes a root or logarithm outside its domain"),
    ],
)
def test_a_broken_assertion_or_a_nan_ends_the_run(tmp_path, values, message):
    log = []
    with pytest.raises(FMICallException):
        simulate(build(tmp_path, FAULTS), values=values, logger=lambda *entry: log.append(entry))
    assert message in log[0][-1].decode()


def test_a_warning_is_given_once_and_the_run_goes_on(tmp_path):
    log = []
    simulate(build(tmp_path, FAULTS), values={"careful": 1}, logger=lambda *e: log.append(e[-1]))
    assert log == [b"assertion failed at t = 1.05 s: only a warning"]


def test_structure_must_name_a_parameter(tmp_path, compiler):
    with pytest.raises(DfocError, match=r"M\.mo:1: .*cuont"):
        build(tmp_path, "parameter Integer count = 1;", compiler, structure={"cuont": 3})


def test_a_users_model_extends_one_of_plants(tmp_path, compiler):
    body = "extends Plants.GasLift.FlowController(tau_fic = 2); output Real y = 2*Qg;"
    path = build(tmp_path, body, compiler)
    assert_allclose(y_of(simulate(path, values={"Qg_set": 3})), 6)

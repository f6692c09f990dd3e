"""Lookup, inheritance, modifiers, records and functions, against answers worked out by hand."""

from pathlib import Path

import pytest
from fmpy.validation import validate_fmu
from numpy.testing import assert_allclose

from cosim.compilers import outline
from tests.compilers.building import build, simulate
from tests.compilers.embedded.evaluating import translated, values_of

SOURCE = Path(__file__).with_name("Language.mo")
TEXT = SOURCE.read_text(encoding="utf-8")
ANSWERS = {
    found.name: [float(number) for number in found.description.split()]
    for found in outline.classes(TEXT)[1:]
    if found.description
}


@pytest.mark.parametrize("model", ANSWERS)
def test_a_model_gives_its_answer(model):
    found = values_of(translated(TEXT, model))
    assert_allclose([x for name, x in found.items() if name.split("[")[0] == "y"], ANSWERS[model])


def test_a_sum_of_thousands_of_terms_compiles():
    text = f"model M Real y = {' + '.join(['time'] * 5000)}; end M;"
    assert values_of(translated(text), time=0.5) == {"y": 2500}


def test_a_parameter_stays_free_where_both_branches_have_the_same_form():
    ode = translated(
        """model M parameter Boolean on = true; Real a, b; equation
          if on then a = 1; b = 2*time; else b = 3; a = 4; end if;
        end M;"""
    )
    assert values_of(ode, on=0) == {"on": 0, "a": 4, "b": 3}


@pytest.mark.parametrize(("dynamic", "states"), [(True, ["x"]), (False, [])])
def test_a_parameter_that_decides_whether_there_is_a_state_is_structure(dynamic, states):
    ode = translated(
        f"""model M parameter Boolean dynamic = {str(dynamic).lower()}; Real x; equation
          1 - x = if dynamic then der(x) else 0;
        end M;"""
    )
    assert ([state.name for state in ode.states], ode.parameters) == (states, [])


def test_a_model_of_constants_alone_makes_a_valid_fmu(tmp_path):
    assert validate_fmu(str(build(tmp_path, "constant Real c = 1;"))) == []


def test_states_keep_the_order_that_saved_filters_have():
    ode = translated(
        """model M
          model Lag Real a; equation der(a) = 1; end Lag;
          model Two Real b; extends Lag; equation der(b) = 1; end Two;
          extends Two;
          Two part;
        end M;"""
    )
    assert [state.name for state in ode.states] == ["part.a", "part.b", "b", "a"]  # as in 0.1.0


def test_assertions_count_in_a_branch_and_in_a_call_that_stands_alone(tmp_path):
    body = """
      function check input Real x; algorithm assert(x < 2, "call", AssertionLevel.warning);
      end check;
      Real y = time;
    equation
      check(y);
      if time > 1 then assert(y < 0.5, "branch", AssertionLevel.warning); end if;
    """
    log = []
    simulate(build(tmp_path, body), logger=lambda *entry: log.append(entry[-1].decode()))
    assert log == ["assertion failed at t = 1.05 s: branch", "assertion failed at t = 2.1 s: call"]

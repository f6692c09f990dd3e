import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cosim.scenario.expressions import bind, derivative, getter, names, parse, template


def evaluate(tree, **values):
    return float(getter(bind(tree, values.__getitem__))())


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2 * x^2", 19),
        ("-x^2", -9),
        ("2^-1 * x", 1.5),
        ("x ** 2 / (1 + 2)", 3),
        ("max(x, 4) - min(x, 4) + abs(-x)", 4),
        ("sin(pi / 2) + log(exp(x)) + sqrt(4)", 6),
    ],
)
def test_values_match_hand_arithmetic(text, expected):
    assert evaluate(parse(text), x=3.0) == pytest.approx(expected)


def test_names_are_spelt_as_fmus_spell_them():
    assert names(parse("zone[1].T + m[1, 2] * battery.Q - zone[1].T")) == [
        "zone[1].T",
        "m[1,2]",
        "battery.Q",
    ]


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').system('true')",
        "open('x')",
        "(lambda: 1)()",
        "[x for x in y]",
        "x if y else z",
        "'text'",
        "x[y]",
        "(1).real",
        "x < 3",
        "x # + y",
        "max(x)",
        "True",
        "1e999",
        "x +",
        "+".join(["x"] * 200),
        "(" * 500 + "x" + ")" * 500,
        "-" * 5000 + "x",
        "x" * 20_000,
    ],
)
def test_anything_but_bounded_arithmetic_is_refused(text):
    with pytest.raises(ValueError, match=r"\w"):
        parse(text)


def test_a_tower_of_powers_overflows_at_once():
    assert evaluate(parse("9^9^9^9")) == math.inf


smooth = st.recursive(
    st.sampled_from(["x", "y", "0.5", "2"]),
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner),
        st.builds("({} / (2 + ({})^2))".format, inner, inner),
        st.builds("{}({})".format, st.sampled_from(["sin", "cos", "tanh", "-"]), inner),
        st.builds("{}(2 + sin({}))".format, st.sampled_from(["sqrt", "log", "exp"]), inner),
        st.builds("(2 + cos({}))^tanh({})".format, inner, inner),
        st.builds("({})^3".format, inner),
    ),
    max_leaves=6,
)


@given(smooth, st.floats(-1, 1), st.floats(-1, 1))
def test_derivatives_match_the_complex_step(text, x, y):
    functions = {name: getattr(np, name) for name in ("sin", "cos", "tanh", "sqrt", "log", "exp")}
    expected = complex(eval(text.replace("^", "**"), functions, {"x": x + 1e-30j, "y": y})).imag
    slope = evaluate(derivative(parse(text), "x"), x=x, y=y)
    assert slope == pytest.approx(expected * 1e30, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize(
    ("text", "x", "slope"),
    [("abs(x)", -2, -1), ("max(2*x, 1)", 3, 2), ("max(2*x, 1)", 0, 0), ("min(1, 2*x)", 0, 2)],
)
def test_derivatives_on_either_side_of_a_kink(text, x, slope):
    assert evaluate(derivative(parse(text), "x"), x=float(x)) == slope


def test_expressions_that_differ_in_numbers_and_signals_share_a_template():
    first, fillings = template(parse("-20 * (T - goal1)^2"), lambda name: name != "T")
    assert template(parse("3 * (T - goal2)^2"), lambda name: name != "T")[0] == first
    assert template(parse("3 * (T - goal2)^4"), lambda name: name != "T")[0] != first
    assert fillings == [-20, "goal1"]

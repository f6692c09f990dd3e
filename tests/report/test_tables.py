"""Expected values are worked out by hand from the made-up runs."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cosim.cli import console
from cosim.report.quantities import integral_scale, listing, number, time_scale, unit_text
from cosim.report.tables import comparison_table

WEEK = 604800


def rows_of(comparison):
    return {name: cells for name, *cells in comparison_table(comparison)[1]}


def test_cost_is_a_mean_rate_and_violation_an_amount(made_up):
    comparison = made_up({"naive": {}, "dual": {"cost": -102, "gas.use": 8}})
    header, rows = comparison_table(comparison)
    assert [" ".join(heading.split()) for heading in header] == [
        "Controller",
        "Mean cost",
        "Gain over naive [%]",
        "Peak gas violation [sL/min]",
        "Integrated gas violation [sL]",
    ]
    assert rows == [
        ["naive", "-100.0", "–", "0", "0"],
        ["dual", "-102.0", "+2.00", "0.500", "25.0"],
    ]


@pytest.mark.parametrize(
    ("naive", "cost", "gain"),
    [(-100, -110, "+10.00"), (-100, -90, "-10.00"), (100, 90, "+10.00"), (50, -50, "+200.00")],
)
def test_a_lower_cost_is_a_positive_gain(made_up, naive, cost, gain):
    assert rows_of(made_up({"naive": {"cost": naive}, "dual": {"cost": cost}}))["dual"][1] == gain


def test_gain_over_a_cost_of_zero_is_absolute(made_up):
    header, rows = comparison_table(made_up({"naive": {"cost": 0}, "dual": {"cost": -3}}))
    assert "%" not in header[2]
    assert rows[1][2] == "+3"


@pytest.mark.parametrize("runs", [{}, {"naive": {"stop": 3}}])
def test_no_gain_without_a_finished_naive_run(made_up, runs):
    header, _ = comparison_table(made_up({"dual": {}, "primal": {}} | runs))
    assert not any("Gain" in heading for heading in header)


def test_costs_get_the_digits_that_tell_them_apart(made_up):
    rows = rows_of(made_up({"primal": {"cost": -515.322}, "rto": {"cost": -515.324}}))
    assert [cells[0] for cells in rows.values()] == ["-515.322", "-515.324"]


def test_only_rounding_counts_as_no_violation(made_up):
    rows = rows_of(made_up({"primal": {"gas.use": 7.5 + 1e-9}, "dual": {"gas.use": 7.5 + 2e-5}}))
    assert rows["primal"][1:] == ["0", "0"]
    assert rows["dual"][1:] == ["2.00e-05", "0.00100"]


def test_a_failed_run_says_so(made_up):
    assert rows_of(made_up({"dual": {}, "rto": {"stop": 0}}))["rto"] == ["failed", "–", "–"]


def test_the_table_fits_a_terminal(made_up, capsys):
    wild = {"cost": -1.2345678e12, "power.use": 1e9}
    runs = {"naive": {"cost": 1e-7}, "override": wild, "exchange": wild | {"cost": -1.234569e12}}
    console.show_table(*comparison_table(made_up(runs, scenario="energy-hub")))
    printed = capsys.readouterr().out
    assert "[kWh]" in printed
    assert max(map(len, printed.splitlines())) <= 80


@pytest.mark.parametrize(
    ("unit", "duration", "expected"),
    [
        ("kW", WEEK, ("kWh", 3600)),
        ("kW", 60, ("kJ", 1)),
        ("sL/min", 3000, ("sL", 60)),
        ("m3/h", 60, ("m³", 3600)),
        ("K2", WEEK, ("K²·h", 3600)),
        ("W/m2", 3000, ("(W/m²)·min", 60)),
        ("", 10, ("s", 1)),
    ],
)
def test_integral_units(unit, duration, expected):
    assert integral_scale(unit, duration) == expected


def test_time_units():
    spans = (0.2, 120, 3000, WEEK, 52 * WEEK)
    assert [time_scale(span).unit for span in spans] == ["ms", "s", "min", "h", "d"]


def test_units_are_typeset():
    units = {"degC": "°C", "kW.h": "kWh", "m.s-2": "m·s⁻²", "kgCO2": "kgCO2", "CO2": "CO2", "1": ""}
    assert {unit: unit_text(unit) for unit in units} == units


def test_long_lists_are_counted():
    assert [listing("abcd"[:n], most=3) for n in (1, 2, 4)] == [
        "a",
        "a and b",
        "a, b, c and 1 more",
    ]


@given(st.floats(-1e300, 1e300, allow_subnormal=False), st.integers(2, 7))
def test_numbers_keep_their_digits(value, digits):
    assert float(number(value, digits)) == pytest.approx(value, rel=5.1 * 10.0**-digits, abs=0)

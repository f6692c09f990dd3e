"""Limits with units, and pass rates that the runs cannot show. Values follow from closed forms."""

import json
import math
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom

import cosim
from cosim.master.assembly.assembly import assemble
from cosim.master.metrics.measures import measure_of, measure_problems
from cosim.report.requirement_wording import amount, demand, finding, outcome
from cosim.report.tables import comparison_table
from cosim.report.validation_tables import requirement_table, validation_verdict, verdict_table
from cosim.studies.validation.statistics import runs_to_show
from tests.support.toy import toy

AREA, PEAK = {"kind": "violation_integral"}, {"kind": "peak_violation"}
COST, GAIN = {"kind": "cost"}, {"kind": "cost", "against": "dual"}
TRAVEL, BOUNDS = ({"kind": kind, "signal": "a.y"} for kind in ("travel", "bounds"))


def measured(requirement, unit):
    """Return a scenario of 600 s, whose resource, cost and signal are in `unit`, and a measure."""
    settings = {"resources.supply.unit": unit, "cost_unit": unit, "sample_time": 2}
    scenario = toy(settings | {"requirements.r": requirement})
    return scenario, measure_of(scenario, "r", unit)


@pytest.mark.parametrize(
    ("requirement", "unit", "limit"),
    [
        (AREA | {"max": "1 sL"}, "sL/min", 60),
        (AREA | {"max": 60}, "sL/min", 60),
        (AREA | {"max": "3kWh"}, "W", 3 * 3.6e6),
        (AREA | {"max": "2 t"}, "kg/h", 2000 * 3600),
        (AREA | {"max": "2 pumps.min"}, "pumps", 120),
        (AREA | {"max": "2 min"}, "", 120),
        (PEAK | {"max": "1.5e2 W"}, "kW", 0.15),
        (PEAK | {"max": "6 1/min"}, "1/s", 0.1),
        (COST | {"max": "5 $"}, "$/h", 5 * 3600),
        (COST | {"max": "−2 kW", "start": 100}, "W", -2000 * 500),
        (COST | {"max": "2 K²·h"}, "K2", 7200),
        (COST | {"max": "3 cost"}, "", 1800),
        (GAIN | {"max": "-1 %"}, "W", -0.01),
        (GAIN | {"min_gain": "+0.2%"}, "W", -0.002),
        (TRAVEL | {"max": "9 degF"}, "degC", 5),
        (BOUNDS | {"max": "68 °F"}, "degC", 20),
        (BOUNDS | {"max": "1 barg"}, "Pa", 201325),
    ],
)
def test_a_limit_is_converted_to_its_meters_unit(requirement, unit, limit):
    assert measured(requirement, unit)[1].high == pytest.approx(limit, rel=1e-12)


@given(
    st.sampled_from([AREA, PEAK, COST, TRAVEL, BOUNDS]),
    st.sampled_from(["sL/min", "kW", "m3/h", "$/s", "K2", "degC", "kg/s", "W/m2", "1/s", "pumps"]),
    st.floats(1e-3, 1e6),
)
def test_a_figure_that_is_shown_can_be_copied_into_a_limit(requirement, unit, value):
    text = amount(*measured(requirement | {"max": 0}, unit), value)
    assert measured(requirement | {"max": text}, unit)[1].high == pytest.approx(value, rel=5e-3)


@pytest.mark.parametrize(
    ("requirement", "message"),
    [
        (AREA | {"max": "1 kW"}, r"r\.max: 'kW' does not convert to kW\.s"),
        (AREA | {"max": "-1 kWh"}, "cannot be negative"),
        (GAIN | {"max": "1 kW"}, "does not convert to %"),
        (COST | {"min_gain": 0}, "needs `against`"),
        (GAIN, "give either max"),
        (BOUNDS | {"min": "2 kW", "max": "900 W"}, "min is above max"),
        (PEAK | {"max": 0, "confidence": 0.95}, "`pass_rate` below 1"),
        *(
            (PEAK | {"max": bad}, "a number and a unit")
            for bad in ("1,5 kW", "15", "1e3", "kW", "1 000 kW", "1e999 W", True, math.nan)
        ),
    ],
)
def test_a_limit_that_does_not_fit_is_refused(requirement, message):
    with pytest.raises(cosim.InputError, match=message):
        measured(requirement, "kW")


def test_a_unit_needs_one_to_convert_to_and_the_same_in_every_match():
    requirements = {
        "mixed": BOUNDS | {"signal": "*.y", "max": "5 kW"},
        "bare": BOUNDS | {"signal": "*.y", "max": 5},
        "none": COST | {"max": "5 kW"},
    }
    scenario = toy({"subsystems.b.units.y": "W", "requirements": requirements})
    mixed, none = measure_problems([assemble(scenario)])
    assert "mixed.signal: matches columns in W and kW" in mixed
    assert "none.max: the scenario states no unit" in none


def test_words_lead_with_the_fact_and_tell_a_value_from_its_limit():
    scenario, measure = measured(PEAK | {"max": 0.15, "start": 180}, "sL/min")
    text = "peak supply violation reached 0.534 sL/min (limit 0.15 sL/min, after 180 s)"
    assert outcome(scenario, "r", measure, 0.5338) == text
    assert amount(scenario, measure, 0.150012) == "0.15001 sL/min"
    scenario, measure = measured(GAIN | {"max": 0}, "")
    assert demand(scenario, "r", measure) == "cost no higher than dual's"
    text = "gain over dual fell to -0.5 % (limit: at least 0 %)"
    assert outcome(scenario, "r", measure, 0.005) == text
    scenario, measure = measured(AREA | {"max": 3.1}, "sL/min")
    assert 'write max = "3.1 sL"' in outcome(scenario, "r", measure, 148)


@pytest.fixture(scope="module")
def scenario():
    often = PEAK | {"max": "5 kW", "pass_rate": 0.99}
    requirements = {
        "area": AREA | {"max": "1 J", "controllers": ["dual"]},
        "cost": COST | {"max": "1e6 W"},
        "pays": {"kind": "cost", "against": "naive", "min_gain": "-90 %"},
        "level": BOUNDS | {"min": "100 W", "max": "1 MW"},
        "often": often,
        "surely": often | {"confidence": 0.9, "controllers": ["naive"]},
        "half": often | {"pass_rate": 0.3, "confidence": 0.95},
    }
    settings = {"duration": 120, "sample_time": 0.5, "noise_scale": 0, "cost_unit": "kW"}
    settings["subsystems.*.inputs.u.start"] = 3  # over the limit
    return toy(settings | {"controllers.naive.architecture": "naive", "requirements": requirements})


@pytest.fixture(scope="module")
def validation(scenario):
    return cosim.validate(scenario, runs=3, workers=1)


def test_run_and_validate_show_the_same_figures(scenario, validation):
    header, rows = comparison_table(cosim.run(scenario, only=["naive", "dual"], workers=1))
    dual = dict(zip(header, next(row for row in rows if row[0] == "dual"), strict=True))
    for requirement, heading in {"area": "Integrated", "cost": "Mean cost", "pays": "Gain"}.items():
        number, unit = requirement_table(validation, requirement)[1][0][3].split()
        (title,) = [title for title in header if title.startswith(heading)]
        assert title.endswith(f"[{unit}]")
        assert float(number) == pytest.approx(float(dual[title]), rel=5e-3)
        assert float(number) != 0


def test_a_pass_rate_that_the_runs_cannot_show_is_labelled(validation, tmp_path):
    primal = validation.controllers["primal"]
    assert (primal.passed, primal.runs_needed) == (True, 299)  # 0.05^(1/299) = 0.99
    assert primal.requirements["half"].runs_needed is None  # 0.05^(1/3) = 0.368
    assert "3 runs cannot show a pass rate of 99 %" in finding(validation, "primal", "often")
    assert "that takes 299" in validation_verdict(validation).headline
    verdicts = {row[0]: row[1] for row in verdict_table(validation)[1]}
    expected = {"dual": "FAIL", "primal": "pass (too few runs)", "naive": "FAIL (too few runs)"}
    assert verdicts == expected
    assert "It takes 299 runs" in cosim.save(validation, tmp_path).read_text(encoding="utf-8")
    summary = json.loads((tmp_path / "summary.json").read_text())["controllers"]
    assert summary["primal"]["requirements"]["often"]["runs_needed"] == 299
    assert summary["dual"]["requirements"]["area"]["unit"] == "kW.s"
    cases = ElementTree.parse(tmp_path / "junit.xml").iter("testcase")
    tags = {(case.get("classname"), case.get("name")): case[0].tag for case in cases}
    assert (tags["primal", "often"], tags["naive", "surely"]) == ("skipped", "failure")
    assert cosim.load_scenario(tmp_path / "scenario.toml").requirements["area"].max == "1 J"


def test_confidence_makes_too_few_runs_fail(validation):
    surely = validation.controllers["naive"].requirements["surely"]
    assert (surely.passed, surely.passes, surely.runs_needed) == (False, 3, 230)  # 0.1^(1/230)


@given(st.floats(0.05, 0.9999), st.integers(0, 50), st.sampled_from([0.8, 0.95, 0.99]))
def test_the_runs_needed_are_the_fewest_that_the_binomial_test_accepts(rate, failures, confidence):
    runs = runs_to_show(rate, failures, confidence)
    fewer, enough = binom.cdf(failures, [runs - 1, runs], 1 - rate)
    assert enough <= 1 - confidence + 1e-12 < fewer + 2e-12

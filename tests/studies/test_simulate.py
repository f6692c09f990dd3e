"""One model, open loop. Expected values are closed forms of the tiny lag, whose tau is 1 s."""

import math
import shutil
import sys
import warnings
import zipfile

import numpy as np
import pytest

import cosim
from cosim.fmi import read_fmu
from cosim.studies.input_table import input_series, read_inputs
from tests.support.command import dfoc
from tests.support.tiny_fmus import tiny_fmu

pytestmark = pytest.mark.filterwarnings("error::cosim.errors.DfocWarning")

INPUT = '"continuous"><Real start="0"'
LATE = ("<ModelVariables", '<DefaultExperiment startTime="3600"/><ModelVariables')


def table(folder, text):
    path = folder / "in.csv"
    path.write_text(text.replace(" / ", "\n") + "\n")
    return path


def told(*arguments, **options):
    """Return a simulation and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run = cosim.simulate(*arguments, **options)
    return run, [str(warning.message) for warning in caught]


def test_an_unzipped_fmu_from_its_own_start_with_a_string_and_inner_variables(tmp_path):
    fmu = tiny_fmu(tmp_path, habits=("needs_stop", "keeps_diary"), edits=[LATE])
    zipfile.ZipFile(fmu).extractall(tmp_path / "lag")
    done = dfoc(
        *("simulate", "lag", "--stop", 3601, "--step", 0.1, "--out", "out.csv", "--interface=cs"),
        *("--set", "word=abc", "--set", "u=1", "--record", "r*", "--record", "der(y)"),
        cwd=tmp_path,
    )
    assert "warning" not in done.stderr
    header, first, *_, last = (tmp_path / "out.csv").read_text().splitlines()
    assert (header, first) == ("time,y,error,rate,root,der(y)", "3600,3,-2,1,6,-2")
    assert [float(x) for x in last.split(",")[:2]] == pytest.approx([3601, 1 + 2 / math.e])
    assert (tmp_path / "diary").read_text().split() == ["terminated", "freed"]
    assert cosim.build(tmp_path / "lag").start_time == 3600


def test_a_start_that_is_given_or_cannot_be_reached(tmp_path):
    fmu = tiny_fmu(tmp_path, edits=[LATE])
    inputs = table(tmp_path, "time,u / 0,0 / 120,0 / 120,2 / 200,2")
    run = cosim.simulate(fmu, start="2 min", stop=121, step=0.5, inputs=inputs)
    assert run.table["time"].tolist() == [120, 120.5, 121]
    assert run.table["y"][-1] == pytest.approx(2 - 2 / math.e)
    run, (warning,) = told(fmu, stop=1, step=1)
    assert run.table["time"][0] == 0
    assert "is made to start at 3600 s" in warning


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"start": 2}, "must be after the start"),
        ({"start": 0.5}, "from the start is no multiple"),
        ({"record": "rot"}, "did you mean 'root'"),
        ({"values": {"word": 5}}, "is a string, so put it in quotes"),
        ({"values": {"tau": "long"}}, "should be a finite number"),
        ({"timeout": 0}, "--timeout"),
    ],
)
def test_bad_options_are_refused(tmp_path, arguments, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.simulate(tiny_fmu(tmp_path), stop=2, step=1, **arguments)


def test_a_tunable_parameter_follows_its_column_and_other_columns_are_told_of(tmp_path):
    inputs = table(tmp_path, "time,U,gain,tau / 0,1,1,9 / 1,1,3,9 / 2,1,3,9")
    run, (warning,) = told(tiny_fmu(tmp_path), stop=2, step=0.25, inputs=inputs)
    assert run.table["y"][-1] == pytest.approx(3 + (1 - 1 / math.e - 3) / math.e)
    assert "the column(s) tau are not used" in warning


def test_each_warning_is_given_once(tmp_path):
    edits = [('<Real start="1" unit="s"', '<Real start="1" unit="s" max="5"')]
    fmu = tiny_fmu(tmp_path, habits=("warns", "fixed_step", "stale"), edits=edits)
    inputs = table(tmp_path, "time,u [kW] / 0,2 / 1.2,2 / 1.2,9 / 1.7,9 / 1.7,3 / 4,3")
    run, found = told(fmu, stop=4, step=1, inputs=inputs, values={"tau": 6}, interface="cs")
    assert run.table["y"][-1] == pytest.approx(3 - (1 + 2 * math.exp(-2 / 6)) * math.exp(-2 / 6))
    expected = [
        "has a fixed step of 0.4 s",
        "is in kW, but lag gives it no unit",
        "u reaches 9 at 1.2 s, between the samples at 1 s and 2 s",
        "lag: u is too high at t = 0",
        "lag: 'tau' is 6 s, above the max of 5 s",
        "lag: error lags the inputs by one step",
    ]
    assert [words in text for words, text in zip(expected, found, strict=True)] == [True] * 6


@pytest.mark.parametrize(
    ("attributes", "column", "expected"),
    [
        ('unit="K"', "degC", 278.15),
        ('unit="K" relativeQuantity="true"', "degC", 5),
        ('declaredType="Rise"', "degF", 25 / 9),
        ('declaredType="Rise" relativeQuantity="false"', "degC", 278.15),
        ('unit="Reaumur"', "degC", 4),
    ],
)
def test_relative_quantities_and_units_that_the_fmu_defines(tmp_path, attributes, column, expected):
    definitions = (
        '<Unit name="K"/>'
        '<Unit name="Reaumur"><BaseUnit K="1" factor="1.25" offset="273.15"/></Unit>'
        '</UnitDefinitions><TypeDefinitions><SimpleType name="Rise">'
        '<Real unit="K" relativeQuantity="true"/></SimpleType></TypeDefinitions>'
    )
    edits = [(INPUT, f"{INPUT} {attributes}"), ("</UnitDefinitions>", definitions)]
    inputs = table(tmp_path, f"time,u [{column}] / 0,5 / 1,5")
    series = input_series(
        read_fmu(tiny_fmu(tmp_path, edits=edits)), read_inputs(inputs, {}), 0, 1, 1
    )
    assert series["u"].values == pytest.approx(expected)


@pytest.mark.parametrize(("version", "interface"), [(2, "cs"), (3, "me")])
def test_a_model_that_ends_itself_has_not_failed(tmp_path, version, interface):
    fmu, values = tiny_fmu(tmp_path, "terminate", version=version), {"u": 1, "fail_at": 1.25}
    run = cosim.simulate(fmu, stop=5, step=0.5, values=values, interface=interface)
    assert run.failure is None
    # In model exchange it notices only at the end of one of the solver's steps.
    assert run.ended == pytest.approx(1.25, abs=0.1 * (interface == "me"))
    assert run.table["time"].tolist() == [0, 0.5, 1, run.ended]
    assert run.table["y"] == pytest.approx(1 - np.exp(-run.table["time"]), abs=1e-6)


def test_openmodelicas_way_of_ending_is_no_failure_either(tmp_path):
    run = cosim.simulate(tiny_fmu(tmp_path, "throw"), stop=5, step=0.5, values={"fail_at": 1.25})
    assert (run.failure, run.ended, run.table["time"].tolist()) == (None, 1, [0, 0.5, 1])


def test_a_modelica_difference_takes_no_offset(tmp_path):
    source = tmp_path / "Rise.mo"
    source.write_text(
        """model Rise
          type Difference = Real(unit = "K") annotation(absoluteValue = false);
          type Approach = Difference(min = 0);
          input Approach a;
          input Difference b annotation(absoluteValue = true);
          output Real y = a + b;
        end Rise;"""
    )
    fmu = read_fmu(cosim.build("Rise", sources=[source]).path)
    inputs = table(tmp_path, "time,a [degC],b [degC] / 0,5,5 / 1,5,5")
    series = input_series(fmu, read_inputs(inputs, {}), 0, 1, 1)
    assert [series[name].values[0] for name in "ab"] == pytest.approx([5, 278.15])


def test_an_fmu_that_refuses_get_after_set_is_run_again_within_the_standard(tmp_path):
    inputs = table(tmp_path, "time,u / 0,0 / 1,0 / 1,2 / 2,2")
    fmu = tiny_fmu(tmp_path, habits=("strict",), interfaces=("cs",))
    run, (warning,) = told(fmu, stop=2, step=0.5, inputs=inputs)
    assert run.table["y"][-1] == pytest.approx(2 - 2 / math.e)
    assert "error lags" in warning


@pytest.mark.skipif(sys.platform == "win32" or not shutil.which("cc"), reason="needs sh and cc")
def test_neither_a_slow_compiler_nor_an_awkward_cache_breaks_a_run(tmp_path, monkeypatch):
    fmu = tiny_fmu(tmp_path, source_only=True)
    slow = tmp_path / "slowcc"
    slow.write_text('#!/bin/sh\nsleep 2.5\nexec cc "$@" -O0\n')
    slow.chmod(0o755)
    for name, value in ("CC", slow), ("DFOC_KERNEL", 0), ("DFOC_CACHE", tmp_path / "ca ché"):
        monkeypatch.setenv(name, str(value))
    run = cosim.simulate(fmu, stop=1, step=1, values={"u": 1}, timeout=2)
    assert run.table["y"][-1] == pytest.approx(1 - 1 / math.e)

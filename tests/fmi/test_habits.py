"""FMUs with the habits of real exporters. Expected values are closed forms of the lag."""

import math
import os
import shutil
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cosim.fmi import (
    Lineariser,
    Simulator,
    StartAgainError,
    default_interface,
    precautions,
    read_fmu,
    step_warning,
)
from cosim.fmi.binary import prepare
from tests.fmi.test_simulator import interfaces, run, versions
from tests.support.tiny_fmus import tiny_fmu

OTHER = "another tool"
RISE = 1 - math.exp(-1)  # of the step response, in the two steps of `respond`


@pytest.fixture(autouse=True)
def no_precautions_yet(monkeypatch):
    monkeypatch.setattr(precautions, "isolated", set())
    monkeypatch.setattr(precautions, "strict", set())


def lags(fmu, size=1, interface="cs", outputs=("y",)):
    return Simulator(fmu, size, inputs=["u"], outputs=outputs, interface=interface)


def respond(fmu, u, parameters=None, interface="cs", **experiment):
    """Return y after 1 s of each of the inputs `u`."""
    inputs = np.reshape(u, (-1, 1)).astype(float)
    with lags(fmu, len(inputs), interface) as batch:
        batch.initialise(parameters or {}, inputs, **experiment)
        y = run(batch, [inputs] * 2, 0.5)[-1, :, 0]
        assert not batch.failures
    return y


@versions
@interfaces
def test_a_second_run_does_not_start_where_the_first_ended(tiny, engine, version, interface):
    fmu = tiny(habits=("lazy_reset",), version=version)
    first, second = (respond(fmu, [2, 3], interface=interface) for _ in range(2))
    assert_array_equal(first, second)
    assert_allclose(first, [2 * RISE, 3 * RISE], rtol=1e-6)
    assert not precautions.isolated


@interfaces
@pytest.mark.parametrize("gains", [[2, 0.5], [2, np.nan], [np.nan, 2]])
def test_instances_that_would_share_a_parameter_get_their_own(tiny, engine, interface, gains):
    y = respond(tiny(habits=("shares_gain",)), [3, 3], {"gain": gains}, interface)
    assert_allclose(y, 3 * RISE * np.nan_to_num(gains, nan=1), rtol=1e-6)


def test_a_parameter_reaches_neither_a_later_batch_nor_one_beside_it(tiny):
    fmu = tiny(habits=("shares_gain",))
    with lags(fmu) as first:
        first.initialise({"gain": 5}, [[1]])
        assert_allclose(respond(fmu, [1], {"gain": 2}), 2 * RISE)
        assert_allclose(run(first, [[[1]]], 1.0)[-1], 5 * RISE)
    assert_allclose(respond(fmu, [1]), RISE)
    assert [path.name for path in prepare(fmu, "cs").parent.iterdir()] == [prepare(fmu, "cs").name]


@interfaces
def test_instances_that_share_their_state_void_the_run_once(tiny, engine, interface):
    fmu = tiny(habits=("shares_all",))
    with pytest.raises(StartAgainError, match="affect each other"):
        respond(fmu, [1, 2, 3], interface=interface)
    assert_allclose(respond(fmu, [1, 2, 3], interface=interface), RISE * np.arange(1, 4), rtol=1e-6)


def test_an_undeclared_limit_of_one_instance(tiny):
    assert_allclose(respond(tiny(habits=("refuses_company",)), [1, 2]), [RISE, 2 * RISE])


@versions
@interfaces
def test_each_instance_is_terminated_and_then_freed(tmp_path, version, interface):
    fmu = read_fmu(tiny_fmu(tmp_path, "assert", version=version, habits=("keeps_diary",)))
    with lags(fmu, 2, interface) as batch:
        batch.initialise({"fail_at": [9, 0.5]}, [[1], [1]])
        batch.advance(0, 1)
        assert not (tmp_path / "diary").exists()
    # FMI allows no `terminate` after an error.
    assert (tmp_path / "diary").read_text().split() == ["terminated", "freed", "freed"]


@versions
@interfaces
def test_nothing_is_called_after_a_fatal_error(tiny, engine, version, interface):
    """The FMU aborts the process if any instance in its library is."""
    fmu, inputs = tiny("fatal", version=version, tool=OTHER), np.ones((3, 1))

    def attempt():
        with lags(fmu, 3, interface) as batch:
            batch.initialise({"fail_at": [9, 0.7, 9]}, inputs)
            return run(batch, [inputs] * 2, 0.5)[-1, :, 0], batch.failures

    with pytest.raises(StartAgainError):
        attempt()
    y, failures = attempt()
    assert_allclose(y, [RISE, np.nan, RISE], rtol=1e-6)
    assert failures == {1: "the FMU returned a fatal error: memory is corrupt"}


def test_a_fatal_error_at_the_start_or_at_a_point_costs_only_its_instance(tiny, engine):
    fmu = tiny("fatal", tool=OTHER)
    for fail_at in -1, 2:
        precautions.isolated.clear()
        with Lineariser(fmu, 3, inputs=["u"], outputs=[], varied=0) as batch:
            batch.initialise({"fail_at": [9, fail_at, 9]}, np.zeros((3, 1)))
            batch.time = 3
            for _ in range(2):
                assert_array_equal(batch.evaluate([[1, 4]] * 3), [[3], [np.nan], [3]])
                assert "fatal" in batch.failures[1]


@versions
@interfaces
@pytest.mark.parametrize(("start", "step", "steps"), [(0, 0.1, 3), (3600.7, 0.7, 30), (0, 900, 4)])
def test_the_stop_time_is_given_and_rounding_never_passes_it(
    tiny, version, interface, start, step, steps
):
    with lags(tiny(habits=("needs_stop",), version=version), 1, interface) as lag:
        lag.initialise({}, [[1]], start, stop=round(start + steps * step, 9), step=step)
        run(lag, [[[1]]] * steps, step, start)
        assert not lag.failures
        lag.advance(start + steps * step, step)
        assert interface == "me" or "past the stop time" in lag.failures[0]


@pytest.mark.parametrize(("step", "times"), [(1.2, [0, 1.2, 2.4]), (0.5, [0, 0.4, 0.8, 1.2, 2])])
def test_a_fixed_step_is_kept(tiny, engine, step, times):
    fmu = tiny(habits=("fixed_step",))
    with lags(fmu) as lag:
        lag.initialise({}, [[2]], 7, stop=7 + times[-1], step=step)
        y = run(lag, [[[2]]] * (len(times) - 1), step, 7).ravel()
    assert_allclose(y, 2 - 2 * np.exp(-np.array(times)), atol=1e-12)
    assert ("fixed step of 0.4 s" in (step_warning(fmu, "cs", step) or "")) == (step == 0.5)
    assert step_warning(fmu, "me", step) is None


def test_fmi_3_declares_a_fixed_internal_step(tiny):
    flags = '<CoSimulation canHandleVariableCommunicationStepSize="true" fixedInternalStepSize=".3"'
    with lags(tiny(version=3, tool=OTHER, edits=(("<CoSimulation", flags),))) as lag:
        lag.initialise({}, [[1]])
        assert_allclose(run(lag, [[[1]]], 1.0)[-1], 1 - math.exp(-0.9))


@interfaces
def test_inputs_need_not_be_given_back(tiny, engine, interface):
    y = respond(tiny(habits=("hides_inputs",)), [2, 2], None, interface)
    assert_allclose(y, 2 * RISE, rtol=1e-6)


def stepped(fmu, outputs, **options):
    """Return the outputs around a step in u at 0.5 s, and the warnings."""
    with lags(fmu, 1, "cs", outputs) as lag:
        lag.initialise({}, [[0]])
        rows = run(lag, [[[0]], [[4]], [[4]]], 0.5)[:, 0]
        assert not lag.failures
        return rows, lag.warnings(**options).get(0, [])


@versions
def test_outputs_without_feedthrough_are_never_read_between_set_and_step(tiny, engine, version):
    rows, warnings = stepped(tiny(habits=("strict",), version=version), ["y"])
    assert_allclose(rows[-1], 4 * RISE)
    assert not warnings


def test_feedthrough_has_no_lag_or_is_said_to_lag(tiny, engine):
    rows, warnings = stepped(tiny(tool=OTHER), ["y", "error"])
    assert (rows[1, 1], warnings) == (4, [])
    with pytest.raises(StartAgainError):
        stepped(tiny(habits=("strict",)), ["y", "error"])
    for habit in "stale", "strict":
        late, (warning,) = stepped(tiny(habits=(habit,)), ["y", "error"])
        assert late[1, 1] == 0
        assert_array_equal(late[2:], rows[2:])
        assert warning.startswith("error lags the inputs by one step")


def test_an_output_of_unknown_dependence_lags_only_if_taken_to_feed_through(tiny):
    fmu = tiny(habits=("stale",), edits=((' dependencies="1 2"', ""),))
    assert stepped(fmu, ["error"])[1] == []
    assert "error may lag" in stepped(fmu, ["error"], assume_feedthrough=True)[1][0]


@versions
def test_a_warning_is_kept_once_and_for_its_own_instance(tiny, engine, version):
    inputs = np.array([[1.0], [2.0]])
    with lags(tiny(habits=("warns",), version=version), 2) as batch:
        batch.initialise({}, inputs)
        run(batch, [inputs] * 9, 0.25, 0.5)
        assert batch.warnings() == {1: ["u is too high at t = 0.5"]}
        batch.initialise({}, inputs)
        assert batch.warnings() == {}
    assert "gave no reason" in stepped(tiny(habits=("warns_mutely",), version=version), ["y"])[1][0]


@versions
def test_the_error_text_of_an_fmu_that_logs_only_if_told_at_the_start(tiny, version):
    with lags(tiny("assert", habits=("deaf",), version=version)) as lag:
        lag.initialise({"fail_at": 0.1}, [[0]])
        lag.advance(0, 2)
        assert lag.failures[0].endswith("the lag gave up at t = 2")


def test_the_error_text_of_an_fmu_that_logs_it_in_no_category(tiny):
    with lags(tiny("assert", habits=("misfiles",))) as lag:
        lag.initialise({"fail_at": -1}, [[0]])
        assert lag.failures[0].endswith("the lag gave up at t = 0")


def test_an_fmu_that_logs_every_call_is_quietened(tmp_path):
    respond(read_fmu(tiny_fmu(tmp_path, habits=("chatters", "keeps_diary"))), [1])
    assert (tmp_path / "diary").read_text().splitlines()[-4:-2] == ["kept quiet"] * 2


@versions
@pytest.mark.parametrize("fault", ["terminate", "discard"])
def test_a_step_that_stops_short_says_where_and_whether_on_purpose(tiny, engine, version, fault):
    with lags(tiny(fault, version=version, tool=OTHER)) as lag:
        lag.initialise({"fail_at": 0.75}, [[2]])
        run(lag, [[[2]]] * 2, 0.5)
        assert lag.failures[0].endswith("at its time 0.75 s")
        final = [pytest.approx(2 - 2 * math.exp(-0.75))] if fault == "terminate" else None
        assert (lag.time_reached(0), lag.final_outputs(0)) == (0.75, final)


@interfaces
def test_values_outside_the_declared_ranges_are_told_of(tiny, engine, interface):
    edits = (
        ('<Real start="1" unit="s"', '<Real start="1" unit="s" min="0.1"'),
        ('<Real nominal="0"', '<Real min="0" max="1.5"'),
        ('"continuous"><Real start="0"', '"continuous"><Real start="0" min="-1" max="3"'),
    )
    with lags(tiny(edits=edits), 3, interface) as batch:
        batch.initialise({"tau": [1, 0.1, 0.05], "y0": -1e-9}, [[0], [0], [0]])
        run(batch, [[[4], [1], [1]], [[-1], [1], [1]]], 1.0)
        assert batch.warnings() == {
            0: [
                "'u' reached 4, above the max of 3 that the model declares",
                f"'y' reached {4 * RISE:.7g}, above the max of 1.5 that the model declares",
            ],
            2: ["'tau' is 0.05 s, below the min of 0.1 s that the model declares"],
        }


@versions
@interfaces
def test_strings_and_tunable_parameters(tiny, engine, version, interface):
    fmu = tiny(version=version, tool=OTHER)
    with Simulator(fmu, 2, inputs=["u", "gain"], outputs=["y"], interface=interface) as batch:
        batch.initialise({"word": ["blå", None]}, [[1, 1]])
        y = run(batch, [[[1, 1]], [[1, 3]]], 1.0)[:, :, 0]
    start = np.array([4, 0])  # bytes in UTF-8
    assert_allclose(y[2], 3 + (1 + (start - 1) / math.e - 3) / math.e, rtol=1e-6)
    assert not precautions.isolated


def test_an_fmu_that_needs_its_tool_says_so_when_it_fails(tiny):
    needy = ("<ModelExchange", '<ModelExchange needsExecutionTool="true"')
    fmu = tiny("assert", tool="Costly 9", edits=(needy,))
    assert default_interface(fmu) == "cs"
    with lags(fmu, 1, "me") as lag:
        lag.initialise({"fail_at": -1}, [[0]])
        assert "needsExecutionTool: it runs only where Costly 9 is installed" in lag.failures[0]


@versions
def test_an_unzipped_fmu_runs_untouched_and_an_edit_is_noticed(tiny, tmp_path, version):
    folder = tmp_path / "my lag"
    zipfile.ZipFile(tiny(version=version).path).extractall(folder)
    files = sorted(folder.rglob("*"))
    assert_allclose(respond(read_fmu(folder), [1]), RISE)
    assert sorted(folder.rglob("*")) == files
    shutil.rmtree(folder / "resources")
    with lags(read_fmu(folder)) as lag:
        lag.initialise({}, [[0]])
        assert "could not be instantiated" in lag.failures[0]


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="Windows has short names instead")
def test_links_to_an_awkward_cache_are_kept_only_in_a_private_folder(tmp_path, monkeypatch):
    fmu = read_fmu(tiny_fmu(tmp_path, tool=f"unique to {tmp_path}"))
    links = tmp_path / f"dfoc-links-{os.getuid()}"
    links.mkdir()
    links.chmod(0o777)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setenv("DFOC_CACHE", str(tmp_path / "ca ché"))
    assert not prepare(fmu, "cs").is_relative_to(links)
    assert prepare(fmu, "cs").resolve().is_relative_to(tmp_path / "ca ché")

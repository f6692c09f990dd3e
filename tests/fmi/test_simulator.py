"""Expected values are closed forms."""

import math
import mmap
import multiprocessing
import signal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from cosim.errors import InputError
from cosim.fmi import Simulator, fmu_seconds

versions = pytest.mark.parametrize("version", [2, 3])
interfaces = pytest.mark.parametrize("interface", ["cs", "me"])


def run(simulator, inputs, step, start=0.0):
    """Return the outputs at the start of each step, and after the last."""
    rows = []
    for k, held in enumerate(inputs):
        rows.append(simulator.exchange(held).copy())
        simulator.advance(start + k * step, step)
    return np.array([*rows, simulator.exchange(inputs[-1])])


@versions
@interfaces
def test_lag_follows_its_closed_form(tiny, engine, version, interface):
    fmu, tau = tiny(version=version), np.array([0.5, 1.0, 2.0])
    inputs = np.repeat([1.0, 1.0, -2.0, 0.5], 3).reshape(4, 3, 1)
    with Simulator(fmu, 3, inputs=["u"], outputs=["y", "error"], interface=interface) as lags:
        lags.initialise({"tau": tau, "y0": [1, np.nan, 3], "gain": 2}, inputs[0], time=100.0)
        outputs = run(lags, inputs, 0.5, start=100.0)
    y = np.array([1.0, 0.0, 3.0])
    for u, row in zip(inputs[:, :, 0], outputs, strict=False):
        assert_allclose(row, np.column_stack([y, 2 * u - y]), atol=1e-6)
        y = 2 * u + (y - 2 * u) * np.exp(-0.5 / tau)
    assert_allclose(outputs[-1, :, 0], y, atol=1e-6)


def test_inputs_are_set_only_when_they_change(tiny, engine):
    with Simulator(tiny(), 2, inputs=["u"], outputs=["sets"]) as lags:
        lags.initialise({}, [[1], [np.nan]])
        assert run(lags, [[[1], [1]], [[1], [1]], [[2], [1]]], 1.0)[-1].tolist() == [[2], [1]]


@versions
@interfaces
def test_integers_and_booleans_cross_as_floats(tiny, engine, version, interface):
    fmu, u = tiny(model="mixed", version=version), "u[1]" if version == 3 else "u"
    names = {"inputs": ["on", u, "n"], "outputs": ["total", "off", "half", "n", "total"]}
    with Simulator(fmu, 3, **names, interface=interface) as batch:
        batch.initialise({"offset": [200, 3, 0]}, np.full((3, 3), np.nan))
        outputs = batch.exchange([[0, 5, -7], [1, 3, 2.6], [1, 1, 2.0**31]])
        assert outputs[:2].tolist() == [[193, 1, 2.5, -7, 193], [6, 0, 1.5, 3, 6]]
        assert list(batch.failures) == [2]
        assert "out-of-range" in batch.failures[2]


@interfaces
def test_one_element_of_an_array_is_set_and_the_others_keep_their_values(tiny, engine, interface):
    fmu = tiny(model="mixed", version=3)
    with Simulator(fmu, 1, inputs=["u[2]"], outputs=["y[2]", "y[1]"], interface=interface) as batch:
        batch.initialise({"C[2,1]": [10], "x[2]": [3]}, [[0]])
        outputs = run(batch, [[[3]]], 1.0)
    x1 = 1 - math.exp(-1)
    assert_allclose(outputs[-1, 0], [10 * x1 + 3, x1 + 3], rtol=1e-6)


@versions
def test_state_and_time_events(tiny, engine, version):
    outputs = ["h", "bounces", "ticks", "low"]
    with Simulator(tiny(model="ball", version=version), 1, inputs=[], outputs=outputs) as ball:
        ball.initialise({}, np.empty((1, 0)))
        rows = run(ball, np.empty((3, 1, 0)), 0.3)[:, 0]
    flight = math.sqrt(2 / 10)  # s; the second bounce comes after as long again, at 0.894 s
    speed, since = 10 * flight, np.array([0.6 - flight, 0.9 - 2 * flight])
    heights = [1, 0.55, *(speed * np.array([0.5, 0.25]) * since - 5 * since**2)]
    assert_allclose(rows[:, 0], heights, atol=1e-6)
    # 3 * 0.1 exceeds 0.3 by a rounding error, yet that tick belongs to the first step.
    assert rows[:, 1:].T.tolist() == [[0, 0, 1, 2], [0, 3, 6, 9], [0, 0, 1, 1]]


@versions
def test_step_events(tiny, engine, version):
    with Simulator(tiny(model="ball", version=version), 1, inputs=[], outputs=["noticed"]) as ball:
        ball.initialise({"period": [10], "h": [100]}, np.empty((1, 0)))
        assert run(ball, np.empty((2, 1, 0)), 0.2).ravel().tolist() == [0, 0, 1]


def test_an_indicator_that_starts_at_zero_is_watched(tiny, engine):
    with Simulator(tiny(model="ball"), 1, inputs=[], outputs=["low"]) as ball:
        ball.initialise({"h": [0.5], "v": [1]}, np.empty((1, 0)))
        assert run(ball, np.empty((1, 1, 0)), 0.05).ravel().tolist() == [1, 0]


@pytest.mark.parametrize("step", [2e-4, 5e-4, 2.5e-3])
def test_an_event_begins_from_the_variables_at_its_root(tiny, engine, step):
    """A half-wave rectifier, whose current starts from zero in each period of 20 ms."""
    steps = round(0.125 / step)
    with Simulator(tiny(model="diode"), 1, inputs=[], outputs=["i"]) as circuit:
        circuit.initialise({}, np.empty((1, 0)))
        current = run(circuit, np.empty((steps, 1, 0)), step)[-1, 0, 0]
        assert not circuit.failures
    reactance = 100 * math.pi * 1e-3  # ohm, beside 1 ohm
    assert current == pytest.approx(300 * (1 + reactance * math.exp(-5)) / (1 + reactance**2))


def test_an_event_that_never_settles_is_a_failure(tiny, engine):
    with Simulator(tiny(model="ball"), 2, inputs=[], outputs=["h"]) as balls:
        balls.initialise({"period": [0, 1]}, np.empty((2, 0)))
        assert list(balls.failures) == [0]
        assert "did not settle" in balls.failures[0]


def test_a_flood_of_events_is_a_failure(tiny):
    with Simulator(tiny(model="ball"), 1, inputs=[], outputs=["h"]) as ball:
        ball.initialise({"period": [1e-7]}, np.empty((1, 0)))
        ball.advance(0, 0.1)
        assert "too many steps" in ball.failures[0]


@versions
@interfaces
@pytest.mark.parametrize(
    ("fault", "words"),
    [("nan", "non-finite"), ("assert", "the lag gave up at t = "), ("terminate", "to terminate")],
)
def test_a_failure_ends_one_instance_only(tiny, engine, version, interface, fault, words):
    fmu, inputs = tiny(fault, version=version), np.ones((4, 3, 1))
    with Simulator(fmu, 3, inputs=["u"], outputs=["y"], interface=interface) as lags:
        lags.initialise({"fail_at": [np.nan, 2.5, np.nan]}, inputs[0])
        y = run(lags, inputs, 1.0)[:, :, 0]
        assert list(lags.failures) == [1]
        assert words in lags.failures[1]
        assert "illegal" not in lags.failures[1]
        assert np.isnan(y[:, 1]).tolist() == [False, False, False, True, True]
        assert_allclose(y[:, 2], 1 - np.exp(-np.arange(5)), atol=1e-6)
        lags.initialise({}, inputs[0])
        assert_array_equal(run(lags, inputs, 1.0)[:, 1, 0], y[:, 0])
        assert not lags.failures


def test_failures_name_the_phase_or_the_variable(tiny, engine):
    with Simulator(tiny("assert"), 3, inputs=["u"], outputs=["y", "root"]) as lags:
        lags.initialise({"fail_at": [-1, 9, 9], "y0": [0, -1, 0]}, np.zeros((3, 1)))
        assert np.isnan(lags.exchange([[0], [0], [np.inf]])).all()
        assert lags.failures == {
            0: "during initialisation, the FMU returned an error: the lag gave up at t = 0",
            1: "the FMU gave a non-finite value (NaN or infinity) for root",
            2: "the FMU was to be given a non-finite or out-of-range value for u",
        }


@pytest.mark.skipif(not hasattr(signal, "SIGALRM"), reason="needs fork and alarms")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize(("fault", "fail_at"), [("crash", 0.5), ("crash", -1), ("hang", 0.5)])
def test_the_cursor_names_the_instance_that_took_the_process_down(tiny, engine, fault, fail_at):
    cursor = np.frombuffer(mmap.mmap(-1, 8), np.int64)
    with Simulator(tiny(fault), 3, inputs=["u"], outputs=["y"], cursor=cursor) as lags:
        lags.initialise({}, np.zeros((3, 1)))
        lags.advance(0, 1)
        assert cursor[0] == -1

        def doomed():
            signal.signal(signal.SIGSEGV, signal.SIG_DFL)
            signal.signal(signal.SIGVTALRM, signal.SIG_DFL)
            signal.setitimer(signal.ITIMER_VIRTUAL, 0.1)
            lags.initialise({"fail_at": [9, fail_at, 9]}, np.zeros((3, 1)))
            lags.advance(0, 1)

        child = multiprocessing.get_context("fork").Process(target=doomed)
        child.start()
        child.join()
        assert child.exitcode == -(signal.SIGSEGV if fault == "crash" else signal.SIGVTALRM)
        assert cursor[0] == 1


@pytest.mark.parametrize(
    ("model", "parameters", "words"),
    [
        ("lag", {"rate": 1, "y": 1}, "calculated parameter.*; 'y' .* bound to a parameter"),
        ("lag", {"tua": 1}, "did you mean 'tau'"),
        ("lag", {"ignored": 3}, "'ignored' was set to 3 but is 7 after initialisation"),
        ("mixed", {"offset": 2.5}, "give a whole number"),
    ],
)
def test_a_value_that_would_be_lost_is_refused(tiny, model, parameters, words):
    simulator = Simulator(tiny(model=model), 1, inputs=[], outputs=[])
    with simulator, pytest.raises(InputError, match=words):
        simulator.initialise(parameters, np.empty((1, 0)))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"inputs": ["y"]}, "no numeric input 'y'; choose from u"),
        ({"outputs": ["eror"]}, "did you mean 'error'"),
        ({"interface": "me"}, "does not offer model exchange, only co-simulation"),
        ({"tolerance": 0}, "between 0 and 1"),
    ],
)
def test_a_request_that_the_fmu_cannot_meet_is_refused(tiny, options, words):
    with pytest.raises(InputError, match=words):
        Simulator(tiny(interfaces=("cs",)), 1, **{"inputs": [], "outputs": []} | options)


@interfaces
def test_use_before_initialising_or_after_closing_is_an_error(tiny, engine, interface):
    lag = Simulator(tiny(), 1, inputs=["u"], outputs=["y"], interface=interface)
    with pytest.raises(RuntimeError, match="initialise"):
        lag.exchange([[0]])
    lag.initialise({}, [[0]])
    lag.close()
    lag.close()
    with pytest.raises(RuntimeError, match="initialise"):
        lag.advance(0, 1)


@given(
    inputs=st.lists(st.sampled_from([0.0, 4.0, 9.81]), min_size=1, max_size=4),
    step=st.floats(0.01, 0.15),
    case=st.sampled_from(
        [("lag", "u", "y", "cs"), ("lag", "u", "y", "me"), ("ball", "g", "h", "me")]
    ),
    version=st.sampled_from([2, 3]),
)
def test_results_depend_on_neither_the_engine_nor_the_batch(tiny, inputs, step, case, version):
    model, u, y, interface = case
    fmu, results = tiny(model=model, version=version), []
    for kernel, size in ("1", 1), ("1", 3), ("0", 1):
        held = np.reshape(inputs, (-1, 1, 1)) * np.linspace(1, 0.5, size)[:, None]
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("DFOC_KERNEL", kernel)
            with Simulator(fmu, size, inputs=[u], outputs=[y], interface=interface) as batch:
                batch.initialise({}, held[0])
                results.append(run(batch, held, step)[:, 0].tolist())
    assert results[0] == results[1] == results[2]


def test_the_clock_runs_only_inside_batch_calls(tiny):
    with Simulator(tiny(), 100, inputs=["u"], outputs=["y"]) as lags:
        before = fmu_seconds()
        lags.initialise({}, np.zeros((100, 1)))
        assert fmu_seconds() == before
        lags.advance(0, 1)
        assert fmu_seconds() > before

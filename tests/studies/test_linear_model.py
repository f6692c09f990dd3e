"""cosim.linearise. Expected values are the derivatives of Linear.mo's equations, by hand."""

from pathlib import Path

import numpy as np
import pytest

import cosim
from tests.studies.calibration.conftest import inline  # noqa: F401
from tests.support.tiny_fmus import tiny_fmu

pytestmark = [pytest.mark.usefixtures("inline"), pytest.mark.filterwarnings("error")]


@pytest.fixture(scope="module")
def tanks():
    return cosim.build("Linear.Tanks", sources=[Path(__file__).with_name("Linear.mo")])


@pytest.fixture(scope="module")
def awkward():
    return cosim.build("Linear.Awkward", sources=[Path(__file__).with_name("Linear.mo")])


@pytest.mark.parametrize("feed", [1e-4, 0.003, 0.05])
def test_the_matrices_at_the_steady_state(tanks, feed):
    found = cosim.linearise(tanks, values={"feed": feed, "area": 5})
    level, slope = (feed / 0.002) ** 2, 0.002**2 / (2 * feed)
    assert (found.inputs, found.outputs) == (("feed", "leak"), ("outflow", "p"))
    assert found.states == ("upper.h", "lower.h")
    assert found.point == pytest.approx(
        {"upper.h": level, "lower.h": level, "feed": feed, "leak": 0}
        | {"outflow": feed, "p": 101325 + 9810 * level},
        rel=1e-8,
    )
    expected = [[-slope / 5, 0], [slope / 10, -slope / 10]], [[0.2, 0], [0, -0.1]]
    expected += [[0, slope], [0, 9810]], [[0, 1], [0, 0]]
    for matrix, exact in zip((found.A, found.B, found.C, found.D), expected, strict=True):
        np.testing.assert_allclose(matrix, exact, rtol=1e-7)
    assert found.steady
    assert found.units["p"] == "Pa"


def test_a_point_of_ones_own_with_chosen_inputs_and_outputs(tanks):
    values = {"upper.h": 4, "feed": 0.001}
    found = cosim.linearise(tanks, values=values, inputs="leak", outputs=["upper.h"], steady=False)
    assert not found.steady
    assert found.point == {"upper.h": 4, "lower.h": 1, "leak": 0}
    assert found.A[0, 0] == pytest.approx(-0.002 / (2 * 2 * 4))
    assert (found.C.tolist(), found.D.tolist()) == ([[1, 0]], [[0]])
    held = cosim.linearise(tanks, values=values, inputs="leak")
    assert held.point["outflow"] == pytest.approx(0.001)


def test_python_control_takes_it_and_agrees_with_a_small_step_of_the_model(tanks):
    control = pytest.importorskip("control")
    found = cosim.linearise(tanks)
    system = found.to_control()
    assert system.state_labels == ["upper_h", "lower_h"]
    assert system["outflow", "feed"].dcgain() == pytest.approx(1)
    values = {"feed": 0.003 + 1e-6, "upper.h": 2.25, "lower.h": 2.25}
    table = cosim.simulate(tanks, stop=60000, step=3000, values=values).table
    linear = control.step_response(system["p", "feed"], table["time"]).outputs
    assert table["p"] - found.point["p"] == pytest.approx(1e-6 * linear, abs=0.02)  # of 15 Pa
    (trace,) = found.plot("p").select_traces(selector={"yaxis": "y"})
    exact = control.step_response(system["p", "feed"], trace.x * 3600).outputs
    assert trace.y == pytest.approx(exact / 1e6, abs=1e-4)  # in MPa


def test_an_unstable_a_conserved_and_a_tiny_state_are_found(awkward):
    found = cosim.linearise(awkward)
    assert found.point["angle"] == pytest.approx(np.pi)
    assert found.point["T1"] == pytest.approx((300 + 3 * 400) / 4, rel=1e-5)
    assert found.point["trace"] == pytest.approx(2e-12, rel=1e-6, abs=0)
    assert max(np.linalg.eigvals(found.A).real) == pytest.approx(np.sqrt(9 + 0.05**2) - 0.05)


@pytest.mark.parametrize("values", [{"heat": 1e-3}, {"torque": 10}])
def test_a_model_with_no_steady_state_is_refused(awkward, values):
    with pytest.raises(cosim.SimulationError, match=r"no steady state.*steady=False"):
        cosim.linearise(awkward, values=values)
    assert not cosim.linearise(awkward, values=values, steady=False).steady


def test_a_kink_is_flagged(awkward):
    with pytest.warns(cosim.DfocWarning, match="kink or a limit in valve at"):
        cosim.linearise(awkward, values={"valve": 1})


def test_the_well_has_the_gain_of_its_steady_states():
    points = [cosim.linearise("Plants.GasLift.Well", values={"Qg_set": q}) for q in (2.99, 3.01)]
    well = cosim.linearise("Plants.GasLift.Well", values={"Qg_set": 3}, inputs="Qg_set")
    gain = (well.D - well.C @ np.linalg.solve(well.A, well.B))[well.outputs.index("Ql"), 0]
    assert gain == pytest.approx((points[1].point["Ql"] - points[0].point["Ql"]) / 0.02, rel=1e-4)


@pytest.mark.parametrize(("version", "directional"), [(2, False), (3, True)])
def test_another_tools_fmu_with_or_without_derivatives(tmp_path, version, directional):
    path = tiny_fmu(tmp_path, version=version, directional=directional)
    found = cosim.linearise(path, values={"gain": 3, "tau": 20, "u": 2}, outputs="y")
    assert found.point["y"] == pytest.approx(6)
    assert [found.A.item(), found.B.item()] == pytest.approx([-1 / 20, 3 / 20], rel=1e-6)


def test_what_the_matrices_cannot_hold_is_refused_or_flagged(tmp_path):
    with pytest.raises(cosim.InputError, match="Export it for model exchange"):
        cosim.linearise(tiny_fmu(tmp_path, interfaces=("cs",)))
    declared = 'name="root" valueReference="10" causality="local" variability="{}"'
    edit = declared.format("continuous"), declared.format("discrete")
    with pytest.warns(cosim.DfocWarning, match="changes root only at events"):
        cosim.linearise(tiny_fmu(tmp_path, version=3, edits=[edit]))


def test_every_mistake_is_named_at_once(tanks):
    with pytest.raises(cosim.InputError) as raised:
        cosim.linearise(tanks, values={"are": 1, "k": "x"}, inputs="p", outputs="outflw")
    for part in ("'area'?", "k should be a finite", "no continuous input 'p'", "'outflow'?"):
        assert part in str(raised.value)
    with pytest.raises(cosim.SimulationError, match="Tanks failed"):
        cosim.linearise(tanks, values={"upper.h": -1})

"""Real OpenModelica FMUs: those in the gemseo-fmu wheel, and one that omc builds if it is here."""

import numpy as np
import psutil
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

from cosim.compilers import build_fmu
from cosim.errors import DfocError, InputError
from cosim.fmi import Lineariser, Simulator, default_interface, read_fmu, solver_warning

NOTHING = np.empty((1, 0))

# Two unit masses between three unit springs, over (x1, x2, v1, v2), from the models' defaults.
SYSTEM = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [-2, 1, 0, 0], [1, -2, 0, 0]])
POSITIONS_AT_10_S = (expm(10 * SYSTEM) @ [0, 1, 1, 0])[:2]


def test_the_whole_system_meets_the_matrix_exponential(exported, engine):
    fmu = exported("MassSpringSystem")
    assert default_interface(fmu) == "me"
    assert "Euler" in solver_warning(fmu, "cs")
    with Simulator(fmu, 1, inputs=[], outputs=["x1", "x2"]) as system:
        system.initialise({}, NOTHING)
        for k in range(100):
            system.advance(0.1 * k, 0.1)
        assert_allclose(system.exchange(NOTHING)[0], POSITIONS_AT_10_S, rtol=0, atol=1e-5)
    assert_allclose(POSITIONS_AT_10_S, [-1.000838, -0.382255], atol=1e-6)


def test_a_state_that_is_an_output_has_the_models_name_and_the_exporters(exported):
    fmu = exported("MassSpringSystem")
    assert {"x1", "x2"} < set(fmu.states)
    assert fmu.state_named("_D_outputAlias_x1") == "x1"
    assert fmu.state_named("k1") is None
    with Simulator(fmu, 1, inputs=[], outputs=["x1", "x2"]) as system:
        system.initialise({"x1": 2}, NOTHING)
        system.advance(0, 0.7)
        expected = (expm(0.7 * SYSTEM) @ [2, 1, 1, 0])[:2]
        assert_allclose(system.exchange(NOTHING)[0], expected, rtol=0, atol=1e-5)


def test_the_split_system_converges_at_first_order(exported):
    errors = []
    with (
        Simulator(exported("MassSpringSubSystem1"), 1, inputs=["x2"], outputs=["x1"]) as first,
        Simulator(exported("MassSpringSubSystem2"), 1, inputs=["x1"], outputs=["x2"]) as second,
    ):
        for steps in 500, 1000, 2000:
            x1, x2 = [[0.0]], [[1.0]]
            first.initialise({}, x2)
            second.initialise({}, x1)
            for k in range(steps):
                first.advance(10 * k / steps, 10 / steps)
                second.advance(10 * k / steps, 10 / steps)
                x1 = first.exchange(x2)
                x2 = second.exchange(x1)
                first.exchange(x2)
            errors.append(np.linalg.norm(np.hstack([x1, x2]) - POSITIONS_AT_10_S))
    assert_allclose(-np.diff(np.log2(errors)), 1, atol=0.05)


@pytest.mark.parametrize("interface", ["me", "cs"])
def test_3000_runs_neither_crash_nor_grow_nor_differ(exported, interface):
    fmu, process, results = exported("MassSpringSystem"), psutil.Process(), set()
    for run in range(3000):
        if run == 100:
            memory = process.memory_info().rss
        with Simulator(fmu, 1, inputs=[], outputs=["x1"], interface=interface) as system:
            system.initialise({"k1": 5, "_D_outputAlias_x1": 2} if run % 2 else {}, NOTHING)
            system.advance(0, 0.1)
            results.add((run % 2, system.exchange(NOTHING).item()))
    assert len(results) == len({position for _, position in results}) == 2
    # A leaked solver or instance would be over 10 MB. The FMU itself loses 80 bytes a reset.
    assert process.memory_info().rss - memory < 2**20


def test_outputs_are_not_stale_beside_derivatives(exported, engine):
    fmu = exported("MassSpringSubSystem1")
    with Lineariser(fmu, 1, inputs=["x2", "k1"], outputs=["x1"], varied=1) as mass:
        mass.initialise({}, [[1, 1]])
        values, jacobian = mass.linearise([[1, 2, 3, 4]])  # v1, x1, x2, k1
    assert values.tolist() == [[-4 * 2 + (3 - 2), 1, 2]]
    assert_allclose(jacobian[0], [[0, -5, 1], [1, 0, 0], [0, 1, 0]], atol=1e-8)


def test_a_model_without_states(exported, engine):
    fmu = exported("add")
    with Simulator(fmu, 1, inputs=["u1", "u2"], outputs=["y"]) as adder:
        adder.initialise({}, [[0, 0]])
        adder.advance(0, 1)
        assert adder.exchange([[2, 3]]).tolist() == [[5]]
    with Lineariser(fmu, 1, inputs=["u1", "u2"], outputs=["y"], varied=2) as adder:
        assert adder.initialise({}, [[0, 0]]).shape == (1, 0)
        assert_allclose(adder.linearise([[2, 3]])[1], [[[1, 1]]])


TRAPS = """
model Traps
  parameter Real a = 2;
  parameter Real b = 2*a;
  input Real u(start = 1);
  Real bound(start = a, fixed = true);
  Real clock(start = 0, fixed = true);
  Real steady;
  output Real fired(start = -1, fixed = true);
  output Real branch = if clock > 3 then 2*clock else -clock;
initial equation
  der(steady) = 0;
equation
  der(bound) = -bound/60;
  der(clock) = 1;
  der(steady) = b*u - steady;
  when clock > 100 then
    fired = time;
  end when;
end Traps;
"""


@pytest.mark.openmodelica
def test_a_fresh_export(tmp_path):
    source = tmp_path / "Traps.mo"
    source.write_text(TRAPS)
    fmu = read_fmu(build_fmu("Traps", sources=[source], compiler="openmodelica").path)
    assert default_interface(fmu) == "me"
    assert "state events" in solver_warning(fmu, "cs")
    outputs = ["bound", "steady", "fired"]
    for interface, fired in ("me", 100), ("cs", 120):
        with Simulator(fmu, 1, inputs=["u"], outputs=outputs, interface=interface) as model:
            for name, cause in ("b", "calculated parameter"), ("bound", "bound to a parameter"):
                with pytest.raises(InputError, match=cause):
                    model.initialise({name: 1}, [[1]])
            model.initialise({"a": 3}, [[5]])
            assert model.exchange([[5]]).tolist() == [[3, 30, -1]]
            model.advance(0, 60)
            model.advance(60, 60)
            assert_allclose(model.exchange([[5]])[0], [3 * np.exp(-2), 30, fired], rtol=1e-4)
    with Lineariser(fmu, 1, inputs=[], outputs=["branch"], varied=0) as model:
        model.initialise({}, NOTHING)
        assert [model.evaluate([[0, clock, 0]])[0, -1] for clock in (4, 2)] == [8, -2]


@pytest.mark.openmodelica
def test_the_standard_librarys_rectifier_runs_at_any_step():
    """The same circuit, written separately in C and run by FMPy, ends at 517.029 V."""
    try:
        built = build_fmu(
            "Modelica.Electrical.Analog.Examples.Rectifier",
            libraries=["Modelica"],
            compiler="openmodelica",
        )
    except DfocError as error:
        pytest.skip(f"the Modelica Standard Library is not installed: {error}")
    for step in 2e-4, 2.5e-4, 5e-4, 1e-3, 5e-3:
        with Simulator(read_fmu(built.path), 1, inputs=[], outputs=["uDC"]) as bridge:
            bridge.initialise({}, NOTHING)
            for k in range(round(0.1 / step)):
                bridge.advance(k * step, step)
            assert not bridge.failures
            assert bridge.exchange(NOTHING).item() == pytest.approx(517.029, abs=1e-3)

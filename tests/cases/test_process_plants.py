"""The well field, the chillers and the reactors, on derived gains and with noise.

The optima are those of tests/support/steady_states.py, before and after each scenario's change.
"""

import numpy as np
import pytest

import cosim
from tests.support import steady_states as steady

pytestmark = pytest.mark.filterwarnings("ignore:gains were not given")


@pytest.mark.parametrize(
    ("name", "only", "optimum", "limits"),
    [
        ("well-field", ["override", "exchange"], steady.well_field_optimum, [6, 4.5]),
        ("chillers", ["dual", "primal"], steady.chillers_optimum, [4e6, 6e6]),
        ("reactors", ["override", "primal"], steady.reactors_optimum, [12, 10.5]),
    ],
    ids=["well-field", "chillers", "reactors"],
)
def test_each_half_ends_at_the_optimum_and_the_requirements_are_met(name, only, optimum, limits):
    scenario = cosim.load_scenario(name)
    ports = {f"{n}.{k}": x for n, u in scenario.subsystems.items() for k, x in u.inputs.items()}
    ranges = np.array([port.max - port.min for port in ports.values()])
    optima, result = [optimum(x) for x in limits], cosim.run(scenario, only=only, workers=1)
    assert result.findings == []
    for controller, run in result.controllers.items():
        share = run.table["time"] / scenario.duration
        for end, best in zip((0.5, 1), optima, strict=True):
            late = (share >= end - 0.05) & (share < end)
            inputs = np.array([run.table[key][late].mean() for key in ports])
            assert np.abs((inputs - best) / ranges).max() < 0.015, (controller, end)
        assert all(x.met for x in run.requirements.values()), controller

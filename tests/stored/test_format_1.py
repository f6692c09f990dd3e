"""Files that version 0.1.0 wrote. Never write them again: every version must open them as they are.

The expected values are those that the files hold, or that 0.1.0 went on to compute.
"""

from pathlib import Path

import pytest

import cosim

FOLDER = Path(__file__).with_name("format-1")
SCENARIO = FOLDER / "results" / "scenario.toml"


def test_results_open_whole_and_their_scenario_repeats_them():
    stored = cosim.load_results(FOLDER / "results")
    assert stored.controllers["dual"].cost == -1082.4607909067267
    assert stored.controllers["dual"].table["well1.Qg_set"][-1] == 2.43684887491
    assert stored.columns["gas.use"].unit == "sL/min"
    assert stored.scenario.requirements["wear"].max == 20
    assert stored.scenario.uncertainty["noise_scale"].scale == [0.6, 1.6]
    for name, run in cosim.run(SCENARIO, workers=1).controllers.items():
        for column, values in stored.controllers[name].table.items():
            assert run.table[column] == pytest.approx(values, rel=1e-6), (name, column)


def test_a_deployment_carries_on():
    well = {"Qg": 2.5, "Ql": 7.2, "p_top": 102400}
    readings = {f"well{unit}.{name}": value for unit in (1, 2, 3) for name, value in well.items()}
    with cosim.deploy(SCENARIO, "exchange", state=FOLDER / "deployment.json") as control:
        inputs = control.step(readings)
    assert list(inputs.values()) == pytest.approx([2.274533376, 2.457007117, 2.625382230])

"""The examples, against the closed forms of docs/models.md, as FMUs and as OMEdit runs them."""

import subprocess

import numpy as np
import pytest

from cosim.compilers.openmodelica import installation
from cosim.paths import PLANTS
from tests.support import steady_states as steady

T_WARM = 12 + 350 / (4.19 * (1.3 + 1.5))  # degC, steady after the step in the draw
SUN = 200 * 24 / np.pi  # W h/m2: half a sine of 12 h

# Values at the stop time. What has no closed form is checked by how it moves.
FINAL = {
    "GasStep": {"well.Qg": 3.5, "driftFlux.Qg": 3.5},
    "SunnyDay": {"battery.Q": 1200 + 0.3 * SUN - 8 * 24},
    "HotWaterDraw": {"heater.T_warm": T_WARM, "heater.T_hot": T_WARM + 130 / (4.19 * 1.3)},
    "StreamStep": {"unit3.x": 6 - 3 * np.exp(-5)},
    "LiftGasStep": {"well.w_oil": steady.well(1.5, *steady.WELLS[0])[0]},
    "CoolingStep": {"chiller.P": steady.chiller_power(1e6 * (2 - np.exp(-5)), 4e-6, 250)},
    "WaterCut": {"reactor.T": steady.reactor_temperature(4, 1, *steady.REACTORS[0])},
}
RISING = {
    "GasStep": ["well.Ql", "driftFlux.Ql"],
    "SunnyDay": ["house.Tr"],
    "HotWaterDraw": ["heater.draw"],
    "StreamStep": ["unit3.x"],
    "LiftGasStep": ["well.w_oil"],
    "CoolingStep": ["chiller.Q"],
    "WaterCut": ["reactor.T"],
}


def check(example, first, last):
    for name, value in FINAL[example].items():
        assert last[name] == pytest.approx(value, rel=1e-4), name
    for name in RISING[example]:
        assert last[name] > first[name] + 0.1, name


def test_every_example_is_checked():
    assert {file.stem for file in (PLANTS / "Examples").glob("[A-Z]*.mo")} - {"package"} == {*FINAL}


@pytest.mark.parametrize("compiler", ["embedded"], scope="session")
@pytest.mark.parametrize("example", FINAL)
def test_example_runs_as_an_fmu(plant, example):
    fmu = plant(f"Examples.{example}").start({})
    first = {name: fmu[name] for name in RISING[example]}
    for _ in range(200):
        fmu.step(float(fmu.description.defaultExperiment.stopTime) / 200)
    check(example, first, fmu)


@pytest.mark.openmodelica
@pytest.mark.parametrize("example", FINAL)
def test_example_simulates_in_openmodelica_without_a_warning(example, tmp_path):
    (tmp_path / "run.mos").write_text(
        'setCompiler("cc");\n'  # conda-forge's omcompiler names one that only its builder had
        f'loadFile("{PLANTS.as_posix()}/package.mo"); getErrorString();\n'
        f'simulate(Plants.Examples.{example}, outputFormat="csv", fileNamePrefix="example");\n'
        "getErrorString();\n"
    )
    command = [installation.require_omc(), "run.mos"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert "The simulation finished successfully" in log
    assert "warning" not in log.lower()
    header, *rows = (tmp_path / "example_res.csv").read_text().splitlines()
    names = header.strip('",').split('","')
    first, last = (
        dict(zip(names, map(float, row.rstrip(",").split(",")), strict=True))
        for row in (rows[0], rows[-1])
    )
    check(example, first, last)

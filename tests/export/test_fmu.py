"""The exported FMU in plain FMPy. The reference is `dfoc run`, with the same wells."""

import shutil
from collections import deque

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.fmi2 import FMU2Slave
from fmpy.validation import validate_fmu

import cosim
from cosim.master.assembly.assembly import assemble
from tests.export.building import compile_c
from tests.support.toy import run_one

pytestmark = pytest.mark.xdist_group("exported fmu")


@pytest.fixture(scope="module")
def fmu(tmp_path_factory):
    export = cosim.export_controller("gas-lift", "override", to="fmu")
    return cosim.save(export, tmp_path_factory.mktemp("fmu") / "override.fmu")


class Slave:
    def __init__(self, folder, values=()):
        self.description = model = fmpy.read_model_description(folder)
        self.at = {variable.name: [variable.valueReference] for variable in model.modelVariables}
        self.fmu = FMU2Slave(
            guid=model.guid,
            unzipDirectory=folder,
            modelIdentifier=model.coSimulation.modelIdentifier,
        )
        self.fmu.instantiate()
        self.fmu.setupExperiment(startTime=0)
        self.fmu.enterInitializationMode()
        self.set(dict(values))
        self.fmu.exitInitializationMode()

    def set(self, values):
        for name, value in values.items():
            (self.fmu.setBoolean if isinstance(value, bool) else self.fmu.setReal)(
                self.at[name], [value]
            )

    def get(self, name):
        return self.fmu.getReal(self.at[name])[0]

    def named(self, causality):
        return [x.name for x in self.description.modelVariables if x.causality == causality]


def test_it_is_valid(fmu):
    assert validate_fmu(str(fmu)) == []


def test_built_from_its_sources_alone_it_closes_the_loop_as_dfoc_run_does(fmu, tmp_path):
    folder = tmp_path / "controller"
    fmpy.extract(fmu, folder)
    (binary,) = folder.glob("binaries/*/*")
    binary.unlink()
    files = fmpy.read_model_description(fmu).buildConfigurations[0].sourceFileSets[0].sourceFiles
    shutil.copy(compile_c(folder / "sources", "-shared", "-fPIC", *files), binary)

    scenario = cosim.load_scenario("gas-lift", {"noise_scale": 0, "duration": 600})
    run, (group,) = run_one(scenario, "override", tmp_path), assemble(scenario).groups
    ports, plants = (
        group.plant.inputs | group.plant.outputs,
        fmpy.extract(group.plant.fmu.path, tmp_path / "well"),
    )

    def fed(name, tick, flow):
        valve = run[f"{name}.valve"][tick]
        return {
            ports[x].variable: (value - ports[x].offset) / ports[x].scale
            for x, value in (("Qg_set", flow), ("valve", valve))
        }

    wells = {
        name: Slave(plants, unit.plant.parameters | fed(name, 0, 2.5))
        for name, unit in scenario.subsystems.items()
    }
    controller, pipes = Slave(str(folder)), {name: deque([2.5] * 6) for name in wells}
    for tick in range(600):
        for name, well in wells.items():
            well.set(fed(name, tick, pipes[name].popleft()))
            for x in ("Qg", "Ql", "p_top"):
                controller.set(
                    {f"{name}.{x}": well.get(ports[x].variable) * ports[x].scale + ports[x].offset}
                )
        controller.fmu.doStep(tick, 1.0)
        for name, well in wells.items():
            pipes[name].append(controller.get(f"{name}.Qg_set"))
            assert pipes[name][-1] == pytest.approx(run[f"{name}.Qg_set"][tick], abs=1e-9)
            well.set(fed(name, tick, pipes[name][0]))
            well.fmu.doStep(tick, 1.0)
    assert np.ptp(run["well1.Qg_set"]) > 0.3


def test_its_variables_are_those_of_a_deployment(fmu, tmp_path):
    folder = fmpy.extract(fmu, tmp_path)
    slave = Slave(folder, {"gains.ki.well2.Qg_set": 0.05, "well1.Qg_set.start": 2.0})
    scenario = cosim.load_scenario("gas-lift", {"controllers.override.ki.well2": 0.05})
    readings = {
        f"well{k}.{x}": value
        for k in "123"
        for x, value in (("Qg", 2.4), ("Ql", 7.0), ("p_top", 1.02e5))
    }
    with cosim.deploy(scenario, "override", inputs={"well1.Qg_set": 2.0}) as control:
        assert (slave.named("input"), slave.named("output")) == (
            list(control.readings),
            list(control.inputs),
        )
        slave.fmu.doStep(0, 1.0)  # nothing has been set
        assert {x: slave.get(x) for x in control.inputs} == control.step(dict.fromkeys(readings))
        for tick in range(1, 30):
            manual, lost = 10 < tick < 20, tick in (5, 25)
            slave.set(readings | {"well2.Ql.valid": tick != 5, "well3.manual": manual})
            slave.set({"well3.Qg_set.applied": 3.5, "well3.Qg_set.applied_valid": manual})
            slave.set({"well2.Ql": np.nan} if tick == 25 else {})
            before = slave.fmu.getFMUstate()
            slave.fmu.doStep(tick, 1.0)
            slave.fmu.setFMUstate(before)
            slave.fmu.freeFMUstate(before)
            slave.fmu.doStep(tick, 1.0)
            due = control.step(
                readings | ({"well2.Ql": None} if lost else {}),
                {"well3.Qg_set": 3.5} if manual else None,
                {"well3": not manual},
            )
            assert {x: slave.get(x) for x in due} == pytest.approx(due, abs=1e-9)
            assert slave.get("gas.price") == pytest.approx(control.prices["gas"], abs=1e-9)
            assert slave.get("well3.K.estimate") == pytest.approx(control.estimates["well3.K"])
            assert (slave.fmu.getInteger(slave.at["well3.mode"]) == [3]) == (
                control.status["well3"].mode == "held"
            )
    for wrong in (
        lambda: slave.fmu.doStep(30, 0.5),
        lambda: slave.set({"gains.price_ki.gas": 1.0}),
    ):
        with pytest.raises(FMICallException):
            wrong()
    with pytest.raises(FMICallException):
        Slave(folder, {"gains.price_ki.gas": -1.0})

"""Runs the plants' FMUs in plain FMPy, so that these tests depend on the compilers alone."""

import functools

import fmpy
import numpy as np
import pytest
from fmpy.fmi2 import FMU2Model, FMU2Slave

from cosim.compilers import build_fmu


class Instance:
    """One FMU instance whose variables go by name."""

    def __init__(self, folder, fmu_class):
        self.description = fmpy.read_model_description(folder)
        self.references = {v.name: v.valueReference for v in self.description.modelVariables}
        self.states = [d.variable.derivative.name for d in self.description.derivatives]
        self.fmu = fmu_class(
            guid=self.description.guid,
            unzipDirectory=folder,
            modelIdentifier=self.description.coSimulation.modelIdentifier,
        )
        self.fmu.instantiate()
        self.time = 0.0

    def start(self, values):
        """Initialise afresh with these parameters and inputs."""
        self.fmu.reset()
        self.fmu.setupExperiment(startTime=0.0)
        self.set(values)
        self.fmu.enterInitializationMode()
        self.fmu.exitInitializationMode()
        if isinstance(self.fmu, FMU2Model):
            self.fmu.newDiscreteStates()
            self.fmu.enterContinuousTimeMode()
        self.time = 0.0
        return self

    def set(self, values):
        self.fmu.setReal([self.references[name] for name in values], list(values.values()))

    def get(self, *names):
        return np.array(self.fmu.getReal([self.references[name] for name in names]))

    def __getitem__(self, name):
        return self.get(name)[0]

    def step(self, seconds):
        self.fmu.doStep(self.time, seconds)
        self.time += seconds

    def defaults(self, causality):
        """Start values of the real variables of one causality that a user can set."""
        return {
            v.name: float(v.start)
            for v in self.description.modelVariables
            if v.causality == causality and v.type == "Real" and "." not in v.name
        }


@pytest.fixture(
    scope="session",
    params=["embedded", pytest.param("openmodelica", marks=pytest.mark.openmodelica)],
)
def compiler(request):
    return request.param


@pytest.fixture(scope="session")
def plant(compiler, tmp_path_factory):
    """Return a function from a model's name in Plants to its one instance for this compiler."""
    instances = []

    @functools.cache
    def load(name, interface="cs"):
        path = build_fmu(f"Plants.{name}", compiler=compiler).path
        folder = fmpy.extract(path, tmp_path_factory.mktemp("fmu"))
        instances.append(Instance(folder, {"cs": FMU2Slave, "me": FMU2Model}[interface]))
        return instances[-1]

    yield load
    for instance in instances:
        instance.fmu.freeInstance()

"""The two closed-loop cases, for dfoc's master and for the baseline script."""

import copy
import tempfile
from dataclasses import replace
from pathlib import Path

import fmpy
import numpy as np

from benchmarks import baseline
from controllers.streams import normal
from cosim import load_scenario
from cosim.master.assembly.assembly import assemble
from cosim.master.metrics.recording import Selection
from cosim.master.processes.progress_record import ProgressRecord
from cosim.master.runtime.process_image import ProcessImage, Run
from cosim.master.runtime.sampling import signal_source
from cosim.master.tasks.closed_loop import Job
from cosim.scenario import with_settings
from cosim.scenario.controller_settings import ControllerSettings

HOUSES = str(Path(__file__).with_name("houses.toml"))
KILOWATTS_A_HOUSE = 9


def houses(count):
    """Return the settings for a fleet of this size, with the supply and the price gain to match."""
    return {
        "subsystems.house1.count": count,
        "resources.power.limit": KILOWATTS_A_HOUSE * count,
        "controllers.dual.price_ki": 5e-4 / count,
    }


class Case:
    """A scenario under its controller `dual`."""

    def __init__(self, source, settings, scratch):
        self.assembly = assemble(load_scenario(source, settings | {"compiler": "embedded"}))
        self.scenario, self._scratch = self.assembly.scenario, scratch
        (self._group,) = self.assembly.groups
        self._folders = [
            fmpy.extract(wiring.fmu.path, tempfile.mkdtemp(dir=scratch))
            for wiring in (self._group.plant, self._group.filter)
        ]

    def run_master(self, runs):
        """Do in this process what a worker does, and return the progress that has the samples."""
        progress = ProgressRecord(Path(tempfile.mkdtemp(dir=self._scratch)), create=True)
        batch = [Run(number, self.scenario) for number in range(runs)]
        endings = Job(self.assembly, "dual", batch, record=runs == 1)(progress)
        if failures := [ending.failure for ending in endings if ending.failure]:
            raise RuntimeError(failures[0])
        return progress

    def trajectories(self):
        """Return the (samples, units) inputs and the (samples,) prices of one run."""
        (port,), (resource,) = self._group.entry(self.scenario).inputs, self.scenario.resources
        names = [f"{member}.{port}" for member in self._group.members]
        recording = copy.copy(self)
        recording.scenario = with_settings(self.scenario, {"record.signals": names})
        recording.assembly = replace(self.assembly, scenario=recording.scenario)
        samples, columns = recording.run_master(1).samples()[:, 0], Selection(recording.assembly)
        table = dict(zip(columns.columns, samples.T, strict=True))
        return np.array([table[name] for name in names]).T, table[f"{resource}.price"]

    def script_arguments(self, number):
        """Return what the baseline needs for one run, with dfoc's noise so that they can agree."""
        scenario, dual = self.scenario, self.scenario.controllers["dual"]
        (resource,) = scenario.resources.values()
        return {
            "units": self._units(number),
            "step": scenario.sample_time,
            "limit": float(resource.limit),
            "price_ki": ControllerSettings(scenario, "dual").array("price_ki").item()
            * scenario.sample_time,
            "price": dual.price_start,
        }

    def _units(self, number):
        scenario, group, model = self.scenario, self._group, self._group.filter
        ticks = np.arange(scenario.ticks + 1)
        source = signal_source(ProcessImage(self.assembly, [Run(0, scenario)]))
        columns = np.array([source.at(tick)[0] for tick in ticks]).T
        signals = dict(zip(scenario.signals, columns, strict=True))
        filtered = list(model.outputs)[: model.measured]
        sensed = list(dict.fromkeys([*filtered, *group.entry(scenario).measurements]))
        keys = np.array([group.keys(scenario.seed, number, name) for name in sensed]).T
        plants = group.parameters([scenario], lambda entry: entry.plant.parameters)
        models = group.parameters([scenario], lambda entry: entry.estimator.parameters)
        dual = scenario.controllers["dual"]
        kp, ki = (
            np.zeros(len(keys))
            if getattr(dual, gain) is None
            else ControllerSettings(scenario, "dual").array(gain)
            for gain in ("kp", "ki")
        )
        units = []
        for index, member in enumerate(group.members):
            entry = scenario.subsystems[member.partition("[")[0]]
            spec, (port,) = entry.estimator, entry.inputs.values()
            states = [spec.states.get(name) or spec.states["*"] for name in model.fmu.states]
            tuned = [*states, *spec.estimated.values()]
            spread = np.array([entry.measurements[name].noise for name in sensed])
            units.append(
                baseline.Unit(
                    plant=self._folders[0],
                    plant_parameters={name: values[index] for name, values in plants.items()},
                    plant_inputs=[*entry.inputs, *entry.disturbances],
                    sensed=sensed,
                    disturbances=np.array(
                        [signals[name] for name in entry.disturbances.values()]
                    ).T,
                    noise=spread * normal(keys[index], ticks[:, None]),
                    model=self._folders[1],
                    model_parameters={name: values[index] for name, values in models.items()},
                    model_inputs=[*model.estimated, *(p.variable for p in model.inputs.values())],
                    model_outputs=[*filtered, *(["Tr"] if "Tr" in entry.cost else [])],
                    cost_slope=_cost_slope(entry.cost),
                    estimated_start=np.array([item.start for item in spec.estimated.values()]),
                    logarithmic=all(item.logarithmic for item in spec.estimated.values()),
                    exact=spec.discretisation == "exact",
                    start_std=np.array([item.start_std for item in tuned]),
                    drift=np.array([item.drift for item in tuned]),
                    sensor_std=spread[: model.measured],
                    lower=port.min,
                    upper=port.max,
                    start=port.initial,
                    delay=round(port.delay / scenario.sample_time),
                    kp=kp[index].item(),
                    ki=ki[index].item() * scenario.sample_time,
                )
            )
        return units


def _cost_slope(cost):
    """Return the derivative of a house's cost by (Ts, Tr), or of a well's by (Ql, p_top)."""
    if cost == "(Tr - 22)^2":
        return lambda outputs: np.array([0.0, 2 * (outputs[1] - 22)])
    slope = np.array([float(cost.removesuffix("* Ql")), 0.0])
    return lambda outputs: slope

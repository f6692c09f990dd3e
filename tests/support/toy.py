"""The toy problem of toy.toml, and ways to run variations of it."""

from pathlib import Path

import numpy as np

import cosim
from cosim.master.assembly import assemble
from cosim.master.frame import Run
from cosim.master.loop import Job
from cosim.master.recording import Selection
from cosim.master.watch import Watch

TOY = Path(__file__).with_name("toy.toml")
OPTIMUM = [3, 3, 2.5]


def toy(settings=None):
    return cosim.load_scenario(TOY, settings)


def run_batch(scenario, controller, folder, runs=None):
    """Run a batch in this process, which spares a worker's start, and return each run's table."""
    assembly = assemble(scenario)
    watch = Watch(folder, create=True)
    watch.reset()
    endings = Job(assembly, controller, runs or [Run(0, scenario)])(watch)
    assert [ending.failure for ending in endings] == [None] * len(endings)
    names = list(Selection(assembly).columns)
    return [dict(zip(names, run, strict=True)) for run in watch.samples().transpose(1, 2, 0)]


def run_one(scenario, controller, folder):
    return run_batch(scenario, controller, folder)[0]


def final(table, *columns):
    return np.array([table[column][-1] for column in columns])

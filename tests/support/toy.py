"""The toy problem of toy.toml, and ways to run variations of it."""

from pathlib import Path

import numpy as np

import cosim
from cosim.master.assembly.assembly import assemble
from cosim.master.metrics.recording import Selection
from cosim.master.processes.progress_record import ProgressRecord
from cosim.master.runtime.process_image import Run
from cosim.master.tasks.closed_loop import Job

TOY = Path(__file__).with_name("toy.toml")
OPTIMUM = [3, 3, 2.5]


def toy(settings=None):
    return cosim.load_scenario(TOY, settings)


def run_batch(scenario, controller, folder, runs=None):
    """Run a batch in this process, which spares a worker's start, and return each run's table."""
    assembly = assemble(scenario)
    progress = ProgressRecord(folder, create=True)
    progress.reset()
    endings = Job(assembly, controller, runs or [Run(0, scenario)])(progress)
    assert [ending.failure for ending in endings] == [None] * len(endings)
    names = list(Selection(assembly).columns)
    return [dict(zip(names, run, strict=True)) for run in progress.samples().transpose(1, 2, 0)]


def run_one(scenario, controller, folder):
    return run_batch(scenario, controller, folder)[0]


def final(table, *columns):
    return np.array([table[column][-1] for column in columns])

"""One small result of each study, of the toy problem, with as many fields filled as can be."""

import functools
import tempfile
import warnings
from pathlib import Path

import numpy as np

import cosim
from tests.studies.calibration.lags import lag, one_lag, steps, write_log
from tests.support.inline import inline_workers
from tests.support.toy import TOY, toy

GAIN = "subsystems.a.plant.parameters.gain"
SETTINGS = {
    "title": "Toy <b>& $5$",
    "duration": 60,
    "sample_time": 0.5,
    "controllers.naive": {"architecture": "naive"},
    "uncertainty": {GAIN: {"uniform": [0.7, 1.3]}, "noise_scale": {"scale": [0.5, 2]}},
    "requirements": {
        "limit": {"kind": "peak_violation", "max": 0.01},
        "pays": {"kind": "cost", "against": "naive", "max": 0, "start": 20},
        "level": {"kind": "bounds", "signal": "a.y", "max": "3500 W", "pass_rate": 0.5},
    },
}
_FOLDER = tempfile.TemporaryDirectory()


def _logs():
    """Two logs, one with gaps in its readings and more rows than the scenario has samples."""
    u, folder = steps(90), Path(_FOLDER.name)
    y = lag(u, 1.3, 3) + 0.01 * np.random.default_rng(0).normal(size=len(u))
    gaps = np.where(np.arange(len(u)) % 7 == 3, np.nan, y)
    columns = {"time": np.arange(len(u)) / 2, "a.u": u, "a.y": gaps}
    return [
        write_log(folder / "monday.csv", {"a.u": u, "a.y": y}),
        write_log(folder / "b.csv", columns),
    ]


def _lag():
    return cosim.build("Toy.Lag", sources=[TOY.with_name("Toy.mo")])


_FIT = {"fit.parameters.a": {"gain": {}, "tau": {"max": 20}}, "logs.warm_up": 5}
_STUDIES = {
    "run": lambda: cosim.run(toy(SETTINGS), workers=1),
    "tune": lambda: cosim.tune(toy(SETTINGS), workers=1),
    "validate": lambda: cosim.validate(toy(SETTINGS), runs=16, only=["dual", "primal"], workers=1),
    "fit": lambda: cosim.fit(one_lag(_FIT), _logs(), workers=1),
    "replay": lambda: cosim.replay(one_lag(_FIT), _logs(), workers=1),
    "simulate": lambda: cosim.simulate(_lag(), start=100, stop=110, step=0.5, values={"u": 3000}),
    "linearise": lambda: cosim.linearise(_lag()),
}
STUDIES = list(_STUDIES)


@functools.cache
def result_of(study):
    quiet = warnings.catch_warnings(action="ignore", category=cosim.DfocWarning)
    with quiet, inline_workers(Path(tempfile.mkdtemp(dir=_FOLDER.name))):
        return _STUDIES[study]()

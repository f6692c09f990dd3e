"""What the plants predict for each row of some logs, and how far that is from what was measured."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from controllers.interface import Array
from cosim.errors import DfocWarning, SimulationError
from cosim.master.assembly.assembly import Assembly
from cosim.master.processes.pool import Workers
from cosim.master.tasks.log_replay import Parameters, Playback
from cosim.studies.calibration.channels import Channel
from cosim.studies.calibration.logs import Log
from cosim.studies.calibration.plausibility import mismatch

POOR_FIT = 2.0
"""An error of more than this many times a sensor's noise is not noise."""
_FEWEST_SETS = 4  # in a batch; fewer would spend their time in Python, not in the FMUs


@dataclass(frozen=True)
class Trace:
    """One logged variable against its prediction, in the scenario's unit."""

    unit: str
    noise: float
    """Its sensor's standard deviation in the scenario; 0 if none is given."""
    time: Array = field(repr=False)
    """Seconds from the log's start."""
    measured: Array = field(repr=False)
    """NaN where the log has no value."""
    predicted: Array = field(repr=False)
    rmse: float | None
    """The root mean square of measured − predicted after the warm-up; None without such a row."""
    bias: float | None
    """Its mean."""
    description: str = field(default="", kw_only=True)
    """What the model says of the variable."""

    @classmethod
    def of(
        cls, channel: Channel, time: Array, measured: Array, predicted: Array, warm_up: float
    ) -> Self:
        errors = (measured - predicted)[time >= warm_up]
        errors = errors[np.isfinite(errors)]
        rmse, bias = None, None
        if len(errors):
            rmse, bias = float(np.sqrt(np.mean(errors**2))), float(errors.mean())
        series = time, measured, predicted
        return cls(
            channel.unit, channel.noise, *series, rmse, bias, description=channel.description
        )


@dataclass(frozen=True)
class Predictor:
    """Plays logs into the plants, in open loop."""

    assembly: Assembly
    logs: Sequence[Log]
    workers: Workers

    def __call__(
        self, sets: Sequence[Parameters], names: Sequence[Sequence[str]]
    ) -> tuple[list[Array], dict[int, str]]:
        """Return (sets, rows, names) for each log and its names, and why each failed set failed."""
        shares = max(min(self.workers.count // len(self.logs), len(sets) // _FEWEST_SETS), 1)
        places: dict[int, tuple[int, list[int]]] = {}
        tasks = []  # kept, so that their ids stay their own
        for index, log in enumerate(self.logs):
            for rows in np.array_split(np.arange(len(sets)), shares):
                tasks.append(
                    Playback(self.assembly, log.tape, [sets[r] for r in rows], names[index])
                )
                places[id(tasks[-1])] = index, rows.tolist()
                self.workers.submit(tasks[-1])
        predicted = [
            np.full((len(sets), len(log.time), len(wanted)), np.nan)
            for log, wanted in zip(self.logs, names, strict=True)
        ]
        failures: dict[int, str] = {}
        for finished in self.workers.finished():
            index, batch = places[id(finished.task)]
            log = self.logs[index]
            if crash := finished.crash:
                # The culprit comes first; the others of its batch are lost with it.
                causes = dict.fromkeys([crash.row or 0, *range(len(batch))], crash.message)
            else:
                samples, causes = finished.result
                predicted[index][batch] = self._at_rows(samples, log.time)
            for row, cause in causes.items():
                failures.setdefault(batch[row], f"{log.path}: {cause}")
        return predicted, failures

    def _at_rows(self, samples: Array, time: Array) -> Array:
        """Interpolate (samples, sets, names) to (sets, rows, names)."""
        place = np.minimum(time / self.assembly.scenario.sample_time, len(samples) - 1)
        before = np.minimum(place.astype(int), len(samples) - 2)
        share = (place - before)[:, None, None]
        return np.asarray((1 - share) * samples[before] + share * samples[before + 1]).swapaxes(
            0, 1
        )

    def traces(
        self, parameters: Parameters, channels: Mapping[str, Channel]
    ) -> list[dict[str, Trace]]:
        """Return every logged variable of each log against its prediction."""
        predicted, failures = self([parameters], [list(log.measured) for log in self.logs])
        if failures:
            raise SimulationError(
                f"{failures[0]}\nCheck the plant's parameters, and the units of the log's inputs."
            )
        warm_up = self.assembly.scenario.logs.warm_up
        return [
            {
                name: Trace.of(channels[name], log.time, measured, values, warm_up)
                for (name, measured), values in zip(log.measured.items(), runs[0].T, strict=True)
            }
            for log, runs in zip(self.logs, predicted, strict=True)
        ]


def doubts_about(log: Log, traces: Mapping[str, Trace]) -> Iterator[str]:
    """Yield the remarks on a log, by itself and against the plants."""
    yield from (f"{log.path}: {remark}" for remark in log.remarks)
    for name, trace in traces.items():
        known = np.isfinite(trace.measured)
        remark = mismatch(name, trace.measured[known], trace.predicted[known], trace.noise)
        if remark:
            yield f"{log.path}: {remark}"


def warn(remarks: Iterable[str]) -> list[str]:
    """Give each remark as a warning, and return them."""
    listed = list(remarks)
    for remark in listed:
        warnings.warn(remark, DfocWarning, stacklevel=1)
    return listed

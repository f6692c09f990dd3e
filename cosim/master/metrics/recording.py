"""Choosing the columns to keep, and keeping them where they survive a crash."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from controllers.streams import normal
from cosim.master.assembly.assembly import Assembly
from cosim.master.assembly.columns import NOISY, Column, matches
from cosim.master.processes.progress_record import ProgressRecord
from cosim.master.runtime.process_image import ProcessImage
from cosim.master.runtime.sampling import Lookahead
from cosim.scenario.problems import refuse, unknown
from cosim.scenario.schema import entry_of
from cosim.scenario.schema.faults import OF_INPUTS

LARGEST_LISTED_FLEET = 12
MAX_RECORDED_VALUES = 10**8  # for each controller: 800 MB in memory
BANDS = {"min": 0.0, "p10": 0.1, "p50": 0.5, "p90": 0.9, "max": 1.0}

_OF_ANY_FILTER = {"*.innovation", "*.estimate", "*.std"}  # no mistake where there is none
_ALWAYS_KEPT = ("time", "cost", "use", "limit", "price")


class Selection:
    """The recorded columns: single values, then the bands of each large fleet."""

    def __init__(self, assembly: Assembly) -> None:
        scenario, layout = assembly.scenario, assembly.layout
        self._patterns, self._unmatched = scenario.record.signals, set(scenario.record.signals)
        self.every = scenario.samples_in(scenario.record.every)
        self.rows = scenario.ticks // self.every + 1
        singles = {
            name: column
            for name, column in layout.shared.items()
            if self._wanted(name) or column.kind in _ALWAYS_KEPT
        }
        bands: dict[str, Column] = {}
        noisy: dict[str, Column] = {}
        self.fleets: list[list[list[int]]] = []
        """For each large fleet, the process image positions of each banded column's members."""
        for group, columns in zip(assembly.groups, layout.per_unit, strict=True):
            for entry, count in zip(group.entries, group.counts, strict=True):
                members, large = scenario.members(entry), count > LARGEST_LISTED_FLEET
                own = {
                    name: column
                    for name, column in columns.items()
                    if column.kind != "applied"
                    or any(x.kind in OF_INPUTS for x in scenario.faults.values())
                    or scenario.subsystems[entry].inputs[column.variable].delay
                }
                # Only a pattern with an index reaches the members of a large fleet.
                if not large or any(f"{entry}[" in pattern for pattern in self._patterns):
                    singles |= {
                        f"{member}.{name}": replace(column, owner=member)
                        for member in members
                        for name, column in own.items()
                        if self._wanted(f"{member}.{name}", large, column.ending)
                        or (not large and self._wanted(f"{entry}.{name}", ending=column.ending))
                    }
                if banded := [
                    name
                    for name, column in own.items()
                    if large and self._wanted(f"{entry}.{name}", ending=column.ending)
                ]:
                    self.fleets.append(
                        [[layout.index[f"{unit}.{name}"] for unit in members] for name in banded]
                    )
                    bands |= {
                        f"{entry}.{name}.{band}": replace(own[name], owner=entry, statistic=band)
                        for name in banded
                        for band in BANDS
                    }
                if group.controlled and any(p.endswith(NOISY) for p in self._patterns):
                    noisy |= {
                        f"{member}.{name}{NOISY}": replace(
                            columns[name], kind="noisy", owner=member
                        )
                        for member in members
                        for name in scenario.subsystems[entry].measurements
                        if self._wanted(f"{member}.{name}{NOISY}", ending=NOISY)
                    }
        self.singles = [layout.index[name] for name in singles]
        self.singles += [layout.index[name.removesuffix(NOISY)] for name in noisy]
        self.noisy = list(noisy.values())
        """The last of the single values, which get their sensors' noise."""
        self.columns = singles | noisy | bands
        problems = [
            unknown("record.signals", "column", pattern, list(layout.index)[:2000])
            for pattern in sorted(self._unmatched - _OF_ANY_FILTER)
        ]
        if self.rows * len(self.columns) > MAX_RECORDED_VALUES:
            problems.append(
                f"record: {self.rows:,} rows of {len(self.columns):,} columns are over the limit "
                f"of {MAX_RECORDED_VALUES:.0e} values. Lengthen `every`, or list fewer `signals`."
            )
        refuse(scenario.origin, problems)

    def _wanted(self, name: str, indexed: bool = False, ending: str = "") -> bool:
        found = [
            pattern
            for pattern in self._patterns
            if matches(pattern, name)
            and ("[" in pattern or not indexed)
            and pattern.endswith(ending)
        ]
        self._unmatched.difference_update(found)
        return bool(found)


class Recorder:
    """Writes (rows, runs, columns) to the progress record."""

    def __init__(self, image: ProcessImage, progress: ProgressRecord) -> None:
        selection = Selection(image.assembly)
        self._values, self._progress, self._every = image.values, progress, selection.every
        self._samples = progress.new_samples(
            (selection.rows, len(image.runs), len(selection.columns))
        )
        self._places = {name: place for place, name in enumerate(selection.columns)}
        self._singles = np.array(selection.singles)
        self._fleets = [np.array(fleet) for fleet in selection.fleets]
        self._noise = _sensor_noise(image, selection.noisy) if selection.noisy else None
        self._noisy = slice(len(selection.singles) - len(selection.noisy), len(selection.singles))

    def take(self, tick: int, faulty: Callable[[], Iterable[tuple[int, str, float]]]) -> None:
        """Record the present sample, if one is due. `faulty` gives readings by run and name."""
        if tick % self._every:
            return
        row, first = self._samples[tick // self._every], len(self._singles)
        row[:, :first] = self._values.take(self._singles, axis=1)
        if self._noise:
            row[:, self._noisy] += self._noise.at(tick)
            for run, name, value in faulty():
                if name + NOISY in self._places:
                    row[run, self._places[name + NOISY]] = value
        for fleet in self._fleets:
            ranks = [round(share * (fleet.shape[1] - 1)) for share in BANDS.values()]
            bands = np.sort(self._values[:, fleet], axis=-1)[..., ranks].reshape(len(row), -1)
            row[:, first : first + bands.shape[1]] = bands
            first += bands.shape[1]
        self._progress.note_rows(tick // self._every + 1)


def _sensor_noise(image: ProcessImage, columns: Sequence[Column]) -> Lookahead:
    """Return the (runs, columns) noise of each sample, from the streams that the sensors use."""
    spreads, keys = [], []
    for column in columns:
        group = next(group for group in image.assembly.groups if column.owner in group.members)
        unit, entry = group.members.index(column.owner), entry_of(column.owner)
        for run in image.runs:
            sensor = run.scenario.subsystems[entry].measurements[column.variable]
            spreads.append(sensor.noise * run.scenario.noise_scale)
            keys.append(group.keys(run.scenario.seed, run.number, column.variable)[unit])
    spread, key = (np.reshape(flat, (len(columns), -1)).T for flat in (spreads, keys))
    return Lookahead(lambda ticks: spread * normal(key, ticks[:, None, None]), key.size)

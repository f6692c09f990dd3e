"""One look at every tag, against what the scenario and its estimators' models expect."""

import contextlib
import math
import tempfile
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from cosim.master.assembly.assembly import Assembly
from cosim.master.metrics.findings import amount
from cosim.master.processes.progress_record import ProgressRecord
from cosim.master.runtime.process_image import Run
from cosim.master.runtime.system import open_system
from cosim.rig.links.interface import CONNECTING, Link, LinkError, TagInfo, Value
from cosim.rig.tags import Channel, TagMap, owner_of
from cosim.scenario.schema import entry_of
from cosim.scenario.schema.rig import MODBUS

_FAR = 3.0  # a factor: an uncalibrated model is seldom so wrong, and a wrong unit seldom less
_NOISES = 10
_SLOW = 0.25  # of a sample: a cycle has a read, a step and a write


@dataclass(frozen=True)
class TagReport:
    """How one tag stands. Numbers are NaN where there is none."""

    channel: Channel
    info: TagInfo
    raw: Value
    value: float
    """In the scenario's unit."""
    predicted: float
    """By the estimator's model, at the steady state of the present inputs."""


@dataclass
class Inspection:
    """What `inspect_rig` found."""

    tags: list[TagReport] = field(default_factory=list)
    round_trip: float = math.nan
    """Seconds for one read of all tags."""
    constants: dict[str, float] = field(default_factory=dict)
    """The signals that the controller reads from the scenario, and not from a tag."""
    mistakes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    unreachable: str = ""
    """Why the server could not be read, if it could not."""


def inspect_rig(assembly: Assembly, tags: TagMap, link: Link) -> Inspection:
    """Read every tag once, and write nothing. The map may have `problems`, which are listed too."""
    found = Inspection(constants=tags.constants, mistakes=list(tags.problems))
    usable = [tag for tag in tags.tags if tag not in tags.malformed]
    try:
        with contextlib.closing(link):
            infos = link.connect(usable)
            start = time.perf_counter()
            values = link.read(usable, CONNECTING)
            found.round_trip = time.perf_counter() - start
    except LinkError as error:
        found.unreachable = f"{tags.rig.url}: {error}."
        return found
    found.mistakes += tags.mismatches(infos, writing=True)
    read = (*tags.readings.values(), *tags.read_backs.values())
    known = {x.name: x.to_scenario(values[x.tag].number) for x in read if x.tag in values}
    predicted = predictions(assembly, known | tags.constants)
    for channel in dict.fromkeys(x for x in tags.channels if x.tag in values):
        raw, info = values[channel.tag], infos[channel.tag]
        expected = predicted.get(channel.name, math.nan) if channel.role == "reading" else math.nan
        report = TagReport(channel, info, raw, channel.to_scenario(raw.number), expected)
        found.tags.append(report)
        if not info.problem:
            found.mistakes += [
                f"{channel.place}: '{channel.tag}' {x}." for x in _flaws(tags, report)
            ]
            found.doubts += [f"{channel.place}: {x}." for x in _doubts(tags, report)]
    if found.round_trip > _SLOW * (step := tags.scenario.sample_time):
        found.doubts.append(
            f"one read took {amount(found.round_trip, 's')}, of a sample of {amount(step, 's')}. "
            "Samples will be lost. Lengthen sample_time, or use a faster connection."
        )
    found.doubts += tags.omissions()
    return found


def _flaws(tags: TagMap, report: TagReport) -> Iterator[str]:
    channel, value = report.channel, report.value
    is_read_back = tags.read_backs.get(channel.name) == channel
    if math.isnan(value) and (is_read_back or channel.role not in ("command", "heartbeat")):
        yield f"has the status {report.raw.status}"
    low, high = -math.inf, math.inf
    if channel.role == "reading":
        low, high = tags.valid.get(channel.name, (low, high))
    elif is_read_back:
        port = tags.ports[channel.name]
        low, high = 2 * port.min - port.max, 2 * port.max - port.min
    if value < low or value > high:
        yield (
            f"gives {amount(value, channel.unit)}, outside {amount(low)} to {amount(high)}. "
            f"Check {_suspects(tags)}"
        )


def _suspects(tags: TagMap) -> str:
    return "its tag and its `unit`" + ", and rig.word_order" * (tags.rig.protocol == MODBUS)


def _doubts(tags: TagMap, report: TagReport) -> Iterator[str]:
    channel, value, predicted = report.channel, report.value, report.predicted
    if tags.read_backs.get(channel.name) == channel:
        port = tags.ports[channel.name]
        if value < port.min or value > port.max:
            yield (
                f"stands at {amount(value, channel.unit)}, outside the input's bounds, so it will "
                "jump to one when control begins"
            )
    if math.isnan(value + predicted) or any(_flaws(tags, report)):
        return
    unit = tags.scenario.subsystems[entry_of(owner_of(channel.name))]
    noise = unit.measurements[channel.name.partition(".")[2]].noise
    near = predicted != 0 and 1 / _FAR < value / predicted < _FAR
    if not near and abs(value - predicted) > _NOISES * noise:
        yield (
            f"gives {amount(value, channel.unit)}, where the model expects about "
            f"{amount(predicted, channel.unit)}. Check {_suspects(tags)}"
        )


def predictions(assembly: Assembly, known: Mapping[str, float]) -> dict[str, float]:
    """Return what each measurement would settle at, by the estimators' models as they start."""
    scenario, index, found = assembly.scenario, assembly.layout.index, dict[str, float]()
    if not all(unit.estimator for unit in scenario.subsystems.values()):
        return found
    with (
        tempfile.TemporaryDirectory(prefix="dfoc-") as folder,
        open_system(
            assembly, [Run(0, scenario)], ProgressRecord(Path(folder), create=True)
        ) as system,
    ):
        image, estimation = system.image.values[0], system.estimation
        image[:] = np.nan
        columns, values = [index[name] for name in known], list(known.values())
        image[columns] = values
        for block in system.plant.units:
            block.hold(block.commanded.copy())
        system.plant.follow_rig(0)
        image[columns] = values  # a measured disturbance overrules its expression
        estimation.start()
        estimation.adopt_disturbances()
        for group in estimation.groups:
            found |= group.expected()
    return found

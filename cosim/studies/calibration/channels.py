"""What a log can hold, and in which of its columns each of those stands."""

import warnings
from dataclasses import dataclass, replace
from typing import Literal

from controllers.interface import Array
from cosim.errors import DfocWarning, InputError, suggest
from cosim.master.assembly.assembly import Assembly
from cosim.master.assembly.columns import NOISY
from cosim.scenario.log_checks import log_problems
from cosim.scenario.problems import refuse, unknown
from cosim.scenario.schema import entry_of
from cosim.scenario.schema.logs import LogColumn, LogMap
from cosim.tables import Table
from cosim.units import conversion, is_known, is_same


@dataclass(frozen=True)
class Channel:
    """A signal, a controlled input or a plant's variable."""

    kind: Literal["signal", "input", "output"]
    unit: str
    place: str
    """Its key in `[logs]`."""
    mapped: LogColumn | None
    start: float = 0.0
    """For an input, its value before time 0."""
    noise: float = 0.0
    """For a measurement, its sensor's standard deviation."""
    is_measurement: bool = False
    description: str = ""


@dataclass(frozen=True)
class Source:
    """A column of one log, of which the scenario sees scale × value + offset."""

    column: str | int
    scale: float
    offset: float

    def converted(self, values: Array) -> Array:
        return self.scale * values + self.offset


def maps(assembly: Assembly) -> dict[str, LogMap]:
    """Return the scenario's maps by their keys, in the order in which they are tried."""
    logs = assembly.scenario.logs
    return {"logs": logs} | {f"logs.layouts.{name}": other for name, other in logs.layouts.items()}


def channels(assembly: Assembly, key: str = "logs") -> dict[str, Channel]:
    """Return the channels by the results' names, having checked the map at `key` against them."""
    scenario, logs = assembly.scenario, maps(assembly)[key]
    problems = list(log_problems(scenario, key, logs))
    found = {
        name: Channel("signal", signal.unit or "", f"{key}.signals.{name}", logs.signals.get(name))
        for name, signal in scenario.signals.items()
    }
    for group in assembly.groups:
        for member in group.members:
            subsystem = scenario.subsystems.get(entry_of(member))
            inputs, sensors = (subsystem.inputs, subsystem.measurements) if subsystem else ({}, {})
            place, mapped = f"{key}.variables.{member}", logs.variables.get(member, {})
            for name in (*inputs, *group.plant.outputs):
                unit = group.plant.units.get(name, "")
                channel = Channel("output", unit, f"{place}.{name}", mapped.get(name))
                channel = replace(channel, description=group.plant.description(name))
                if name in inputs:
                    channel = replace(channel, kind="input", start=inputs[name].initial)
                elif name in sensors:
                    channel = replace(channel, noise=sensors[name].noise, is_measurement=True)
                found[f"{member}.{name}"] = channel
            problems += [
                unknown(place, "variable", name, [*inputs, *group.plant.outputs])
                for name in mapped
                if name not in group.plant.inputs and name not in group.plant.outputs
            ]
    refuse(scenario.origin, problems)
    return found


def locate(
    table: Table, wanted: dict[str, Channel], *, simulated: bool, by_dfoc: bool
) -> dict[str, Source]:
    """Return the source of each channel that a log has.

    It must have the inputs and all that is mapped, though a run may have recorded fewer outputs.
    """
    sources, problems = {}, []
    in_map = [table.has(channel.mapped.column) for channel in wanted.values() if channel.mapped]
    for name, channel in wanted.items():
        mapped = channel.mapped
        own = next((LogColumn(column=c) for c in (name + NOISY, name) if table.has(c)), None)
        try:
            if chosen := _preferred(table, mapped, own, any(in_map)):
                sources[name] = Source(chosen.column, *_conversion(table, chosen, channel))
            elif mapped and not (simulated and channel.kind == "output"):
                problems.append(
                    f"has no column '{mapped.column}', which {channel.place} names; "
                    + suggest(str(mapped.column), table.names)
                )
            elif channel.kind == "input":
                problems.append(
                    f"has no column for the input {name}. Name it in the scenario, as in "
                    f'{channel.place} = "COLUMN"; {suggest(name, table.names)}'
                )
        except InputError as error:
            problems.append(str(error).removeprefix(table.source).lstrip(":, "))
    refuse(table.source, problems)
    if in_map and not any(in_map) and not by_dfoc:
        message = "has none of the columns that [logs] maps, so those named as in results are used."
        warnings.warn(f"{table.source}: {message}", DfocWarning, stacklevel=1)
    return sources


def _preferred(
    table: Table, mapped: LogColumn | None, own: LogColumn | None, follows_map: bool
) -> LogColumn | None:
    """A log with some mapped columns must have them all, or a misspelt one would go unseen."""
    if mapped and follows_map:
        return mapped if table.has(mapped.column) else None
    return own


def _conversion(table: Table, chosen: LogColumn, channel: Channel) -> tuple[float, float]:
    unit = table.unit(chosen.column, chosen.unit)
    for stated in table.stated_units(chosen.column) if chosen.unit else ():
        # What cannot be read as a unit contradicts nothing, and the map settles it.
        if not is_same(stated, str(chosen.unit)) and is_known(stated):
            raise InputError(
                f"column '{chosen.column}' is in {stated}, but {channel.place}.unit says "
                f"{chosen.unit}. Correct the wrong one."
            )
    if chosen.scale is not None or chosen.offset is not None:
        return 1.0 if chosen.scale is None else chosen.scale, chosen.offset or 0.0
    if not unit or (not channel.unit and chosen.unit in (None, "1")):
        return 1.0, 0.0
    if not channel.unit:
        raise InputError(
            f"column '{chosen.column}' is in {unit}, but the scenario has no unit to convert it "
            f"to. Give it one, or give {channel.place} a `scale`."
        )
    try:
        return conversion(unit, channel.unit)
    except InputError as error:
        cause = str(error).partition("': ")[2].partition(";")[0]
        raise InputError(
            f"column '{chosen.column}' is in {unit}, which does not convert to the scenario's "
            f"{channel.unit}: {cause}. Give {channel.place} the right `unit`, or a `scale`."
        ) from None

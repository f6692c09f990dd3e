"""National Instruments' TDMS files, through npTDMS."""

import io
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from cosim.errors import DfocWarning, InputError, suggest
from cosim.tables.binary import TDMS, library, reading
from cosim.tables.format import TableFormat
from cosim.tables.frames import array_column, array_sheet
from cosim.tables.headings import (
    hints_at_time,
    is_time_unit,
    split_heading,
    stated_unit,
    time_columns,
)
from cosim.tables.nested import nested_columns
from cosim.tables.sheet import MAX_CELLS, RawColumn, check_size
from cosim.tables.table import TableColumn
from cosim.units import seconds_per

_NEVER = np.datetime64("1905")  # LabVIEW counts from 1904, and writes that for no start time


def read_tdms(source: str, data: bytes, format: TableFormat) -> list[TableColumn]:
    """Return the channels as GROUP.CHANNEL. Their time is a channel, or else their waveform's."""
    nptdms = library(source, "nptdms", "tdms", "a TDMS file")
    with reading(source, TDMS):
        file = nptdms.TdmsFile.read(io.BytesIO(data))
    if file.file_status.incomplete_final_segment:
        message = f"{source} is cut short, and is read as far as it goes"
        warnings.warn(message, DfocWarning, stacklevel=2)
    groups = {group.name: group for group in file.groups()}
    if format.sheet is not None and format.sheet not in groups:
        raise InputError(f"{source} has no group '{format.sheet}'; {suggest(format.sheet, groups)}")
    alike: dict[tuple[object, ...], list[Any]] = {}
    for name in [format.sheet] if format.sheet else groups:
        channels = [c for c in groups[name].channels() if len(c) and c.dtype.kind not in "cV"]
        check_size(source, sum(map(len, channels)), MAX_CELLS, "cells")
        timed = {len(channel) for channel in channels if _is_time(channel, format.time_column)}
        for channel in channels:
            waveform = None if len(channel) in timed else _waveform(channel)
            alike.setdefault((name, len(channel), waveform), []).append(channel)
    sheets = []
    for (_, _, timing), channels in alike.items():
        with reading(source, TDMS):
            columns = [_column(source, channel) for channel in channels]
        if timing:
            columns.insert(0, _waveform_time(source, channels[0]))
        sheets.append(array_sheet(source, columns, numbered=False))
    return nested_columns(source, sheets, format)


def _is_time(channel: Any, wanted: str | int | None) -> bool:
    if wanted in (channel.name, f"{channel.group_name}.{channel.name}"):
        return True
    hinted = hints_at_time(channel.name) and not _waveform(channel)
    return bool(channel.dtype.kind == "M" or time_columns([channel.name]) or hinted)


def _waveform(channel: Any) -> tuple[object, ...] | None:
    properties = channel.properties
    if not is_time_unit(properties.get("wf_xunit_string") or "s"):  # a spectrum
        return None
    keys = "wf_increment", "wf_start_offset", "wf_start_time", "wf_xunit_string"
    return tuple(map(properties.get, keys)) if properties.get(keys[0]) else None


def _waveform_time(source: str, channel: Any) -> tuple[int, RawColumn]:
    properties = channel.properties
    size = seconds_per(properties.get("wf_xunit_string") or "s")
    step, offset = properties["wf_increment"] * size, properties.get("wf_start_offset", 0) * size
    if properties.get("wf_samples") == 1 < len(channel):
        warnings.warn(
            f"{source}: single samples of '{channel.name}' were saved without times, and are taken "
            f"to be wf_increment = {step:g} s apart, whatever the loop's real period; log the time",
            DfocWarning,
            stacklevel=2,
        )
    time = (offset + step * np.arange(len(channel))).round(9)
    start = properties.get("wf_start_time")
    if isinstance(start, np.datetime64) and start > _NEVER:
        stamps = start + np.rint(time * 1e6).astype("timedelta64[us]")
        return array_column(source, "waveform time", stamps, utc=True)
    return array_column(source, "waveform time", time, "s")


def _column(source: str, channel: Any) -> tuple[int, RawColumn]:
    properties = channel.properties
    unit = stated_unit(str(properties.get("unit_string", properties.get("NI_UnitDescription", ""))))
    length, column = array_column(source, channel.name, channel[:], unit, utc=True)
    aliases = channel.name, split_heading(channel.name)[0], f"{channel.group_name}/{channel.name}"
    return length, replace(column, prefix=f"{channel.group_name}.", aliases=aliases)

"""MATLAB files. An array goes by the name that MATLAB would take, such as `run{2}.data(:,3)`."""

import io
import re
import struct
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cosim.errors import InputError, suggest
from cosim.tables.binary import MATLAB, library, reading
from cosim.tables.format import TableFormat
from cosim.tables.frames import array_column, array_sheet, frame_pairs, is_frame
from cosim.tables.headings import fold, hints_at_time
from cosim.tables.modelica import result_columns
from cosim.tables.nested import nested_columns
from cosim.tables.sheet import MAX_CELLS, Contents, RawColumn, check_size
from cosim.tables.table import TableColumn

_MOST_UNPACKED = 16 * MAX_CELLS  # bytes
_MOST_COLUMNS = 10_000
_COMPRESSED = 15  # the type of an element of version 7


@dataclass(frozen=True)
class _Variable:
    """A vector or a matrix."""

    holder: str
    """The path of its struct, with a point at the end."""
    name: str
    values: Contents
    unit: str | None = None
    label: str | None = None


def read_matlab(source: str, data: bytes, format: TableFormat) -> tuple[str, list[TableColumn]]:
    """Return what kind of MATLAB file it is, and its columns."""
    with reading(source, MATLAB):
        content = _load(source, data)
        if "Aclass" in content:
            return "Modelica result file", result_columns(source, content, format)
        found = (v for name, value in content.items() for v in _variables("", name, value))
        variables = [v for v in found if v.values.ndim <= 2 and v.values.size > 1]
    if (chosen := format.sheet) is not None:
        paths = [variable.holder + variable.name for variable in variables]
        inside = [bool(re.match(rf"{re.escape(chosen)}($|[.({{])", path)) for path in paths]
        if not any(inside):
            raise InputError(f"{source} has no variable '{chosen}'; {suggest(chosen, paths)}")
        variables = [variable for variable, wanted in zip(variables, inside, strict=True) if wanted]
    sheets = [
        array_sheet(
            source,
            (column for variable in group for column in _columns(source, variable, length)),
            numbered=len(group) == 1 and group[0].values.ndim == 2,
        )
        for (length, _), group in _by_time(variables, format.time_column).items()
    ]
    return MATLAB, nested_columns(source, sheets, format)


def _load(source: str, data: bytes) -> dict[str, Any]:
    """SciPy reads arrays, structs and cells. Tables, dates and version 7.3 take mat-io."""
    from scipy.io import matlab

    version = matlab.matfile_version(source, appendmat=False)[0]
    check_size(source, _unpacked(source, data, version), _MOST_UNPACKED, "bytes once unpacked")
    content: dict[str, Any] = {}
    if version < 2:
        content = matlab.loadmat(source, appendmat=False, chars_as_strings=version == 1)
    if version == 2 or "__function_workspace__" in content:
        what = "version 7.3 of MATLAB's files, and its tables and dates,"
        content = library(source, "matio", "matlab", what).load_from_mat(
            source, add_table_attrs=True
        )
    return {name: value for name, value in content.items() if not name.startswith("__")}


def _unpacked(source: str, data: bytes, version: int) -> int:
    """Return the bytes that the variables say they take, before any is unpacked."""
    sizes = []
    if version == 2:
        with library(source, "h5py", "matlab", "version 7.3").File(io.BytesIO(data)) as file:
            file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
    tag, at = "<II" if data[126:128] == b"IM" else ">II", 128
    while version == 1 and at + 8 <= len(data):
        kind, size = struct.unpack_from(tag, data, at)
        if kind == _COMPRESSED:
            head = zlib.decompressobj().decompress(data[at + 8 : at + 8 + min(size, 4096)], 8)
            sizes.append(struct.unpack(tag, head)[1])
        at += 8 + size
    return sum(sizes)


def _variables(holder: str, name: str, value: Any) -> Iterator[_Variable]:
    """Yield the vectors and matrices in a value, however deep."""
    if is_frame(value) and not isinstance(value, Mapping):
        units = value.attrs.get("VariableUnits") or value.attrs.get("varUnits") or []
        stated = dict(zip(value.columns, units, strict=False))
        for key, column in frame_pairs(value):
            yield _Variable(f"{holder}{name}.", key, np.asarray(column), stated.get(key) or None)
    elif isinstance(value, np.ndarray) and value.dtype.names:
        yield from _fields(holder, name, value.ravel(order="F"))
    elif isinstance(value, np.ndarray) and value.dtype.kind == "O":
        cells = value.ravel(order="F")
        if (joined := _joined(cells)) is not None and max(value.shape) == value.size:
            yield _Variable(holder, name, joined)
        else:
            for number, cell in enumerate(cells, 1):
                yield from _variables(holder, f"{name}{{{number}}}", cell)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "fiubUTMm":
        yield _Variable(holder, name, value.squeeze())


def _fields(holder: str, name: str, structs: Any) -> Iterator[_Variable]:
    fields = structs.dtype.names
    if all(np.size(cell) <= 1 for field in fields for cell in structs[field]):  # one for each row
        columns = {field: _joined(structs[field]) for field in fields}
        if any(values is not None for values in columns.values()):
            for field, values in columns.items():
                yield from _variables(f"{holder}{name}.", field, values)
            return
    for number, item in enumerate(structs, 1):
        path = f"{holder}{name}({number})." if len(structs) > 1 else f"{holder}{name}."
        found = [variable for field in fields for variable in _variables(path, field, item[field])]
        # Simulink and dSPACE keep a signal's name and unit in the struct that holds its values.
        own = (v for v in found if v.holder == path and v.values.size > 1)
        signals = [variable for variable in own if not hints_at_time(variable.name)]
        notes = {field.casefold().removesuffix("s"): _text(item[field]) for field in fields}
        for variable in found:
            if len(signals) == 1 and variable is signals[0]:
                label = notes.get("label") or notes.get("name")
                variable = replace(variable, unit=notes.get("unit"), label=label)
            yield variable


def _joined(cells: Contents) -> Contents | None:
    """Return cells that hold one number or one text each as a vector."""
    single = (isinstance(c, np.ndarray) and c.size == 1 and c.dtype.kind in "fiubUT" for c in cells)
    return np.array([cell.item() for cell in cells]) if len(cells) > 1 and all(single) else None


def _text(value: Any) -> str | None:
    is_one = isinstance(value, np.ndarray) and value.dtype.kind in "UT" and value.size == 1
    return str(value.item()) if is_one else None


def _by_time(
    variables: list[_Variable], wanted: str | int | None
) -> dict[tuple[int, str], list[_Variable]]:
    """Group variables by their length in time, and by the nearest struct with a time that long."""
    times: dict[int, set[str]] = {}
    for variable in variables:
        if length := _length_as_time(variable, wanted):
            times.setdefault(length, set()).add(variable.holder)
    groups: dict[tuple[int, str], list[_Variable]] = {}
    for variable in variables:
        shape = variable.values.shape
        timed = [length for length in shape if length in times and length >= max(shape) / 100]
        length = _length_as_time(variable, wanted) or max(timed or shape)
        holders = times.get(length, set())
        around = [holder for holder in holders if variable.holder.startswith(holder)]
        if not around and len(holders) == 1:
            around = list(holders)
        alone = variable.holder + variable.name * (variable.values.ndim == 2)
        if variable.values.size / length <= _MOST_COLUMNS:
            groups.setdefault((length, max(around or [alone], key=len)), []).append(variable)
    return groups


def _length_as_time(variable: _Variable, wanted: str | int | None) -> int:
    """Return the length of a variable that is a time or has the wanted one in it, and else 0."""
    names = {fold(name) for name in _aliases(variable.holder, variable.name)}
    if variable.values.ndim == 1:
        timelike = hints_at_time(variable.name) or variable.values.dtype.kind == "M"
        return len(variable.values) if timelike or fold(str(wanted)) in names else 0
    part = re.fullmatch(r"(.*)\((?:(:),\d+|\d+,:)\)", fold(str(wanted)))
    return int(variable.values.shape[not part[2]]) if part and part[1] in names else 0


def _columns(source: str, variable: _Variable, length: int) -> Iterator[tuple[int, RawColumn]]:
    values, name = variable.values, variable.name
    parts = {name: values}
    if values.ndim == 2 and len(values) == length:
        parts = {f"{name}(:,{number})": part for number, part in enumerate(values.T, 1)}
    elif values.ndim == 2:
        parts = {f"{name}({number},:)": part for number, part in enumerate(values, 1)}
    for heading, part in parts.items():
        aliases = _aliases(variable.holder, heading)
        if variable.label:
            aliases += (variable.label + heading.removeprefix(name),)
        column = array_column(source, heading, part, variable.unit)[1]
        yield length, replace(column, prefix=variable.holder, aliases=aliases)


def _aliases(holder: str, name: str) -> tuple[str, ...]:
    """The start of a path may be left off."""
    parts = (holder + name).split(".")
    return tuple(".".join(parts[first:]) for first in range(len(parts)))

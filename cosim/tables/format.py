"""What a user may say about a file when the file does not say it itself."""

import datetime
import math
import re
import zoneinfo
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    Strict,
    ValidationError,
    field_validator,
)

from cosim.errors import InputError, suggest
from cosim.units import seconds, seconds_per

ColumnKey = str | Annotated[int, Strict(), Field(ge=1)]
"""A column's name, or its number from 1."""


class TableFormat(BaseModel):
    """How to read a table. Most files need none of this, and an error says when one does."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    time_column: ColumnKey | None = Field(
        default=None,
        description="The name or number of the column that holds the time. Default: the one that "
        "is named like a time or holds timestamps.",
    )
    time_unit: str | None = Field(
        default=None,
        description="The unit of a numeric time: ms, s, min, h or d. Default: the file's, or s.",
    )
    time_zone: str | None = Field(
        default=None,
        description='The zone of timestamps that name none, such as "Europe/Oslo" or "+01:00".',
    )
    day_first: bool | None = Field(
        default=None,
        description="Whether 03/04/2025 is 3 April. Needed only if no date in the file tells.",
    )
    decimal: Literal[".", ","] | None = Field(
        default=None,
        description="The decimal mark. Needed only if no number in the file tells, as with 1,234.",
    )
    encoding: str | None = Field(
        default=None,
        description='The text encoding, such as "cp1250". Default: UTF-8, UTF-16 or Windows-1252.',
    )
    sheet: str | None = Field(
        default=None,
        description="The sheet of a workbook, the table of a Modelica file, the variable of a "
        "MATLAB file or the group of a TDMS file. Needed only if there are several.",
    )
    tag_column: ColumnKey | Literal[False] | None = Field(
        default=None,
        description="The column that names each row's tag, or false if none does. Default: found "
        "by its name and its rows.",
    )
    good_quality: tuple[str | int, ...] | None = Field(
        default=None,
        strict=False,
        description="The marks of a good value in a column of quality. Default: Good, OK and "
        "OPC's 192.",
    )
    missing: tuple[str | float, ...] | None = Field(
        default=None,
        strict=False,
        description="Further words and numbers that stand for a missing value, such as -9999.",
    )
    columns: dict[str, ColumnKey] | None = Field(
        default=None,
        description="Names of your own for columns, such as `{ flow = 2 }`.",
    )
    start: float | str | None = Field(
        default=None,
        description="The timestamp, or the value of a numeric time, that is t = 0. Default: the "
        "first timestamp; a numeric time is kept as written.",
    )
    max_gap: float | str | None = Field(
        default=None,
        description="The longest time between two values that is bridged, as a duration. "
        "Default: ten times the file's usual spacing.",
    )

    @classmethod
    def of(cls, *tables: "TableFormat") -> Self:
        """Return the options among the keys of a scenario's tables. The last counts most."""
        keys = set(TableFormat.model_fields)
        given = [table.model_dump(include=keys, exclude_none=True) for table in tables]
        return cls(**{key: value for table in given for key, value in table.items()})

    @classmethod
    def from_options(cls, options: Mapping[str, Any]) -> Self:
        """Return what `--input-format` gives, in which `columns.flow` is one key."""
        dotted = {key for key in options if key.startswith("columns.")}
        columns = {key.removeprefix("columns."): options[key] for key in options if key in dotted}
        given = {key: options[key] for key in options if key not in dotted}
        try:
            return cls.model_validate(given | ({"columns": columns} if columns else {}))
        except ValidationError as error:
            key, message = str(error.errors()[0]["loc"][0]), error.errors()[0]["msg"]
            if key not in TableFormat.model_fields:
                message = f"unknown key; {suggest(key, TableFormat.model_fields)}"
            raise InputError(f"--input-format {key}: {message}") from None

    @field_validator("good_quality", "missing", mode="before")
    @classmethod
    def _one_is_a_list(cls, given: object) -> object:
        return (given,) if isinstance(given, str | int | float) else given

    @field_validator("time_unit")
    @classmethod
    def _check_time_unit(cls, unit: str | None) -> str | None:
        if unit is not None:
            seconds_per(unit)
        return unit

    @field_validator("time_zone")
    @classmethod
    def _check_time_zone(cls, name: str | None) -> str | None:
        if name is not None:
            zone_named(name)
        return name

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(f"'{name}' is not a text encoding; try utf-8 or cp1252") from None
        return name

    @field_validator("start", mode="before")
    @classmethod
    def _check_start(cls, start: object) -> object:
        if isinstance(start, datetime.date | datetime.time):  # TOML's own, written without quotes
            return start.isoformat()
        if isinstance(start, bool) or (isinstance(start, float) and not math.isfinite(start)):
            raise ValueError(f"{start} is not a time; give a timestamp or a finite number")
        return start

    @field_validator("max_gap", mode="before")
    @classmethod
    def _check_max_gap(cls, gap: float | str | None) -> float | str | None:
        if gap is not None and seconds(gap) <= 0:
            raise ValueError(f'{gap!r} is not positive; give a duration such as "3 h"')
        return gap


def zone_named(name: str) -> datetime.tzinfo:
    """Return the time zone for an IANA name or an offset such as +01:00; else raise ValueError."""
    if name.upper() in ("Z", "UTC", "GMT"):
        return datetime.UTC
    if match := re.fullmatch(r"(?:UTC|GMT)? ?([+-])([01]?\d)(?::?([0-5]\d))?", name):
        offset = datetime.timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return datetime.timezone(-offset if match[1] == "-" else offset)
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(
            f'\'{name}\' is not a time zone; write one like "Europe/Oslo", "UTC" or "+01:00"'
        ) from None

"""A function's translation, as the cache keeps it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from cosim.acceleration.survey import Place, outline, survey, type_name


@dataclass(frozen=True)
class Boundary:
    """What is translated, and what is called in Python."""

    modules: tuple[str, ...]
    """The beginnings of the names of the modules whose functions may be translated."""
    outside: Mapping[type, Mapping[str, Callable[[Any], Sequence[tuple[int, ...]]]]]
    """Classes whose objects keep their own state, and their methods of one argument. With each
    method comes a function of the object, for the shapes of the real arrays that it returns."""


@dataclass(frozen=True)
class View:
    """An array in the memory of one port. The offset and the strides are in bytes."""

    port: int
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]
    dtype: str


@dataclass(frozen=True)
class Outsider:
    """An object from outside the boundary, by the number of its place."""

    place: int


@dataclass(frozen=True)
class Call:
    """What Python does for a callback. An argument is a `View`, an `Outsider` or a constant."""

    function: Callable[..., Any] | str
    """A name is that of the first argument's method."""
    arguments: tuple[Any, ...]
    keywords: dict[str, Any]
    results: list[View]
    """Only a method has more than one."""


@dataclass(frozen=True)
class Variable:
    """A place that the function gives new values."""

    value: View
    present: View | None
    """A flag, where the place may hold None instead."""


@dataclass(frozen=True)
class Plan:
    """The C has a pointer to the memory of each port. Places go by their numbers in a survey."""

    attributes: dict[str, list[str]]
    """By class, those that the function uses."""
    outline: list[Any]
    data: frozenset[int]
    variables: dict[int, Variable]
    shared: dict[int, int]
    """For each port that is the memory of an array in `data`, that array's place."""
    tables: dict[int, NDArray[Any]]
    """The ports that hold constants."""
    sizes: list[int]
    """Of every port, in bytes."""
    written: list[int]
    """The ports that hold state, and that a tick may change."""
    tick: View
    calls: list[Call]
    branches: int
    source: str
    flags: list[str]
    """For the C compiler."""

    def places(self, step: Callable[[int], None]) -> list[Place] | None:
        """Return the survey of a function, if this is a translation of it as it stands."""
        places = survey(step, lambda thing: self.attributes.get(type_name(thing), ()))
        fits = outline(places, self.data, self.variables) == self.outline
        return places if fits else None

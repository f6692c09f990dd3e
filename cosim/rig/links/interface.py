"""What a protocol must offer: connect, one read and one write a sample, and close."""

import functools
import ipaddress
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol
from urllib.parse import urlsplit

import numpy as np

from cosim.errors import DfocError

HOST = "127.0.0.1"
"""The only address at which dfoc listens."""

CONNECTING = 5.0
"""The most seconds that a server gets for an answer, however long a sample is."""

EMULATOR = "dfoc.emulator.speed"
"""The name under which the virtual rig tells its speed."""


class LinkError(DfocError):
    """The server gave no answer, or none that can be used."""


class Value(NamedTuple):
    """What a read gave for one tag."""

    number: float
    """NaN unless the status is good."""
    status: str = "Good"


class TagInfo(NamedTuple):
    """What a server says of a tag."""

    type: str = ""
    """As NumPy names it, such as "float32" or "bool"."""
    unit: str = ""
    writable: bool = True
    problem: str = ""
    """Why the tag cannot be used at all."""


class Link(Protocol):
    """A connection to a rig's server. Any method but `close` may raise LinkError."""

    speed: float
    """1 for a real rig. The virtual one may be faster, or infinite: it then runs in lock-step."""

    def connect(self, tags: Sequence[str]) -> dict[str, TagInfo]:
        """Connect afresh, and describe the tags that will be used."""

    @property
    def connected(self) -> bool:
        """Whether a read may be tried without connecting again."""

    def read(self, tags: Sequence[str], timeout: float) -> dict[str, Value]:
        """Read the tags together, within `timeout` seconds. Nothing is retried or queued."""

    def write(self, values: Mapping[str, float], timeout: float) -> dict[str, str]:
        """Write the values together, in their order. Return why, for each that was refused."""

    def close(self) -> None:
        """Let go of the server."""


@functools.cache
def span(kind: str) -> tuple[float, float]:
    """Return the least and the greatest value of a tag's type."""
    if kind == "bool":
        return 0.0, 1.0
    limits = np.finfo(kind) if kind.startswith("float") else np.iinfo(kind)
    return float(limits.min), float(limits.max)


def as_held(value: float, kind: str, low: float = -np.inf, high: float = np.inf) -> float:
    """Return the nearest value that a tag of this type can hold, without crossing a bound."""
    if kind == "float64":
        return value
    least, most = span(kind)
    value = min(max(value, least), most)
    if kind != "float32":
        return float(round(value) + (round(value) < low) - (round(value) > high))
    single = np.float32(value)
    if not low <= float(single) <= high:
        single = np.nextafter(single, np.float32(np.inf if float(single) < low else -np.inf))
    return float(single)


def is_loopback(url: str) -> bool:
    host = urlsplit(url).hostname or ""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"

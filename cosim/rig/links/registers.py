"""Modbus tags: where a number stands, and how it is packed into 16-bit registers."""

import functools
import re
import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

BITS, WORDS = ("coil", "discrete"), ("holding", "input")
TYPES = {"int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "float32": "f", "float64": "d"}
"""Each with its format in `struct`."""
_TAG = re.compile(
    rf"({'|'.join(BITS)}):(\d{{1,5}})|({'|'.join(WORDS)}):(\d{{1,5}}):({'|'.join(TYPES)})", re.ASCII
)
_ADDRESSES = 2**16


@dataclass(frozen=True)
class Register:
    """One number or bit. Addresses count from 0, as on the wire."""

    area: str
    address: int
    type: str
    low_first: bool

    @functools.cached_property
    def size(self) -> int:
        """In registers, or 1 for a bit."""
        return 1 if self.area in BITS else struct.calcsize(f">{TYPES[self.type]}") // 2

    @functools.cached_property
    def end(self) -> int:
        return self.address + self.size

    @property
    def writable(self) -> bool:
        return self.area in ("coil", "holding")

    def pack(self, value: float) -> list[int]:
        """Return the registers of a value that the type can hold."""
        if self.area in BITS:
            return [bool(value)]
        raw = struct.pack(f">{TYPES[self.type]}", value if "float" in self.type else int(value))
        return list(struct.unpack(f">{self.size}H", raw)[:: -1 if self.low_first else 1])

    def unpack(self, words: Sequence[int]) -> float:
        if self.area in BITS:
            return float(words[0])
        raw = struct.pack(f">{self.size}H", *words[:: -1 if self.low_first else 1])
        return float(struct.unpack(f">{TYPES[self.type]}", raw)[0])


def parse_register(tag: str, word_order: str | None) -> Register:
    """Return what a tag means. Raises ValueError, with the remedy."""
    if not (match := _TAG.fullmatch(tag)):
        raise ValueError(
            'write it as "holding:ADDRESS:TYPE", "input:ADDRESS:TYPE", "coil:ADDRESS" or '
            f'"discrete:ADDRESS", counting from 0, with one of the types {", ".join(TYPES)}'
        )
    area, address = match[1] or match[3], int(match[2] or match[4])
    register = Register(area, address, match[5] or "bool", word_order == "low_first")
    if register.end > _ADDRESSES:
        raise ValueError(f"addresses end at {_ADDRESSES - 1}. Leave out a prefix such as 4")
    if register.size > 1 and word_order is None:
        raise ValueError(
            'it takes several registers, and rig.word_order has no default. Give "high_first" or '
            '"low_first"'
        )
    return register


def blocks(registers: Iterable[Register], most: int) -> list[list[Register]]:
    """Return runs of adjacent registers, one for each request. A gap may be illegal to touch."""
    found: list[list[Register]] = []
    for register in sorted(set(registers), key=lambda x: (x.area, x.address, x.size)):
        run = found[-1] if found else []
        adjacent = run and (run[-1].area, run[-1].end) == (register.area, register.address)
        if adjacent and register.end - run[0].address <= most:
            run.append(register)
        else:
            found.append([register])
    return found

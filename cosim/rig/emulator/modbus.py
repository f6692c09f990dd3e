"""The virtual rig as a Modbus TCP server. Only the registers of its tags exist."""

import math
from collections.abc import Callable, Mapping, Sequence

from pymodbus import ModbusDeviceIdentification
from pymodbus.constants import ExcCodes
from pymodbus.exceptions import NoSuchIdException
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import SimData, SimDevice

from cosim.rig.emulator.virtual_rig import VirtualRig
from cosim.rig.links.interface import EMULATOR, as_held, span
from cosim.rig.links.registers import Register, parse_register

_AREAS = {2: "discrete", 4: "input"} | dict.fromkeys(
    (1, 5, 15), "coil"
)  # by function; else holding


class Server:
    """Serves a virtual rig's `values`, and passes each write request on to `write` as a whole."""

    def __init__(
        self, rig: VirtualRig, speed: float, write: Callable[[Mapping[str, float]], list[str]]
    ) -> None:
        self._rig, self._speed, self._write, self._spec = rig, speed, write, rig.tags.rig
        self._registers = {tag: parse_register(tag, self._spec.word_order) for tag in rig.values}
        self._tags = {
            (register.area, address): tag
            for tag, register in self._registers.items()
            for address in range(register.address, register.end)
        }
        rig.toggling = {tag for tag, x in self._registers.items() if x.type == "bool"}

    async def start(self, host: str, port: int) -> None:
        about = {
            "VendorName": "dfoc",
            "ProductCode": EMULATOR,
            "MajorMinorRevision": f"{self._speed!r}",
        }
        self._server = ModbusTcpServer(
            SimDevice(0, [SimData(0)]),
            address=(host, port),
            identity=ModbusDeviceIdentification(info_name=about),  # type: ignore[no-untyped-call]
        )
        self._server.context = self  # type: ignore[assignment]
        await self._server.serve_forever(background=True)

    async def stop(self) -> None:
        await self._server.shutdown()  # type: ignore[no-untyped-call]

    async def publish(self) -> None:
        """Registers are packed when they are read."""

    def _tags_at(self, device: int, function: int, address: int, count: int) -> list[str]:
        """Return the tags that a request touches; none if any of its addresses has no tag."""
        if device != self._spec.device:
            raise NoSuchIdException(str(device))
        area = _AREAS.get(function, "holding")
        tags = [self._tags.get((area, place), "") for place in range(address, address + count)]
        return list(dict.fromkeys(tags)) if all(tags) else []

    async def async_getValues(
        self, device: int, function: int, address: int, count: int = 1
    ) -> list[int] | ExcCodes:
        if not (tags := self._tags_at(device, function, address, count)):
            return ExcCodes.ILLEGAL_ADDRESS
        words = [x for tag in tags for x in _packed(self._registers[tag], self._rig.values[tag])]
        return words[address - self._registers[tags[0]].address :][:count]

    async def async_setValues(
        self, device: int, function: int, address: int, words: Sequence[int]
    ) -> ExcCodes | None:
        tags = self._tags_at(device, function, address, len(words))
        registers = [self._registers[tag] for tag in tags]
        whole = tags and (registers[0].address, registers[-1].end) == (
            address,
            address + len(words),
        )
        if not (whole and self._rig.writable.keys() >= set(tags)):
            return ExcCodes.ILLEGAL_ADDRESS
        numbers = [x.unpack(words[x.address - address : x.end - address]) for x in registers]
        if not all(map(math.isfinite, numbers)):
            return ExcCodes.ILLEGAL_VALUE
        self._write(dict(zip(tags, numbers, strict=True)))
        return None


def _packed(register: Register, value: float) -> list[int]:
    """A whole number has no NaN, so a failed sensor gives the top of its range, as many do."""
    if math.isnan(value):
        return register.pack(value if "float" in register.type else span(register.type)[1])
    return register.pack(as_held(value, register.type))

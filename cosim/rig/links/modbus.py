"""Modbus TCP, through pymodbus. It has no status, so what can be seen in the numbers stands in."""

import contextlib
import math
import socket
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any
from urllib.parse import urlsplit

import numpy as np
from pymodbus.client import ModbusTcpClient
from pymodbus.constants import ExcCodes
from pymodbus.exceptions import ModbusException

from cosim.rig.links.interface import (
    CONNECTING,
    EMULATOR,
    LinkError,
    TagInfo,
    Value,
    is_loopback,
)
from cosim.rig.links.registers import BITS, Register, blocks, parse_register
from cosim.scenario.schema.rig import Rig

_MOST_READ, _MOST_WRITTEN = 125, 123  # registers in a request
_SWAPPED = "WrongWordOrder"
_BELIEVABLE = 1e-6, 1e9
_ABSURD = 1e15
_TINY = {kind: float(np.finfo(kind).tiny) for kind in ("float32", "float64")}


def places(rig: Rig, tag: str) -> list[object]:
    register = parse_register(tag, rig.word_order)
    return [(register.area, address) for address in range(register.address, register.end)]


class Link:
    """Meets `interface.Link`, with one request for each run of adjacent registers."""

    def __init__(self, rig: Rig) -> None:
        self._rig, url = rig, urlsplit(rig.url)
        self._address = str(url.hostname), int(url.port or 0)
        self._client = ModbusTcpClient(self._address[0], port=self._address[1], retries=0)
        self._registers: dict[str, Register] = {}
        self._may_be_virtual, self._was_virtual = is_loopback(rig.url), False
        self.speed = 1.0

    @property
    def connected(self) -> bool:
        return self._client.connected

    def close(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]

    def connect(self, tags: Sequence[str]) -> dict[str, TagInfo]:
        self._registers = {tag: parse_register(tag, self._rig.word_order) for tag in tags}
        if self._may_be_virtual:
            self.speed = self._emulated_speed()
            self._may_be_virtual = self._was_virtual = self._was_virtual or self.speed != 1
        self._open()
        statuses, found = self._fetch(tags, CONNECTING), {}
        for tag, register in self._registers.items():
            problem = {
                ExcCodes.ILLEGAL_ADDRESS.name: "the server has no such address. They count from 0",
                ExcCodes.ILLEGAL_FUNCTION.name: f"the server has no area '{register.area}'",
                _SWAPPED: "only its swapped words make a number. Check rig.word_order, and that "
                "the address counts from 0",
            }.get(statuses[tag].status, "")
            found[tag] = TagInfo(register.type, "", register.writable, problem)
        return found

    def _open(self) -> None:
        self.close()
        try:  # pymodbus would only log the reason
            self._client.socket = socket.create_connection(self._address, CONNECTING)
            self._client.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except OSError as error:
            raise LinkError(f"cannot connect ({error.strerror or error})") from None

    def _emulated_speed(self) -> float:
        """Ask who the server is, on a connection of its own, since it may not take the question."""
        self._open()
        with contextlib.suppress(LinkError, AttributeError, LookupError, ValueError):
            deadline = time.perf_counter() + CONNECTING
            about = self._ask(self._client.read_device_information, deadline).information
            if about[1] == EMULATOR.encode() and float(about[2]) > 0:
                return float(about[2])
        return 1.0

    def read(self, tags: Sequence[str], timeout: float) -> dict[str, Value]:
        values = self._fetch(tags, timeout)
        if len(values) > 1 and all(value.number == 0 for value in values.values()):
            raise LinkError("every register reads 0, as after a restart of the server")
        return values

    def _fetch(self, tags: Sequence[str], timeout: float) -> dict[str, Value]:
        deadline, values = time.perf_counter() + timeout, dict[Register, Value]()
        for block in blocks((self._registers[tag] for tag in tags), _MOST_READ):
            values |= self._read_block(block, deadline)
        return {tag: values[self._registers[tag]] for tag in tags}

    def _read_block(self, block: list[Register], deadline: float) -> dict[Register, Value]:
        client, area, first = self._client, block[0].area, block[0].address
        request = {
            "coil": client.read_coils,
            "discrete": client.read_discrete_inputs,
            "holding": client.read_holding_registers,
            "input": client.read_input_registers,
        }[area]
        count = block[-1].end - first
        reply = self._ask(request, deadline, first, count=count)
        if reply.isError():  # it is returned, and not raised
            if len(block) > 1 and reply.exception_code == ExcCodes.ILLEGAL_ADDRESS:
                return {x: self._read_block([x], deadline)[x] for x in block}
            return dict.fromkeys(block, Value(math.nan, _exception(reply)))
        words = reply.bits if area in BITS else reply.registers
        if len(words) < count:
            return dict.fromkeys(block, Value(math.nan, "ShortReply"))
        return {x: _value(x, words[x.address - first : x.end - first]) for x in block}

    def write(self, values: Mapping[str, float], timeout: float) -> dict[str, str]:
        deadline, refused = time.perf_counter() + timeout, {}
        wanted = {self._registers[tag]: value for tag, value in values.items()}
        turn = {register: index for index, register in enumerate(wanted)}
        for block in sorted(blocks(wanted, _MOST_WRITTEN), key=lambda b: max(turn[x] for x in b)):
            why = self._write_block(block, wanted, deadline)
            if why and len(block) > 1:  # one refusal must not hold the neighbours' units too
                for register in sorted(block, key=turn.__getitem__):
                    refused[register] = self._write_block([register], wanted, deadline)
            else:
                refused |= dict.fromkeys(block, why)
        return {tag: why for tag in values if (why := refused[self._registers[tag]])}

    def _write_block(
        self, block: list[Register], wanted: Mapping[Register, float], deadline: float
    ) -> str:
        words = [word for register in block for word in register.pack(wanted[register])]
        client = self._client
        request = client.write_coils if block[0].area in BITS else client.write_registers
        reply = self._ask(request, deadline, block[0].address, words)
        return _exception(reply) if reply.isError() else ""

    def _ask(self, request: Callable[..., Any], deadline: float, *args: Any, **keys: Any) -> Any:
        if not self.connected:  # pymodbus would connect again, and nobody would know
            raise LinkError("the connection is closed")
        deadline = min(deadline, time.perf_counter() + CONNECTING)  # a sample may last an hour
        if (left := deadline - time.perf_counter()) <= 0:
            raise LinkError("no answer in time")
        for holder in (self._client, self._client.transaction):
            holder.comm_params.timeout_connect = left
        try:
            return request(*args, device_id=self._rig.device, **keys)
        except (ModbusException, OSError):
            self.close()  # so that a late answer is never taken for the next one
            late = time.perf_counter() >= deadline
            raise LinkError("no answer in time" if late else "the connection was lost") from None


def _exception(reply: Any) -> str:
    names = {code.value: code.name for code in ExcCodes}
    return names.get(reply.exception_code, f"Exception{reply.exception_code}")


def _value(register: Register, words: Sequence[int]) -> Value:
    number = register.unpack(words)
    if not math.isfinite(number):
        return Value(math.nan, "NotFinite")
    # In the wrong word order 2.5 reads as 2.3e-41, which would pass for 0. But a filter that has
    # decayed gives such numbers too, and then the other order makes no sense either.
    if register.type in _TINY and not _TINY[register.type] <= abs(number) <= _ABSURD:
        least, most = _BELIEVABLE
        if least < abs(register.unpack(words[::-1])) < most:
            return Value(math.nan, _SWAPPED)
    return Value(number)

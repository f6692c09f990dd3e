"""One line of text in and one out for each sample, for a program that owns the clock."""

import contextlib
import functools
import itertools
import json
import math
import os
import queue
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from cosim.errors import InputError
from cosim.rig.links.interface import HOST
from cosim.rig.logbook import CYCLE, Controller, Logbook

Stop = Callable[[], bool]

_NAP = 0.2  # s: the longest that a request to stop waits
_CHUNK = 2**16
_MISSING = ("", "nan", "null", "none")
_LONGEST = 2**24  # bytes in a line
_TABLES = ("readings", "applied", "automatic")


class Dialogue:
    """Answers each line. One that it cannot use gets `error: ...`, and is no sample.

    A line of numbers holds the readings, then perhaps the read-backs, then perhaps each unit's
    mode. Its answer holds the inputs, and then whether each unit is active. A line of JSON holds
    the arguments of `Deployment.step`. `?` asks for the order of the numbers.
    """

    def __init__(self, control: Controller, logbook: Logbook) -> None:
        self._control, self._logbook, self._sample = control, logbook, 0
        self._inputs, self._units = list(control.inputs), list(control.status)

    @property
    def order(self) -> dict[str, list[str]]:
        """The names of the numbers in a line, and in its answer."""
        return {
            "readings": list(self._control.readings),
            "applied": self._inputs,
            "automatic": self._units,
            "answer": [*self._inputs, *(f"{unit}.is_active" for unit in self._units)],
        }

    def answer(self, line: str) -> str:
        line = line.lstrip("\ufeff").strip("\r\n ")
        try:
            if line == "?":
                return json.dumps(self.order)
            return self._of_json(line) if line.startswith("{") else self._of_numbers(line)
        except InputError as error:
            return "error: " + " ".join(str(error).split())

    def _of_numbers(self, line: str) -> str:
        separator = next((x for x in "\t;," if x in line), None)
        numbers = [_number(cell) for cell in line.split(separator)]
        names = self._control.readings
        first = len(names)
        second = first + len(self._inputs)
        if len(numbers) not in (first, second, second + len(self._units)):
            raise InputError(
                f"got {len(numbers)} numbers. Send {first} readings; {second} with the read-backs; "
                f"or {second + len(self._units)} with the modes too. Send ? for their order."
            )
        applied = dict(zip(self._inputs, numbers[first:second], strict=False))
        automatic: dict[str, Any] = dict(zip(self._units, numbers[second:], strict=False))
        inputs = self._step(dict(zip(names, numbers, strict=False)), applied or None, automatic)
        active = (int(x.mode == "active") for x in self._control.status.values())
        return (separator or " ").join(map(repr, [*inputs.values(), *active]))

    def _of_json(self, line: str) -> str:
        try:
            given = json.loads(line)
        except (ValueError, RecursionError) as error:
            raise InputError(f"the line is not JSON ({error}).") from None
        if "readings" not in given:
            given = {"readings": given}
        for key, table in given.items():
            if key not in _TABLES or not (
                isinstance(table, dict) or (table is None and key != "readings")
            ):
                raise InputError(f"'{key:.40}': give only the objects {', '.join(_TABLES)}.")
        control = self._control
        inputs = self._step(given["readings"], given.get("applied"), given.get("automatic"))
        status = {unit: {"mode": x.mode, "reason": x.reason} for unit, x in control.status.items()}
        totals = {name: x if math.isfinite(x) else None for name, x in control.totals.items()}
        return json.dumps({"inputs": inputs, "status": status, "totals": totals})

    def _step(
        self,
        readings: Mapping[str, float | None],
        applied: Mapping[str, float | None] | None,
        automatic: Mapping[str, bool] | None,
    ) -> dict[str, float]:
        start, control = time.perf_counter(), self._control
        inputs = control.step(readings, applied, automatic)
        row = {name: _float(readings[name]) for name in control.readings} | inputs
        for name, value in (applied or {}).items():
            row[f"{name}.read_back"] = _float(value)
            if (automatic or {}).get(name.partition(".")[0], True) == 0 and value is not None:
                row[name] = _float(value)  # an operator may be past a bound
        self._logbook.sample(self._sample, row | {CYCLE: time.perf_counter() - start})
        self._sample += 1
        return inputs


def _float(value: float | None) -> float:
    return math.nan if value is None or math.isinf(float(value)) else float(value)


def _number(cell: str) -> float:
    try:
        return math.nan if cell.strip().lower() in _MISSING else float(cell)
    except ValueError:
        raise InputError(
            f"'{cell:.40}' is no number. Use a decimal point, and NaN for a missing reading."
        ) from None


def converse(
    dialogue: Dialogue, receive: Callable[[], bytes], send: Callable[[bytes], object], stopped: Stop
) -> None:
    """Answer until `receive` gives nothing. It may raise TimeoutError, to be asked again.

    A last line without its end is dropped, since its last number may have been cut short.
    """
    pending = b""
    while not stopped() and len(pending) < _LONGEST:
        try:
            if not (more := receive()):
                return
        except TimeoutError:
            continue
        *complete, pending = (pending + more).split(b"\n")
        for line in itertools.takewhile(lambda _: not stopped(), complete):
            ending = "\r\n" if line.endswith(b"\r") else "\n"  # LabVIEW reads up to CR LF
            send((dialogue.answer(line.decode(errors="replace")) + ending).encode())


def serve_streams(dialogue: Dialogue, source: int, target: int, stopped: Stop) -> None:
    """Answer between two file descriptors. A thread reads, as Windows cannot poll a pipe."""
    chunks = queue.Queue[bytes](maxsize=1)

    def read() -> None:
        with contextlib.suppress(OSError):
            while chunk := os.read(source, _CHUNK):
                chunks.put(chunk)
        chunks.put(b"")

    def receive() -> bytes:
        try:
            return chunks.get(timeout=_NAP)
        except queue.Empty:
            raise TimeoutError from None

    def send(answer: bytes) -> None:
        while answer:
            answer = answer[os.write(target, answer) :]

    threading.Thread(target=read, daemon=True).start()
    converse(dialogue, receive, send, stopped)


@contextlib.contextmanager
def own_output() -> Iterator[int]:
    """Yield standard output for the answers alone. What a model prints goes to standard error."""
    sys.stdout.flush()
    own = os.dup(1)
    os.dup2(2, 1)
    try:
        yield own
    finally:
        sys.stdout.flush()
        os.dup2(own, 1)
        os.close(own)


def listening(port: int) -> socket.socket:
    try:
        return socket.create_server((HOST, port))
    except OSError as error:
        raise InputError(f"--port: cannot listen on {HOST}:{port} ({error.strerror}).") from None


def serve_clients(dialogue: Dialogue, server: socket.socket, stopped: Stop) -> None:
    """Answer one client after another. The controller goes on from one to the next."""
    server.settimeout(_NAP)
    while not stopped():
        with contextlib.suppress(ConnectionError, TimeoutError), server.accept()[0] as client:
            client.settimeout(_NAP)
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            converse(dialogue, functools.partial(client.recv, _CHUNK), client.sendall, stopped)

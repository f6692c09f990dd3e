"""From a function of the tick, and the objects that it works on, to a `Plan`."""

import itertools
import platform
from collections.abc import Callable
from typing import Any

import numpy as np

from cosim.acceleration.c_code import StepWriter
from cosim.acceleration.interpreter import LiveInterpreter
from cosim.acceleration.plan import Boundary, Call, Outsider, Plan, Variable, View
from cosim.acceleration.survey import Place, outline, survey, type_name
from cosim.tracing.memory import Memory, Tensor, offset_of
from cosim.tracing.merging import Maybe, contents, sure
from cosim.tracing.optimising import optimise
from cosim.tracing.program import (
    Block,
    Buffer,
    UntraceableError,
    reads,
    statements,
    writes,
)

_LONGEST_LISTED_TABLE = 64  # a longer one is a port, since C compilers read numbers slowly
_PORT_TYPES = (np.float64, np.int64, np.uint64, np.bool_)


def translate(step: Callable[[int], None], boundary: Boundary) -> Plan:
    """Trace one tick of `step`, leaving its objects as they are.

    Raises:
        UntraceableError: No tick can be done in C.
    """
    interpreter = LiveInterpreter(boundary)
    try:
        with np.errstate(all="ignore"):
            return _Translation(step, boundary, interpreter).plan()
    except MemoryError:
        raise
    except Exception as error:
        raise UntraceableError(f"{interpreter.reason(error)}, at {interpreter.place}") from error


class _Translation:
    """Surveys the objects as a traced tick leaves them, `_after`, and as they really are."""

    def __init__(
        self, step: Callable[[int], None], boundary: Boundary, interpreter: LiveInterpreter
    ) -> None:
        self._step, self._interpreter, self._memory = step, interpreter, interpreter.memory
        self._older = self._adopt_data(boundary)
        self._tick = self._memory.new((), int)
        before = interpreter.flow.aside(self._trace)
        self._older |= _buffers(before + self._memory.top.blocks[0], writes).keys()
        self._places = self._survey()
        self._ports: dict[Buffer, int] = {}

    def _adopt_data(self, boundary: Boundary) -> set[Buffer]:
        def everything(thing: Any) -> list[str]:
            inside = type(thing).__module__.startswith(boundary.modules)
            return list(contents(thing)) if inside and type(thing) not in boundary.outside else []

        arrays = [x.value for x in survey(self._step, everything) if _is_data(x.value)]
        for array in arrays:
            self._memory.adopt(array)
        return set(map(self._memory.buffer, arrays))

    def _trace(self) -> None:
        interpreter = self._interpreter
        self._program = interpreter.flow.repeat(lambda: interpreter.call(self._step, self._tick))
        self._attributes, self._after = interpreter.attributes(), list[Place]()
        while len(places := self._survey()) > len(self._after):
            self._after = places
            # All of an object that each tick makes anew is state, whether or not a tick reads it.
            for thing in (place.value for place in places):
                if self._memory.is_new(thing) and not isinstance(thing, dict | list | set):
                    self._attributes[type_name(thing)] |= contents(thing).keys()

    def _survey(self) -> list[Place]:
        return survey(self._step, lambda thing: sorted(self._attributes.get(type_name(thing), ())))

    def plan(self) -> Plan:
        memory = self._memory
        changed = {n: x.value for n, x in enumerate(self._after) if _is_variable(memory, x.value)}
        data = {n: x.value for n, x in enumerate(self._places) if memory.is_traced(x.value)}
        data = {number: array for number, array in data.items() if number not in changed}
        expected = outline(self._places, data, changed)
        found = outline(self._after, data, changed)
        for place, old, new in itertools.zip_longest(self._after, expected, found):
            if old != new:
                raise UntraceableError(f"{place}, which changes its form")

        shared = self._name_ports(changed, data)
        optimise(self._program)
        tables = self._tables_as_ports()
        written = [self._ports[x] for x in _buffers(self._program, writes) if x in self._ports]
        self._writer = writer = StepWriter(self._program, list(self._ports), written)
        source = writer.source()
        needs_fma = "fma(" in source and platform.machine() in ("x86_64", "AMD64")
        return Plan(
            attributes={cls: sorted(names) for cls, names in self._attributes.items()},
            outline=expected,
            data=frozenset(data),
            variables={number: self._variable(value) for number, value in changed.items()},
            shared=shared,
            tables=tables,
            sizes=[buffer.nbytes for buffer in self._ports] + writer.scratch_sizes(),
            written=written,
            tick=self._view(self._tick),
            calls=[self._call(number) for number in writer.callbacks],
            branches=writer.branches,
            source=source,
            flags=["-mfma"] if needs_fma else [],  # NumPy has shown that the processor has it
        )

    def _name_ports(self, changed: dict[int, Any], data: dict[int, Tensor]) -> dict[int, int]:
        """Make ports of all that outlasts a tick, and return the place of each that is data."""
        self._port(self._tick)
        for value in changed.values():
            for array in (value.value, value.present) if isinstance(value, Maybe) else (value,):
                self._port(array)
        used = _buffers(self._program, reads) | _buffers(self._program, writes)
        shared = {self._port(x): n for n, x in data.items() if self._memory.buffer(x) in used}
        if (self._older & used.keys()) - self._ports.keys():
            raise UntraceableError("state that is kept out of reach")
        return shared

    def _tables_as_ports(self) -> dict[int, Tensor]:
        tables = {}
        for buffer in _buffers(self._program, reads):
            if buffer.table is not None and buffer.size > _LONGEST_LISTED_TABLE:
                tables[self._name(buffer)], buffer.table = buffer.table, None
        return tables

    def _variable(self, value: Any) -> Variable:
        present = self._view(value.present) if isinstance(value, Maybe) else None
        return Variable(self._view(sure(value)), present)

    def _port(self, array: Tensor) -> int:
        if not self._memory.is_traced(array) or array.dtype not in _PORT_TYPES:
            raise UntraceableError(f"state of the type {type_name(array)}")
        return self._name(self._memory.buffer(array))

    def _name(self, buffer: Buffer) -> int:
        number = self._ports.setdefault(buffer, len(self._ports))
        buffer.name = f"port{number}"
        return number

    def _view(self, array: Tensor) -> View:
        buffer = self._memory.buffer(array)
        port, start = self._writer.place(buffer)
        offset = (start + offset_of(array)) * array.itemsize
        return View(port, offset, array.shape, array.strides, array.dtype.str)

    def _call(self, number: int) -> Call:
        function, arguments, keywords, results = self._interpreter.arrays.calls[number]
        outsiders = {id(place.value): n for n, place in enumerate(self._places)}

        def kept(value: Any) -> Any:
            return self._view(value) if self._memory.is_traced(value) else value

        given = list(map(kept, arguments))
        if isinstance(function, str) or function is setattr:
            given[0] = Outsider(outsiders[id(given[0])])
        named = {key: kept(value) for key, value in keywords.items()}
        return Call(function, tuple(given), named, list(map(kept, results)))


def _is_data(value: Any) -> bool:
    """One plan serves any gains, random keys or delays. Masks and lists of indices shape it."""
    if not (isinstance(value, np.ndarray) and value.size):
        return False
    return value.dtype in (float, np.uint64) or (value.dtype == np.int64 and value.ndim > 1)


def _is_variable(memory: Memory, value: Any) -> bool:
    return isinstance(value, Maybe) or (memory.is_traced(value) and memory.buffer(value).carried)


def _buffers(block: Block, of: Callable[[Any], list[Buffer]]) -> dict[Buffer, None]:
    """Return an ordered set, so that the same function always gives the same C."""
    return dict.fromkeys(buffer for statement in statements(block) for buffer in of(statement))

"""From a function of the tick, and the objects that it works on, to a `Plan`."""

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
_BYTES = {"f": 8, "i": 8, "b": 1}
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
    def __init__(
        self, step: Callable[[int], None], boundary: Boundary, interpreter: LiveInterpreter
    ) -> None:
        self._step, self._interpreter, self._memory = step, interpreter, interpreter.memory

        def everything(thing: Any) -> list[str]:
            inside = type(thing).__module__.startswith(boundary.modules)
            return list(contents(thing)) if inside and type(thing) not in boundary.outside else []

        for place in survey(step, everything):
            if isinstance(place.value, np.ndarray) and _is_data(place.value):
                self._memory.adopt(place.value)
        self._tick = self._memory.new((), int)
        self._ports: dict[Buffer, int] = {}
        self._before_ticks = interpreter.flow.aside(self._trace)
        self._places = self._survey()

    def _trace(self) -> None:
        interpreter = self._interpreter
        self._program = interpreter.flow.repeat(lambda: interpreter.call(self._step, self._tick))
        self._attributes = used = interpreter.attributes()
        known = None
        while known != (known := sum(map(len, used.values()))):
            self._after = self._survey()
            for place in self._after:  # all of an object that each tick makes anew is state
                if self._memory.is_new(place.value) and not isinstance(
                    place.value, dict | list | set
                ):
                    used[type_name(place.value)] |= contents(place.value).keys()

    def _survey(self) -> list[Place]:
        return survey(self._step, lambda thing: sorted(self._attributes.get(type_name(thing), ())))

    def plan(self) -> Plan:
        memory, places = self._memory, self._places
        changed = {
            number: place.value
            for number, place in enumerate(self._after)
            if isinstance(place.value, Maybe) or _is_variable(memory, place.value)
        }
        data = frozenset(
            number
            for number, place in enumerate(places)
            if number not in changed and memory.is_traced(place.value)
        )
        expected = outline(places, data, changed)
        after = outline(self._after, data, changed)
        for place, old, new in zip(self._after, expected, after, strict=False):
            if old != new:
                raise UntraceableError(f"{place}, which changes its form")

        self._port(self._tick)
        for value in changed.values():
            self._port(sure(value))
            if isinstance(value, Maybe):
                self._port(value.present)
        touched = _buffers(self._program, reads) | _buffers(self._program, writes)
        shared = {
            self._port(places[number].value): number
            for number in sorted(data)
            if memory.buffer(places[number].value) in touched
        }
        optimise(self._program)
        used = _buffers(self._program, reads)
        if (_buffers(self._before_ticks + memory.top.blocks[0], writes) & used.keys()) - set(
            self._ports
        ):
            raise UntraceableError("state that is kept out of reach")
        tables = {}
        for buffer in used:
            if buffer.table is not None and buffer.size > _LONGEST_LISTED_TABLE:
                tables[self._name(buffer)], buffer.table = buffer.table, None
        written = [self._ports[x] for x in _buffers(self._program, writes) if x in self._ports]
        sizes = [buffer.size * _BYTES[buffer.kind] for buffer in self._ports]

        self._writer = writer = StepWriter(self._program, list(self._ports), written)
        source = writer.source()
        needs_fma = "fma(" in source and platform.machine() in ("x86_64", "AMD64")
        return Plan(
            attributes={cls: sorted(names) for cls, names in self._attributes.items()},
            outline=expected,
            data=data,
            variables={
                number: Variable(
                    self._view(sure(x)), self._view(x.present) if isinstance(x, Maybe) else None
                )
                for number, x in changed.items()
            },
            shared=shared,
            tables=tables,
            sizes=sizes + writer.scratch_sizes(),
            written=written,
            tick=self._view(self._tick),
            calls=[self._call(number) for number in writer.callbacks],
            branches=writer.branches,
            source=source,
            flags=["-mfma"] if needs_fma else [],  # NumPy has shown that the processor has it
        )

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


def _is_data(array: Tensor) -> bool:
    """One plan serves any gains, random keys or delays. Masks and lists of indices shape it."""
    return array.dtype in (float, np.uint64) or (array.dtype == np.int64 and array.ndim > 1)


def _is_variable(memory: Memory, value: Any) -> bool:
    return memory.is_traced(value) and memory.buffer(value).carried


def _buffers(block: Block, of: Callable[[Any], list[Buffer]]) -> dict[Buffer, None]:
    """Return an ordered set, so that the same function always gives the same C."""
    return dict.fromkeys(buffer for statement in statements(block) for buffer in of(statement))

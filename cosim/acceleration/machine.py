"""A compiled plan at work on the objects of one function."""

import ctypes
import enum
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cosim.acceleration.outsiders import Log
from cosim.acceleration.plan import Call, Outsider, Plan, View
from cosim.acceleration.survey import Place
from cosim.tracing.memory import root_of

_Server = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int)


class Outcome(enum.IntEnum):
    """Of a tick in C."""

    DONE = 0
    FAILED = 1
    NOVEL = 2
    """Done, but by way of a branch that no tick had taken before."""


class Machine:
    """From `enter` until `leave`, the objects' arrays are up to date, but not their numbers.

    Args:
        taken: a flag for each of the plan's branches, which the C sets.
    """

    def __init__(
        self, plan: Plan, library: ctypes.CDLL, places: list[Place], taken: NDArray[np.uint8]
    ) -> None:
        self._plan, self._places = plan, places
        given = plan.tables | {port: root_of(places[x].value) for port, x in plan.shared.items()}
        self._ports = [
            given[port].ravel("K") if port in given else np.zeros(size, np.uint8)
            for port, size in enumerate(plan.sizes)
        ]
        self._tick = self._array(plan.tick)
        self.log = Log()
        self._server = _server(list(map(self._bound, plan.calls)))
        addresses = [array.ctypes.data for array in (*self._ports, taken)]
        self._structure = (ctypes.c_void_p * (len(addresses) + 2))(
            *addresses, ctypes.cast(self._server, ctypes.c_void_p)
        )
        self._step, self._undo = library.dfoc_step, library.dfoc_undo

    def enter(self) -> bool:
        """Take over the variables, and tell whether they still have their shapes and types."""
        for number, variable in self._plan.variables.items():
            place, own = self._places[number], self._array(variable.value)
            if variable.present:
                self._array(variable.present)[...] = place.value is not None
                if place.value is None:
                    continue
            value = np.asarray(place.value)
            if value.shape != own.shape or value.dtype != own.dtype:
                return False
            own[...] = value
            if value is place.value:
                place.put(own)
        return True

    def leave(self) -> None:
        """Give the variables back."""
        for number, value in zip(self._plan.variables, self._variables(), strict=True):
            place = self._places[number]
            if value is not None and not value.ndim and not isinstance(place.value, np.ndarray):
                place.put(value[()] if isinstance(place.value, np.generic) else value.item())
            else:
                place.put(value)

    def step(self, tick: int) -> int:
        """Do one tick, and return its `Outcome`."""
        self._tick[()] = tick
        self.log.clear()
        return self._step(self._structure)  # type: ignore[no-any-return]

    def undo(self) -> None:
        """Take back the last tick, but for what it asked of the outsiders."""
        self._undo(self._structure)

    def state(self) -> list[NDArray[Any] | None]:
        """Return views of all that a tick may change."""
        shared = [self._ports[x] for x in self._plan.written if x in self._plan.shared]
        return [*self._variables(), *shared]

    def _variables(self) -> list[NDArray[Any] | None]:
        return [
            None if x.present and not self._array(x.present) else self._array(x.value)
            for x in self._plan.variables.values()
        ]

    def _array(self, view: View) -> NDArray[Any]:
        return np.ndarray(view.shape, view.dtype, self._ports[view.port], view.offset, view.strides)

    def _value(self, argument: Any) -> Any:
        if isinstance(argument, Outsider):
            return self._places[argument.place].value
        return self._array(argument) if isinstance(argument, View) else argument

    def _bound(self, call: Call) -> Callable[[], Any]:
        function, results = call.function, list(map(self._value, call.results))
        arguments = list(map(self._value, call.arguments))
        if isinstance(function, np.ufunc):
            return functools.partial(function, *arguments, *results)
        if isinstance(function, str):
            return self.log.logged(arguments[0], function, arguments[1], results)
        keywords = {key: self._value(value) for key, value in call.keywords.items()}
        numbers = [(k, x) for k, x in enumerate(arguments) if getattr(x, "shape", None) == ()]

        def serve() -> None:
            for k, number in numbers:
                arguments[k] = number.item()
            outcome = function(*arguments, **keywords)
            for result in results:
                result[...] = outcome

        return serve


def _server(calls: list[Callable[[], Any]]) -> Any:
    def serve(number: int) -> int:
        try:
            calls[number]()
        except Exception:  # Python does the tick again, and meets it there
            return 1
        return 0

    return _Server(serve)

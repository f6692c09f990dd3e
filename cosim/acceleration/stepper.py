"""When to run a function of the tick as C, and when to check that against Python."""

import os
from collections import Counter
from collections.abc import Callable

import numpy as np

from cosim.acceleration.machine import Machine, Outcome
from cosim.acceleration.outsiders import Log, MismatchError, kept, same
from cosim.acceleration.plan import Boundary
from cosim.acceleration.store import Code, code_for
from cosim.fmi.precautions import StartAgainError

_WARM_UP = 3  # ticks in Python, after which the objects have their final form
_CHECKS_APART = 16  # a spot check is due once the compiled ticks have grown so many times
_WORTH_ENTERING = 16  # ticks in a row in C
_LONGEST_WAIT = 256  # ticks in Python, before the C is tried again
# Compiling takes as long as it saves on so many ticks of a small batch. For a large one the C is
# optimised, which takes longer, and each so many instances save as much again.
_WORTH_COMPILING, _WORTH_OPTIMISING, _INSTANCES = 2500, 7500, 200
_MOST_INSTANCES = 5000  # beyond it NumPy is as fast, and needs less memory

_work = Counter[str]()  # by kind, in this process: a search makes many short runs
_distrusted: set[str] = set()


class Stepper:
    """Calls `step` with one tick after another. Read its objects' numbers only after `close`.

    Args:
        kind: sorts the cache. Functions of one kind are likely to have the same translation.
        ticks, instances: how many there will be, which decides whether compiling pays.

    Raises:
        StartAgainError: A check has failed. The next stepper of this kind will stay in Python.
    """

    def __init__(
        self, step: Callable[[int], None], boundary: Boundary, kind: str, ticks: int, instances: int
    ) -> None:
        self._step, self._boundary, self._kind = step, boundary, kind
        _work[kind] += ticks + ticks * instances // _INSTANCES
        self._optimises, choice = instances > _INSTANCES, os.environ.get("DFOC_TRACE")
        worth = _WORTH_OPTIMISING if self._optimises else _WORTH_COMPILING
        self._compiles = choice == "1" or _work[kind] >= worth
        stays = choice == "0" or kind in _distrusted or instances > _MOST_INSTANCES
        self._next_entry = -1 if stays else _WARM_UP
        self._code: Code | None = None
        self._machine: Machine | None = None
        self._wait = self._entered = self._next_check = 0
        self.compiled_ticks = 0

    def __call__(self, tick: int) -> None:
        if tick == self._next_entry:
            self._enter(tick)
        if self._machine is None:
            return self._step(tick)
        outcome = self._machine.step(tick)
        if outcome == Outcome.FAILED:
            self._redo(tick)
            return self._back_off(tick)
        if outcome == Outcome.NOVEL or self.compiled_ticks == self._next_check:
            self._check(tick)
        self.compiled_ticks += 1
        return None

    def close(self) -> None:
        """Bring every object up to date."""
        if self._machine:
            self._machine.leave()
        self._machine = None

    def _enter(self, tick: int) -> None:
        self._entered = tick
        if tick == _WARM_UP and (
            code := code_for(
                self._step,
                self._boundary,
                self._kind,
                makes=self._compiles,
                optimises=self._optimises,
            )
        ):
            self._code, self._taken = code, np.zeros(code.plan.branches, np.uint8)
        if self._code and not self._bind():
            self._back_off(tick)

    def _bind(self) -> Machine | None:
        assert self._code
        plan, library = self._code
        if places := plan.places(self._step):
            machine = Machine(plan, library, places, self._taken)
            self._machine = machine if machine.enter() else None
        return self._machine

    def _back_off(self, tick: int) -> None:
        """Entering takes time, so wait ever longer while it does not pay."""
        paid = tick - self._entered >= _WORTH_ENTERING
        self._wait = 1 if paid else min(2 * self._wait + 1, _LONGEST_WAIT)
        self._next_entry = tick + self._wait

    def _redo(self, tick: int) -> None:
        try:
            with self._taken_back().replayed():
                self._step(tick)
        except MismatchError:
            raise self._distrust(tick) from None

    def _taken_back(self) -> Log:
        """Undo the last tick, and free the machine's memory."""
        assert self._machine
        self._machine.undo()
        log = self._machine.log
        self.close()
        return log

    def _check(self, tick: int) -> None:
        """Do the last tick again in Python, and compare."""
        assert self._machine
        outcome = list(map(kept, self._machine.state()))
        self._redo(tick)
        if not ((machine := self._bind()) and same(machine.state(), outcome)):
            raise self._distrust(tick)
        self._next_check = _CHECKS_APART * (self.compiled_ticks + 1)

    def _distrust(self, tick: int) -> StartAgainError:
        _distrusted.add(self._kind)
        return StartAgainError(f"the compiled step differs from NumPy's at tick {tick}")

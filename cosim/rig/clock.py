"""Absolute deadlines on a monotonic clock. A sample that is missed is gone."""

import math
import time
from collections.abc import Callable

_NAP = 0.1  # s: the longest that a request to stop waits
_TOO_LATE = 0.5  # of a period: a later start would leave too little of it
_LOCK_STEP = 30.0  # s: what the virtual rig gets for an answer when time stands still


class Clock:
    """Counts samples of `period` seconds from the first `wait`. With 0, it never waits."""

    def __init__(
        self,
        period: float,
        now: Callable[[], float] = time.perf_counter,
        sleep: Callable[[float], None] = time.sleep,
    ) -> None:
        self.period, self.now, self.sleep = period, now, sleep
        self.sample = -1
        self.due = self._start = math.nan
        """When the present sample was to begin."""

    def wait(self, stopped: Callable[[], bool]) -> bool:
        """Wait for the next sample that can still be kept. Return false if `stopped` meanwhile."""
        if self.sample < 0 or not self.period:
            self.sample, self.due = self.sample + 1, self.now()
            self._start = self.due
            return not stopped()
        while not stopped():
            now = self.now()
            sample = max(self.sample + 1, math.ceil((now - self._start) / self.period - _TOO_LATE))
            due = self._start + sample * self.period
            if now >= due:
                self.sample, self.due = sample, due
                return True
            self.sleep(min(due - now, _NAP))
        return False

    def left(self) -> float:
        """Return the seconds until the present sample is over."""
        return self.due + self.period - self.now() if self.period else _LOCK_STEP

    @property
    def patience(self) -> float:
        """The seconds to wait for an answer that is of use however late it comes."""
        return self.period or _LOCK_STEP

"""kernel/rodas.c, operation for operation, for machines without a C compiler."""

import math
from collections.abc import Sequence

from cosim.fmi.description import Fmu
from cosim.fmi.instance import Instance
from cosim.fmi.problems import FAILURES, InstanceError, Trouble, problem_of

# Each step takes a Jacobian, which CVODE keeps for many. With more states than this, that wins.
MOST_STATES = 12

_GAMMA = 0.25
_TIME = (0, 0.386, 0.21, 0.63, 1, 1)
_DRIFT = (0.25, -0.1043, 0.1035, -0.0362, 0, 0)
_A = (
    (),
    (1.544,),
    (0.9466785280815826, 0.2557011698983284),
    (3.314825187068521, 2.896124015972201, 0.9986419139977817),
    (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950),
    (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950, 1),
)
_C = (
    (),
    (-5.6688,),
    (-2.430093356833875, -0.2063599157091915),
    (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160),
    (
        8.083246795921522,
        -7.981132988064893,
        -31.52159432874371,
        16.31930543123136,
        -6.058818238834064,
    ),
)
_FORWARD_STEP = 3e-8
_STILL_HOLDS = 1e-7

Row = Sequence[float]


def suits(fmu: Fmu) -> bool:
    """Tell whether RODAS integrates this FMU in model exchange, and not CVODE.

    It locates no state events, and its long trial steps need an FMU that survives a bad point.
    """
    return fmu.is_openmodelica and not fmu.event_indicators and 0 < len(fmu.states) <= MOST_STATES


def probe_weight(column: int) -> float:
    """Return this variable's share in a move of all at once. kernel/instance.h says why."""
    return 1 + (0.6180339887498949 * column) % 1


def predicts(jacobian: Sequence[Row], move: Row, before: Row, after: Row, share: float) -> bool:
    """Tell whether the Jacobian gives each value's change, to a share of its terms' sizes."""
    for row, old, new in zip(jacobian, before, after, strict=True):
        miss, size = new - old, 0.0
        for slope, distance in zip(row, move, strict=True):
            miss -= slope * distance
            size += abs(slope * distance)
        if not abs(miss) <= share * size:
            return False
    return True


class Rodas:
    """Takes single steps of one instance. `trouble` is its last problem at a trial point."""

    def __init__(self, instance: Instance, tolerance: float) -> None:
        self.trouble: Trouble | None = None
        self._instance, self._tolerance = instance, tolerance
        self._scales = instance.state_scales()
        self._jacobian = [[0.0] * len(self._scales) for _ in self._scales]
        self._wish, self._first_wish, self._is_linear = 0.0, 0.0, False

    def step(
        self, now: float, states: list[float], stop: float, restart: bool
    ) -> tuple[float, list[float]]:
        """Return the time and the states after one accepted step towards `stop`."""
        left = stop - now
        wish = self._wish or left
        if restart and 0 < self._first_wish < wish:
            wish = self._first_wish
        h, was_rejected = wish if wish * 1.05 < left else left, False
        rates, drift = self._linearise(now, states, left)
        while not (tried := self._try_step(now, states, h, rates, drift))[0] <= 1:
            wish = h = h * max(0.1, _growth(tried[0]))
            was_rejected = True
            if self.trouble == Trouble.FATAL or now + h == now or h < 1e-30 * left:
                raise InstanceError(self.trouble or Trouble.SOLVER_FAILED)
        if now + h == now:
            raise InstanceError(self.trouble or Trouble.SOLVER_FAILED)
        growth = _growth(tried[0])
        following = h if was_rejected and growth > 1 else h * growth
        self._wish = max(wish, following) if h < wish else following
        if restart:
            self._first_wish = self._wish
        return stop if h == left else now + h, tried[1]

    def _rates_at(self, time: float, states: Row) -> list[float]:
        self._instance.fmi.setTime(time)
        self._instance.set_states(states)
        return self._present_rates()

    def _present_rates(self) -> list[float]:
        if not _are_finite(rates := self._instance.derivatives()):
            raise InstanceError(Trouble.NOT_FINITE)
        return rates

    def _rates_if_any(self, time: float, states: Row) -> list[float] | None:
        try:
            return self._rates_at(time, states)
        except FAILURES as failure:
            if problem_of(failure) == Trouble.FATAL:
                raise
        return None

    def _linearise(self, now: float, states: list[float], span: float) -> tuple[Row, Row]:
        n, later = len(states), now + max(_FORWARD_STEP * span, 1e-14 * abs(now))
        rates = self._present_rates()

        def nudged(j: int, weight: float) -> float:
            return states[j] + weight * _FORWARD_STEP * max(abs(states[j]), self._scales[j])

        def slopes_towards(time: float, x: Row, distance: float) -> list[float]:
            moved = self._rates_if_any(time, x) or rates
            return [(moved[i] - rates[i]) / distance for i in range(n)]

        if self._is_linear:
            x = [nudged(j, probe_weight(j)) for j in range(n)]
            moved, move = self._rates_if_any(later, x), [x[j] - states[j] for j in range(n)]
            if moved and predicts(self._jacobian, move, rates, moved, _STILL_HOLDS):
                return rates, [0.0] * n
        drift, change, size = slopes_towards(later, states, later - now), 0.0, 0.0
        for j in range(n):
            x = [*states[:j], nudged(j, 1), *states[j + 1 :]]
            for i, slope in enumerate(slopes_towards(now, x, x[j] - states[j])):
                change += abs(slope - self._jacobian[i][j])
                size += abs(slope)
                self._jacobian[i][j] = slope
        self._is_linear = change <= _STILL_HOLDS * size and not any(drift)
        return rates, drift

    def _try_step(
        self, now: float, states: list[float], h: float, rates: Row, drift: Row
    ) -> tuple[float, list[float]]:
        n, inverse_h, failed = len(states), 1 / h, (math.inf, states)
        lu = [[-slope for slope in row] for row in self._jacobian]
        for i in range(n):
            lu[i][i] += inverse_h / _GAMMA
        if not (pivots := _factorise(lu)):
            return failed
        k: list[list[float]] = []
        for stage, (a, c) in enumerate(zip(_A, _C, strict=True)):
            x = [states[i] + _combine(a, k, i) for i in range(n)]
            coupling = [
                _combine(c, k, i) * inverse_h + h * _DRIFT[stage] * drift[i] for i in range(n)
            ]
            if not _are_finite(x):
                return failed
            try:
                found = self._rates_at(now + _TIME[stage] * h, x) if stage else rates
            except FAILURES as failure:
                self.trouble = problem_of(failure)
                return failed
            k.append(_solve(lu, pivots, [found[i] + coupling[i] for i in range(n)]))
        x = [x[i] + k[-1][i] for i in range(n)]
        sizes = [self._scales[i] + max(abs(x[i]), abs(states[i])) for i in range(n)]
        error = max(abs(k[-1][i]) / sizes[i] for i in range(n))
        return (error / self._tolerance, x) if _are_finite(x) else failed


def _growth(error: float) -> float:
    return 0.9 / math.sqrt(math.sqrt(error)) if error > 5e-4 else 6.0


def _are_finite(values: Row) -> bool:
    return all(map(math.isfinite, values))


def _combine(weights: Row, stages: Sequence[Row], i: int) -> float:
    total = 0.0  # `sum` would round otherwise than C, from Python 3.12
    for weight, stage in zip(weights, stages, strict=True):
        total += weight * stage[i]
    return total


def _factorise(a: list[list[float]]) -> list[int] | None:
    n, pivots = len(a), []
    for k in range(n):
        sizes = [abs(row[k]) for row in a[k:]]
        best = k + sizes.index(max(sizes))
        if a[best][k] == 0:
            return None
        pivots.append(best)
        a[k], a[best] = a[best], a[k]
        a[k][k] = 1 / a[k][k]
        for i in range(k + 1, n):
            a[i][k] *= a[k][k]
            for j in range(k + 1, n):
                a[i][j] -= a[i][k] * a[k][j]
    return pivots


def _solve(lu: Sequence[Row], pivots: Sequence[int], b: list[float]) -> list[float]:
    for i, pivot in enumerate(pivots):
        b[i], b[pivot] = b[pivot], b[i]
        for j in range(i):
            b[i] -= lu[i][j] * b[j]
    for i in reversed(range(len(b))):
        for j in range(i + 1, len(b)):
            b[i] -= lu[i][j] * b[j]
        b[i] *= lu[i][i]
    return b

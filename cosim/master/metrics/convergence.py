"""The findings `off_optimum` and `not_settled`: where a controller's inputs end up."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controllers.interface import Array
from cosim.master.metrics.findings import Finding, amount
from cosim.master.metrics.meters import Meter, ticks_at, violation
from cosim.master.metrics.optimal_path import OptimalPath
from cosim.master.metrics.swings import Swings
from cosim.master.metrics.tracking import Targets
from cosim.master.runtime.process_image import ProcessImage
from cosim.scenario.schema import entry_of
from cosim.scenario.schema.estimation import EkfSpec

_OFF = 0.015  # of an input's range
_FAR = 0.1  # of the optimal inputs' size, for bounds that are far apart
_LOSS = 3e-5  # of the optimum's cost; less is a tie between equally good inputs
_BREACH = 0.01  # of what the inputs can change a use by; a limit broken by more is no tie
_PARTS = 6  # of the second half of a spell of rest
_MOVING = 0.3  # of the distance that is left
_DRIFT = 0.02  # likewise
_CREEP = 0.01  # likewise


def _is_moving(errors: Array) -> bool:
    """Tell from the parts' mean errors whether an input still moves by much of its error."""
    first, middle, last = np.abs(errors.reshape(3, -1).mean(axis=1))
    if np.ptp(errors) > _MOVING * last:
        return True
    # A slow loop moves little but steadily, either way.
    steps = np.diff(np.abs(errors))
    if abs(np.sign(steps).sum()) == len(steps) and abs(middle - last) > _DRIFT * last:
        return True
    # A slower one's steps shrink as a geometric series would, which tells how far it has to go.
    creeps = (steps < 0).all() and first - last > _CREEP * last
    return bool(creeps and (middle - last) ** 2 > _MOVING * last * (first - 2 * middle + last))


class _Rest:
    """A spell from sample `came` to `last`, with sums over the parts of its second half."""

    def __init__(self, came: int, last: int, columns: int) -> None:
        self.came, self.first, self.last = came, (came + last) // 2, last
        self.sums, self.counts = np.zeros((_PARTS, columns)), np.zeros(_PARTS)

    def take(self, ticks: NDArray[np.int64], values: Array) -> None:
        seen = (self.first <= ticks) & (ticks <= self.last)
        parts = (ticks[seen] - self.first) * _PARTS // (self.last + 1 - self.first)
        np.add.at(self.sums, parts, values[seen])
        np.add.at(self.counts, parts, 1)


class Convergence(Meter):
    """Judges a single run over each long spell in which the optimum stands still.

    While the optimum moves, a sound loop lags it, so nothing is said of a plant that never settles.
    """

    def __init__(self, path: OptimalPath, image: ProcessImage) -> None:
        self._scenario, self._path, self._swings = (
            image.assembly.scenario,
            path,
            Swings(path, image),
        )
        self._targets = targets = Targets(image, [path])
        span = image.layout.span("cost", "use", "limit")
        self._units = {
            f"{member}.{name}": unit
            for group in image.assembly.groups
            for member in group.members
            for name, unit in group.plant.units.items()
        }
        self.columns = [*targets.columns, *range(span.start, span.stop)]
        self._rests = [_Rest(*ends, len(self.columns)) for ends in targets.rests(0)]

    def update(self, times: Array, values: Array) -> None:
        self._swings.update(times, values[..., : len(self._swings.columns)])
        for rest in self._rests:
            rest.take(ticks_at(times, self._scenario), values[:, 0])

    def result(self, row: int) -> dict[str, Any]:
        return {}

    def findings(self, row: int) -> Iterable[Finding]:
        if swings := list(self._swings.findings(row)):
            return swings
        found = [(rest, x) for rest in self._rests for x in self._offset(rest)]
        if len(found) < 2:
            return [finding for _, finding in found]
        step, latest = self._scenario.sample_time, found[0][1]
        earlier = ", ".join(f"{rest.last * step:g} s" for rest, _ in found[:0:-1])
        return [replace(latest, message=f"{latest.message} It is off at t = {earlier} too.")]

    def _offset(self, rest: _Rest) -> Iterator[Finding]:
        path, targets, count = self._path, self._targets, len(self._targets.names)
        if path.moments is None or not count or not rest.counts.all():
            return
        means, knot = rest.sums / rest.counts[:, None], path.ticks.searchsorted(rest.last)
        best, end = targets.at(np.array([rest.last]))[0, 0], means[-2:].mean(axis=0)
        cost, (use, limit) = end[count], np.split(end[count + 1 :], 2)
        least, error = float(path.moments.cost[knot]), np.abs(end[:count] - best)
        resources, leverage = self._scenario.resources.values(), path.moments.leverage[knot]
        signs = np.array([resource.sign for resource in resources])
        # What is saved by exceeding a limit is paid for at the optimum's price.
        loss = cost - least + max(float(path.moments.price[knot] @ (signs * (use - limit))), 0.0)
        off = error > _OFF * targets.ranges
        if loss > 0.01 * abs(least):
            off |= error > np.maximum(_FAR * np.abs(best).max(), 1e-6 * targets.ranges)
        reach = leverage[:, 1 : 1 + len(signs)].sum(axis=0)
        nearing = (np.diff(np.abs(means[:, :count] - best), axis=0) < -1e-4 * targets.ranges).all(0)
        if not off.any() or (
            loss <= _LOSS * abs(least) + 1e-9 * leverage[:, 0].sum()
            and not (violation(use, limit, resources) > _BREACH * reach).any()
            and not (off & nearing).any()
        ):
            return

        worst = int(np.where(off, error / targets.ranges, 0.0).argmax())
        name, unit = targets.names[worst], self._units.get(targets.names[worst], "")
        here, there = (amount(x[worst], unit, 4) for x in (end, best))
        away = f"{amount(100 * error[worst] / targets.ranges[worst], '%', 2)} of its range"
        others = int(off.sum()) - 1
        also = f", and {others:,} other input{'s are' if others > 1 else ' is'} off too" * bool(
            others
        )
        step = self._scenario.sample_time
        if _is_moving(means[:, worst] - best[worst]):
            when = "the end" if rest.last == self._scenario.ticks else f"t = {rest.last * step:g} s"
            message = (
                f"{name} has not settled by {when}: it is at {here} and still moving, {away} from "
                f"the optimum of {there}{also}. The optimum has stood for "
                f"{(rest.last - rest.came) * step:g} s, so the loops are slow or poorly damped. "
                "Lengthen `duration`, or check the gains with `dfoc tune`."
            )
            yield Finding("not_settled", None, targets.units[worst], message)
            return
        by = "" if rest is self._rests[0] else f" by t = {rest.last * step:g} s"
        message = (
            f"{name} settles at {here}{by}, {away} from the true optimum of {there}{also}. "
            f"{self._price_paid(cost, least)} {self._cause(targets.units[worst], rest)}"
        )
        yield Finding("off_optimum", None, targets.units[worst], message)

    def _price_paid(self, cost: float, least: float) -> str:
        if cost < least:
            return "The cost is below the optimum's only because a limit is exceeded."
        if abs(least) < (cost - least) / 10:
            return f"That adds {amount(cost - least, self._scenario.cost_unit)} to the cost."
        return f"That costs {amount(100 * (cost - least) / abs(least), '%', 2)} more."

    def _cause(self, unit: str, rest: _Rest) -> str:
        scenario, until = self._scenario, rest.last * self._scenario.sample_time
        since = rest.first * scenario.sample_time
        if faults := [
            name
            for name, fault in scenario.faults.items()
            if fault.start < until and (fault.end is None or fault.end > since)
        ]:
            return (
                f"A fault acts there ({', '.join(faults)}). Run without it to tell if that is why."
            )
        if not isinstance(scenario.subsystems[entry_of(unit)].estimator, EkfSpec):
            return (
                "The estimated gradients may be biased, or a gain may be zero. For a dither, try "
                "a longer period."
            )
        return (
            "The usual cause is an estimator's model that differs from its plant, in any unit: "
            "check its parameters, estimate those that are uncertain, or add a `modifier`. If the "
            "models are right, see whether the offset goes with --no-noise, a longer run or "
            "another architecture."
        )

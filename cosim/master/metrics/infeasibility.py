"""The finding `infeasible_limit`: a limit that no inputs within their bounds can meet."""

from collections.abc import Iterator

import numpy as np

from controllers.interface import Array, Mask
from cosim.master.metrics.findings import Finding, amount
from cosim.master.metrics.meters import violation
from cosim.master.metrics.optimal_path import Moment
from cosim.scenario import Scenario
from cosim.scenario.schema import entry_of

_BLAMED = 1e-3  # of the largest violation, each measured by what the inputs can change it by


def infeasible_limits(scenario: Scenario, times: Array, path: Moment) -> Iterator[Finding]:
    """Name what even the least violating inputs break, at the solved `times` of a path."""
    if path.feasible.all():
        return
    m, units = len(scenario.resources), scenario.unit_names
    resources = scenario.resources.values()
    stated = [x * [resource.sign for resource in resources] for x in (path.use, path.limit)]
    excess = np.hstack(
        [violation(stated[0], stated[1], resources), path.constraints.reshape(len(times), -1)]
    )
    own = path.leverage[..., 1 + m :].reshape(len(times), -1)
    leverage = np.hstack([path.leverage[..., 1 : 1 + m].sum(axis=1), own])
    severity = np.where(excess > 0, np.minimum(excess / leverage, 1.0), 0.0)
    blamed = ~path.feasible[:, None] & (severity > _BLAMED * severity.max(axis=1, keepdims=True))
    for row in np.flatnonzero(blamed.any(axis=0)).tolist():
        worst = int(np.where(blamed[:, row], excess[:, row], 0.0).argmax())
        when, at = _when(times, blamed[:, row]), f"at t = {times[worst]:.10g} s"
        within = "their bounds" + (" and the other limits" if excess.shape[1] > 1 else "")
        if row < m:
            name, resource = list(scenario.resources.items())[row]
            use, limit = (amount(x[worst, row], resource.unit, 4) for x in stated)
            yield Finding(
                "infeasible_limit",
                None,
                None,
                f"The {name} limit cannot be met {when}: {at} it is {limit}, and within {within} "
                f"the units come no nearer than {use}. No tuning helps. Change the limit, or "
                "widen the inputs' `min` and `max`.",
            )
        else:
            unit, index = divmod(row - m, path.constraints.shape[-1])
            name = list(scenario.subsystems[entry_of(units[unit])].constraints)[index]
            yield Finding(
                "infeasible_limit",
                None,
                units[unit],
                f"The constraint {name} of {units[unit]} cannot be met {when}: {at}, within "
                f"{within}, the inputs leave it broken by {amount(excess[worst, row])}. No tuning "
                "helps. Relax the constraint, or widen the inputs' `min` and `max`.",
            )


def _when(times: Array, broken: Mask) -> str:
    if broken.all():
        return "at any time"
    spells = np.count_nonzero(np.diff(broken.astype(int), prepend=0) == 1)
    first, last = times[broken][[0, -1]]
    if spells > 1:
        return f"in {spells} spells between t = {first:.10g} s and {last:.10g} s"
    return f"from t = {first:.10g} s to {last:.10g} s"

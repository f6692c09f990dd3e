"""The true plants' steady optimum over one run, against which its controllers are scored."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controllers.interface import Array
from cosim.master.metrics.findings import Finding


class Moment(NamedTuple):
    """The optimum for the signals of one sample. In a path, each field has a first axis more."""

    inputs: Array
    """(units, inputs); where the limits cannot be met, those that violate them least."""
    cost: Array
    """The total rate."""
    use: Array
    """(resources,)."""
    limit: Array
    price: Array
    constraints: Array
    """(units, local constraints)."""
    leverage: Array
    """(units, 1 + resources + local constraints): what its inputs can change each by, roughly."""
    feasible: NDArray[np.bool_]


@dataclass(frozen=True)
class OptimalPath:
    """The optimum at some samples, between which it is interpolated."""

    ticks: NDArray[np.int64]
    """Rising, from the first sample to the last; empty if no optimum was found."""
    moments: Moment | None
    cost_rate: Array | None
    """At every sample; NaN where the limits cannot be met."""
    cost_error: float
    """An estimate of what interpolating does to the integral of `cost_rate` over seconds."""
    quiet_from: int
    """The sample from which the signals that matter stay as they are."""
    failure: str | None = None
    """Why there is no optimum, for the whole run or for a part."""
    findings: tuple[Finding, ...] = ()

    @classmethod
    def unknown(cls, failure: str, quiet_from: int) -> "OptimalPath":
        return cls(np.empty(0, np.int64), None, None, 0.0, quiet_from, failure)

    def cost(self, sample_time: float, first: int = 0) -> float | None:
        """Return the integral from sample `first` on, in which each counts until the next."""
        if self.cost_rate is None or np.isnan(self.cost_rate[first:-1]).any():
            return None
        return float(self.cost_rate[first:-1].sum() * sample_time)

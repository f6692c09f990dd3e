"""Gains for the built-in architectures, from linear models of the units.

Each rule takes a `Design`, adds the gains that it lacks, and returns the `TimeScales` reached.
"""

from controllers.tuning.allocations import naive, peer, primal
from controllers.tuning.design import Design, TimeScales, Units
from controllers.tuning.linear import Linear, TuningError
from controllers.tuning.prices import dual, exchange, override, projected

__all__ = [
    "Design",
    "Linear",
    "TimeScales",
    "TuningError",
    "Units",
    "dual",
    "exchange",
    "naive",
    "override",
    "peer",
    "primal",
    "projected",
]

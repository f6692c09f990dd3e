"""Control and estimation mathematics on NumPy arrays, usable without any FMU or scenario.

These names are public; the modules behind them are not.
"""

from controllers.dither import Dither
from controllers.dual import Dual
from controllers.ekf import Ekf
from controllers.exchange import Exchange
from controllers.interface import (
    Controller,
    Decision,
    Estimator,
    Gradients,
    Model,
    Observation,
    Problem,
    Readings,
)
from controllers.modifier import Modifier
from controllers.naive import Naive
from controllers.network import Network, line, mesh, ring
from controllers.override import Override
from controllers.peer import PeerPrimal
from controllers.primal import Primal
from controllers.projected import ProjectedPrimal
from controllers.rto import Optimum, Rto, solve_optimum
from controllers.steady import SteadyState
from controllers.storage import load_state, save_state

__all__ = [
    "Controller",
    "Decision",
    "Dither",
    "Dual",
    "Ekf",
    "Estimator",
    "Exchange",
    "Gradients",
    "Model",
    "Modifier",
    "Naive",
    "Network",
    "Observation",
    "Optimum",
    "Override",
    "PeerPrimal",
    "Primal",
    "Problem",
    "ProjectedPrimal",
    "Readings",
    "Rto",
    "SteadyState",
    "line",
    "load_state",
    "mesh",
    "ring",
    "save_state",
    "solve_optimum",
]

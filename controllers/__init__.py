"""Control and estimation mathematics on NumPy arrays, usable without any FMU or scenario.

These names are public; the modules behind them are not. Shapes use the letters R for runs, N for
units, n for inputs, m for resources and p for local constraints.
"""

from controllers.architectures.dual import Dual
from controllers.architectures.exchange import Exchange
from controllers.architectures.naive import Naive
from controllers.architectures.override import Override
from controllers.architectures.peer import PeerPrimal
from controllers.architectures.primal import Primal
from controllers.architectures.projected import ProjectedPrimal
from controllers.architectures.rto import Rto
from controllers.description import Choice, Description, Gain
from controllers.elements.network import Network, line, mesh, ring
from controllers.estimators.dither import Dither
from controllers.estimators.ekf import Ekf
from controllers.estimators.modifier import Modifier
from controllers.estimators.steady_state import SteadyState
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
from controllers.optimisation.optimum import Optimum, solve_optimum
from controllers.storage import load_state, save_state
from controllers.tuning.design import Design, TimeScales

__all__ = [
    "Choice",
    "Controller",
    "Decision",
    "Description",
    "Design",
    "Dither",
    "Dual",
    "Ekf",
    "Estimator",
    "Exchange",
    "Gain",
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
    "TimeScales",
    "line",
    "load_state",
    "mesh",
    "ring",
    "save_state",
    "solve_optimum",
]

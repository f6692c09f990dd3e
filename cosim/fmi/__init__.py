"""FMU -> a batch of steppable, linearisable instances."""

from cosim.fmi.archive import packed_bytes
from cosim.fmi.description import Fmu, Variable
from cosim.fmi.interfaces import default_interface, solver_warning, step_warning
from cosim.fmi.kernel import fmu_seconds
from cosim.fmi.lineariser import Lineariser
from cosim.fmi.precautions import StartAgainError
from cosim.fmi.ranges import out_of_range
from cosim.fmi.reader import read_fmu
from cosim.fmi.simulator import Simulator
from cosim.fmi.unit_definitions import defined_conversion

__all__ = [
    "Fmu",
    "Lineariser",
    "Simulator",
    "StartAgainError",
    "Variable",
    "default_interface",
    "defined_conversion",
    "fmu_seconds",
    "out_of_range",
    "packed_bytes",
    "read_fmu",
    "solver_warning",
    "step_warning",
]

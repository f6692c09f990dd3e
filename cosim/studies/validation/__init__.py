"""The Monte Carlo verdict on a scenario's requirements."""

from cosim.studies.validation.results import Validation
from cosim.studies.validation.study import validate
from cosim.studies.validation.writing import write_validation

__all__ = ["Validation", "validate", "write_validation"]

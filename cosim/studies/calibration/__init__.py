"""Calibrating the plants on a rig's logs, and scoring them against logs."""

from cosim.studies.calibration.fitting import fit
from cosim.studies.calibration.replaying import replay
from cosim.studies.calibration.results import Calibration, Replay

__all__ = ["Calibration", "Replay", "fit", "replay"]

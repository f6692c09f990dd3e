"""The embedded compiler: Python flattens, CasADi sorts and differentiates, and C does the rest."""

from pathlib import Path

RUNTIME = Path(__file__).parent / "runtime"
"""The folder of the C that surrounds a model's equations."""

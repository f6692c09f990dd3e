"""The precautions that FMUs have shown, in this process, that they need."""

from cosim.errors import SimulationError

isolated: set[str] = set()
"""The hashes of FMUs whose instances each need a copy of the library."""

strict: set[str] = set()
"""The hashes of FMUs that refuse to be read between a change of input and the next step."""


class StartAgainError(SimulationError):
    """A run is void, since an FMU needs a precaution. A new run will have it."""

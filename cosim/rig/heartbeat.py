"""The controller's sign of life, and the rig's echo of it."""

import math

from cosim.scenario.schema.rig import HeartbeatTags

_HIGHEST = 100  # any integer type holds it
RELEASED = 0.0
"""What a counter is set to when the controller hands back. It never counts through this."""


class Heartbeat:
    """Goes on from the value that the rig holds, so that the first beat is sure to be a change."""

    def __init__(self, tags: HeartbeatTags, patience: int) -> None:
        self.tags, self._patience = tags, patience
        self.toggles = False
        self.value = self._echo = self._found = math.nan
        self.contested = False
        """Whether it moved before the first beat of this controller: another must be running."""
        self._unanswered = 0

    @property
    def unheard(self) -> bool:
        """Whether the rig's program has stopped, though its server may answer with old values."""
        return self._unanswered > self._patience

    def hear(self, standing: float, echo: float) -> None:
        """Take what a read gave for the heartbeat's own tag, and for its echo."""
        if math.isnan(self.value):
            self.value = standing if standing in range(_HIGHEST + 1) else RELEASED
            self._found = standing
        self.contested = abs(standing - self._found) > 0 and (self.toggles or standing != RELEASED)
        if not math.isnan(echo) and echo != self._echo:
            self._echo, self._unanswered = echo, 0
        if self.unheard and self.value == self._echo:  # or its return could never show
            self.advance()

    def advance(self) -> None:
        self.value = float(not self.value) if self.toggles else self.value % _HIGHEST + 1
        self._found = math.nan
        self._unanswered += self.tags.echo is not None

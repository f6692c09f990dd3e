"""Where a batch's instances come from, and how they end."""

import contextlib
from collections import defaultdict

from cosim.fmi import precautions
from cosim.fmi.description import Fmu
from cosim.fmi.instance import Instance
from cosim.fmi.library import Library
from cosim.fmi.problems import FAILURES, Trouble, problem_of

# Of proven exporters only, by the FMU's hash and the interface
_lasting: dict[tuple[str, str], Library] = {}
_idle: defaultdict[tuple[str, str], list[Instance]] = defaultdict(list)


class Roster:
    """The instances of one batch.

    A proven exporter's are reset and used again. Any other's are terminated and freed, because
    `reset` often leaves states behind, as in the exports of 20-sim and Simulink.
    """

    def __init__(self, fmu: Fmu, interface: str) -> None:
        self.instances: dict[int, Instance] = {}
        self._fmu, self._interface = fmu, interface
        self._key = fmu.sha256, interface
        self._recycles = fmu.is_proven and not fmu.single_instance
        self._isolates = fmu.single_instance or fmu.sha256 in precautions.isolated
        self._common: Library | None = None

    @property
    def shares_on_trust(self) -> bool:
        """Whether the instances live in one library, which may not keep them apart."""
        return not (self._recycles or self._isolates)

    def take(self, index: int) -> Instance:
        """Put an unused instance at `index`. It is yet to be instantiated, unless it was reset."""
        if self._recycles and _idle[self._key]:
            instance = _idle[self._key].pop()
            instance.fmu = self._fmu
        else:
            instance = Instance(self._fmu, self._library())
        self.instances[index] = instance
        return instance

    def _library(self) -> Library:
        if self._recycles:
            if self._key not in _lasting:
                _lasting[self._key] = Library(self._fmu, self._interface, unused=False)
            return _lasting[self._key]
        library = self._common or Library(self._fmu, self._interface, unused=True)
        self._common = None if self._isolates else library
        return library

    def note_fatal(self, index: int) -> None:
        """Never call this instance again, nor those that its fatal error may have damaged."""
        instance = self.instances[index]
        instance.fmi.component = None
        instance.is_initialised = False
        instance.library.is_corrupt = not self._recycles

    def end(self, index: int, problem: int) -> bool:
        """End an instance that has this `Trouble`, or 0. Return whether it ended without error."""
        instance, is_sound = self.instances[index], True
        if problem == Trouble.FATAL:
            self.note_fatal(index)
        try:
            # A proven exporter's `terminate` does nothing, but make OpenModelica's `reset` leak.
            if not (self._recycles or problem == Trouble.ERROR or instance.library.is_corrupt):
                instance.terminate()
        except FAILURES as failure:
            is_sound = False
            if problem_of(failure) == Trouble.FATAL:
                self.note_fatal(index)
        instance.is_initialised = False
        if not instance.library.is_corrupt and not self._recycled(instance):
            instance.free()
        del self.instances[index]
        if self._isolates:
            instance.library.unload()
        elif self._common and not self.instances:
            self._common.unload()
            self._common = None
        return is_sound

    def _recycled(self, instance: Instance) -> bool:
        if self._recycles and instance.fmi.component:
            with contextlib.suppress(*FAILURES):
                instance.fmi.reset()  # now, since this is when OpenModelica closes its files
                _idle[self._key].append(instance)
                return True
        return False

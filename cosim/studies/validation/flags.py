"""The findings that `dfoc run` would give, counted over the runs of a validation."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from cosim.master.metrics.findings import Finding
from cosim.master.tasks.jobs import Outcome
from cosim.paths import for_shell

_KINDS = ("filter_mismatch", "filter_restarted", "unit_held")


@dataclass(frozen=True)
class Flag(Finding):
    """A kind of finding of one controller, in the words of the first run that has it."""

    runs: int
    """How many runs have it."""
    run: int | None
    """The number of the first; None for the nominal plant without a fault, as a sweep runs it."""

    def command(self, path: str = "scenario.toml") -> str:
        """Return the command that repeats that run, given where the scenario was saved."""
        which = '--set "faults={}"' if self.run is None else f"--draw {self.run}"
        return f"dfoc run {for_shell(path)} {which} --only {self.controller}"


def flags_of(outcomes: Iterable[Outcome]) -> list[Flag]:
    """Count the findings of some runs of one controller."""
    flags = []
    for outcome in outcomes:
        firsts = {finding.kind: finding for finding in reversed(outcome.findings)}
        flags += [
            Flag(kind, outcome.controller, found.unit, found.message, 1, outcome.number)
            for kind, found in firsts.items()
        ]
    return merged(flags)


def merged(flags: Iterable[Flag]) -> list[Flag]:
    """Add up the flags of separate runs of one controller, in whatever order they come."""
    ordered = sorted(flags, key=lambda flag: flag.run or 0)
    alike = ([flag for flag in ordered if flag.kind == kind] for kind in _KINDS)
    return [replace(own[0], runs=sum(flag.runs for flag in own)) for own in alike if own]

"""Findings: what a reader must know before trusting a run. They change no exit status."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cosim.master.runtime.system import System

_MOST_ALIKE = 3  # findings of one kind and controller that are spelt out
_MOST_NAMED = 5


@dataclass(frozen=True)
class Finding:
    """Something wrong with a run, or with the problem itself."""

    kind: str
    """Such as "off_optimum"."""
    controller: str | None
    """None if it holds whatever the controller."""
    unit: str | None
    """The subsystem or component, if it concerns a single one."""
    message: str
    """The fact, its cause and what to try. It names the unit, and not the controller."""


Inspector = Callable[[System, int], Iterable[Finding]]
"""Words what the plants or estimators noted about one row of a batch, once it has ended or failed.

It leaves `controller` None, and the job fills that in.
"""


def amount(value: float | np.floating[Any], unit: str = "", digits: int = 3) -> str:
    """Write a quantity for a message, with an exponent only for extremes."""
    rounded = float(f"{value:.{digits}g}")
    text = f"{rounded:,.0f}" if 1e3 <= abs(rounded) < 1e9 else f"{rounded:g}"
    return text if unit in ("", "1") else f"{text} {unit}"


def summarised(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    """Keep the first few of each kind and controller, and count the rest. List the worst first."""
    alike: dict[tuple[str, str | None], list[Finding]] = {}
    for finding in dict.fromkeys(findings):
        alike.setdefault((finding.kind, finding.controller), []).append(finding)
    return tuple(finding for group in alike.values() for finding in _shortened(group))


def _shortened(alike: list[Finding]) -> list[Finding]:
    if len(alike) <= _MOST_ALIKE + 1:
        return alike
    rest = alike[_MOST_ALIKE:]
    units = list(dict.fromkeys(finding.unit for finding in rest if finding.unit))
    names = ", ".join(units[:_MOST_NAMED])
    if len(units) > _MOST_NAMED:
        names += f" and {len(units) - _MOST_NAMED:,} other units"
    message = f"{len(rest):,} more findings of this kind" + (f", for {names}." if names else ".")
    return [*alike[:_MOST_ALIKE], replace(rest[0], unit=None, message=message)]


def finding_lines(findings: Sequence[Finding]) -> list[str]:
    """Return a line for each message, led by the controllers that share it."""
    sharing: dict[str, list[str]] = {}
    for finding in findings:
        sharing.setdefault(finding.message, []).extend(filter(None, [finding.controller]))
    return [f"{', '.join(names)}: {text}" if names else text for text, names in sharing.items()]

"""A tuning as rows of text."""

import itertools
import re
from collections.abc import Mapping, Sequence

from controllers.tuning.design import TimeScales
from cosim.master.metrics.recording import LARGEST_LISTED_FLEET
from cosim.report.quantities import number, time_scale, unit_text
from cosim.report.tables import Rows
from cosim.studies.gain_sheet import LoopGain
from cosim.studies.tuning import Tuning


def gains_table(tuning: Tuning) -> Rows:
    """Return a header and a row for each gain. A large fleet gets one row, with its range."""
    alike: dict[tuple[str, str, str, float], list[LoopGain]] = {}
    for gain in tuning.gains:
        fleet = re.sub(r"\[\d+\]", "[*]", gain.loop, count=1)
        alike.setdefault((gain.controller, gain.gain, fleet, gain.sample_time), []).append(gain)
    rows = []
    for (_, _, fleet, _), gains in alike.items():
        large = len(gains) > LARGEST_LISTED_FLEET
        rows += [_row(fleet, gains)] if large else [_row(gain.loop, [gain]) for gain in gains]
    for _, (_, *others) in itertools.groupby(list(rows), key=lambda row: row[0]):
        for row in others:
            row[0] = ""
    return ["Controller", "Gain", "Loop", "Per second", "Per sample", "Unit", "Sample"], rows


def _row(loop: str, gains: Sequence[LoopGain]) -> list[str]:
    def span(values: list[float]) -> str:
        return " to ".join(dict.fromkeys(f"{x:.4g}" for x in (min(values), max(values))))

    first = gains[0]
    unit = unit_text(first.unit.replace("^2", "²"))
    rate = " /s" if first.gain.endswith(("ki", "kaw")) else ""
    values = span([x.per_second for x in gains]) + rate, span([x.per_sample for x in gains])
    return [first.controller, first.gain, loop, *values, unit or "–", f"{first.sample_time:g} s"]


def time_scales_table(time_scales: Mapping[str, TimeScales]) -> Rows:
    """Return a header and a row for each controller, with ranges if the curvature varies."""

    def time(seconds: float | None) -> str:
        if seconds is None:
            return "–"
        scale = time_scale(seconds)
        return f"{number(seconds / scale.seconds)} {scale.unit}"

    def ratio(value: float | None) -> str:
        return "–" if not value else f"{value:.1f}" if value >= 1 else f"{value:.2g}"

    def cells(x: TimeScales) -> list[str]:
        steep = time(x.local), time(x.coordinator), ratio(x.separation)
        flat = time(x.flat_local), time(x.flat_coordinator), ratio(x.flat_separation)
        return [a if b in (a, "–") else f"{a} to {b}" for a, b in zip(steep, flat, strict=True)]

    rows = [[name, *cells(scales)] for name, scales in time_scales.items()]
    return ["Controller", "Slowest local loop", "Fastest coordinator loop", "Separation"], rows


def curvature_text(time_scales: Mapping[str, TimeScales]) -> str:
    """Explain the ranges in that table, if the curvature varies."""
    ratio = max((x.curvature_ratio or 0 for x in time_scales.values()), default=0)
    return bool(ratio) * (
        f"A cost's curvature varies {number(ratio, 2)}-fold over the scenario. The figures run "
        "from where it is steepest to where it is flattest."
    )

"""Pulses in a series that sampling would miss."""

import numpy as np

from cosim.scenario.signals import TIME_DIGITS, Series

_NOTABLE = 0.05  # of the series' range; less is the rounding off of a smooth peak, or noise
_ROUNDING = 1e-6


def missed_pulse(series: Series, start: float, stop: float, step: float) -> str | None:
    """Describe the largest excursion that comes and goes between two samples, if there is one."""
    inside = np.flatnonzero((series.time >= start) & (series.time <= stop))
    if not len(inside):
        return None
    time, values = series.time[inside], series.values[inside]
    count = np.round((time - start) / step, 6)
    ticks = np.floor(count)
    edges = np.round(start + np.array([ticks, ticks + 1]) * step, TIME_DIGITS)
    before, after = series.at(edges[0]), series.at(edges[1])
    excess = np.maximum(values - np.maximum(before, after), np.minimum(before, after) - values)
    excess[count == ticks] = 0  # what leads up to a jump at a sample is no pulse
    # A jump was put there on purpose, however small.
    jumps = np.diff(series.time, prepend=-np.inf)[inside] == 0
    size = max(np.ptp([values, before, after]), _ROUNDING * np.abs(values).max())
    missed = excess > np.where(jumps, _ROUNDING, _NOTABLE) * size
    if not missed.any():
        return None
    worst = int(np.argmax(np.where(missed, excess, 0)))
    more = len(np.unique(ticks[missed])) - 1
    return (
        f"reaches {values[worst]:.6g} at {time[worst]:.10g} s, between the samples at "
        f"{edges[0, worst]:.10g} s and {edges[1, worst]:.10g} s, which miss it"
        + (f" (and likewise in {more} more step{'s' * (more > 1)})" if more else "")
    )

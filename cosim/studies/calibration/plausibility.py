"""Signs that a column is in another unit than stated, or holds something that is no reading."""

from collections.abc import Iterator, Mapping

import numpy as np

from controllers.interface import Array
from cosim.master.assembly.assembly import Assembly
from cosim.scenario.schema import entry_of
from cosim.scenario.signals import SeriesReader, signal_values

_FAR = 10.0  # a factor that no change of operating point explains
_SLACK = 0.1  # of an input's range
_CHECK = "Check the column and its unit in [logs]."


def doubts(
    assembly: Assembly,
    signals: Mapping[str, Array],
    inputs: Mapping[str, Array],
    time: Array,
    measured: Mapping[str, Array],
) -> Iterator[str]:
    """Yield remarks on a log's values, which are in the scenario's units."""
    scenario = assembly.scenario
    for name, values in inputs.items():
        member, _, variable = name.partition(".")
        port = scenario.subsystems[entry_of(member)].inputs[variable]
        slack = _SLACK * (port.max - port.min)
        if not port.min - slack <= np.median(values) <= port.max + slack:
            yield (
                f"{name} is around {np.median(values):.4g}, but the scenario keeps it from "
                f"{port.min:g} to {port.max:g}. {_CHECK}"
            )
    for name, values in signals.items():
        signal = scenario.signals[name]
        series = assembly.tables.get(name) or SeriesReader(scenario.duration).read(signal)
        usual, size = (
            np.abs(x).max() for x in (signal_values(signal, series, series.time), values)
        )
        if usual and size > _FAR * usual:
            yield f"{name} reaches {size:.4g}, but only {usual:.4g} in the scenario. {_CHECK}"
    for name, values in measured.items():
        if np.isnan(values).all():
            continue
        low, middle, high = np.nanquantile(values, [0.02, 0.5, 0.98])
        wild = np.flatnonzero(np.abs(values - middle) > max(_FAR * (high - low), abs(middle) / 2))
        if len(wild) and high > low:
            yield (
                f"{name} has {len(wild)} value(s) far from the rest, the first {values[wild[0]]:g} "
                f"at t = {time[wild[0]]:.10g} s. If they are failures, empty their cells."
            )


def mismatch(name: str, measured: Array, predicted: Array, noise: float) -> str | None:
    """Remark on a variable whose level is nowhere near the model's."""
    spread = max(min(measured.std(), predicted.std()), noise, 1e-3 * abs(predicted.mean()))
    if abs(measured.mean() - predicted.mean()) <= _FAR * spread:
        return None
    return (
        f"{name} is around {measured.mean():.4g} in the log, but {predicted.mean():.4g} in the "
        "model. Check the column and its unit in [logs], and the plant's parameters."
    )

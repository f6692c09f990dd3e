"""The figures of results that have no report: a simulation, a linear model and a tuning."""

from dataclasses import replace

import numpy as np

from cosim.report.charts import Chart, Curve, Panel
from cosim.report.quantities import unit_text
from cosim.report.styles import SIGNAL, controller_styles
from cosim.studies.linear_model import LinearModel
from cosim.studies.models import Simulation
from cosim.studies.tuning import Tuning

_POINTS = 2001
_SETTLED = 6  # time constants
_STILL = 1e-9  # a pole this much slower than the fastest is an integrator's


def simulation_chart(simulation: Simulation) -> Chart:
    """Return a panel for each variable."""
    model, time, units = simulation.model, simulation.table["time"], simulation.units
    about = {item.name: item.description for item in (*model.states, *model.outputs)}
    panels = [
        Panel(name, units[name], [Curve(time, values, SIGNAL)], description=about.get(name, ""))
        for name, values in simulation.table.items()
        if name != "time" and len(time)
    ]
    start, duration = (float(time[0]), float(np.ptp(time)) or 1.0) if len(time) else (0.0, 1.0)
    return Chart("outputs", "Outputs", "", duration, panels, 1 + (len(panels) > 4), start=start)


def step_chart(model: LinearModel) -> Chart:
    """Return how each output answers a step of one unit in each input."""
    from scipy.linalg import expm

    poles = np.linalg.eigvals(model.A)
    poles = poles[np.abs(poles) > _STILL * np.abs(poles).max(initial=0)]
    rates = np.maximum(np.abs(poles.real), np.abs(poles) / 20)  # some periods, if it is undamped
    growing = poles.real > _STILL * np.abs(poles)
    duration = _SETTLED / (rates[growing].max() if growing.any() else min(rates, default=1.0))
    time, count = np.linspace(0, duration, _POINTS), len(model.states)

    # With the held inputs as further states, one matrix exponential gives exact steps.
    whole = np.zeros((count + len(model.inputs),) * 2)
    whole[:count] = np.hstack([model.A, model.B])
    step, state = expm(whole * time[1]), np.eye(len(whole))[:, count:]
    responses = np.empty((_POINTS, *model.D.shape))
    for response in responses:
        response[:] = np.hstack([model.C, model.D]) @ state
        state = step @ state

    panels = [
        Panel(
            f"{output} after {given} + {f'1 {unit_text(model.units[given])}'.rstrip()}",
            "K" if model.units[output] == "degC" else model.units[output],
            [Curve(time, responses[:, row, column], SIGNAL)],
        )
        for row, output in enumerate(model.outputs)
        for column, given in enumerate(model.inputs)
    ]
    columns = len(model.inputs) if len(model.inputs) <= 3 else 2
    return Chart("steps", "Step responses", "", float(duration), panels, columns)


def time_scales_chart(tuning: Tuning) -> Chart:
    """Return the first-order responses that have each layer's closed-loop time constant."""
    styles, scales = controller_styles(tuning.scenario), tuning.time_scales
    layers = {
        "Slowest local loop": {name: scale.local for name, scale in scales.items()},
        "Fastest coordinator loop": {name: scale.coordinator for name, scale in scales.items()},
    }
    known = [seconds for layer in layers.values() for seconds in layer.values() if seconds]
    time = np.linspace(0, _SETTLED * max(known, default=1.0), _POINTS)
    panels = [
        Panel(
            f"{title}, as a first-order lag",
            "% of a step",
            [
                Curve(time, -100 * np.expm1(-time / seconds), replace(styles[name], minor=False))
                for name, seconds in layer.items()
                if seconds
            ],
        )
        for title, layer in layers.items()
        if any(layer.values())
    ]
    return Chart("time-scales", "Time scales", "", float(time[-1]), panels)

"""Finding the true optimum at one moment for each row of a batch."""

from typing import NamedTuple

import numpy as np

from controllers.interface import Array
from controllers.linalg import choose, finite
from controllers.optimisation.sqp import Precision, Search, cold_start
from controllers.optimisation.subproblem import Rows
from cosim.master.metrics.optimal_path import Moment
from cosim.master.tasks.optimum.coupled_plant import MOST_COUPLED_INPUTS
from cosim.master.tasks.optimum.steady_plant import SteadyPlant

_MET = 1e-6  # of what the inputs can change a use or a constraint by


Answer = Moment | str
"""An optimum, or why there is none."""


class Question(NamedTuple):
    """A moment, and where to search from."""

    time: float
    signals: Array
    inputs: Array
    """(units, inputs)."""
    price: Array


def answers(
    plant: SteadyPlant, questions: list[Question], whole: Rows, precision: Precision
) -> list[Answer]:
    """Return each row's optimum, or why it has none. `whole` has the bounds by unit."""
    times, signals, guess, price = (np.array(column) for column in zip(*questions, strict=True))
    limit, m = plant.move_to(times, signals), whole.resources
    first = plant.evaluate(plant.pack(guess))
    layout = Rows(plant.problem, first.objective.shape[-1] - 1 - m)
    search = Search(layout, plant.evaluate, first, precision)
    end = search.run(limit, cold_start(first.inputs, price, layout.constraints))
    last = plant.evaluate(end.inputs)
    found, limit = plant.unpack(last)
    sound = finite(found.objective, found.slopes).all(axis=1) & np.isfinite(limit).all(axis=1)

    leverage = (np.abs(found.slopes) * whole.span(found.inputs)[:, :, None]).sum(axis=-1)
    bend = (
        np.abs(end.curvature[:, :, 0].diagonal(axis1=-2, axis2=-1)) * layout.span(last.inputs) ** 2
    )
    leverage[:, 0, 0] += np.nan_to_num(bend).sum(axis=(1, 2)) / 2  # a free optimum has no slope
    totals, constraints = found.objective[..., : 1 + m].sum(axis=1), found.objective[..., 1 + m :]
    excess = np.where(whole.floor[:m] < 0, np.abs(totals[:, 1:] - limit), totals[:, 1:] - limit)
    met = (excess <= _MET * leverage[..., 1 : 1 + m].sum(axis=1)).all(axis=-1)
    met &= (constraints <= _MET * leverage[..., 1 + m :]).all(axis=(1, 2))
    prices = choose(end.converged, end.duals[:, :m], 0.0)
    fields = (found.inputs, totals[:, 0], totals[:, 1:], limit, prices, constraints, leverage)
    moments = zip(*fields, end.converged | met, strict=True)
    troubles = {
        row: next(plant.troubles(row), "a cost, use, constraint or limit is not finite")
        for row in np.flatnonzero(~sound).tolist()
    }
    for row in np.flatnonzero(sound & ~search.ended).tolist():
        troubles[row] = "the search does not converge, as when a cost has a kink at its least"
    for row in np.flatnonzero(sound & plant.ignores_a_coupling(last)).tolist():
        troubles[row] = (
            "the units act on one another through connections, and dfoc solves such a problem for "
            f"at most {MOST_COUPLED_INPUTS} inputs"
        )
    return [troubles.get(row) or Moment(*moment) for row, moment in enumerate(moments)]

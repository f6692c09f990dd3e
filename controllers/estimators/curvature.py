"""The curvature of a filter's model: how its steady-state gradients change with the inputs."""

import numpy as np

from controllers.blocks import hold
from controllers.estimators.drifting import settling_inverse, steady_gain
from controllers.estimators.ekf import Ekf
from controllers.interface import Array

_STEP = 1e-3  # of an input's size; a smaller one would show the noise of a differenced Jacobian


@np.errstate(all="ignore")
def curvature(ekf: Ekf, lower: Array, upper: Array) -> Array:
    """Return (R, N, n, 1 + m): second derivatives of the cost and the uses by each input.

    Each input takes a small step towards the middle of its (N, n) bounds, and the states go with
    it to where they would settle. That costs one linearisation for each input, and one more.
    """
    nx, size, point = ekf.states, len(ekf.scale), ekf.point
    varied, inputs = np.r_[:nx, size : size + ekf.inputs], point[..., size : size + ekf.inputs]

    def slopes(at: Array) -> tuple[Array, Array]:
        values, jacobian = ekf.model.linearise(at)
        jacobian = np.ascontiguousarray(jacobian[..., varied])
        by_outputs = ekf.model.objective(values[..., nx:].copy())[1][..., : 1 + ekf.resources, :]
        rates = jacobian[..., :nx, :]
        return rates, steady_gain(rates, by_outputs @ jacobian[..., nx:, :])

    rates, here = slopes(point)
    settled = hold(-(settling_inverse(rates[..., :nx]) @ rates[..., nx:]), 0.0)
    span = upper - lower
    steps = _STEP * np.minimum(np.maximum(np.abs(inputs), _STEP * span), span)
    steps = np.where(inputs > (lower + upper) / 2, -steps, steps)
    second = []
    for index in range(ekf.inputs):
        step, own = steps[..., index, None], np.arange(nx, point.shape[-1]) == size + index
        moved = point + np.concatenate([settled[..., index] * step, own * step], axis=-1)
        second.append((slopes(moved)[1] - here)[..., index] / step)
    return np.stack(second, axis=-2)

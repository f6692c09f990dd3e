"""One sample of dx/dt = f(x), taken as x ← x + Γ f(x), where Γ depends on A = ∂f/∂x.

The step is stable however stiff the model is. Its transition matrix is I + Γ A.
"""

import numpy as np

from controllers.interface import Array
from controllers.linalg import choose

# With these, the first term dropped from the series is below the rounding error.
_SERIES_NORM = 1 / 8
_SERIES_TERMS = 9


def exponential_euler(jacobian: Array, step: float) -> Array:
    """Return Γ = ∫₀ᵀ exp(A t) dt, which is exact for a linear model, also if A is singular.

    Sums the series for a short step and then doubles it. Each matrix has its own number of
    doublings, so that its result does not depend on the others.
    """
    identity = np.eye(jacobian.shape[-1])
    norm = step * np.abs(jacobian).sum(axis=-1).max(axis=-1, initial=0.0)
    doublings = np.maximum(np.frexp(norm / _SERIES_NORM)[1], 0)
    short_step = np.ldexp(step, -doublings)[..., None, None]
    exponent = jacobian * short_step
    series = identity + exponent / (_SERIES_TERMS + 1)
    for term in range(_SERIES_TERMS, 1, -1):
        series = identity + exponent @ series / term
    integral: Array = short_step * series
    for done in range(doublings.max(initial=0)):
        doubled = integral @ (2 * identity + jacobian @ integral)
        integral = choose(done < doublings, doubled, integral)
    return integral

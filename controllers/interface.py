"""What estimators and controllers receive and return.

Shapes use these letters: R independent runs (1 on a rig), N units, n inputs per unit, m shared
resources and p local constraints per unit. A unit with fewer inputs is padded with inputs whose
bounds are both 0, and one with fewer constraints with h = −1 and a zero gradient.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, SupportsIndex, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
State: TypeAlias = dict[str, NDArray[Any]]
"""Everything that an estimator or a controller remembers between samples."""


@dataclass(frozen=True, kw_only=True)
class Problem:
    """The fixed facts of: minimise Σ J_i subject to Σ g_i ≤ limit, h_i ≤ 0 and the bounds.

    Args:
        lower, upper: (N, n) input bounds.
        sample_time: seconds between calls of `step`.
        resources: m.
        equality: (m,) true where Σ g_i must equal the limit, so that the price is free in sign.
        input_use: (N, n, m) coefficients, where steady-state use is exactly input_useᵀ u_i.
        takes_part: (N, m) true where a unit uses a resource; everywhere by default.
        unit_periods: (N,) samples between the updates of each unit; 1 by default.
        coordinator_period: samples between the updates of the coordinator.
        unit_names, input_names, resource_names: for messages; the inputs' are by unit.

    Example:
        >>> Problem(lower=[[1], [1]], upper=[[5], [5]], sample_time=2.0).units
        2
    """

    lower: Array
    upper: Array
    sample_time: float
    resources: int = 1
    equality: NDArray[np.bool_] | None = None
    input_use: Array | None = None
    takes_part: NDArray[np.bool_] | None = None
    unit_periods: NDArray[np.int64] | None = None
    coordinator_period: int = 1
    unit_names: Sequence[str] = ()
    input_names: Sequence[Sequence[str]] = ()
    resource_names: Sequence[str] = ()

    def __post_init__(self) -> None:
        shape = np.shape(self.lower)
        if len(shape) != 2 or 0 in shape:
            raise ValueError(f"lower must have shape (units, inputs), not {shape}")
        if not 0 < self.sample_time < np.inf:
            raise ValueError(f"sample_time must be positive seconds, not {self.sample_time}")
        if self.resources < 1:
            raise ValueError(f"resources must be at least 1, not {self.resources}")
        for name in ("unit_periods", "coordinator_period"):
            period = getattr(self, name)
            if period is not None and not np.all(
                (np.floor(period) == period) & (np.min(period) > 0)
            ):
                raise ValueError(f"{name} must be whole numbers of samples, at least 1")
        for name, kind, expected in (
            ("lower", float, shape),
            ("upper", float, shape),
            ("equality", bool, (self.resources,)),
            ("input_use", float, (*shape, self.resources)),
            ("takes_part", bool, (shape[0], self.resources)),
            ("unit_periods", np.int64, shape[:1]),
        ):
            if getattr(self, name) is not None:
                value = np.array(getattr(self, name), kind)
                if value.shape != expected:
                    raise ValueError(f"{name} must have shape {expected}, not {value.shape}")
                object.__setattr__(self, name, value)
        for unit, index in np.argwhere(~(self.lower <= self.upper)):
            raise ValueError(
                f"{self.input_name(unit, index)} has bounds {self.lower[unit, index]} and "
                f"{self.upper[unit, index]}; the lower must not exceed the upper"
            )
        if self.input_use is not None and not np.isfinite(self.input_use).all():
            raise ValueError("input_use must be finite")

    def unit_name(self, unit: SupportsIndex) -> str:
        return self.unit_names[int(unit)] if self.unit_names else f"unit {unit}"

    def input_name(self, unit: SupportsIndex, index: SupportsIndex) -> str:
        if not self.input_names:
            return f"input {index} of {self.unit_name(unit)}"
        return f"{self.unit_name(unit)}.{self.input_names[int(unit)][int(index)]}"

    def resource_name(self, row: SupportsIndex) -> str:
        return self.resource_names[int(row)] if self.resource_names else f"resource {row}"

    @property
    def units(self) -> int:
        """N."""
        return len(self.lower)

    @property
    def equalities(self) -> Mask:
        """(m,) `equality`, with its default filled in."""
        return np.zeros(self.resources, bool) if self.equality is None else self.equality

    @property
    def members(self) -> Mask:
        """(N, m) true where neither `takes_part` nor `input_use` leaves a unit out of a row."""
        members = np.ones((self.units, self.resources), bool)
        if self.takes_part is not None:
            members &= self.takes_part
        if self.input_use is not None:
            members &= self.input_use.any(axis=1)
        return members

    @property
    def present(self) -> Mask:
        """(N,) false for a unit that only keeps its place, as a held one does in an export."""
        return np.ones(self.units, bool)

    @property
    def shared_by_all(self) -> bool:
        """Whether every unit that is present uses every resource."""
        return bool(self.members.all())

    @property
    def periods(self) -> NDArray[np.int64]:
        """(N,) `unit_periods`, with its default filled in."""
        return np.ones(self.units, np.int64) if self.unit_periods is None else self.unit_periods


@dataclass(frozen=True, slots=True)
class Gradients:
    """Steady-state gradients by the inputs.

    Args:
        cost: (R, N, n) γ.
        use: (R, N, n, m) G.
        constraint: (R, N, n, p) ∇h.
        curvature: (R, N, n, 1 + m) second derivatives of the cost and the uses by each input;
            only for a controller whose gains follow them.

    Example:
        >>> gradients = Gradients(-np.ones((1, 2, 1)), np.ones((1, 2, 1, 1)), np.ones((1, 2, 1, 0)))
    """

    cost: Array
    use: Array
    constraint: Array
    curvature: Array | None = None


@dataclass(frozen=True, slots=True)
class Observation:
    """What the control layer knows at one sample. NaN marks a missing value.

    Args:
        gradients: from the estimators.
        use: (R, N, m) measured use g_i.
        limit: (R, m).
        constraint: (R, N, p) measured h_i.

    Example:
        >>> Observation(gradients, np.ones((1, 2, 1)), np.array([[6.0]]), np.ones((1, 2, 0))).limit
        array([[6.]])
    """

    gradients: Gradients
    use: Array
    limit: Array
    constraint: Array


@dataclass(frozen=True, slots=True)
class Decision:
    """What the control layer decides at one sample.

    Args:
        inputs: (R, N, n), finite and within the bounds.
        price: (R, N, m) where each unit has its own price, otherwise (R, 1, m).

    Example:
        >>> decision = Decision(np.full((1, 2, 1), 3.0), price=np.zeros((1, 1, 1)))
    """

    inputs: Array
    price: Array


@dataclass(frozen=True, slots=True)
class Readings:
    """What one group of units knows at one sample. NaN marks a missing value.

    Args:
        measurements: (R, N, ny) sensor readings.
        inputs: (R, N, n) the inputs that acted on the plant since the last sample.
        model_inputs: (R, N, n + nd) those inputs for the estimator's model, then the known
            disturbances as they are now.
        objective: (R, N, 1 + m + p) cost, uses and local constraints, from the readings.

    Example:
        >>> readings = Readings(*np.ones((3, 1, 2, 1)), objective=np.ones((1, 2, 2)))
    """

    measurements: Array
    inputs: Array
    model_inputs: Array
    objective: Array


class Model(Protocol):
    """A batch of models dx/dt = f(x, θ, u, d), y = y(x, θ, u, d), with time in seconds.

    A point is (R, N, nx + nθ + n + nd): states, estimated inputs, manipulated inputs and known
    disturbances. Values are (R, N, nx + nout): f, then the outputs, whose first ny are measured.
    Results may be overwritten by the next call.

    Example:
        >>> rates_and_outputs = model.evaluate(np.ones((1, 2, 2)))
    """

    def evaluate(self, point: Array) -> Array:
        """Return the values."""

    def linearise(self, point: Array) -> tuple[Array, Array]:
        """Return the values and their (R, N, nx + nout, nx + nθ + n) Jacobian."""

    def objective(self, outputs: Array) -> tuple[Array, Array]:
        """Return cost, uses and constraints, (R, N, 1 + m + p), and their Jacobian by `outputs`."""


class Estimator(ABC):
    """Turns the readings of a group of units into steady-state gradients.

    Example:
        >>> class Flat(Estimator):
        ...     def step(self, readings): return gradients
    """

    state: State

    @abstractmethod
    def step(self, readings: Readings) -> Gradients:
        """Take in one sample."""

    def probe(self) -> Array | None:
        """Return an (R, N, n) perturbation to add to this sample's inputs, if one is needed."""
        return None


class Controller(ABC):
    """A control architecture: the local loops and their coordination.

    Example:
        >>> controller.start(observation, inputs=np.full((1, 2, 1), 2.0))
        >>> decision = controller.step(observation)
    """

    state: State

    @abstractmethod
    def start(self, observation: Observation, inputs: Array, price: Array | None = None) -> None:
        """Take over from `inputs`, (R, N, n), at `price`, (R, m), or the mean marginal cost."""

    @abstractmethod
    def step(self, observation: Observation) -> Decision:
        """Decide the inputs for one sample."""

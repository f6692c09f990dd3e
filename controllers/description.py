"""What an architecture says of itself: its gains, the problems it serves and its tuning rule."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import NDArray

from controllers.interface import Problem

if TYPE_CHECKING:
    from controllers.tuning.design import TimeScales

LAYERS = ("local", "override", "coordinator")


@dataclass(frozen=True)
class Gain:
    """A number in a controller's table, which its class takes as a keyword with runs first.

    Args:
        about: what it does, for the reference and for messages.
        over: its shape. Each unit has one for each "input", "allocation" or "constraint"; or
            there is one for each "unit", "resource" or "pair" of resources; or one for "all".
        unit: a quotient such as "input*input/cost", of input, resource, constraint, cost, 1 and
            guard, which is the input that guards the resource.
        layer: the layer whose gain margin it counts towards, if any.
        per_second: true for an integral or tracking gain.
        runs_in: where its loop runs, which decides its sample time.
        default: its value where the scenario gives none.
        needed: whether it must be given or derived; or a function of the problem and the names
            of the given keys.
        tuned: false if it is the user's choice, which `tune` leaves alone.
        searched: false if it states a fact of the plant, which a search leaves as derived.
        signed: whether it may be negative.

    Example:
        >>> Gain("Integral gain.", "input", "input*input/cost", "local", per_second=True).layer
        'local'
    """

    about: str
    over: Literal["input", "allocation", "constraint", "unit", "resource", "pair", "all"]
    unit: str = "1"
    layer: Literal["local", "override", "coordinator"] | None = None
    _: KW_ONLY
    per_second: bool = False
    runs_in: Literal["units", "coordinator", "guards"] = "units"
    default: float | None = None
    needed: bool | Callable[[Problem, Collection[str]], bool] = False
    tuned: bool = True
    searched: bool = True
    signed: bool = False


@dataclass(frozen=True)
class Choice:
    """A key in a controller's table that decides its structure.

    Args:
        about: what it does.
        kind: what the class and its rule get. A "unit" is an index; "guards" are (N, n, m) and
            nonzero where an input guards a resource; a "network" is a `Network`, and so is a
            "graph", which loses no packet; a "switch" is true unless it is turned off.

    Example:
        >>> Choice("The unit that takes the remainder.", "unit").kind
        'unit'
    """

    about: str
    kind: Literal["unit", "guards", "network", "graph", "switch"]


@dataclass(frozen=True, eq=False)
class Description:
    """An architecture's `description`, from which it is checked, built, tuned and drawn.

    Args:
        title: what messages call it.
        gains: by keyword. One called `price_start` goes to `start` instead.
        choices: by keyword.
        rule: takes a `Design` and the choices, adds the gains it lacks and returns `TimeScales`.
        advice: takes the problem, its optima over the scenario and the choices; yields remarks.
        refusals: takes a problem, and yields each further reason why it cannot be served.
        exact_use: whether every use must be a known multiple of the inputs.
        local_constraints: whether it accepts them.
        feasible: whether it never commands more than the limits, which rates must then respect.
        periods: takes a problem, and returns the (N,) samples between each unit's updates.
        role: a "baseline" has no price; an "optimiser" gets the units' models as `steady`.
        colour: of its curves.
        variants: another colour for each gain that marks a variant where it is not zero.
        in_front: whether its curves cover others.

    Example:
        >>> Description("bidding", {"rate": Gain("How fast bids move.", "all")}).role
        'distributed'
    """

    title: str
    gains: Mapping[str, Gain] = field(default_factory=dict)
    _: KW_ONLY
    choices: Mapping[str, Choice] = field(default_factory=dict)
    rule: Callable[..., "TimeScales"] | None = None
    advice: Callable[..., Iterable[str]] | None = None
    refusals: Callable[[Problem], Iterable[str]] | None = None
    exact_use: bool = False
    local_constraints: bool = True
    feasible: bool = False
    periods: Callable[[Problem], NDArray[np.int64]] | None = None
    role: Literal["distributed", "baseline", "optimiser"] = "distributed"
    colour: str = "#ef6fb5"
    variants: Mapping[str, str] = field(default_factory=dict)
    in_front: bool = False

    def why_not(self, problem: Problem, constrained: bool) -> Iterator[str]:
        """Yield why it cannot serve a problem, which is `constrained` if units have limits."""
        if constrained and not self.local_constraints:
            yield (
                f"{self.title} handles input bounds but no other local constraints; "
                "dual, override and primal do"
            )
        if self.exact_use and problem.input_use is None:
            yield (
                f"{self.title} needs every use to be a known multiple of the inputs; "
                "dual, override and primal also work from a measured use"
            )
        elif self.refusals:
            yield from self.refusals(problem)


def own_description(cls: type) -> Description | None:
    """Return the description that a class itself gives. A subclass may take other keywords."""
    found = vars(cls).get("description")
    return found if isinstance(found, Description) else None

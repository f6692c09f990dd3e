"""The tables that describe controllers. Integral and tracking gains are per second."""

from typing import Annotated, Any, Literal, get_args

from pydantic import Field, PlainValidator

from cosim.scenario.schema.fields import Period, Probability, Seconds, TomlTable, is_number


def _nested(levels: int, wording: str, lowest: float = 0.0) -> PlainValidator:
    def valid(value: Any, depth: int) -> bool:
        if isinstance(value, dict):
            return depth < levels and all(valid(item, depth + 1) for item in value.values())
        members = value if isinstance(value, list) and 0 < depth <= levels == 2 else [value]
        return all(is_number(member) and member >= lowest for member in members)

    def check(value: Any) -> Any:
        if not valid(value, 0):
            sign = " (not negative: dfoc applies the sign)" if lowest == 0 else ""
            raise ValueError(f"should be a finite number{sign}, or a table of them by {wording}")
        return value

    return PlainValidator(check)


PerUnit = Annotated[Any, _nested(2, "subsystem")]
"""A number, or by subsystem: a number, a list over a fleet, or a table of those by channel."""
PerResource = Annotated[Any, _nested(1, "resource")]
SignedPerResource = Annotated[Any, _nested(1, "resource", lowest=-1e300)]


class Outage(TomlTable):
    """A time in which some units neither send nor receive."""

    units: list[str]
    """Subsystems or fleet members."""
    start: Seconds
    """When it begins."""
    end: Seconds
    """When it ends."""


def _graph(value: Any) -> Any:
    if value in ("line", "ring", "mesh") or (
        isinstance(value, list)
        and all(isinstance(edge, list) and list(map(type, edge)) == [str, str] for edge in value)
    ):
        return value
    raise ValueError('should be "line", "ring", "mesh" or a list of pairs such as [["a", "b"]]')


class NetworkSpec(TomlTable):
    """Who talks to whom, and how badly."""

    graph: Annotated[str | list[list[str]], PlainValidator(_graph)] = "line"
    """`"line"`, `"ring"`, `"mesh"` (a ring plus a random ring), or a list of pairs of units."""
    loss: Probability = 0.0
    """The probability that a packet is lost."""
    duplication: Probability = 0.0
    """The probability that a packet arrives twice."""
    max_delay: Seconds = 0.0
    """Each packet is late by a random time up to this; a multiple of the sample time."""
    outages: list[Outage] = []
    """Node drop-outs."""


class ControllerBase(TomlTable):
    coordinator_sample_time: Period | None = None
    """The period of the coordination layer; a multiple of the scenario's sample time."""


class _LocalLoops(ControllerBase):
    kp: PerUnit = 0.0
    """Proportional gain of each gradient loop, by subsystem and input."""
    ki: PerUnit = None
    """Its integral gain."""
    kaw: PerUnit = None
    """Its tracking (anti-windup) gain. Default: ki/kp, and full tracking where kp is 0."""


class _Priced(_LocalLoops):
    price_ki: PerResource = None
    """Integral gain of the price."""
    price_start: SignedPerResource = None
    """The first price. Default: the optimum's with `start = "optimum"`, else the mean marginal
    cost."""


class _Coordinated(_Priced):
    price_kp: PerResource = 0.0
    """Proportional gain of the price: the augmented Lagrangian's penalty."""
    backoff: PerResource = 0.0
    """How far below the limit to aim."""
    constraint_ki: PerUnit = None
    """Integral gain of each local multiplier, by subsystem and constraint."""


class NaiveSpec(_LocalLoops):
    """An equal split. With `ki`, each unit optimises for itself under its share."""

    architecture: Literal["naive"]
    """`"naive"`."""
    use_ki: PerUnit = None
    """Integral gain that steers a use which is not simply an input, by subsystem."""


class DualSpec(_Coordinated):
    """One price for each resource."""

    architecture: Literal["dual"]
    """`"dual"`."""


class OverrideSpec(_Coordinated):
    """Dual, with fast constraint controllers on critical inputs."""

    architecture: Literal["override"]
    """`"override"`."""
    critical: dict[str, list[str]] | None = None
    """For each resource, the `"subsystem"` or `"subsystem.input"` entries that guard it.
    Default: the input with the most to give."""
    override_kp: PerResource = 0.0
    """Proportional gain of the constraint controller."""
    override_ki: PerResource = None
    """Its integral gain."""
    override_kaw: PerResource = None
    """Its tracking gain."""
    track_override: bool = True
    """Whether an overridden gradient loop tracks the applied input, or only its bounds."""


class PrimalSpec(ControllerBase):
    """Allocations that equalise marginal costs."""

    architecture: Literal["primal"]
    """`"primal"`."""
    kp: PerUnit = 0.0
    """Proportional gain of each allocation, by subsystem and resource."""
    ki: PerUnit = None
    """Its integral gain."""
    last: str | None = None
    """The unit that takes the remainder. Default: the last."""
    reduced_ki: PerUnit = None
    """Integral gain on the reduced gradient, by subsystem and input."""
    use_ki: PerUnit = None
    """Integral gain that steers a use which is not simply an input, by subsystem."""
    constraint_ki: PerUnit = None
    """Integral gain of each local constraint, by subsystem and constraint."""


class ProjectedSpec(_LocalLoops):
    """Local loops whose outputs a central node fits under the limit."""

    architecture: Literal["projected"]
    """`"projected"`."""


class PeerSpec(ControllerBase):
    """The paper's peer-to-peer primal."""

    architecture: Literal["peer"]
    """`"peer"`."""
    ki: Annotated[float, Field(ge=0)] | None = None
    """The transfer along an edge per difference in marginal cost."""
    slack: str | None = None
    """The unit that holds the slack. Default: the last."""
    network: NetworkSpec = NetworkSpec()
    """The graph and its faults."""


class ExchangeSpec(_Priced):
    """Share exchange."""

    architecture: Literal["exchange"]
    """`"exchange"`."""
    kappa: PerResource = None
    """The weight of the price in a unit's need, in resource units per price unit."""
    network: NetworkSpec = NetworkSpec()
    """The graph and its faults."""


class RtoSpec(ControllerBase):
    """Centralised steady-state optimisation on the estimators' models."""

    architecture: Literal["rto"]
    """`"rto"`."""


class CustomControllerSpec(ControllerBase):
    """Your own architecture."""

    architecture: Literal["custom"]
    """`"custom"`."""
    plugin: str
    """`"file.py:Class"` or `"module:Class"`."""
    options: dict[str, Any] = {}
    """Keyword arguments for it."""


ControllerSpec = Annotated[
    NaiveSpec
    | DualSpec
    | OverrideSpec
    | PrimalSpec
    | ProjectedSpec
    | PeerSpec
    | ExchangeSpec
    | RtoSpec
    | CustomControllerSpec,
    Field(discriminator="architecture"),
]

ARCHITECTURES: dict[str, type[ControllerBase]] = {
    get_args(spec.model_fields["architecture"].annotation)[0]: spec
    for spec in get_args(get_args(ControllerSpec)[0])
}

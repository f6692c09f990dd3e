"""The tables of controllers, made from the architectures' own descriptions."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Union

from pydantic import Field, PlainValidator, create_model

from controllers.architectures import ARCHITECTURES
from controllers.description import Description, Gain
from cosim.scenario.plugins import Plugin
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
    """Network topology, loss and delay."""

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


class ControllerSpec(TomlTable):
    """What the table of every controller has."""

    architecture: str
    coordinator_sample_time: Period | None = None
    """The period of the coordination layer; a multiple of the scenario's sample time."""


class CustomControllerSpec(ControllerSpec):
    """Your own architecture."""

    architecture: Literal["custom"]
    plugin: Plugin
    """`"file.py:Class"` or `"module:Class"`; from Python, also the class itself."""
    options: dict[str, Any] = {}
    """Keyword arguments for it, among them the gains of its `description`."""


_CHOICES: dict[str, tuple[Any, Any]] = {
    "unit": (str | None, None),
    "guards": (dict[str, list[str]] | None, None),
    "network": (NetworkSpec, NetworkSpec()),
    "graph": (NetworkSpec, NetworkSpec()),
    "switch": (bool, True),
}


def _gain_field(gain: Gain) -> tuple[Any, Any]:
    lowest, about = -1e300 if gain.signed else 0.0, gain.about
    if gain.over == "all":
        kind: Any = Annotated[float, Field(ge=lowest)] | None
    elif gain.over == "resource":
        kind = Annotated[Any, _nested(1, "resource", lowest)]
    elif gain.over == "pair":
        kind = dict[str, dict[str, Annotated[float, Field(ge=lowest)]]] | None
        about += " By resource and other resource; 0 for a pair that is left out."
    else:  # a number, or by subsystem: a number, a list over a fleet, or a table of those
        kind = Annotated[Any, _nested(2, "subsystem", lowest)]
        channel = {"unit": "", "allocation": " and resource"}.get(gain.over, f" and {gain.over}")
        about += f" By subsystem{channel}."
    return kind, Field(gain.default, description=about)


def table_of(name: str, description: Description, about: str = "") -> type[ControllerSpec]:
    """Return the table that holds an architecture's gains and choices."""
    fields: dict[str, Any] = {"architecture": (Literal[name], ...)}
    fields |= {key: _gain_field(gain) for key, gain in description.gains.items()}
    for key, choice in description.choices.items():
        kind, default = _CHOICES[choice.kind]
        fields[key] = (kind, Field(default, description=choice.about))
    return create_model(
        f"{name.title()}Spec",
        __base__=ControllerSpec,
        __module__=__name__,
        __doc__=about,
        **fields,
    )


TABLES: dict[str, type[ControllerSpec]] = {
    name: table_of(name, law.description, (law.__doc__ or "").partition("\n")[0])
    for name, law in ARCHITECTURES.items()
} | {"custom": CustomControllerSpec}
globals().update({table.__name__: table for table in TABLES.values()})  # where pickle looks

if TYPE_CHECKING:
    AnyController = ControllerSpec
else:
    AnyController = Annotated[Union[*TABLES.values()], Field(discriminator="architecture")]

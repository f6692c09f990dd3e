"""The tables that `dfoc rig` reads: where a rig's server is, and which tag holds what."""

import contextlib
import re
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    Field,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from cosim.scenario.schema.fields import Period, Positive, TomlTable

OPC_UA, MODBUS = "opc.tcp", "modbus"
PASSWORD, KEY_PASSWORD = "DFOC_RIG_PASSWORD", "DFOC_RIG_KEY_PASSWORD"
"""The environment variables that hold the secrets."""


def _url(text: str) -> str:
    # The text is never repeated here, as it may hold a password.
    if "@" in text:
        raise ValueError(f"must hold no user or password. Use security.user and {PASSWORD}")
    try:
        parts = urlsplit(text)
        complete = parts.scheme in (OPC_UA, MODBUS) and parts.hostname and parts.port
    except ValueError:
        complete = None
    if not complete:
        raise ValueError('should be "opc.tcp://HOST:PORT" or "modbus://HOST:PORT"')
    if parts.scheme == MODBUS and (parts.path.strip("/") or parts.query):
        raise ValueError("a Modbus address ends with its port. Give a unit identifier as `device`")
    return text


Address = Annotated[str, Field(min_length=1)]


class Tag(TomlTable):
    """A value on the rig. A bare string stands for `{ tag = string }`."""

    tag: Address
    """An OPC UA node such as `"ns=2;s=FI101"`, or a Modbus one such as `"holding:100:float32"`."""
    unit: str | None = None
    """Its unit, which is converted to the scenario's. Default: the scenario's."""
    scale: float | None = None
    """Scenario value = scale × the tag's value + offset, in place of unit conversion."""
    offset: float | None = None
    """See `scale`."""

    @model_validator(mode="before")
    @classmethod
    def _from_address(cls, given: Any) -> Any:
        return {"tag": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _invertible(self) -> Self:
        if self.scale == 0:
            raise ValueError("scale cannot be 0")
        return self


class VariableTag(Tag):
    """A measurement, with `tag`, or an input, with `write`. A bare string is a measurement's."""

    tag: Address | None = None  # type: ignore[assignment]
    """The tag of a measurement."""
    write: Address | None = None
    """The tag that takes an input's commands."""
    read_back: Address | None = None
    """The tag that shows the set-point in force. Default: `write`."""
    max_rate: Positive | None = None
    """As the input's own `max_rate`, in the scenario's unit. Simulations keep to it too."""

    @model_validator(mode="after")
    def _one_role(self) -> Self:
        if (self.tag is None) == (self.write is None):
            raise ValueError("give `tag` for a measurement, or `write` for an input")
        if self.write is None and (self.read_back or self.max_rate):
            raise ValueError("read_back and max_rate are an input's. Give `write`, and no `tag`")
        return self


class ModeTag(TomlTable):
    """Says whether the rig takes a unit's commands. A bare string is the tag."""

    tag: Address
    """A Boolean or a number."""
    equals: int = 1
    """The one value that means that it does."""

    @model_validator(mode="before")
    @classmethod
    def _from_address(cls, given: Any) -> Any:
        return {"tag": given} if isinstance(given, str) else given


class HeartbeatTags(TomlTable):
    """What the rig's watchdog watches."""

    write: Address
    """A number that counts good cycles from 1 to 100 and round again, or a Boolean that toggles."""
    echo: Address | None = None
    """A tag to which the rig's program copies it. If that stands still, so does the controller."""
    timeout: Period | None = None
    """How long either side waits for the other. Default: ten samples."""


class Certificates(TomlTable):
    """A signed and encrypted OPC UA connection. Files are PEM or DER."""

    client_certificate: str
    """dfoc's certificate, which the server must trust."""
    client_key: str
    """Its private key. A passphrase comes from `DFOC_RIG_KEY_PASSWORD`."""
    server_certificate: str
    """The one certificate that the server may have."""
    policy: Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] = (
        "Basic256Sha256"
    )
    """The security policy."""
    user: str | None = None
    """A user name, whose password comes from `DFOC_RIG_PASSWORD`."""


def _security(given: Any, check: ValidatorFunctionWrapHandler) -> Any:
    # A plain union would report each mistake once for each of its members.
    if isinstance(given, dict):
        if secrets := [key for key in given if "pass" in key.lower()]:
            raise ValueError(
                f"{secrets[0]} must not be in a scenario. Set {PASSWORD} or {KEY_PASSWORD} instead"
            )
        return Certificates.model_validate(given)
    if given != "none" and not isinstance(given, Certificates):
        raise ValueError('should be "none", or a table of certificates')
    return check(given)


def _broker_url(text: str) -> str:
    if "@" in text:
        raise ValueError("must hold no user or password. Set DFOC_MQTT_USER and DFOC_MQTT_PASSWORD")
    with contextlib.suppress(ValueError):
        parts = urlsplit(text)
        whole = f"{parts.scheme}://{parts.netloc}" == text
        if parts.scheme in ("mqtt", "mqtts") and parts.hostname and parts.port and whole:
            return text
    raise ValueError('should be "mqtts://HOST:PORT", or "mqtt://HOST:PORT" without TLS')


def _topic(text: str) -> str:
    if not re.fullmatch(r"[\w.-]+(/[\w.-]+)*", text) or len(text) > 200:
        raise ValueError('should be up to 200 letters, digits, _, - and ., such as "plant/header1"')
    return text


class BrokerSpec(TomlTable):
    """The MQTT broker through which the processes of `dfoc rig run --unit` talk."""

    url: Annotated[str, AfterValidator(_broker_url)]
    """`"mqtts://HOST:PORT"`, or `"mqtt://HOST:PORT"` without TLS."""
    topic: Annotated[str, AfterValidator(_topic)]
    """Each process publishes to `<topic>/<its name>`."""
    timeout: Period | None = None
    """The age at which an answer or a limit is stale. Default: five samples."""
    safe_limit: dict[str, float] = {}
    """By resource, what stands in for a stale limit. Required for each that is read."""


class Rig(TomlTable):
    """How the scenario maps to a rig's tags. Only `dfoc rig` checks it against the other tables."""

    url: Annotated[str, AfterValidator(_url)]
    """`"opc.tcp://HOST:PORT"` or `"modbus://HOST:PORT"`."""
    security: Annotated[Certificates | Literal["none"], WrapValidator(_security)] | None = None
    """`"none"`, or a table of certificates. OPC UA needs one or the other."""
    word_order: Literal["high_first", "low_first"] | None = None
    """For Modbus: which register of a longer number comes first. It has no default."""
    device: Annotated[int, Field(ge=0, le=255)] = 1
    """For Modbus: the unit identifier."""
    heartbeat: HeartbeatTags | None = None
    """The controller's sign of life."""
    heartbeats: dict[str, HeartbeatTags] = {}
    """By unit, the same for one that runs in a process of its own."""
    broker: BrokerSpec | None = None
    """For units that run in processes of their own."""
    automatic: dict[str, ModeTag] = {}
    """By unit or fleet. One without a tag counts as in automatic."""
    signals: dict[str, Tag] = {}
    """The tag of each signal. Those that the controller does not read are only logged."""
    variables: dict[str, dict[str, VariableTag]] = {}
    """By unit or component, the tags of its measurements and inputs."""

    @property
    def protocol(self) -> str:
        return urlsplit(self.url).scheme

    @model_validator(mode="after")
    def _suits_the_protocol(self) -> Self:
        if self.protocol == MODBUS and isinstance(self.security, Certificates):
            raise ValueError('Modbus TCP has no security. Set security = "none"')
        if self.protocol == OPC_UA and self.security is None:
            raise ValueError('security has no default. Give "none", or a table of certificates')
        return self

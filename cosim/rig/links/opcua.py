"""OPC UA, through asyncua's services: its short cuts drop statuses, and guess at types."""

import asyncio
import contextlib
import itertools
import math
import os
from collections.abc import Coroutine, Iterator, Mapping, Sequence
from typing import Any, TypeVar

from asyncua import Client, ua

from cosim.rig.links.event_loop import EventLoop
from cosim.rig.links.interface import (
    CONNECTING,
    EMULATOR,
    LinkError,
    TagInfo,
    Value,
    is_loopback,
)
from cosim.rig.links.opcua_security import Credentials
from cosim.scenario.schema.rig import PASSWORD, Certificates, Rig

T = TypeVar("T")

_TYPES = {
    "bool": ua.VariantType.Boolean,
    "int8": ua.VariantType.SByte,
    "uint8": ua.VariantType.Byte,
    "int16": ua.VariantType.Int16,
    "uint16": ua.VariantType.UInt16,
    "int32": ua.VariantType.Int32,
    "uint32": ua.VariantType.UInt32,
    "int64": ua.VariantType.Int64,
    "uint64": ua.VariantType.UInt64,
    "float32": ua.VariantType.Float,
    "float64": ua.VariantType.Double,
}
_NAMES = {variant.value: name for name, variant in _TYPES.items()}
_SESSION = 60_000  # ms for which a server keeps the session of a client that was killed
_OF_THE_USER = ("BadUserAccessDenied", "BadIdentityTokenRejected", "BadIdentityTokenInvalid")


def node_id(tag: str, namespaces: Sequence[str] | None = None) -> ua.NodeId:
    """Return the node of a tag. Raises ValueError, with the remedy."""
    try:
        node = ua.NodeId.from_string(tag)
        ua.ua_binary.nodeid_to_binary(node)  # a number may be too large
    except Exception:
        raise ValueError('write it as "ns=2;s=NAME", "ns=2;i=NUMBER" or "nsu=URI;s=NAME"') from None
    if namespaces is None or not (uri := getattr(node, "NamespaceUri", None)):
        return node
    if uri not in namespaces:
        raise ValueError(f"the server has no such namespace, but {', '.join(namespaces[1:])}")
    return ua.NodeId(node.Identifier, ua.Int16(namespaces.index(uri)), node.NodeIdType)


def places(rig: Rig, tag: str) -> list[object]:
    node = node_id(tag)
    return [(getattr(node, "NamespaceUri", None) or node.NamespaceIndex, node.Identifier)]


def data_value(number: float, kind: str) -> ua.DataValue:
    """Return a value in the tag's own type, and with no time stamp, which some PLCs refuse."""
    convert = float if kind.startswith("float") else bool if kind == "bool" else int
    return ua.DataValue(ua.Variant(convert(number), _TYPES[kind]))


class Link:
    """Meets `interface.Link`. Each connection is a new session, so nothing is ever replayed."""

    def __init__(self, rig: Rig) -> None:
        self._url, secured = rig.url, isinstance(rig.security, Certificates) and rig.security
        self._credentials = Credentials(secured) if secured else None
        self._loop: EventLoop | None = None
        self._nodes: dict[str, ua.NodeId] = {}
        self._types: dict[str, str] = {}
        self._most_read = self._most_written = 0
        self._silence = 0.0  # s spent waiting in vain since the last answer
        self.speed = 1.0

    @property
    def connected(self) -> bool:
        return self._loop is not None

    def close(self) -> None:
        if loop := self._loop:
            self._loop = None
            with contextlib.suppress(Exception):
                loop.call(self._disconnect(0.05 if self._silence else CONNECTING))
            loop.close()

    async def _disconnect(self, patience: float) -> None:
        try:
            await asyncio.wait_for(self._client.disconnect(), patience)
        finally:
            self._client.disconnect_socket()

    def connect(self, tags: Sequence[str]) -> dict[str, TagInfo]:
        self.close()
        self._loop, self._silence = EventLoop(), math.inf
        found = self._call(self._connect(tags), 4 * CONNECTING)
        self._types = {tag: info.type for tag, info in found.items()}
        return found

    def read(self, tags: Sequence[str], timeout: float) -> dict[str, Value]:
        results = self._call(self._attributes([self._nodes[tag] for tag in tags]), timeout)
        return dict(zip(tags, map(_value, results), strict=True))

    def write(self, values: Mapping[str, float], timeout: float) -> dict[str, str]:
        items = [
            ua.WriteValue(
                NodeId=self._nodes[tag],
                AttributeId=ua.AttributeIds.Value,
                Value=data_value(number, self._types[tag]),
            )
            for tag, number in values.items()
        ]
        results = zip(values, self._call(self._write(items), timeout), strict=True)
        return {tag: status.name for tag, status in results if not status.is_good()}

    def _call(self, work: Coroutine[Any, Any, T], timeout: float) -> T:
        if self._loop is None:
            work.close()
            raise LinkError("the connection is closed")
        try:
            result = self._loop.call(work, max(timeout, 0.0))
        except TimeoutError:
            # A PLC has few sessions, so one is not given up for a moment's delay.
            self._silence += max(timeout, 0.0)
            if self._silence >= CONNECTING:
                self.close()
            raise LinkError("no answer in time") from None
        except Exception as error:  # asyncua raises many kinds, some without a word
            self._silence = math.inf
            self.close()
            if isinstance(error, LinkError):
                raise
            raise LinkError(f"the connection was lost{_status_of(error)}") from None
        self._silence = 0.0
        return result

    async def _attributes(
        self, nodes: Sequence[ua.NodeId], attribute: ua.AttributeIds = ua.AttributeIds.Value
    ) -> list[ua.DataValue]:
        results: list[ua.DataValue] = []
        for part in _parts(nodes, self._most_read):
            results += await self._client.uaclient.read_attributes(part, attribute)
        return _complete(results, nodes)

    async def _write(self, items: list[ua.WriteValue]) -> list[ua.StatusCode]:
        results: list[ua.StatusCode] = []
        for part in _parts(items, self._most_written):
            results += await self._client.uaclient.write(ua.WriteParameters(part))
        return _complete(results, items)

    async def _connect(self, tags: Sequence[str]) -> dict[str, TagInfo]:
        client = self._client = Client(self._url, CONNECTING, watchdog_intervall=CONNECTING)
        client.name = client.description = "dfoc"
        client.session_timeout = _SESSION
        if self._credentials:
            self._credentials.apply(client)
        try:
            await client.connect()
        except Exception as error:
            raise LinkError(await self._why_refused(error)) from None
        namespaces = await self._learn_of_server()
        self._nodes, found = {}, {}
        for tag in tags:
            try:
                self._nodes[tag] = node_id(tag, namespaces)
            except ValueError as error:
                self._nodes[tag], found[tag] = ua.NodeId(), TagInfo(problem=str(error))
        nodes, ids = list(self._nodes.values()), ua.AttributeIds
        columns = [
            await self._attributes(nodes, x) for x in (ids.Value, ids.DataType, ids.UserAccessLevel)
        ]
        infos = itertools.starmap(_info, zip(*columns, await self._units(nodes), strict=True))
        return dict(zip(self._nodes, infos, strict=True)) | found

    async def _learn_of_server(self) -> list[str]:
        """Note its limits on a request, and its speed. Return its namespaces."""
        ids, self._most_read = ua.ObjectIds, 1
        wanted = (
            ids.Server_NamespaceArray,
            ids.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
            ids.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite,
        )
        nodes = [ua.NodeId(ua.Int32(number)) for number in wanted]
        namespaces, *limits = map(_content, await self._attributes(nodes))
        self._most_read, self._most_written = (int(limit or 0) for limit in limits)
        self.speed = 1.0
        if is_loopback(self._url):
            (speed,) = await self._attributes([node_id(f"ns=1;s={EMULATOR}")])
            self.speed = float(_content(speed) or 1.0)
        return list(namespaces or ())

    async def _units(self, nodes: Sequence[ua.NodeId]) -> list[str]:
        step = ua.RelativePathElement(
            ua.NodeId(ua.Int32(ua.ObjectIds.HasProperty)),
            False,
            True,
            ua.QualifiedName("EngineeringUnits", 0),
        )
        paths, found = [ua.BrowsePath(node, ua.RelativePath([step])) for node in nodes], []
        try:
            for part in _parts(paths, min(self._most_read or 100, 100)):
                found += await self._client.uaclient.translate_browsepaths_to_nodeids(part)
        except ua.UaStatusCodeError:  # a small server need not offer this
            return [""] * len(nodes)
        properties = [path.Targets[0].TargetId if path.Targets else ua.NodeId() for path in found]
        names = [
            getattr(_content(x), "DisplayName", None) for x in await self._attributes(properties)
        ]
        return [(name and name.Text) or "" for name in names]

    async def _why_refused(self, error: Exception) -> str:
        if isinstance(error, TimeoutError):
            return "no answer in time"
        if isinstance(error, ua.UaStatusCodeError) and type(error).__name__ in _OF_THE_USER:
            remedy = f"Check rig.security.user and {PASSWORD}"
            return f"the server refuses the user{_status_of(error)}. {remedy}"
        try:
            endpoints = await Client(self._url, CONNECTING).connect_and_get_server_endpoints()
        except Exception as other:
            cause = _status_of(other) or " (it does not answer as an OPC UA server)"
            return f"cannot connect{cause}"
        if self._credentials:
            return self._credentials.why_refused(endpoints) + _status_of(error)
        unsecured = [x for x in endpoints if x.SecurityMode == ua.MessageSecurityMode.None_]
        if not unsecured:
            return "the server takes only secured connections. Give rig.security certificates"
        if not any(
            token.TokenType == ua.UserTokenType.Anonymous
            for endpoint in unsecured
            for token in endpoint.UserIdentityTokens
        ):
            return "the server needs a user. Give rig.security certificates and a user"
        return f"the server refuses a session{_status_of(error)}"


def _status_of(error: Exception) -> str:
    if isinstance(error, ua.UaStatusCodeError):
        return f" ({type(error).__name__})"
    if isinstance(error, OSError) and error.errno:
        return f" ({os.strerror(error.errno) if error.errno > 0 else error.strerror})"
    return ""


def _parts(items: Sequence[T], most: int) -> Iterator[list[T]]:
    size = most or len(items) or 1
    return (list(items[first : first + size]) for first in range(0, len(items), size))


def _complete(results: list[T], asked: Sequence[object]) -> list[T]:
    if len(results) != len(asked):
        raise LinkError(f"the server answered for {len(results)} of {len(asked)} tags")
    return results


def _content(data: ua.DataValue) -> Any:
    good = data.StatusCode is None or data.StatusCode.is_good()
    return data.Value.Value if good and data.Value else None


def _value(data: ua.DataValue) -> Value:
    """A bad tag may still give its old number. GoodLocalOverride is good, and Uncertain is not."""
    status, number = data.StatusCode or ua.StatusCode(), _content(data)
    if not status.is_good():
        return Value(math.nan, status.name)
    if not isinstance(number, int | float) or not math.isfinite(number):
        return Value(math.nan, "NotFinite")
    return Value(float(number), status.name)


def _info(value: ua.DataValue, declared: ua.DataValue, access: ua.DataValue, unit: str) -> TagInfo:
    if (data_type := _content(declared)) is None:
        status = declared.StatusCode.name if declared.StatusCode else "Good"
        return TagInfo(problem=f"the server has no such variable ({status})")
    variant = value.Value or ua.Variant()
    # A type may be derived or abstract, and then only a value shows how it is sent.
    kind = _NAMES.get(data_type.Identifier) if data_type.NamespaceIndex == 0 else None
    kind = kind or _NAMES.get(variant.VariantType.value)
    if isinstance(variant.Value, list):
        return TagInfo(problem="it is an array. Give a tag that holds one number")
    if kind is None:
        return TagInfo(problem=f"it holds no number, but {variant.VariantType.name}")
    level = _content(access)
    return TagInfo(kind, unit, level is None or bool(level >> ua.AccessLevel.CurrentWrite & 1))

"""The virtual rig as an OPC UA server, without security. Its numbers are Doubles."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import asyncua
from asyncua import ua
from asyncua.common.callback import CallbackType

from cosim.rig.emulator.virtual_rig import VirtualRig
from cosim.rig.links.interface import EMULATOR
from cosim.rig.links.opcua import data_value, node_id
from cosim.rig.tags import Channel


class Server:
    """Serves a virtual rig's `values`, and passes each write request on to `write` as a whole."""

    def __init__(
        self, rig: VirtualRig, speed: float, write: Callable[[Mapping[str, float]], list[str]]
    ) -> None:
        self._rig, self._speed, self._write = rig, speed, write
        self._nodes: dict[str, tuple[ua.NodeId, str]] = {}
        self._tags: dict[ua.NodeId, str] = {}
        self._shown: dict[str, float] = {}

    async def start(self, host: str, port: int) -> None:
        server = self._server = asyncua.Server()
        await server.init()
        server.set_endpoint(f"opc.tcp://{host}:{port}")
        server.set_server_name("dfoc virtual rig")
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.set_identity_tokens([ua.AnonymousIdentityToken])
        server.allow_remote_admin(False)
        channels = {channel.tag: channel for channel in self._rig.tags.channels}
        namespaces = await self._namespaces([node_id(tag) for tag in channels])
        for tag, channel in channels.items():
            await self._add(node_id(tag, namespaces), channel)
        await server.nodes.objects.add_variable(node_id(f"ns=1;s={EMULATOR}"), "speed", self._speed)
        server.subscribe_server_callback(CallbackType.PostWrite, self._written)
        await self.publish()
        await server.start()

    async def stop(self) -> None:
        await self._server.stop()

    async def _namespaces(self, nodes: list[ua.NodeId]) -> list[str]:
        for index in range(2, max(node.NamespaceIndex for node in nodes) + 1):
            await self._server.register_namespace(f"urn:dfoc:rig:{index}")
        for uri in filter(None, (getattr(node, "NamespaceUri", None) for node in nodes)):
            await self._server.register_namespace(uri)
        return list(await self._server.get_namespace_array())

    async def _add(self, node: ua.NodeId, channel: Channel) -> None:
        kind = "int32" if channel.role in ("heartbeat", "echo") else "float64"
        if channel.role == "automatic":
            kind = (
                "bool" if self._rig.tags.rig.automatic[channel.name].equals in (0, 1) else "int32"
            )
        name = ua.QualifiedName(str(node.Identifier), node.NamespaceIndex)
        variable = await self._server.nodes.objects.add_variable(
            node, name, data_value(0, kind).Value
        )
        await variable.set_writable(channel.tag in self._rig.writable)
        if channel.tag_unit:
            unit = ua.EUInformation(
                UnitId=ua.Int32(-1), DisplayName=ua.LocalizedText(channel.tag_unit)
            )
            place = node_id(f"ns=1;s=unit of {channel.tag}")
            await variable.add_property(place, ua.QualifiedName("EngineeringUnits", 0), unit)
        self._nodes[channel.tag], self._tags[node] = (node, kind), channel.tag

    async def publish(self) -> None:
        """Show what has changed. Nothing here yields to a client, so none sees half a sample."""
        for tag, value in self._rig.values.items():
            if self._shown.get(tag) != value:
                node, kind = self._nodes[tag]
                failed = ua.DataValue(StatusCode=ua.StatusCode(ua.StatusCodes.BadSensorFailure))
                data = data_value(value, kind) if math.isfinite(value) else failed
                await self._server.write_attribute_value(node, data)
        self._shown = dict(self._rig.values)

    async def _written(self, event: Any, _: object) -> None:
        if not event.is_external:
            return
        items, results = event.request_params.NodesToWrite, event.response_params
        taken = {
            self._tags[item.NodeId]: index
            for index, item in enumerate(items)
            if results[index].is_good() and item.NodeId in self._tags
        }
        numbers = {tag: items[index].Value.Value.Value for tag, index in taken.items()}
        values = {
            t: float(x) if isinstance(x, int | float) else math.nan for t, x in numbers.items()
        }
        for tag in self._write(values):
            results[taken[tag]] = ua.StatusCode(ua.StatusCodes.BadOutOfRange)
        for tag in taken:
            self._shown.pop(tag, None)
        await self.publish()

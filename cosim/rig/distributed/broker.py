"""The link to an MQTT broker: one topic for each process, and nothing kept or sent again."""

import collections
import os
import socket
import ssl
import threading
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self
from urllib.parse import urlsplit

from cosim.errors import InputError
from cosim.rig.links.interface import is_loopback

if TYPE_CHECKING:
    from paho.mqtt.client import Client, MQTTMessage
    from paho.mqtt.reasoncodes import ReasonCode

_USER, _PASSWORD = "DFOC_MQTT_USER", "DFOC_MQTT_PASSWORD"
_AUTHORITY, _CERTIFICATE, _KEY = "DFOC_MQTT_CA", "DFOC_MQTT_CERTIFICATE", "DFOC_MQTT_KEY"
_KEY_PASSWORD = "DFOC_MQTT_KEY_PASSWORD"
_KEEP_ALIVE = 5  # seconds: a frozen broker is given up after twice that
_KEPT = 64  # messages of each sender, between two samples


class Broker:
    """Publishes to `topic`/`name`, and gathers what comes under its own and its peers' names.

    A broker that refuses the first connection is an InputError. One that is away is tried again
    for as long as it takes, and `trouble` says so.
    """

    def __init__(self, url: str, topic: str, name: str, peers: Sequence[str]) -> None:
        try:
            from paho.mqtt import client, enums
        except ImportError:
            raise InputError("--unit needs paho-mqtt: pip install 'dfoc[mqtt]'") from None
        self._url, self._own = url, f"{topic}/{name}"
        self._senders = {f"{topic}/{sender}": sender for sender in (name, *peers)}
        self._inbox = {x: collections.deque[bytes](maxlen=_KEPT) for x in self._senders.values()}
        self._answered, self._listening, self._refusal = threading.Event(), False, ""
        address = urlsplit(url)
        host, secure = address.hostname or "", address.scheme == "mqtts"
        mqtt = self._client = client.Client(enums.CallbackAPIVersion.VERSION2)
        if secure:
            mqtt.tls_set_context(_tls_context())
        self._log_in(secure)
        mqtt.on_socket_open, mqtt.on_connect = self._on_socket_open, self._on_connect
        mqtt.on_subscribe, mqtt.on_message = self._on_subscribe, self._on_message
        mqtt.on_disconnect = self._on_disconnect
        mqtt.reconnect_delay_set(1, 2)
        mqtt.connect_async(host, address.port or 0, _KEEP_ALIVE)
        self._connect()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def collect(self) -> list[tuple[str, bytes]]:
        """Return what has come since the last call, each with the owner of its topic."""
        boxes = self._inbox.items()
        return [(sender, box.popleft()) for sender, box in boxes for _ in range(len(box))]

    def publish(self, payload: bytes) -> None:
        """Send it now or never: a late message is worse than none."""
        if self._listening:
            self._client.publish(self._own, payload, qos=0, retain=False)

    def trouble(self) -> str:
        return "" if self._listening else f"{self._url} {self._refusal or 'cannot be reached'}"

    def _log_in(self, secure: bool) -> None:
        user, password = os.environ.get(_USER), os.environ.get(_PASSWORD)
        if password and not user:
            raise InputError(f"{_PASSWORD} is set, but {_USER} is not. Set both.")
        if password and not (secure or is_loopback(self._url)):
            raise InputError(f"{self._url} would send {_PASSWORD} in the clear. Use mqtts://.")
        if user:
            self._client.username_pw_set(user, password)

    def _connect(self) -> None:
        try:
            self._client.reconnect()
        except ssl.SSLError as error:
            reason = getattr(error, "verify_message", None) or error.reason
            raise InputError(
                f"{self._url}: TLS failed ({reason}). The broker must serve TLS on that port, with "
                f"a certificate for that host from the authority in {_AUTHORITY}."
            ) from None
        except OSError:
            self._answered.set()  # it may come up after this process
        self._client.loop_start()
        self._answered.wait(_KEEP_ALIVE)
        if refusal := self._refusal:
            self.close()
            raise InputError(
                f"{self._url} {refusal}. Check the scheme and the port, {_USER} and {_PASSWORD}, "
                f"and {_CERTIFICATE} and {_KEY}."
            )

    def _on_socket_open(self, _client: "Client", _data: None, connection: Any) -> None:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or it waits 40 ms

    def _on_connect(
        self, client: "Client", _data: None, _: Any, code: "ReasonCode", __: Any
    ) -> None:
        if code.is_failure:
            self._refusal = f"refuses the connection ({code})"
            self._answered.set()
        else:  # here, since a broker that has restarted knows of no subscription
            client.subscribe([(topic, 0) for topic in self._senders])

    def _on_subscribe(
        self, _client: "Client", _data: None, _: int, codes: "list[ReasonCode]", __: Any
    ) -> None:
        refused = [topic for topic, x in zip(self._senders, codes, strict=False) if x.is_failure]
        self._refusal = f"refuses a subscription to {refused[0]}" if refused else ""
        self._listening = not refused
        self._answered.set()

    def _on_disconnect(self, *_: Any) -> None:
        self._listening = False
        if not self._answered.is_set():
            self._refusal = self._refusal or "closes the connection without an answer"
            self._answered.set()

    def _on_message(self, _client: "Client", _data: None, message: "MQTTMessage") -> None:
        if (sender := self._senders.get(message.topic)) and not message.retain:
            self._inbox[sender].append(bytes(message.payload))


def _tls_context() -> ssl.SSLContext:
    authority, certificate, key, password = (
        os.environ.get(name) or None for name in (_AUTHORITY, _CERTIFICATE, _KEY, _KEY_PASSWORD)
    )
    if key and not certificate:
        raise InputError(f"{_KEY} is set, but {_CERTIFICATE} is not. Set both.")
    try:
        context = ssl.create_default_context(cafile=authority)
    except OSError as error:
        raise InputError(
            f"{_AUTHORITY}: {authority} cannot be read ({error.strerror}). Give a PEM file."
        ) from None
    try:
        if certificate:  # with a password given, OpenSSL never stops to ask for one
            context.load_cert_chain(certificate, key, password or "")
    except OSError as error:
        raise InputError(
            f"{_CERTIFICATE} and {_KEY} cannot be read ({error.strerror}). Give PEM files that "
            f"belong together, and {_KEY_PASSWORD} if the key has one."
        ) from None
    return context

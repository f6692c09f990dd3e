"""The link against mosquitto, which we did not write."""

import datetime
import ipaddress
import os
import signal
import socket
import subprocess

import pytest

from cosim.errors import InputError
from cosim.rig.distributed.broker import Broker
from tests.rig.distributed.mosquitto import Mosquitto, program, until

pytest.importorskip("paho.mqtt", reason="paho-mqtt is not installed")


@pytest.fixture(autouse=True)
def no_secrets(monkeypatch):
    for name in [name for name in os.environ if name.startswith("DFOC_MQTT_")]:
        monkeypatch.delenv(name)


def heard(sender, receiver, payload):
    """Send until it comes, and return all that came."""
    found = []

    def came():
        sender.publish(payload)
        found.extend(receiver.collect())
        return any(x == payload for _, x in found)

    until(came)
    return set(found)


def test_it_hears_again_after_the_broker_restarts_and_nothing_is_sent_late(tmp_path):
    with Mosquitto(tmp_path) as server, Broker(server.url, "rig/one", "a", ["b"]) as a:
        with Broker(server.url, "rig/one", "b", ["a"]) as b:
            assert heard(a, b, b"before") == {("a", b"before")}
            assert a._client.socket().getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
            server.kill()
            assert until(a.trouble) == f"{server.url} cannot be reached"
            a.publish(b"during")
            server.start()
            assert ("a", b"during") not in heard(a, b, b"after")
            a._client.publish("rig/one/a", b"retained", retain=True)
            heard(a, b, b"last")
        with Broker(server.url, "rig/one", "b", ["a"]) as later:
            assert heard(a, later, b"new") <= {("a", b"new"), ("a", b"last")}


def test_it_waits_for_a_broker_that_starts_later_and_keeps_to_its_topic(tmp_path):
    server = Mosquitto(tmp_path)
    program("mosquitto")
    with Broker(server.url, "one", "a", ["b"]) as a:
        assert a.trouble()
        with server, Broker(server.url, "two", "b", ["a"]) as stranger:
            until(lambda: not a.trouble())
            heard(stranger, stranger, b"theirs")
            assert heard(a, a, b"ours") == {("a", b"ours")}


def test_a_frozen_broker_blocks_no_sample(tmp_path):
    with Mosquitto(tmp_path) as server, Broker(server.url, "one", "a", []) as a:
        server.process.send_signal(signal.SIGSTOP)
        for _ in range(200):
            a.publish(bytes(100_000))  # more than the sockets hold
        server.process.send_signal(signal.SIGCONT)
        heard(a, a, b"again")


def certify(folder, name, authority=None):
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key = ec.generate_private_key(ec.SECP256R1())
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    issuer, signer = authority or (subject, key)
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(1)
    hosts = [x509.IPAddress(ipaddress.ip_address("127.0.0.1"))]
    signs = not authority
    builder = x509.CertificateBuilder(
        issuer, subject, key.public_key(), x509.random_serial_number(), now - day, now + day
    )
    for extension, critical in (
        (x509.BasicConstraints(signs, None), True),
        (x509.KeyUsage(True, False, False, False, False, signs, signs, False, False), True),
        (x509.SubjectAlternativeName(hosts), False),
        (x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False),
        (x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()), False),
    ):
        builder = builder.add_extension(extension, critical)
    pem, form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    (folder / f"{name}.crt").write_bytes(builder.sign(signer, hashes.SHA256()).public_bytes(pem))
    (folder / f"{name}.key").write_bytes(key.private_bytes(pem, form, serialization.NoEncryption()))
    return subject, key


@pytest.fixture
def secured(tmp_path, monkeypatch):
    pytest.importorskip("cryptography")
    authority = certify(tmp_path, "ca")
    certify(tmp_path, "other")
    for name in ("server", "client"):
        certify(tmp_path, name, authority)
    users = tmp_path / "users"
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", users, "a", "sesame"], check=True)
    files = {"cafile": "ca.crt", "certfile": "server.crt", "keyfile": "server.key"}
    lines = [f"{key} {tmp_path / name}" for key, name in files.items()]
    monkeypatch.chdir(tmp_path)
    given = {"CA": "ca.crt", "CERTIFICATE": "client.crt", "KEY": "client.key"}
    for name, value in (given | {"USER": "a", "PASSWORD": "sesame"}).items():
        monkeypatch.setenv(f"DFOC_MQTT_{name}", value)
    with Mosquitto(
        tmp_path, *lines, "require_certificate true", f"password_file {users}"
    ) as server:
        yield server.url.replace("mqtt:", "mqtts:")


def test_tls_and_credentials_come_from_the_environment(secured):
    with Broker(secured, "one", "a", []) as a:
        assert heard(a, a, b"secret") == {("a", b"secret")}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"PASSWORD": "wrong-sesame"},
            r"refuses the connection \(Not authorized\).*DFOC_MQTT_USER",
        ),
        ({"USER": ""}, "DFOC_MQTT_USER is not"),
        ({"CA": "other.crt"}, "TLS failed .*authority in DFOC_MQTT_CA"),
        ({"CA": ""}, "TLS failed"),
        ({"CA": "absent.crt"}, r"absent.crt cannot be read \(No such file"),
        ({"CERTIFICATE": "", "KEY": ""}, "without an answer.*DFOC_MQTT_CERTIFICATE"),
        ({"CERTIFICATE": "other.crt", "KEY": "other.key"}, "without an answer"),
        ({"KEY": "other.key"}, "belong together"),
        ({"url": ("127.0.0.1", "localhost")}, "TLS failed .*not valid for 'localhost'"),
        ({"url": ("mqtts", "mqtt")}, "without an answer. Check the scheme"),
    ],
)
def test_each_mistake_of_security_is_named_at_the_start(secured, monkeypatch, changes, message):
    for name in changes.keys() - {"url"}:
        monkeypatch.setenv(f"DFOC_MQTT_{name}", changes[name])
    with pytest.raises(InputError, match=message) as caught:
        Broker(secured.replace(*changes.get("url", ("", ""))), "one", "a", [])
    assert "sesame" not in str(caught.value)


def test_a_password_leaves_this_machine_only_under_tls(tmp_path, monkeypatch):
    monkeypatch.setenv("DFOC_MQTT_USER", "a")
    monkeypatch.setenv("DFOC_MQTT_PASSWORD", "sesame")
    monkeypatch.setattr("cosim.rig.distributed.broker.is_loopback", lambda url: False)
    with Mosquitto(tmp_path) as server, pytest.raises(InputError, match="in the clear"):
        Broker(server.url, "one", "a", [])

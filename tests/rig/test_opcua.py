"""The OPC UA link against npm's node-opcua, which NODE_PATH must lead to."""

import contextlib
import datetime
import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa

import cosim
from cosim.master.assembly.assembly import assemble
from cosim.rig.inspection import inspect_rig
from cosim.rig.links import open_link
from cosim.rig.links.interface import LinkError
from cosim.rig.tags import TagMap
from tests.support import rigs
from tests.support.rigs import ScriptedClock, largest_move, most_used, run_over, states
from tests.support.toy import toy

pytestmark = pytest.mark.xdist_group("node-opcua")
PATIENT = 60.0  # s for an answer, which no machine should need
PASSWORD = "swordfish"


def make_certificate(folder, name, passphrase=None, days=2):
    key, now = rsa.generate_private_key(65537, 2048), datetime.datetime.now(datetime.UTC)
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    purposes = [x509.ExtendedKeyUsageOID.CLIENT_AUTH, x509.ExtendedKeyUsageOID.SERVER_AUTH]
    builder = x509.CertificateBuilder(
        subject,
        subject,
        key.public_key(),
        x509.random_serial_number(),
        now - datetime.timedelta(5),
        now + datetime.timedelta(days),
    )
    for extension in (
        x509.SubjectAlternativeName([x509.UniformResourceIdentifier(f"urn:test:{name}")]),
        x509.KeyUsage(True, True, True, True, False, True, False, False, False),
        x509.ExtendedKeyUsage(purposes),
    ):
        builder = builder.add_extension(extension, critical=False)
    certificate, encodings = builder.sign(key, hashes.SHA256()), serialization.Encoding
    (folder / f"{name}.pem").write_bytes(certificate.public_bytes(encodings.PEM))
    (folder / f"{name}.der").write_bytes(certificate.public_bytes(encodings.DER))
    lock = serialization.NoEncryption()
    if passphrase:
        lock = serialization.BestAvailableEncryption(passphrase)
    (folder / f"{name}.key").write_bytes(
        key.private_bytes(encodings.PEM, serialization.PrivateFormat.PKCS8, lock)
    )


class Plc(rigs.Peer):
    def __init__(self, folder):
        self.port = rigs.free_port()
        super().__init__("node", Path(__file__).with_name("peers") / "plc.js", self.port, folder)

    def start(self):
        super().start()
        self.set()

    def set(self, **faults):
        print(json.dumps(faults), file=self.process.stdin, flush=True)
        return json.loads(self.answer())

    def scenario(self, settings=None):
        return toy({"rig": rigs.opcua_map(self.port)} | (settings or {}))


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    for name, passphrase in (("server", None), ("client", b"open sesame"), ("stranger", None)):
        make_certificate(folder, name, passphrase)
    return folder


@pytest.fixture(scope="module")
def plc(keys):
    found = ["node", "-e", "require.resolve('node-opcua')"]
    present = shutil.which("node") and not subprocess.run(found, capture_output=True).returncode
    rigs.need(present, "node-opcua (npm, under NODE_PATH)")
    (server := Plc(keys)).start()
    yield server
    server.kill()


@pytest.fixture
def secured(keys, monkeypatch):
    monkeypatch.setenv("DFOC_RIG_PASSWORD", PASSWORD)
    monkeypatch.setenv("DFOC_RIG_KEY_PASSWORD", "open sesame")

    def table(client="client", server="server", **more):
        files = {
            "client_certificate": f"{client}.pem",
            "client_key": f"{client}.key",
            "server_certificate": f"{server}.der",
        }
        return {"rig.security": {key: str(keys / name) for key, name in files.items()} | more}

    return table


def run(scenario, folder, samples, script=None):
    clock = ScriptedClock(1.0, script)
    clock.allowed = PATIENT
    return run_over(scenario, "primal", folder, samples, clock=clock)


@pytest.mark.parametrize(
    "security", [None, {}, {"policy": "Aes256Sha256RsaPss", "user": "operator"}], ids=str
)
def test_it_controls_through_float_tags_that_refuse_time_stamps(security, plc, secured, tmp_path):
    before = plc.set()
    log, events = run(plc.scenario(None if security is None else secured(**security)), tmp_path, 6)
    assert {event.state for event in events} == {"good", "active"}
    after = plc.set()
    assert after["a"] > before["a"]
    assert [after[x] for x in "abc"] == [np.float32(log[f"{x}.u"][-1]) for x in "abc"]
    assert after["Beat"] == 0


@pytest.mark.parametrize(
    ("security", "password", "complaint"),
    [
        ({"server": "stranger"}, PASSWORD, "the server's certificate is not .*stranger.der"),
        ({"client": "stranger"}, PASSWORD, "does not accept .*stranger.pem. Have the server trust"),
        ({"policy": "Aes128Sha256RsaOaep"}, PASSWORD, "does not offer Aes128Sha256RsaOaep"),
        ({"user": "operator"}, "haddock", "refuses the user"),
    ],
)
def test_a_wrong_certificate_or_password_is_named_and_nothing_is_written(
    security, password, complaint, plc, secured, tmp_path, monkeypatch
):
    monkeypatch.setenv("DFOC_RIG_PASSWORD", password)
    before = plc.set()
    with pytest.raises(LinkError, match=complaint) as raised:
        run(plc.scenario(secured(**security)), tmp_path, 3)
    assert password not in str(raised.value)
    assert plc.set() == before


def test_mistakes_in_the_files_are_found_without_a_server(keys, secured, monkeypatch):
    make_certificate(keys, "old", days=-1)
    monkeypatch.delenv("DFOC_RIG_PASSWORD")
    monkeypatch.setenv("DFOC_RIG_KEY_PASSWORD", "wrong")
    settings = secured(server="old", user="operator", client_certificate=str(keys / "client.key"))
    with pytest.raises(cosim.InputError, match="4 problems") as raised:
        open_link(toy({"rig": rigs.opcua_map()} | settings).rig)
    for words in ("is no certificate", "expired on", "not its passphrase", "set DFOC_RIG_PASSWORD"):
        assert words in str(raised.value)


def test_a_check_lists_every_mistake_at_once(plc):
    settings = {
        "signals.available": {"value": 8.5, "unit": "kW"},
        "resources.supply.limit": "available",
        "rig.signals.available": "ns=1;s=Power",
        "rig.variables.a.y": "ns=1;s=a.PVV",
        "rig.variables.b.y": "ns=1;s=Label",
        "rig.variables.c.y": "nsu=urn:test:server;s=c.PV",
        "rig.variables.a.u": {"write": "ns=1;s=a.SP", "read_back": "ns=1;s=a.RSP"},
        "rig.automatic.b": "nsu=urn:other;s=b.Remote",
        "rig.automatic.c": "c.Remote",
        "rig.automatic.d": "ns=1;s=d.Remote",
    }
    scenario, before = plc.scenario(settings), plc.set(statuses={"c.PV": "BadSensorFailure"})
    assembly = assemble(scenario, simulated=False)
    found = inspect_rig(assembly, TagMap(assembly, strict=False), open_link(scenario.rig))
    assert plc.set(statuses={}) == before
    expected = {
        "rig.automatic": "unknown unit 'd'",
        "rig.automatic.c": 'write it as "ns=2;s=NAME"',
        "rig.variables.a.y": "no such variable (BadNodeIdUnknown)",
        "rig.variables.b.y": "holds no number, but String",
        "rig.signals.available": "gives it in W, and the scenario takes it for kW",
        "rig.variables.a.u": "cannot be written",
        "rig.automatic.b": "no such namespace",
        "rig.variables.c.y": "has the status BadSensorFailure",
    }
    mistakes = dict(line.split(": ", 1) for line in found.mistakes)
    assert mistakes.keys() == expected.keys()
    assert all(words in mistakes[place] for place, words in expected.items()), mistakes


def test_a_status_decides_whether_a_number_counts(plc):
    statuses = {"a.PV": "BadSensorFailure", "b.PV": "Uncertain", "c.PV": "GoodLocalOverride"}
    tags, held = [f"ns=1;s={name}" for name in statuses], plc.set(statuses=statuses)
    with contextlib.closing(open_link(plc.scenario().rig)) as link:
        assert {info.type for info in link.connect(tags).values()} == {"float32"}
        numbers, said = zip(*link.read(tags, PATIENT).values(), strict=True)
    plc.set(statuses={})
    assert np.array_equal(numbers, [np.nan, np.nan, held["c"]], equal_nan=True)
    assert said == tuple(statuses.values())


def test_a_refused_write_leaves_the_sum_as_it_was(plc, tmp_path):
    script = {3: lambda: plc.set(refusing=["c.RSP"]), 6: lambda: plc.set(refusing=[])}
    log, events = run(plc.scenario(), tmp_path, 14, script)
    assert states(events, "c")[1:] == [
        ("held", "the write of c.u was refused (BadOutOfRange)"),
        ("active", ""),
    ]
    assert most_used(log) <= 8.5 + 1e-6


def test_the_server_frozen_and_then_killed_and_restarted(plc, tmp_path):
    def freeze():
        plc.freeze()
        clock.allowed = 0.05

    def thaw():
        plc.thaw()
        clock.allowed = PATIENT

    script = {3: freeze, 5: thaw, 8: plc.kill, 22: plc.start}
    clock = ScriptedClock(1.0, script)
    clock.allowed = PATIENT
    log, events = run_over(plc.scenario(), "primal", tmp_path, 32, clock=clock)
    assert [(x.time, *x[2:]) for x in events if x.subject == "the link"] == [
        (0, "good", ""),
        (3, "lost", "no answer in time"),
        (5, "good", ""),
        (8, "lost", "cannot connect (Connection refused)"),
        (22, "good", ""),
    ]
    assert log["a.u"][7] > 2.2
    assert log["a.u"][22] == 2  # where the restarted PLC has it
    assert log["a.is_active"][-1] == 1
    assert largest_move(log) < 0.11  # ki × the spread of the gradients, at its largest
    assert most_used(log) <= 8.5 + 1e-6

"""Mistakes in `[rig]` that need no server, and what `dfoc rig check` makes of the readings."""

import math
import sys

import pytest

import cosim
from cosim.master.assembly.assembly import assemble
from cosim.rig.inspection import inspect_rig
from cosim.rig.links import open_link
from cosim.rig.links.interface import TagInfo, Value
from cosim.rig.tags import TagMap
from cosim.scenario.loading import scenario_text
from cosim.scenario.tuning_hash import tuning_hash
from tests.support.rigs import modbus_map, opcua_map
from tests.support.toy import toy

FILES = {"client_certificate": "c.pem", "client_key": "c.key", "server_certificate": "s.pem"}


def without(table, key):
    return {name: value for name, value in table.items() if name != key}


def mapped(scenario, **options):
    return TagMap(assemble(scenario, simulated=False), **options)


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"rig": without(opcua_map(1), "url")}, "rig.url: is missing"),
        ({"rig": without(opcua_map(1), "security")}, "security has no default"),
        ({"rig.url": "opc.tcp://127.0.0.1"}, "should be .opc.tcp://HOST:PORT"),
        ({"rig.url": "opc.tcp://me:swordfish@127.0.0.1:1"}, "must hold no user or password"),
        ({"rig.security": FILES | {"password": "swordfish"}}, "must not be in a scenario"),
        ({"rig.password": "swordfish"}, "rig.password: unknown key"),
        ({"rig.security": without(FILES, "server_certificate")}, "server_certificate: is missing"),
        ({"rig.security": "off"}, 'should be "none"'),
        ({"rig": modbus_map(1) | {"security": FILES}}, "Modbus TCP has no security"),
        ({"rig": without(modbus_map(1), "word_order")}, "word_order has no default"),
        ({"rig": modbus_map(1), "rig.variables.a.y": "40001"}, "holding:ADDRESS:TYPE"),
        ({"rig": modbus_map(1), "rig.variables.a.y": "input:1:float32"}, "overlaps 'input:1"),
        ({"rig.variables.b.u.write": "ns=1;s=a.RSP"}, "overlaps .* of rig.variables.a.u"),
        ({"rig.heartbeat.echo": "ns=1;s=Beat"}, "overlaps .* of rig.heartbeat.write"),
        ({"rig.heartbeat.timeout": 1}, "one late sample would trip it"),
        ({"rig.variables.a.u": "ns=1;s=a.RSP"}, "a.u: is an input, so give it . write"),
        ({"rig.variables.a.y": {"write": "ns=1;s=x"}}, "a.y: is measured"),
        ({"rig.variables.a.yy": "ns=1;s=x"}, "unknown measurement or input 'yy'; did you mean"),
        ({"rig.variables.b": False}, "b.y: is missing"),
        ({"rig.variables.a.y": {"tag": "ns=1;s=x", "unit": "mbar"}}, "a.y.unit: "),
        (
            {"signals.most": {"points": [[0, 8], [9, 9]]}, "resources.supply.limit": "most"},
            "rig.signals.most: is missing",
        ),
    ],
)
def test_a_mistake_is_named_and_no_secret_is_repeated(settings, complaint):
    with pytest.raises(cosim.InputError, match=complaint) as raised:
        mapped(toy({"rig": opcua_map(1)} | settings))
    assert "swordfish" not in str(raised.value)


def test_a_missing_library_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymodbus", None)
    with pytest.raises(cosim.InputError, match=r"pip install 'dfoc\[modbus\]'"):
        open_link(toy({"rig": modbus_map(1)}).rig)


def test_certificates_are_found_from_the_scenarios_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scenario = toy({"rig": opcua_map(1) | {"security": FILES}})
    (folder := tmp_path / "results").mkdir()
    (folder / "copy.toml").write_text(scenario_text(scenario, folder, "data"), encoding="utf-8")
    copy = cosim.load_scenario(folder / "copy.toml")
    assert copy.rig.security.client_key == str(tmp_path / "c.key")
    assert (
        cosim.load_scenario(folder / "copy.toml", {"rig.security": "none"}).rig.security == "none"
    )


def test_a_tags_rate_is_part_of_the_tuning():
    places = ("title", "subsystems.c.inputs.u.max_rate", "rig.variables.c.u.max_rate")
    plain, of_input, of_tag = (
        tuning_hash(toy({"rig": opcua_map(1), key: "x" if key == "title" else 0.1}), "dual")
        for key in places
    )
    assert plain != of_input == of_tag


class Standing:
    """A gas-lift rig at rest, whose pressures are in mbar gauge. It has no way to be written."""

    speed = 1.0

    def __init__(self, unit=""):
        self._unit = unit

    def connect(self, tags):
        return {tag: TagInfo("float64", self._unit * ("PI" in tag)) for tag in tags}

    def read(self, tags, timeout):
        values = {"PI": 10.0, "FIC": 2.5, "FI": 7.0, "CV": 0.5, "Beat": 0.0}
        return {tag: Value(next(x for key, x in values.items() if key in tag)) for tag in tags}

    def close(self):
        pass


def checked(settings, link):
    assembly = assemble(cosim.load_scenario("gas-lift", settings), simulated=False)
    return inspect_rig(assembly, TagMap(assembly), link)


def test_a_wrong_unit_is_caught_by_the_range_or_else_by_the_model():
    gauge = {"tag": "ns=2;s=PI101", "unit": "mbarg"}
    settings = {"rig.variables.well1.p_top": gauge, "subsystems.well3.measurements.p_top.min": 0}
    found = checked(settings, Standing())
    by_name = {tag.channel.name: tag for tag in found.tags}
    assert by_name["well1.p_top"].value == 101325 + 1000
    assert math.isclose(by_name["well1.p_top"].predicted, 102325, rel_tol=0.01)
    assert by_name["well2.Qg"].predicted == 2.5
    ((mistake,), (doubt,)) = found.mistakes, found.doubts
    assert mistake.startswith("rig.variables.well2.p_top: 'ns=2;s=PI201' gives 10 Pa, outside")
    assert doubt.startswith("rig.variables.well3.p_top: gives 10 Pa, where the model expects")


def test_a_server_need_not_say_that_a_pressure_is_gauge():
    units = {1: "mbarg", 2: "mbarg", 3: "barg"}
    settings = {
        f"rig.variables.well{i}.p_top": {"tag": f"ns=2;s=PI{i}01", "unit": unit}
        for i, unit in units.items()
    }
    mistakes = checked(settings, Standing("mbar")).mistakes
    assert "gives it in mbar, and the scenario takes it for barg" in mistakes[0]
    assert all("well3" in mistake for mistake in mistakes)

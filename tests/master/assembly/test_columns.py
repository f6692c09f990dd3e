"""The index of a sample's columns, against a plain count along them."""

from cosim import load_scenario
from cosim.master.assembly.assembly import assemble


def test_positions_count_along_the_shared_columns_and_then_each_units():
    assembly = assemble(load_scenario("energy-hub", {"subsystems.house1.count": 3}))
    layout, names = assembly.layout, list(assembly.layout.shared)
    for group, own, start in zip(assembly.groups, layout.per_unit, layout.starts, strict=True):
        assert start == len(names)
        names += [f"{member}.{name}" for member in group.members for name in own]
    assert list(layout.index.items()) == [(name, place) for place, name in enumerate(names)]
    assert len(layout.index) == len(names)
    assert {"power.use", "house1[3].use.power", "battery.Q"} <= set(layout.index)
    for name in ("house1.u", "house1[4].u", "house2", "house2.Q", "power.u", ""):
        assert name not in layout.index

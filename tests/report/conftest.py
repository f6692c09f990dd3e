"""Made-up comparisons, whose every number is known in advance."""

from dataclasses import replace

import numpy as np
import pytest

import cosim
from cosim.master.assembly.columns import Column, price_unit
from cosim.studies.comparison import Comparison, ControllerResult
from cosim.studies.summary import Provenance

PROVENANCE = Provenance(
    {"dfoc": "1.2.3"}, {"Plants.GasLift.Well": {"sha256": "ab" * 32, "compiler": "embedded 4.5"}}
)


def made_up(runs, *, scenario="gas-lift", settings=None, columns=None, rows=51):
    """Return a comparison from each controller's columns, as numbers or functions of time.

    By default the cost is -100, and the use is at its limit of 7.5. A run with the key `stop`
    fails after that many rows. The metrics are sums over the rows, as the master's are.
    """
    scenario = cosim.load_scenario(scenario, settings)
    scenario = scenario.model_copy(
        update={"controllers": {name: scenario.controllers[name] for name in runs}}
    )
    layout = {"time": Column("time", "s"), "cost": Column("cost", scenario.cost_unit)}
    for name, resource in scenario.resources.items():
        layout[f"{name}.use"] = Column("use", resource.unit, variable=name)
        layout[f"{name}.limit"] = Column("limit", resource.unit, variable=name)
        layout[f"{name}.price"] = Column("price", price_unit(scenario, name), variable=name)
    layout |= columns or {}
    time, step = np.linspace(0, scenario.duration, rows, retstep=True)
    results = {}
    for name, given in runs.items():
        values = dict.fromkeys(layout, 7.5) | {"time": time, "cost": -100.0} | given
        stop = values.pop("stop", None)
        table = {key: (v(time) if callable(v) else v) + 0 * time for key, v in values.items()}
        if stop is not None:
            table = {key: column[:stop] for key, column in table.items()}
            results[name] = ControllerResult(table, None, {}, {}, {}, "well2 crashed at 60 s")
            continue
        excess = {
            key: np.maximum(table[f"{key}.use"] - table[f"{key}.limit"], 0)
            for key in scenario.resources
        }
        results[name] = ControllerResult(
            table,
            cost=table["cost"][:-1].sum() * step,
            peak_violation={key: over.max() for key, over in excess.items()},
            violation_integral={key: over[:-1].sum() * step for key, over in excess.items()},
            constraint_violation={
                column.variable: max(table[key].max(), 0)
                for key, column in layout.items()
                if column.kind == "constraint"
            },
            failure=None,
        )
    return Comparison(scenario, results, layout, [], PROVENANCE)


@pytest.fixture(scope="session", name="made_up")
def made_up_fixture():
    return made_up


@pytest.fixture(scope="session")
def awkward():
    """A comparison with markup in all of its free text, long names, two resources and a failure."""
    markup, long = "<script>alert(1)</script> $\\frac{$ & 流量\x07", "a_very_long_name" * 4
    comparison = made_up(
        {
            "naive": {},
            "dual": {"cost": -110, "gas.use": 8},
            long: {"cost": lambda time: -105 + np.sin(time)},
            "primal": {"stop": 20, "cost": lambda time: 10 ** np.minimum(time / 4, 300)},
            "rto": {"stop": 0},
        },
        settings={
            "title": markup,
            "description": markup,
            "cost_unit": "$/h",
            "resources.water": {"limit": 7.5, "unit": "$<b>$"},
            "subsystems.well1.uses.water": "Ql",
            f"controllers.{long}": {"architecture": "dual", "ki": 1, "price_ki": 1},
        },
        columns={f"well1.{markup}": Column("input", markup, "well1", markup)},
    )
    comparison.controllers["rto"] = replace(comparison.controllers["rto"], failure=markup + long)
    return replace(comparison, advice=[markup])


@pytest.fixture(scope="session")
def awkward_report(awkward, tmp_path_factory):
    return cosim.save(awkward, tmp_path_factory.mktemp("awkward"))

"""What the estimators and controllers of a scenario must be told when the plant is a real one."""

from collections.abc import Iterator, Mapping
from math import inf

from cosim.master.assembly.assembly import Assembly
from cosim.master.assembly.filter_wiring import input_feeds
from cosim.master.assembly.groups import Group
from cosim.master.assembly.wiring import declared, is_shared, objective
from cosim.scenario import Scenario
from cosim.scenario.expressions import names, parse
from cosim.scenario.problems import refuse, unknown
from cosim.scenario.schema.estimation import EkfSpec
from cosim.scenario.schema.fields import is_number
from cosim.scenario.schema.system import Subsystem


def needed_readings(assembly: Assembly) -> dict[str, tuple[float, float]]:
    """Return the valid range of every measurement, and of each shared value that is used."""
    scenario = assembly.scenario
    needed: dict[str, tuple[float, float]] = {}
    shared = [name for item in scenario.resources.values() for name in names(parse(item.limit))]
    for group in assembly.groups:
        for entry in group.entries if group.controlled else ():
            subsystem = scenario.subsystems[entry]
            for member in scenario.members(entry):
                needed |= {f"{member}.{n}": m.valid for n, m in subsystem.measurements.items()}
            shared += _known_to(scenario, subsystem, group)
    return needed | {name: (-inf, inf) for name in shared if name not in (*needed, "time")}


def _known_to(scenario: Scenario, subsystem: Subsystem, group: Group) -> Iterator[str]:
    expressions = list(objective(scenario, subsystem).values())
    if group.filter and isinstance(subsystem.estimator, EkfSpec):
        expressions += input_feeds(subsystem.estimator, subsystem, group.filter)
    for expression in expressions:
        for name in names(parse(expression)):
            if name in subsystem.disturbances and name not in subsystem.measurements:
                sources = names(parse(subsystem.disturbances[name]))
                yield from (source for source in sources if source not in subsystem.constants)
            elif name not in {*declared(subsystem), *subsystem.constants}:
                yield from [name] if is_shared(scenario, name) else []


def first_inputs(assembly: Assembly, given: Mapping[str, float]) -> dict[str, float]:
    """Return where every input stands: as given, or else at its `start`."""
    scenario = assembly.scenario
    ports = {
        f"{member}.{name}": port
        for entry, subsystem in scenario.subsystems.items()
        for member in scenario.members(entry)
        for name, port in subsystem.inputs.items()
    }
    problems = [unknown("inputs", "input", name, ports) for name in given if name not in ports]
    problems += [
        f"inputs: {name} is {given[name]!r}. Give a value from {port.min:g} to {port.max:g}."
        for name, port in ports.items()
        if name in given and not (is_number(given[name]) and port.min <= given[name] <= port.max)
    ]
    refuse(scenario.origin, problems)
    return {name: float(given.get(name, port.initial)) for name, port in ports.items()}


def state_layout(assembly: Assembly) -> dict[str, float]:
    """Return what gives the numbers of a saved state their meaning: their order, mostly."""
    scenario = assembly.scenario
    orders = {"subsystem": list(scenario.subsystems), "resource": list(scenario.resources)}
    layout = {"sample_time": scenario.sample_time}
    for group in assembly.groups:
        for entry in group.entries if group.controlled else ():
            unit = scenario.subsystems[entry]
            layout[f"{entry}.sample_time"] = unit.sample_time or scenario.sample_time
            orders[f"{entry}'s input"] = list(unit.inputs)
            orders[f"{entry}'s constraint"] = list(unit.constraints)
            if group.filter and isinstance(unit.estimator, EkfSpec):
                estimated = unit.estimator.estimated.items()
                forms = [f"ln {name}" if spec.logarithmic else name for name, spec in estimated]
                orders[f"{entry}'s estimate"] = [*group.filter.fmu.states, *forms]
                orders[f"{entry}'s model input"] = list(group.filter.inputs)
    for kind, ordered in orders.items():
        layout |= {f"place of {kind} {name}": place + 1 for place, name in enumerate(ordered)}
    return layout

"""Where a deployment takes over from: the inputs as they stand, or a saved state."""

from collections.abc import Mapping

from cosim.master.assembly.assembly import Assembly
from cosim.scenario.problems import refuse, unknown
from cosim.scenario.schema import entry_of
from cosim.scenario.schema.estimation import EkfSpec
from cosim.scenario.schema.fields import is_number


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


def input_slots(assembly: Assembly) -> tuple[int, list[int], list[int]]:
    """Return where each of a deployment's inputs stands in a (1, units, inputs) array."""
    scenario = assembly.scenario
    counts = [len(scenario.subsystems[entry_of(unit)].inputs) for unit in scenario.unit_names]
    units = [unit for unit, count in enumerate(counts) for _ in range(count)]
    return 0, units, [index for count in counts for index in range(count)]


def gauged_columns(assembly: Assembly) -> tuple[list[int], list[int]]:
    """Return the columns of the sensors that a model takes for inputs, and those of the inputs."""
    scenario, index = assembly.scenario, assembly.layout.index
    pairs = [
        (index[f"{member}.{alias}"], index[f"{member}.{name}"])
        for entry, unit in scenario.subsystems.items()
        if isinstance(unit.estimator, EkfSpec)
        for member in scenario.members(entry)
        for name, alias in unit.estimator.manipulated.items()
        if alias in unit.measurements and alias != name
    ]
    return [sensor for sensor, _ in pairs], [column for _, column in pairs]

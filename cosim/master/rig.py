"""What the estimators and controllers of a scenario must be told when the plant is a real one."""

from collections.abc import Iterator

from cosim.master.assembly import Assembly
from cosim.master.filter_wiring import input_feeds
from cosim.master.groups import Group
from cosim.master.wiring import declared, is_shared, objective
from cosim.scenario import Scenario
from cosim.scenario.expressions import names, parse
from cosim.scenario.schema.system import Subsystem


def needed_readings(assembly: Assembly) -> list[str]:
    """Return every measurement, then the shared values that some unit or limit depends on."""
    scenario = assembly.scenario
    measured: list[str] = []
    shared = [name for item in scenario.resources.values() for name in names(parse(item.limit))]
    for group in assembly.groups:
        for entry in group.entries if group.controlled else ():
            subsystem = scenario.subsystems[entry]
            measured += [
                f"{m}.{n}" for m in scenario.members(entry) for n in subsystem.measurements
            ]
            shared += _known_to(scenario, subsystem, group)
    return [name for name in dict.fromkeys(measured + shared) if name != "time"]


def _known_to(scenario: Scenario, subsystem: Subsystem, group: Group) -> Iterator[str]:
    expressions = list(objective(scenario, subsystem).values())
    if group.filter:
        expressions += input_feeds(subsystem.estimator, subsystem, group.filter)  # type: ignore[arg-type]
    for expression in expressions:
        for name in names(parse(expression)):
            if name in subsystem.disturbances and name not in subsystem.measurements:
                sources = names(parse(subsystem.disturbances[name]))
                yield from (source for source in sources if source not in subsystem.constants)
            elif name not in {*declared(subsystem), *subsystem.constants}:
                yield from [name] if is_shared(scenario, name) else []

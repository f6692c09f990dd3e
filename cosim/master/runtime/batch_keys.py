"""Which keys may differ between the runs of one batch. All others are read from its assembly."""

import re
from collections.abc import Sequence
from typing import Any

from cosim.scenario import Scenario
from cosim.scenario.controller_settings import description_of
from cosim.scenario.expressions import names, parse
from cosim.scenario.schema.fields import is_number
from cosim.scenario.settings import Place, value_at

# Of these, an estimator assumes the nominal noise and delay.
_NUMBERS = re.compile(
    "noise_scale|faults(/.+)?"
    "|signals/[^/]+/(value|points|scale|offset|swing)"
    "|(subsystems|components)/[^/]+/(plant|estimator)/parameters/.+"
    "|subsystems/[^/]+/(inputs/.+/(delay|start)|measurements/.+/noise|constants/.+)"
    "|subsystems/[^/]+/estimator/(states|estimated)/.+/(start|start_std|drift|min|max)"
)
_EXPRESSIONS = re.compile(
    "resources/[^/]+/limit|subsystems/[^/]+/disturbances/.+|components/[^/]+/inputs/.+"
)


def may_differ(scenario: Scenario, place: Place, choices: Sequence[Any] = ()) -> bool:
    """Return whether each run may have its own number at `place`, or its own of `choices`."""
    if place[0] == "controllers":
        description = description_of(scenario.controllers[place[1]])
        key, *rest = [part for part in place[2:] if part != "options"] or [""]
        is_fault = key in description.choices and rest in (["loss"], ["duplication"])
        return key in description.gains or is_fault
    if _EXPRESSIONS.fullmatch("/".join(place)):
        return all(map(is_number, [value_at(scenario, place), *choices]))
    if place[::2][:2] == ("subsystems", "constants"):  # controllers are built on those in a use
        uses = scenario.subsystems[place[1]].uses.values()
        return not any(place[-1] in names(parse(use)) for use in uses)
    return bool(_NUMBERS.fullmatch("/".join(place)))

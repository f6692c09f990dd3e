"""What every process works out alike from the scenario, and one process's place in that."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from controllers.blocks import hold
from controllers.interface import Array, Gradients, Observation
from cosim.errors import suggest
from cosim.rig.distributed.limits import Limits
from cosim.rig.distributed.mailbox import Mailbox
from cosim.rig.distributed.narrowing import narrowed
from cosim.scenario import Scenario
from cosim.scenario.controller_settings import ControllerSettings
from cosim.scenario.expressions import bind, getter, names, parse
from cosim.scenario.problems import refuse, unknown
from cosim.scenario.schema import entry_of
from cosim.scenario.schema.estimation import EkfSpec
from cosim.scenario.tuning_hash import tuning_hash

COORDINATOR = "coordinator"
_PATIENCE = 5  # samples
_LEAST_PATIENCE = 3  # an answer takes up to two samples when nothing is wrong


class Plan:
    """The part of the process `name`, a subsystem or `COORDINATOR`, in one controller.

    Args:
        timeout: seconds after which a message or a limit is stale.
        safe_limit: by resource, what then stands in for a limit that is read.
    """

    def __init__(
        self,
        scenario: Scenario,
        controller: str,
        name: str,
        timeout: float | None = None,
        safe_limit: Mapping[str, float] | None = None,
    ) -> None:
        self.name, self.whole = name, ControllerSettings(scenario, controller)
        self.architecture = self.whole.spec.architecture
        self.patience = _PATIENCE if timeout is None else scenario.samples_in(timeout)
        self._safe = safe_limit or {}
        self._trees = {key: parse(resource.limit) for key, resource in scenario.resources.items()}
        refuse(scenario.origin, self._problems())
        self.tuning = tuning_hash(scenario, controller)
        self.place, self.own = -1, None
        """Of a unit: its index, and its controller in a scenario of that unit alone."""
        if name != COORDINATOR:
            alone = narrowed(self.whole, name, reads_limits=self.architecture == "exchange")
            self.place = scenario.unit_names.index(name)
            self.own = ControllerSettings(alone, controller)

    @property
    def fixed_limits(self) -> Array:
        """(m,) the limits that are plain numbers, and NaN for those that are read."""
        return self.limits_at(dict.fromkeys(self.limit_readings, np.nan))

    @property
    def limit_readings(self) -> list[str]:
        return list(dict.fromkeys(name for tree in self._trees.values() for name in names(tree)))

    @property
    def signs(self) -> Array:
        """(m,) the factors that make each stated limit a cap, as the laws take it."""
        return np.array([resource.sign for resource in self.whole.scenario.resources.values()])

    def limits_at(self, readings: Mapping[str, float]) -> Array:
        """Return the (m,) limits as caps."""
        bound = (bind(tree, readings.__getitem__) for tree in self._trees.values())
        return self.signs * [float(getter(value)()) for value in bound]

    @property
    def starts(self) -> Array:
        """(1, N, n) where the scenario starts every input."""
        scenario, starts = self.whole.scenario, np.zeros_like(self.whole.problem.lower)
        for row, unit in zip(starts, scenario.unit_names, strict=True):
            ports = scenario.subsystems[entry_of(unit)].inputs.values()
            row[: len(ports)] = [port.initial for port in ports]
        return starts[None]

    @property
    def first_price(self) -> Array | None:
        return self.whole.array("price_start") if "price_start" in self.whole.values else None

    def blank(self, limit: Array) -> Observation:
        """Return an observation of all units in which only the (m,) `limit` is known."""
        (units, inputs), rows = self.whole.problem.lower.shape, len(limit)
        shapes = (inputs,), (inputs, rows), (inputs, 0), (inputs, 1 + rows), (rows,), (0,)
        *gradients, use, constraint = (np.full((1, units, *shape), np.nan) for shape in shapes)
        return Observation(Gradients(*gradients), use, limit[None], constraint)

    @staticmethod
    def keywords(settings: ControllerSettings) -> dict[str, Any]:
        """Return what the architecture's class takes, for one run."""
        gains = settings.description.gains
        return settings.structure() | {
            key: settings.array(key)[..., 0] if gain.over == "unit" else settings.array(key)
            for key, gain in gains.items()
            if key in settings.values and key != "price_start"
        }

    def mailbox(
        self, peers: Sequence[str], fields: Iterable[str], totals: Iterable[str] = ()
    ) -> Mailbox:
        return Mailbox(
            self.name,
            peers,
            tuning=self.tuning,
            patience=self.patience,
            fields=fields,
            totals=totals,
            resources=len(self._trees),
        )

    def limits(self) -> Limits:
        safe = hold(
            self.signs * [self._safe.get(x, np.nan) for x in self._trees], self.fixed_limits
        )
        return Limits(list(self._trees), safe, self.whole.problem.equalities, self.patience)

    def _problems(self) -> Iterator[str]:
        scenario, architecture = self.whole.scenario, self.architecture
        if architecture not in ("exchange", "dual"):
            yield (
                f"{self.whole.place}: only exchange and dual can run as one process for each unit, "
                f"and this is {architecture}. Leave out --unit."
            )
            return
        yield from (f"{self.whole.place}: {reason}" for reason in self.whole.refusals())
        if missing := self.whole.missing():
            yield (
                f"{self.whole.place}: has no {', '.join(missing)}. Every process needs the same "
                "gains, so write them down with `dfoc tune`."
            )
        processes = [*scenario.subsystems, *[COORDINATOR] * (architecture == "dual")]
        for name, subsystem in scenario.subsystems.items():
            if subsystem.count is not None:
                yield (
                    f"subsystems.{name}: a fleet runs in one process. For --unit, give each member "
                    "a table of its own, with `like`."
                )
            if isinstance(subsystem.estimator, EkfSpec) and subsystem.estimator.from_plant:
                yield (
                    f"subsystems.{name}.estimator.parameters: must be spelt out, for all processes "
                    "to agree on the tuning. Use the scenario.toml that `dfoc tune` wrote."
                )
            if name == COORDINATOR:
                yield f"subsystems.{name}: --unit keeps that name for dual's own. Rename the unit."
        if self.name not in processes:
            yield f"--unit: there is no '{self.name}'; {suggest(self.name, processes)}"
        if self.patience < _LEAST_PATIENCE:
            yield f"rig.broker.timeout: give at least {_LEAST_PATIENCE * scenario.sample_time:g} s."
        for name in self._safe.keys() - self._trees.keys():
            yield unknown("rig.broker.safe_limit", "resource", name, self._trees)
        for name, tree in self._trees.items():
            if "time" in names(tree):
                yield (
                    f"resources.{name}.limit: depends on `time`, which each process counts from "
                    "its own start. Read the limit from a signal."
                )
            elif names(tree) and name not in self._safe:
                yield (
                    f"rig.broker.safe_limit.{name}: is missing. Give a limit that is safe at any "
                    "time, for a process that can no longer read the real one."
                )

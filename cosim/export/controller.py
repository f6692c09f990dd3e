"""Tracing a deployment: from its sample to its result, through all that `step` does."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from controllers.elements.architecture import Architecture
from controllers.interface import Array, Mask
from controllers.supervision.handover import Handover
from controllers.supervision.vacancies import VacatingHandover
from cosim.compilers.embedded.fmu import translate
from cosim.compilers.request import Request
from cosim.compilers.sources import read_roots
from cosim.errors import InputError, describe
from cosim.export.model import TracedModel
from cosim.master.assembly.assembly import Assembly
from cosim.master.runtime.control import ControllerBuilder
from cosim.master.runtime.supervision import Supervision
from cosim.rig.deployment import Deployment
from cosim.scenario.controller_settings import ControllerSettings
from cosim.scenario.plugins import instantiate
from cosim.tracing.interpreter import Interpreter
from cosim.tracing.memory import Tensor
from cosim.tracing.optimising import optimise
from cosim.tracing.program import Block, Literal, Loop, UntraceableError

_TRACED = ("cosim.export.", "cosim.rig.", "cosim.master.runtime.")


@dataclass(frozen=True)
class Trace:
    """The four parts of a controller's life, over the ports that `controller.h` declares."""

    check: Block
    """Runs once, and fails on wrong gains."""
    gather: Block
    """Runs at each sample until it sets `ready`."""
    start: Block
    """Then runs once, on the same sample."""
    step: Block
    """Runs at each later sample."""

    @property
    def program(self) -> Block:
        always = Literal(True, "b")
        return [*self.check, Loop(always, self.gather), *self.start, Loop(always, self.step)]


class _Traced(Deployment):
    """`step`, with the ports of the C code in place of tables of names."""

    def __init__(self, assembly: Assembly, controller: str, interpreter: Interpreter) -> None:
        super().__init__(assembly, controller, {}, None)
        problem, new = self._system.problem, interpreter.memory.new
        self._filtered = [group for group in self._system.estimation.groups if group.model]
        estimates = 0
        for estimator in self._filtered:
            group = estimator.block.group
            assert estimator.model
            wiring = group.filter
            assert wiring
            spec, scenario = group.entry(assembly.scenario).estimator, assembly.scenario
            variables = assembly.models[spec.label].fmu.variables
            released = [
                x for x in sorted(wiring.estimated) if variables[x].causality == "parameter"
            ]
            roots = read_roots([Path(source) for source in scenario.sources])
            request = Request(spec.model, roots, scenario.libraries, spec.structure, released)
            estimator.model.lineariser = TracedModel(  # type: ignore[assignment]
                translate(request)[1],
                wiring,
                len(group.members),
                len(wiring.estimated) + estimator.block.applied.shape[-1],
                interpreter.library.arrays,
            )
            estimates += len(group.members) * len(wiring.estimates)
        sizes = {
            "sample.readings": (len(self.readings), float),
            "sample.valid": (len(self.readings), bool),
            "sample.applied": (len(self.inputs), float),
            "sample.applied_valid": (len(self.inputs), bool),
            "sample.manual": (problem.units, bool),
            "result.inputs": (len(self.inputs), float),
            "result.prices": (problem.resources, float),
            "result.modes": (problem.units, int),
            "result.reasons": (problem.units, int),
            "result.estimates": (estimates, float),
            "ready": (1, bool),
        }
        self._ports = {name: new((size,), kind, name) for name, (size, kind) in sizes.items()}

    def check(self) -> None:
        self._standing = self._ports["result.inputs"].copy()
        builder = ControllerBuilder(self._system, self._name)
        settings = builder.settings
        # A law may take more than a scenario does, such as a back-off that raises the limit.
        for key, gain in settings.description.gains.items():
            if key in settings.values and not gain.signed and (settings.array(key) < 0).any():
                raise ValueError(key)
        builder.build()

    def gather(self) -> None:
        self._ports["ready"][...] = self._gather(self._sample(), self._read_backs())
        self._ports["result.inputs"][...] = self._standing

    def start(self) -> None:
        self._supervision = self._take_over()
        self._answer(self._supervision, self._read_backs())

    def next(self) -> None:
        assert self._supervision
        read_backs = self._read_backs()
        self._observe(self._supervision, self._sample(), read_backs)
        self._answer(self._supervision, read_backs)

    def _sample(self) -> Array:
        return np.where(self._ports["sample.valid"], self._ports["sample.readings"], np.nan)

    def _read_backs(self) -> Array | None:
        valid, applied = self._ports["sample.applied_valid"], self._ports["sample.applied"]
        return self._plausible(np.where(valid, applied, np.nan)) if valid.any() else None

    def _answer(self, supervision: Supervision, read_backs: Array | None) -> None:
        ports = self._ports
        manual: Mask = ports["sample.manual"][None] != 0
        self._decide(supervision, read_backs, manual if manual.any() else None)
        modes = supervision.supervisor.modes.state
        ports["result.inputs"][...], ports["result.prices"][...] = (
            self._standing,
            self._system.price[0],
        )
        ports["result.modes"][...], ports["result.reasons"][...] = (
            modes["mode"][0],
            modes["reason"][0],
        )
        if estimates := [group.ekf.estimate.ravel() for group in self._filtered if group.ekf]:
            ports["result.estimates"][...] = np.concatenate(estimates)


def trace(assembly: Assembly, controller: str) -> Trace:
    """Trace a controller whose estimators' models come from the embedded compiler.

    Raises:
        InputError: Something in it has no translation.
    """
    gains: dict[str, Tensor] = {}
    stand_ins: dict[Any, Any] = {
        Handover: VacatingHandover,
        ControllerSettings.array: lambda settings, key: gains[key],
        instantiate: lambda place, cls, positional, keywords: cls(*positional, **keywords),
        Architecture._refuse: lambda self, constrained: None,  # the deployment has asked already
    }
    interpreter = Interpreter(
        lambda module: module.startswith("cosim.") and not module.startswith(_TRACED), stand_ins
    )
    memory = interpreter.memory
    settings = ControllerSettings(assembly.scenario, controller)
    for key in settings.description.gains.keys() & settings.values.keys():
        gains[key] = memory.new(settings.array(key).shape, float, f"gains.{key}")
    with _Traced(assembly, controller, interpreter) as deployment, np.errstate(all="ignore"):
        try:
            interpreter.call(deployment.check)
            gather = interpreter.flow.repeat(lambda: interpreter.call(deployment.gather))
            check, memory.top.blocks = memory.top.blocks[0], [[]]
            interpreter.call(deployment.start)
            step = interpreter.flow.repeat(lambda: interpreter.call(deployment.next))
        except Exception as error:  # such as a keyword of NumPy's that the tracer lacks
            what = str(error) if isinstance(error, UntraceableError) else describe(error)
            raise InputError(
                f"{assembly.scenario.origin}: controllers.{controller} cannot be exported, since "
                f"this has no translation into C: {what}, at {interpreter.place}. "
                "Run the controller with `deploy` instead."
            ) from error
    found = Trace(check, gather, memory.top.blocks[0], step)
    optimise([Loop(Literal(True, "b"), block) for block in vars(found).values()])
    return found

"""The whole physical system of a batch of runs: its FMUs, signals and connections."""

import contextlib
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from controllers.interface import Array
from cosim.master.processes.progress_record import ProgressRecord
from cosim.master.runtime.plant_group import PlantGroup
from cosim.master.runtime.process_image import Assignments, ProcessImage
from cosim.master.runtime.sampling import signal_source
from cosim.scenario.expressions import Value, bind, parse, template
from cosim.scenario.signals import TIME_DIGITS


class Plant:
    """Call `initialise`, then `sense`, `act` and `advance` for each sample in turn."""

    def __init__(
        self, image: ProcessImage, progress: ProgressRecord, resources: contextlib.ExitStack
    ) -> None:
        self._image, self._sample_time = image, image.assembly.scenario.sample_time
        self.blocks: list[PlantGroup] = []
        for index in range(len(image.assembly.groups)):
            self.blocks.append(PlantGroup(image, index, progress))
            if self.blocks[-1].group.plant.model:
                resources.enter_context(self.blocks[-1].simulator)
        self.units = [block for block in self.blocks if block.group.controlled]
        self.limit = image.values[:, image.layout.span("limit")]
        """(runs, resources) as controllers take it, so negated where it is a demand."""
        self.totals = image.values[:, image.layout.span("cost", "use")]
        self._signals = image.values[:, image.layout.span("signal")]
        self._signal_source = signal_source(image)
        shared, stated = image.assembly.scenario.resources, self.limit
        limits = [(stated[:, index, None], self._limit(name)) for index, name in enumerate(shared)]
        if min(signs := [resource.sign for resource in shared.values()], default=1) < 0:
            self.limit = np.zeros_like(stated)
            limits.append((self.limit, lambda: stated * np.array(signs)))
        self._limits = Assignments(limits)

        # A component that nobody reads cannot affect the sample, so it is fed once, at the end.
        self._sinks = [b for b in self.blocks if not (b.group.controlled or b.group.is_read)]
        last = max((max(block.group.rounds) for block in self.blocks), default=0)
        self._rounds = [
            [b for b in self.blocks if number in b.group.rounds and b not in self._sinks]
            for number in range(last + 1)
        ]
        fractions = {Fraction(k, b.substeps) for b in self.blocks for k in range(b.substeps)}
        self._schedule = [
            (float(at), [b for b in self.blocks if (at * b.substeps).denominator == 1])
            for at in sorted(fractions)
        ]

    @property
    def time(self) -> float:
        """In seconds."""
        return float(self._image.values[0, 0])

    @time.setter
    def time(self, time: float) -> None:
        self._image.values[:, 0] = time

    def _limit(self, resource: str) -> Value:
        shapes = [
            template(parse(run.resources[resource].limit), lambda _: True)
            for run in self._image.scenarios
        ]

        def lookup(slot: str) -> Value:
            filled = [fillings[int(slot[1:])] for _, fillings in shapes]
            if isinstance(filled[0], str):
                return self._image.shared([filled[0]])
            return np.array(filled, dtype=float)[:, None]

        return bind(shapes[0][0], lookup)

    def initialise(self, inputs: Sequence[Array], duration: float | None = None) -> None:
        """Start at time 0, with each controlled group's inputs having stood at these values.

        An FMU may refuse to go beyond `duration` seconds, which by default is the scenario's.
        """
        duration = duration or self._image.assembly.scenario.duration
        for block, values in zip(self.units, inputs, strict=True):
            block.hold(values)
        self._set_time(0)
        for block in self.blocks:
            if block.group.rounds == {0}:
                block.feeds.refresh()
            else:  # until its sources have started, a connected input keeps its own default
                self._feed_what_is_finite(block)
        # A model's initial state may depend on its inputs, and so on another's initial state.
        stale = self.blocks
        for _ in range(sum(len(block.group.entries) for block in self.blocks) + 1):
            used = [block.inputs.copy() for block in self.blocks]
            for block in stale:
                block.initialise(duration)
            for block in self.blocks:
                block.exchange()
            self._pass_on(1, self.blocks)
            self._close_sample(self.blocks)
            stale = [
                block
                for block, before in zip(self.blocks, used, strict=True)
                if not np.array_equal(block.inputs, before, equal_nan=True)
            ]
            if not stale:
                break
        self._limits.refresh()

    def start_inputs(self, row: int) -> dict[str, float]:
        """Return where each controlled input of one run stood until time 0."""
        scenario = self._image.assembly.scenario
        return {
            f"{member}.{name}": value
            for block in self.units
            for member, values in zip(block.group.members, block.before[row].tolist(), strict=True)
            for name, value in zip(block.group.entry(scenario).inputs, values, strict=True)
        }

    @staticmethod
    def _feed_what_is_finite(block: PlantGroup) -> None:
        defaults = block.inputs.copy()
        block.feeds.refresh()
        np.copyto(block.inputs, defaults, where=~np.isfinite(block.inputs))

    def sense(self, tick: int) -> None:
        """Bring every value up to this sample, with the controlled inputs still as they were."""
        self._set_time(tick)
        self._pass_on(0, self.blocks)
        self._limits.refresh()

    def follow_rig(self, tick: int) -> None:
        """In place of `sense`: work out what follows from values that a real plant has given."""
        self.time = round(tick * self._sample_time, TIME_DIGITS)
        for block in self.units:
            block.feeds.refresh()
        self._limits.refresh()

    def act(self, inputs: Sequence[Array]) -> None:
        """Take each controlled group's inputs for this sample, and score the sample."""
        for block, values in zip(self.units, inputs, strict=True):
            block.command(values)
            block.exchange()
        self._pass_on(1, self.blocks)
        self._close_sample(self.blocks)

    def advance(self) -> None:
        """Integrate to the next sample. Connected FMUs exchange values at their own steps."""
        for fraction, due in self._schedule:
            if fraction:
                self._pass_on(0, due)
                self._close_sample(due)
            for block in due:
                block.advance(self.time + fraction * self._sample_time)

    def score(self) -> None:
        """Work out the costs, uses and limits from the values as they stand."""
        self._add_up()
        self._limits.refresh()

    def failures(self) -> Iterator[tuple[int, str, str]]:
        """Yield the row, the unit and the FMU's message of each instance that has failed."""
        for block in self.blocks:
            for instance, message in block.simulator.failures.items():
                row, unit = divmod(instance, len(block.group.members))
                yield row, block.group.members[unit], message

    def _set_time(self, tick: int) -> None:
        self.time = round(tick * self._sample_time, TIME_DIGITS)
        self._signals[...] = self._signal_source.at(tick)

    def _pass_on(self, first_round: int, due: Sequence[PlantGroup]) -> None:
        for number in range(first_round, len(self._rounds)):
            if number and self._rounds[number]:
                self._add_up()
            for block in self._rounds[number]:
                if block in due:
                    block.feeds.refresh()
                    block.exchange()

    def _close_sample(self, due: Sequence[PlantGroup]) -> None:
        self._add_up()
        for block in self._sinks:
            if block in due:
                block.feeds.refresh()
                block.exchange()

    def _add_up(self) -> None:
        total: Array | float = 0.0
        for block in self.units:
            block.scores.refresh()
            total = total + np.add.reduce(block.objective, axis=1)
        self.totals[...] = total

"""`dfoc rig check`, `run`, `emulate` and `serve`."""

import contextlib
import math
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import cosim
from cosim.cli import console, options
from cosim.errors import DfocWarning, InputError

if TYPE_CHECKING:
    from rich.console import Console

    from cosim.studies.rig.results import RigRun

app = typer.Typer(
    no_args_is_help=True, rich_markup_mode=None, help="Put a controller on a real or virtual rig."
)

ControllerName = Annotated[str, typer.Option(metavar="NAME", help="Which controller.")]
Validation = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="A validation, which must have passed this very tuning."),
]
Resume = Annotated[
    bool, typer.Option("--resume", help="Carry on from the state saved in the results folder.")
]
Samples = Annotated[
    int | None, typer.Option(metavar="N", min=1, help="Stop after so many. Default: at Ctrl-C.")
]


@app.command()
def check(
    scenario: options.ScenarioName,
    settings: options.Settings = None,
    compiler: options.Compiler = None,
    sources: options.Sources = None,
) -> None:
    """Read every tag once, and list every mistake. It writes nothing."""
    from cosim.cli.rig_display import show_inspection
    from cosim.rig.inspection import inspect_rig
    from cosim.rig.links import open_link
    from cosim.rig.links.interface import LinkError
    from cosim.rig.tags import TagMap, rig_of
    from cosim.scenario.problems import refuse
    from cosim.studies.rig.approval import rig_assembly

    loaded = options.load(scenario, settings, compiler, sources)
    link, assembly = open_link(rig_of(loaded)), rig_assembly(loaded)
    found = inspect_rig(assembly, TagMap(assembly, strict=False), link)
    if found.tags:
        show_inspection(found, loaded.sample_time)
    for doubt in found.doubts:
        warnings.warn(doubt, DfocWarning, stacklevel=1)
    if found.mistakes:
        refuse(loaded.origin, filter(None, [*found.mistakes, found.unreachable]))
    if found.unreachable:
        raise LinkError(found.unreachable)
    console.output.print(f"All {len(found.tags)} tags can be used.")


@app.command()
def run(
    scenario: options.ScenarioName,
    controller: ControllerName,
    write: Annotated[
        bool, typer.Option("--write", help="Write to the rig. Without it, only watch and advise.")
    ] = False,
    unit: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Run only this unit, or dual's coordinator, over MQTT."),
    ] = None,
    samples: Samples = None,
    out: options.Out = None,
    validation: Validation = None,
    resume: Resume = False,
    settings: options.Settings = None,
    compiler: options.Compiler = None,
    sources: options.Sources = None,
) -> None:
    """Run a controller on the rig's tags, in real time."""
    from cosim.cli.rig_display import watching
    from cosim.rig.deployment import Deployment
    from cosim.rig.distributed.process import Process
    from cosim.rig.links import open_link
    from cosim.rig.links.interface import LinkError
    from cosim.rig.logbook import Controller, DiskError, claimed
    from cosim.rig.runner import Runner, connect
    from cosim.rig.tags import TagMap, rig_of
    from cosim.studies.folders import default_folder
    from cosim.studies.rig.approval import approve, for_the_rig, rig_assembly
    from cosim.studies.rig.session import ended, recording, saved_state

    loaded = for_the_rig(options.load(scenario, settings, compiler, sources), controller)
    if part := None if unit is None else Process(loaded, controller, unit):
        out = out or default_folder(loaded, "rig", f"rig-{unit}")
        write = write and bool(part.tags.units)  # a coordinator has no tag to write
    link, folder = open_link(rig_of(loaded)), options.results_folder(out, loaded, "rig")
    assembly = part.assembly if part else rig_assembly(loaded)
    tags = part.tags if part else TagMap(assembly)
    approval = approve(assembly, controller, validation, writing=write or not tags.units)
    console.output.print(f"Tuning {approval.tuning} of {controller}: {approval.text}.")
    for omission in tags.omissions() if write else ():
        warnings.warn(omission, DfocWarning, stacklevel=1)
    with contextlib.ExitStack() as stack:
        stack.enter_context(contextlib.closing(link))
        infos = (part.connect if part else connect)(link, tags, writing=write)
        stack.enter_context(claimed(folder))
        state = saved_state(folder, resume)
        control: Controller = stack.enter_context(
            part.deployed(folder, state) if part else Deployment(assembly, controller, {}, state)
        )
        speed = link.speed if math.isfinite(link.speed) else None
        names, more = [*tags.readings, *tags.constants], part.columns if part else None
        result, logbook = stack.enter_context(
            recording(
                assembly, approval, control, names, folder, writing=write, speed=speed, more=more
            )
        )
        doing = "Writing to" if write else "Only reading"
        console.output.print(
            f"{doing} {tags.rig.url}{_pace(link.speed)}. Log: {folder / 'log.csv'}"
        )
        runner = (part.runner if part else Runner)(
            control, tags, link, infos, logbook, writing=write
        )
        try:
            with _stop_signals() as stopped, watching(logbook, result.columns, console.output):
                runner.run(samples, stopped)
        except DiskError as error:
            left = " The set-points stay as they are, and the rig has control." * write
            raise DiskError(f"{error}, so the run has ended.{left} Free some space.") from None
        link.close()
        if part and (dropped := part.dropped()):
            console.output.print(f"Messages dropped: {dropped}.")
        _report(
            ended(result, "was stopped" if stopped() else "ran all its samples"), console.output
        )
    if runner.failure:
        raise LinkError(f"{tags.rig.url}: the run ended without control: {runner.failure}.")


@app.command()
def emulate(
    scenario: options.ScenarioName,
    speed: Annotated[
        float | None, typer.Option(metavar="X", help="Run so many times faster than real time.")
    ] = None,
    lock_step: Annotated[
        bool, typer.Option("--lock-step", help="Take a sample at each write of the heartbeat.")
    ] = False,
    manual: Annotated[
        bool, typer.Option("--manual", help="Start with every unit in manual.")
    ] = False,
    samples: Samples = None,
    settings: options.Settings = None,
    seed: options.Seed = None,
    no_noise: options.NoNoise = False,
    compiler: options.Compiler = None,
    sources: options.Sources = None,
) -> None:
    """Serve the scenario's plants under its tags, on 127.0.0.1."""
    from cosim.cli.rig_display import event_line, printer
    from cosim.master.assembly.assembly import assemble
    from cosim.rig.emulator.serving import open_emulator
    from cosim.studies.validation.draws import Draws

    if speed is not None and (lock_step or not 0 < speed < math.inf):
        raise InputError("--speed: give a number above 0, and not together with --lock-step.")
    speed = math.inf if lock_step else speed or 1.0
    loaded = options.load(scenario, settings, compiler, sources, seed, no_noise)
    assembly, drawn = assemble(loaded), None
    if loaded.draw is not None:
        draws = Draws(assembly, [loaded.draw])
        assembly, drawn = draws.assembly(loaded.draw), draws.run(loaded.draw)
    with open_emulator(assembly, speed, manual=manual, run=drawn) as emulator:
        plants, last = emulator.rig.plants, samples or math.inf
        with _stop_signals() as stopped, printer(console.output) as show:
            emulator.rig.on_event = lambda event: show(event_line(event))
            console.output.print(f"Serving {loaded.title} at {emulator.url}{_pace(speed)}.")
            emulator.run(lambda: stopped() or plants.tick >= last)
    console.output.print(f"Stopped after {plants.tick:,} samples.")
    if emulator.behind > 1:
        message = f"the virtual rig fell {emulator.behind:.3g} s behind the clock. Lower --speed."
        warnings.warn(message, DfocWarning, stacklevel=1)


@app.command()
def serve(
    scenario: options.ScenarioName,
    controller: ControllerName,
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="Listen on 127.0.0.1. Default: standard input."),
    ] = None,
    out: options.Out = None,
    validation: Validation = None,
    resume: Resume = False,
    settings: options.Settings = None,
    compiler: options.Compiler = None,
    sources: options.Sources = None,
) -> None:
    """Answer each line of readings with a line of inputs, for a program that owns the clock."""
    from cosim.cli.rig_display import watching
    from cosim.rig import lines
    from cosim.rig.deployment import Deployment
    from cosim.rig.links.interface import HOST
    from cosim.rig.logbook import claimed
    from cosim.studies.rig.approval import approve, for_the_rig, rig_assembly
    from cosim.studies.rig.session import ended, recording, saved_state

    loaded = for_the_rig(options.load(scenario, settings, compiler, sources), controller)
    folder, assembly = options.results_folder(out, loaded, "rig"), rig_assembly(loaded)
    approval, screen = approve(assembly, controller, validation, writing=True), console.remarks
    screen.print(f"Tuning {approval.tuning} of {controller}: {approval.text}.")
    with contextlib.ExitStack() as stack:
        answers = stack.enter_context(lines.own_output())
        server = None if port is None else stack.enter_context(lines.listening(port))
        stack.enter_context(claimed(folder))
        control = stack.enter_context(
            Deployment(assembly, controller, {}, saved_state(folder, resume))
        )
        result, logbook = stack.enter_context(
            recording(
                assembly, approval, control, control.readings, folder, writing=True, speed=None
            )
        )
        dialogue = lines.Dialogue(control, logbook)
        for key, names in dialogue.order.items():
            screen.print(f"{key}: {' '.join(names)}")
        with (
            _stop_signals() as stopped,
            watching(logbook, result.columns, screen, live=server is not None),
            contextlib.suppress(BrokenPipeError),
        ):
            if server:
                screen.print(f"Listening on {HOST}:{server.getsockname()[1]}.")
                lines.serve_clients(dialogue, server, stopped)
            else:
                lines.serve_streams(dialogue, sys.stdin.fileno(), answers, stopped)
        logbook.keep()
        _report(ended(result, "was stopped" if stopped() else "ran until its input ended"), screen)


def _pace(speed: float) -> str:
    if math.isinf(speed):
        return ", a virtual rig in lock-step"
    return f", a virtual rig at {speed:g} times real time" if speed != 1 else ""


def _report(result: "RigRun", screen: "Console") -> None:
    from cosim.master.metrics.findings import finding_lines
    from cosim.report.rig_page import rig_tables, rig_verdict

    report = cosim.save(result, result.folder)  # first, since printing can fail
    screen.print(rig_verdict(result).headline)
    for title, table in rig_tables(result).items() if screen is console.output else ():
        console.show_table(*table, title=f"\n{title}")
    for line in finding_lines(result.findings):
        screen.print(f"finding: {line}")
    screen.print(f"Report: {report}")


@contextlib.contextmanager
def _stop_signals() -> Iterator[Callable[[], bool]]:
    """Yield whether a stop was asked for. An exception could strike in the middle of a step."""
    asked: list[int] = []
    numbers = [x for x in signal.Signals if x.name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")]
    before = {
        number: signal.signal(number, lambda received, _: asked.append(received))
        for number in numbers
        if signal.getsignal(number) != signal.SIG_IGN  # as under nohup
    }
    try:
        yield lambda: bool(asked)
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)

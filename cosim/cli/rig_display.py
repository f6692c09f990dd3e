"""What `dfoc rig` shows while it runs: a line for each event, and a live table on a terminal."""

import contextlib
import functools
import itertools
import math
import queue
import threading
from collections.abc import Callable, Iterator, Mapping

from rich import box
from rich.console import Console, Group
from rich.live import Live
from rich.table import Table

from cosim.cli import console
from cosim.master.assembly.columns import Column
from cosim.rig.inspection import Inspection
from cosim.rig.logbook import LINK, Event, Logbook

_MOST_ROWS = 16
_MOST_WAITING = 1000  # lines
_EVERY = 60  # samples between the lines that stand in for the table in a file or a pipe


def event_line(event: Event) -> str:
    reason = f": {event.reason}" if event.reason else ""
    return f"{event.time:>9.10g} s  {event.subject} is {event.state}{reason}"


@contextlib.contextmanager
def printer(screen: Console) -> Iterator[Callable[[str], None]]:
    """Yield a way to print that never waits. A click in a console, or a full pipe, halts output."""
    lines = queue.Queue[str | None](_MOST_WAITING)

    def work() -> None:
        for line in iter(lines.get, None):
            with contextlib.suppress(OSError):
                screen.print(line)

    def show(line: str) -> None:
        with contextlib.suppress(queue.Full):  # events.csv has them all
            lines.put_nowait(line)

    (thread := threading.Thread(target=work, daemon=True)).start()
    try:
        yield show
    finally:
        lines.put(None)
        thread.join()


@contextlib.contextmanager
def watching(
    logbook: Logbook, columns: Mapping[str, Column], screen: Console, *, live: bool = True
) -> Iterator[None]:
    """Show a run. On a terminal, a thread of its own draws the table from the last sample."""
    count = itertools.count()

    def now_and_then() -> None:
        if next(count) % _EVERY == 0 and (lines := _resources(logbook.row, columns)):
            show(f"{logbook.row['time']:>9.10g} s  {'; '.join(lines)}")

    draw = functools.partial(_table, logbook, columns)
    table = Live(get_renderable=draw, console=screen, refresh_per_second=2, redirect_stdout=False)
    try:
        with printer(screen) as show:
            logbook.on_event = lambda event: show(event_line(event))
            if live and screen.is_terminal:
                table.start()
            else:
                logbook.on_sample = now_and_then
            yield
    finally:
        with contextlib.suppress(OSError):  # the terminal may have gone, and the report is to come
            table.stop()


def _number(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.6g}" if abs(value) >= 1e4 else f"{value:.4g}"


def _resources(row: Mapping[str, float], columns: Mapping[str, Column]) -> list[str]:
    lines = []
    for column in (column for column in columns.values() if column.kind == "use"):
        name = column.variable
        use, limit, price = (_number(row[f"{name}.{key}"]) for key in ("use", "limit", "price"))
        if use or limit:
            text = f"{name}: {use or '?'} of {limit or '?'} {column.unit}".rstrip()
            lines.append(f"{text}, at a price of {price}" if price else text)
    return lines


def _table(logbook: Logbook, columns: Mapping[str, Column]) -> Group:
    row, states = logbook.row, dict(logbook.states)
    table = Table(
        "Input", "Set-point", "Advice", "Mode", "Why", box=box.SIMPLE_HEAD, pad_edge=False
    )
    rows = [
        (name, column.unit, *(states[column.owner][2:] if column.owner in states else ("", "")))
        for name, column in columns.items()
        if column.kind == "input"
    ]
    if len(rows) > _MOST_ROWS:  # those in trouble come first
        rows.sort(key=lambda cells: cells[2] == "active")
    for name, unit, mode, reason in rows[:_MOST_ROWS]:
        values = (_number(row[key]) for key in (name, f"{name}.advice"))
        style = {"active": "green", "held": "red"}.get(mode, "yellow")
        table.add_row(name, *(x and f"{x} {unit}" for x in values), mode, reason, style=style)
    lines = [f"and {len(rows) - _MOST_ROWS:,} more"] * (len(rows) > _MOST_ROWS)
    if (link := states.get(LINK)) and link.reason:
        lines.append(f"The link is {link.state}: {link.reason}")
    time = 0 if math.isnan(row["time"]) else row["time"]
    lines += [*_resources(row, columns), f"t = {time:.10g} s. Ctrl-C ends the run."]
    return Group(table, *lines)


def show_inspection(found: Inspection, sample_time: float) -> None:
    rows = []
    for tag in found.tags:
        channel, value = tag.channel, _number(tag.value)
        name = channel.name if channel.role == "reading" else f"{channel.name} {channel.role}"
        value, predicted = (
            text and f"{text} {'' if channel.unit == '1' else channel.unit}".rstrip()
            for text in (value, _number(tag.predicted))
        )
        raw = _number(tag.raw.number) if (channel.scale, channel.offset) != (1, 0) else ""
        rows.append(
            [name.strip(), channel.tag, tag.info.type, tag.raw.status, raw, value, predicted]
        )
    header = ["Name", "Tag", "Type", "Status", "Raw", "Value", "Model"]
    kept = [index for index in range(len(header)) if any(row[index] for row in rows)]
    header, *rows = ([row[index] for index in kept] for row in (header, *rows))
    console.show_table(header, rows, numeric=False)
    share = 100 * found.round_trip / sample_time
    console.output.print(
        f"One read took {1e3 * found.round_trip:.3g} ms, which is {share:.2g} % of a sample."
    )
    for name, constant in found.constants.items():
        console.output.print(f"The signal {name} has no tag, so it is taken to be {constant:g}.")

"""Printing: results go to standard output, and everything else to standard error."""

import contextlib
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, TextIO

from rich.console import Console
from rich.text import Text

if TYPE_CHECKING:
    from controllers.tuning.design import TimeScales


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Print no more. Rich would exit with status 1, which means that a requirement failed."""
        self.quiet = True
        os.dup2(os.open(os.devnull, os.O_WRONLY), self.file.fileno())


# Names and messages come from users' files, so nothing in them is read as markup.
output = _Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
remarks = _Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)
_warned: set[str] = set()


def complain(message: str) -> None:
    try:
        remarks.print(Text.assemble(("error: ", "bold red"), message))
    except OSError:  # on a full disk, the exit status must still tell
        remarks.on_broken_pipe()


def advise(message: str) -> None:
    remarks.print(Text.assemble(("advice: ", "bold cyan"), message))


def show_finding(message: str) -> None:
    output.print(Text.assemble(("finding: ", "bold yellow"), message))


def show_warning(
    message: Warning | str,
    category: type[Warning],
    filename: str,
    lineno: int,
    file: TextIO | None = None,
    line: str | None = None,
) -> None:
    if str(message) in _warned:  # as when a check is made before the work and again after it
        return
    _warned.add(str(message))
    remarks.print(Text.assemble(("warning: ", "bold yellow"), str(message)))


def show_table(
    header: Sequence[str], rows: Sequence[Sequence[str]], *, title: str = "", numeric: bool = True
) -> None:
    """Print a table whose first column is names. Cells wrap, and are never cut short."""
    from rich import box
    from rich.table import Table

    table = Table(title=title or None, title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False)
    for index, heading in enumerate(header):
        table.add_column(heading, justify="right" if numeric and index else "left", overflow="fold")
    for row in rows:
        table.add_row(*row)
    width = None if output.is_terminal else 200  # a pipe or a log file has no edge to fold at
    _Console(markup=False, highlight=False, emoji=False, width=width).print(table)


@contextlib.contextmanager
def progress_bar(activity: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the finished share. Until its first call, the bar pulses."""
    from rich.progress import Progress

    with Progress(console=remarks, transient=True, disable=not remarks.is_terminal) as bar:
        task = bar.add_task("Building and checking the models", total=None)
        yield lambda share: bar.update(task, description=activity, total=1, completed=share)


def show_time_scales(time_scales: Mapping[str, "TimeScales"]) -> None:
    from cosim.report.tuning_tables import curvature_text, time_scales_table

    if time_scales:
        show_table(*time_scales_table(time_scales), title="Closed-loop time constants")
    if text := curvature_text(time_scales):
        output.print(text)

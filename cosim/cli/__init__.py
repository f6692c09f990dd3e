"""The `dfoc` command. Each subcommand parses, calls one function of `cosim`, and prints."""

import atexit
import gc
import io
import os
import signal
import sys
import warnings
from typing import Annotated, NoReturn

import typer

from cosim.cli import calibrate, compare, export, models, rig, tune, validate
from cosim.cli.console import complain, show_warning
from cosim.errors import DfocError, DfocWarning, describe

_STOP_SIGNALS = [s for s in signal.Signals if s.name in ("SIGINT", "SIGTERM", "SIGHUP")]

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # Rich would double the time that --help takes
    context_settings={"max_content_width": 100},
)

for command in (
    *(compare.run, compare.init, tune.tune, validate.validate, calibrate.fit, calibrate.replay),
    *(models.build, models.inspect, models.simulate),
    export.export,
):
    app.command()(command)
app.add_typer(rig.app, name="rig")


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"dfoc {version('dfoc')}")
        raise typer.Exit


@app.callback()
def _dfoc(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Compare, tune and validate distributed feedback-optimising control on Modelica plants.

    Try: dfoc run gas-lift
    """


def _stop(number: int, _: object) -> NoReturn:
    """Unwind, so that everything is tidied up, and let no second signal cut that short."""
    for other in _STOP_SIGNALS:
        signal.signal(other, signal.SIG_IGN)
    raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)


def main() -> None:
    """Run the command line, with messages in place of tracebacks."""
    for number in _STOP_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, _stop)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a unit such as m⁴ on an old Windows console
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # our matrices are too small for threads
    gc.set_threshold(10_000)  # at Python's 700, collecting takes a twentieth of a short command
    atexit.register(gc.freeze)  # spares the end a search of all objects for cycles
    warnings.simplefilter("default", DfocWarning)
    warnings.showwarning = show_warning
    try:
        app(prog_name="dfoc")
    except DfocError as error:
        complain(str(error))
        sys.exit(error.exit_status)
    except (OSError, MemoryError) as error:
        complain(f"{str(error) or 'Out of memory'}. Free some space or memory, and try again.")
        sys.exit(DfocError.exit_status)
    except Exception as error:
        if os.environ.get("DFOC_DEBUG"):
            raise
        complain(f"a fault in dfoc: {describe(error)}. Set DFOC_DEBUG=1 for the traceback.")
        sys.exit(DfocError.exit_status)

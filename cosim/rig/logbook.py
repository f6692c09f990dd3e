"""What a run on a rig leaves behind as it goes: log.csv, events.csv and state.json."""

import contextlib
import csv
import io
import itertools
import math
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple, Protocol

from cosim.errors import DfocError, InputError
from cosim.master.assembly.assembly import Assembly
from cosim.master.assembly.columns import Column
from cosim.master.runtime.supervision import ModeChange
from cosim.rig.tags import unit_of
from cosim.scenario.signals import TIME_DIGITS

LOG, EVENTS, STATE = "log.csv", "events.csv", "state.json"
LATE, CYCLE = "time.late", "time.cycle"
"""Columns: the seconds from a sample's deadline to its start, and to its end."""
LINK, HEARTBEAT, STEP = "the link", "the heartbeat", "the step"
"""Subjects of events, beside the units and the tags."""

_KEEPING = 10.0  # s by the clock, between saves of the state and flushes to the disk
_ADVISING = 10  # samples from one advice to the next, for each sample that it takes to find


class Controller(Protocol):
    """What steps like a `Deployment`, which describes each of these."""

    readings: tuple[str, ...]
    inputs: dict[str, float]
    status: dict[str, ModeChange]

    @property
    def totals(self) -> dict[str, float]: ...

    def step(
        self,
        readings: Mapping[str, float | None],
        applied: Mapping[str, float | None] | None = None,
        automatic: Mapping[str, bool] | None = None,
    ) -> dict[str, float]: ...

    def skip(self, samples: int, *, moved: bool = False) -> None: ...

    def advice(self) -> dict[str, float]: ...

    def save(self, path: str | os.PathLike[str]) -> None: ...


class Event(NamedTuple):
    """A unit's new mode, a tag's new status, or what became of the link."""

    time: float
    subject: str
    state: str
    reason: str = ""


class DiskError(DfocError):
    """The log or the state cannot be written."""


def log_columns(
    assembly: Assembly, readings: Iterable[str], inputs: Iterable[str], units: Iterable[str]
) -> dict[str, Column]:
    """Return the columns of a log. Those that results have too are named as there."""
    shared = assembly.layout.shared
    columns = {name: column for name, column in shared.items() if column.kind != "signal"}
    for name in readings:
        owner, _, variable = name.partition(".")
        columns[name] = shared.get(name) or Column(
            "output", unit_of(assembly, name), owner, variable
        )
    for name in inputs:
        owner, _, variable = name.partition(".")
        unit = unit_of(assembly, name)
        columns[name] = Column("input", unit, owner, variable)
        for ending in ("read_back", "advice"):
            columns[f"{name}.{ending}"] = Column("applied", unit, owner, variable)
    columns |= {f"{unit}.is_active": Column("signal", "", unit) for unit in units}
    return columns | {name: Column("time", "s") for name in (LATE, CYCLE)}


class Logbook:
    """Appends whole rows with no buffer, so that a kill loses none. It overwrites no earlier log.

    Attributes:
        row: The last sample, by column.
        states: The last event of each subject.
        on_event, on_sample: Called after each, for a display.
    """

    def __init__(
        self, folder: Path, columns: Iterable[str], control: Controller, sample_time: float
    ) -> None:
        self.folder, self._control, self._step = folder, control, sample_time
        self._blank = dict.fromkeys(columns, math.nan)
        self.row, self.states = dict(self._blank), dict[str, Event]()
        self.on_event: Callable[[Event], None] = lambda event: None
        self.on_sample: Callable[[], None] = lambda: None
        self._advice: dict[str, float] = {}
        self._next_advice, self._kept = 0, time.perf_counter()
        with contextlib.ExitStack() as files, self._writing(folder):
            _set_aside(folder)
            self._log, self._events = (
                files.enter_context((folder / name).open("xb", buffering=0))
                for name in (LOG, EVENTS)
            )
            self._append(self._log, _line(self._blank))
            self._append(self._events, _line(Event._fields))
            self._files = files.pop_all()

    def close(self) -> None:
        with self._files, contextlib.suppress(OSError):
            os.fsync(self._log.fileno())

    def event(self, sample: int, subject: str, state: str, reason: str = "") -> None:
        """Note how something stands, if that has changed."""
        if (last := self.states.get(subject)) is None or last[2:] != (state, reason):
            event = self.states[subject] = Event(self._time(sample), subject, state, reason)
            self.on_event(event)
            self._append(self._events, _line(event))

    def trouble(self, sample: int, subject: str, state: str, reason: str) -> None:
        """Note what is wrong, or without a `reason` that it is good again, if it ever was not."""
        if reason or subject in self.states:
            self.event(sample, subject, state if reason else "good", reason)

    def sample(
        self, sample: int, values: Mapping[str, float], reasons: Mapping[str, str] | None = None
    ) -> None:
        """Note a sample in which the controller stepped, with any better `reasons` for a mode."""
        control, active = self._control, {}
        for unit, status in control.status.items():
            reason = (reasons or {}).get(unit) if _by_the_rig(status) else None
            self.event(sample, unit, status.mode, reason or status.reason)
            active[f"{unit}.is_active"] = float(status.mode == "active")
        totals = control.totals
        if active and not any(active.values()):  # no loop runs, so a price is only a left-over
            totals = {name: x for name, x in totals.items() if not name.endswith(".price")}
        if any(active.values()):
            self._advice = {}
        elif sample >= self._next_advice:
            start = time.perf_counter()
            self._advice = {f"{name}.advice": x for name, x in control.advice().items()}
            samples = math.ceil((time.perf_counter() - start) / self._step)
            self._next_advice = sample + _ADVISING * max(samples, 1)
        self.note(sample, {**totals, **active, **self._advice, **values})

    def note(self, sample: int, values: Mapping[str, float]) -> None:
        """Note a sample as it is given."""
        self.row = {name: values.get(name, math.nan) for name in self._blank}
        self.row["time"] = self._time(sample)
        self._append(self._log, (",".join(map(repr, self.row.values())) + "\n").encode())
        if time.perf_counter() >= self._kept + _KEEPING:
            self.keep()
        self.on_sample()

    def keep(self) -> None:
        """Save the controller's state, and see the log onto the disk."""
        self._kept = time.perf_counter()
        with self._writing(self.folder / STATE):
            self._control.save(self.folder / STATE)
            os.fsync(self._log.fileno())

    def _time(self, sample: int) -> float:
        return round(sample * self._step, TIME_DIGITS)

    def _append(self, file: io.FileIO, line: bytes) -> None:
        with self._writing(Path(str(file.name))):
            end = file.tell()
            try:
                while line:
                    line = line[file.write(line) :]
            except OSError:
                file.truncate(file.seek(end))  # half a number would read as another number
                raise

    @contextlib.contextmanager
    def _writing(self, path: Path) -> Iterator[None]:
        try:
            yield
        except (OSError, InputError) as error:
            cause = getattr(error.__cause__ or error, "strerror", None) or error
            raise DiskError(f"{path}: cannot be written ({cause})") from None


@contextlib.contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Keep a second run out of a folder. The claim ends with the process, however that ends."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / ".lock").open("ab")
    except OSError as error:
        raise InputError(f"{folder}: cannot write there ({error.strerror}). Check --out.") from None
    with lock:
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(lock.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise InputError(
                f"{folder}: another `dfoc rig` is at work there. Stop it, or, to watch beside it, "
                "give --out another folder."
            ) from None
        except OSError:  # some network drives have no locks
            pass
        yield


def _by_the_rig(status: ModeChange) -> bool:
    """Tell whether a unit is out only because the supervisor was told so, without a reason."""
    return status.mode == "shadow" or status.reason == "it is in manual"


def _set_aside(folder: Path) -> None:
    """Rename the log and the events of an earlier run, to log-1.csv and so on."""
    paths = [folder / LOG, folder / EVENTS]
    for number in itertools.count(1):
        targets = [path.with_stem(f"{path.stem}-{number}") for path in paths]
        if not any(map(os.path.lexists, targets)):
            break
    for path, target in zip(paths, targets, strict=True):
        if os.path.lexists(path):
            path.rename(target)


def _line(cells: Iterable[object]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue().encode()

"""Running jobs on a Dask cluster that shares no disk with this machine.

A Dask worker runs each job in a process of its own, as a local validation does, so an FMU that
crashes takes no Dask worker with it. Everything is a task, and nothing is scattered, so the
scheduler can make again whatever a lost worker held. Only the workers need dfoc.
"""

import contextlib
import io
import itertools
import operator
import pickle
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

import cloudpickle

from cosim.errors import DfocError, DfocWarning, InputError, SimulationError
from cosim.fmi import packed_bytes
from cosim.master.processes.pool import Workers
from cosim.master.tasks.closed_loop import Job
from cosim.master.tasks.jobs import Outcome, run_jobs
from cosim.scenario import Scenario

_CONNECT = 10  # seconds
_PATIENCE = 10  # seconds without a worker, after which the user is told
_MUST_MATCH = ("dfoc", "fmpy", "numpy")


def plugins_of(scenario: Scenario) -> dict[str, Path]:
    """Return the file behind each `plugin` that names one."""
    specs = [*scenario.controllers.values(), *(u.estimator for u in scenario.subsystems.values())]
    plugins = [name for spec in specs if isinstance(name := getattr(spec, "plugin", None), str)]
    paths = {plugin: Path(plugin.rpartition(":")[0]) for plugin in plugins}
    return {plugin: path for plugin, path in paths.items() if path.suffix == ".py"}


class Cluster:
    """A connection to a scheduler. Use as a context manager; the cluster itself is left running."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError('--scheduler: needs Dask. Run: pip install "dfoc[dask]"') from None
        connect: Any = distributed.Client
        self._address, self._news = address, threading.Event()
        try:
            self._client = connect(address, timeout=_CONNECT, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"--scheduler {address}: no Dask scheduler answers there ({error}). "
                "Give the address that it printed, such as tcp://10.0.0.5:8786."
            ) from None
        self._runner = self._client.submit(pickle.loads, pickle.dumps(_run), pure=False)
        self._files: dict[Path, Any] = {}

    def __enter__(self) -> "Cluster":
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()

    @property
    def count(self) -> int:
        """How many jobs the cluster can do at once, just now."""
        return sum(self._client.nthreads().values())

    def run_batches(
        self, jobs: Iterable[Job], report: Callable[[float], None]
    ) -> Iterator[list[Outcome]]:
        """As `cosim.master.tasks.jobs.run_batches`."""
        waiting, done, staffed = iter(jobs), 0, time.monotonic()
        sent: dict[Any, Job] = {}
        while True:
            with self._explained():
                room = 2 * max(count := self.count, 1) - len(sent)
                sent |= {self._submit(job): job for job in itertools.islice(waiting, max(room, 0))}
                if not sent:
                    return
            report(done)
            self._news.wait(timeout=1)
            self._news.clear()
            if count:
                staffed = time.monotonic()
            elif time.monotonic() - staffed > _PATIENCE:
                staffed = float("inf")
                message = f"--scheduler {self._address}: has no worker; waiting for one."
                warnings.warn(message, DfocWarning, stacklevel=1)
            for future in [future for future in sent if future.done()]:
                with self._explained():
                    endings = pickle.loads(future.result())
                job = sent.pop(future)
                done += len(job.runs)
                yield [
                    Outcome(job.controller, run, metrics, failure, None, *rest)
                    for run, (metrics, failure, *rest) in zip(job.runs, endings, strict=True)
                ]

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        """A fault of the cluster says nothing about a controller, so it is no failed run."""
        try:
            yield
        except DfocError:
            raise
        except ImportError as error:
            raise InputError(
                f"--scheduler {self._address}: a worker cannot import dfoc ({error}). Install it."
            ) from None
        except Exception as error:
            raise SimulationError(
                f"--scheduler {self._address}: the cluster failed ({type(error).__name__}: "
                f"{error}). Mend it and repeat the command, which resumes."
            ) from None

    def _submit(self, job: Job) -> Any:
        fmus = {model.fmu.path: model.fmu.path for model in job.assembly.models.values()}
        named = fmus | plugins_of(job.assembly.scenario)
        paths = list(dict.fromkeys(named.values()))
        for path in paths:
            if path not in self._files:
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Sending large graph")
                    self._files[path] = self._client.submit(bytes, packed_bytes(path), pure=False)

        class Packer(cloudpickle.Pickler):  # type: ignore[misc]
            def persistent_id(self, item: Any) -> list[Any] | None:
                if not isinstance(item, Path | str) or item not in named:
                    return None
                member = item.rpartition(":")[2] if isinstance(item, str) else None
                return [paths.index(named[item]), named[item].name.encode(), member]

        Packer(packed := io.BytesIO()).dump(job)
        files = [self._files[path] for path in paths]
        future = self._client.submit(
            operator.call, self._runner, _versions(), packed.getvalue(), *files, pure=False
        )
        future.add_done_callback(lambda _: self._news.set())
        return future


def _versions() -> str:
    return ", ".join(f"{name} {metadata.version(name)}" for name in _MUST_MATCH)


def _run(versions: str, packed: bytes, *files: bytes) -> bytes:
    """Do one job on a Dask worker, with the files that came with it."""
    if versions != _versions():
        raise InputError(
            f"--scheduler: a worker has {_versions()}, and this machine {versions}, so results "
            "could differ. Install the same versions."
        )
    with tempfile.TemporaryDirectory(prefix="dfoc-shipped-") as folder:

        class Unpacker(pickle.Unpickler):
            def persistent_load(self, reference: Any) -> Path | str:
                index, name, member = reference
                path = Path(folder, str(index), name.decode())
                if not path.exists():
                    path.parent.mkdir()
                    path.write_bytes(files[index])
                return path if member is None else f"{path}:{member}"

        job: Job = Unpacker(io.BytesIO(packed)).load()
        with Workers(1, timeout=job.assembly.scenario.timeout) as pool:
            ended = {
                id(o.run): (o.metrics, o.failure, o.findings, o.modes)
                for o in run_jobs([job], pool)
            }
    return pickle.dumps([ended[id(run)] for run in job.runs])

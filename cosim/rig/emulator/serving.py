"""Keeping a virtual rig's time, and its server up."""

import asyncio
import contextlib
import gc
import math
import socket
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from urllib.parse import urlsplit

from cosim.errors import DfocWarning, InputError
from cosim.master.assembly.assembly import Assembly
from cosim.master.runtime.process_image import Run
from cosim.rig.emulator.plants import open_plants
from cosim.rig.emulator.virtual_rig import VirtualRig
from cosim.rig.links import protocol_module
from cosim.rig.links.event_loop import EventLoop
from cosim.rig.links.interface import HOST
from cosim.rig.tags import TagMap
from cosim.scenario.schema.rig import Certificates

_NAP = 0.1  # s


class Emulator:
    """A virtual rig on a port of this machine. An infinite `speed` is lock-step.

    The plants are stepped in the server's own thread, between its requests.
    """

    def __init__(self, rig: VirtualRig, speed: float) -> None:
        self.rig, self._period = rig, rig.tags.scenario.sample_time / speed
        url = urlsplit(rig.tags.rig.url)
        self._port, self.url = int(url.port or 0), f"{url.scheme}://{HOST}:{url.port}"
        module = protocol_module(__package__, rig.tags.rig)
        self._server = module.Server(rig, speed, self._write)
        self._failure: Exception | None = None
        self.behind = 0.0
        """The seconds of the clock that it has lost by being too slow for its speed."""

    @contextlib.contextmanager
    def serving(self) -> Iterator[None]:
        """Listen, but let no time pass except by lock-step or `run`."""
        self._check_port()
        self._loop = EventLoop()
        with contextlib.closing(self._loop):
            self._loop.call(self._server.start(HOST, self._port))
            try:
                yield
            finally:
                with contextlib.suppress(TimeoutError):
                    self._loop.call(self._server.stop(), 2.0)

    def run(self, stopped: Callable[[], bool]) -> None:
        """Keep time until `stopped`, or until a plant fails."""
        gc.freeze()  # a full collection would stall the server
        try:
            self._loop.call(self._keep_time(stopped))
        finally:
            gc.unfreeze()

    def advance(self) -> None:
        """Go to the next sample now."""
        self._loop.call(self._advance())

    async def _advance(self) -> None:
        self.rig.advance()
        await self._server.publish()

    async def _keep_time(self, stopped: Callable[[], bool]) -> None:
        now = asyncio.get_running_loop().time
        due = now() + (self._period or math.inf)
        while not (stopped() or self._failure):
            if now() >= due:
                await self._advance()
                lost = max(now() - due - self._period, 0.0)  # a burst would starve the controller
                due, self.behind = due + self._period + lost, self.behind + lost
            await asyncio.sleep(min(max(due - now(), 0.0), _NAP))
        if self._failure:
            raise self._failure

    def _write(self, values: Mapping[str, float]) -> list[str]:
        try:
            return self.rig.write(values)
        except Exception as error:  # the server would only tell its client
            self._failure = error
            raise

    def _check_port(self) -> None:
        with socket.socket() as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, sys.platform != "win32")
            try:
                probe.bind((HOST, self._port))
            except OSError as error:
                raise InputError(
                    f"rig.url: cannot listen on {HOST}:{self._port} ({error.strerror}). Stop what "
                    "uses that port, or give another with --set rig.url=..."
                ) from None


@contextlib.contextmanager
def open_emulator(
    assembly: Assembly, speed: float, *, manual: bool = False, run: Run | None = None
) -> Iterator[Emulator]:
    """Start a scenario's plants, or those of one `run` of its validation, and serve them."""
    tags, origin, lock_step = TagMap(assembly), assembly.scenario.origin, math.isinf(speed)
    if lock_step and not (tags.rig.heartbeat or tags.heartbeats.keys() >= set(tags.units)):
        raise InputError(f"{origin}: rig.heartbeat: is missing, and --lock-step moves by it.")
    if bare := [name for name, unit in assembly.scenario.subsystems.items() if not unit.estimator]:
        raise InputError(f"{origin}: subsystems.{bare[0]}.estimator: is missing. Add it.")
    if manual and not tags.automatic:
        raise InputError(f"{origin}: rig.automatic: is missing, so --manual could never end.")
    with open_plants(assembly, run or Run(0, assembly.scenario)) as plants:
        emulator = Emulator(VirtualRig(plants, tags, lock_step=lock_step, manual=manual), speed)
        changes = []
        if urlsplit(tags.rig.url).hostname not in (HOST, "localhost"):
            changes.append(f"--set rig.url={emulator.url}")
        if isinstance(tags.rig.security, Certificates):
            changes.append("--set rig.security=none")
        if changes:
            warnings.warn(
                f"{origin}: [rig] does NOT describe this virtual rig. To reach it, and not the "
                f"real one, give `dfoc rig` {' '.join(changes)}",
                DfocWarning,
                stacklevel=1,
            )
        with emulator.serving():
            yield emulator

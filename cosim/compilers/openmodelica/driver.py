"""Run a script in omc: `python driver.py OMC SCRIPT serve|batch CALLER_PID`, in the build folder.

This is a process of its own because OMPython waits for an answer without any deadline. The caller
bounds it, and ends it together with omc and all that omc started.
"""

import contextlib
import logging
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

_PAUSE = 0.05  # s
_START_DEADLINE = 60.0  # s, for the server to open its port


def main(omc: str, script: str, mode: str, caller: str) -> int:
    folder, status = Path.cwd(), [1]

    def work() -> None:
        served = _serve(omc, script) if mode == "serve" else None
        status[0] = subprocess.call([omc, "--locale=C", script]) if served is None else served

    worker = threading.Thread(target=work, daemon=True)
    worker.start()
    while worker.is_alive():
        worker.join(_PAUSE)
        if sys.platform != "win32" and os.getppid() != int(caller):
            # The caller was killed outright, so the tidying up falls to us.
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
            os.killpg(os.getpid(), signal.SIGTERM)
            time.sleep(10 * _PAUSE)
            shutil.rmtree(folder, ignore_errors=True)
            os.killpg(os.getpid(), signal.SIGKILL)
    return status[0]


def _serve(omc: str, script: str) -> int | None:
    """Return omc's exit status, or None if it will not serve."""
    # OMCSessionLocal would start it too, but cannot tell a server that died from a slow one.
    with subprocess.Popen([omc, "--locale=C", "--interactive=zmq", "-z=dfoc"]) as server:
        deadline = time.monotonic() + _START_DEADLINE
        while not (port := "".join(map(Path.read_text, Path().glob("openmodelica.*port*dfoc")))):
            if server.poll() is not None or time.monotonic() > deadline:
                server.kill()
                return None
            time.sleep(_PAUSE)
        threading.Thread(target=_converse, args=[server, port, script], daemon=True).start()
        return server.wait()


def _converse(server: "subprocess.Popen[bytes]", port: str, script: str) -> None:
    try:
        from OMPython import OMCSessionPort, OMSessionException

        logging.disable()
        session = OMCSessionPort(port)
        try:
            session.sendExpression(f'runScript("{script}")', parsed=False)
        except OMSessionException as error:
            print(error)
        session.sendExpression("quit()")
        with contextlib.suppress(subprocess.TimeoutExpired):
            server.wait(timeout=5)
    except Exception as error:
        print(f"OMPython error: {error}")
    finally:
        server.kill()


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))

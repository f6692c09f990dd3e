"""Debian's mosquitto on 127.0.0.1, as a process of the test's own."""

import getpass
import os
import shutil
import socket
import subprocess
import time

import pytest

_PATIENCE = 300  # s: only so that a fault ends the test


def program(name):
    if found := shutil.which(name, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin"):
        return found
    stop = pytest.fail if os.environ.get("CI") else pytest.skip
    return stop(f"{name} is not installed: apt-get install mosquitto")


def until(condition):
    """Wait for something that must come, however busy the machine is."""
    end = time.monotonic() + _PATIENCE
    while not (found := condition()):
        assert time.monotonic() < end, "it never came"
        time.sleep(0.02)
    return found


class Mosquitto:
    def __init__(self, folder, *lines):
        with socket.create_server(("127.0.0.1", 0)) as server:
            self.port = server.getsockname()[1]
        self.url, self._config = f"mqtt://127.0.0.1:{self.port}", folder / "mosquitto.conf"
        common = f"user {getpass.getuser()}", "set_tcp_nodelay true", "log_dest none"
        listener = f"listener {self.port} 127.0.0.1"
        self._config.write_text(
            "\n".join([*common, listener, *(lines or ["allow_anonymous true"]), ""])
        )

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        self.process = subprocess.Popen([program("mosquitto"), "-c", self._config])
        until(self._listens)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def _listens(self):
        assert self.process.poll() is None, "mosquitto did not start"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

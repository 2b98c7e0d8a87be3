"""What tests in every folder share: real processes, a real broker, and waiting on conditions."""

import asyncio
import io
import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import patch

import pytest

from daq.cli.app import main

ROOT = Path(__file__).parent.parent
PUBLIC_DATA = Path(os.environ.get("OXYDAQ_TEST_DATA", ROOT / "test-data"))
OXYDAQ = [sys.executable, "-m", "daq"]
PATIENCE_S = 60


def missing(what):
    """Skips the test, except in CI, where everything must be there."""
    if os.environ.get("CI") == "true":
        pytest.fail(f"{what} is missing")
    pytest.skip(f"{what} is missing")


def program(name):
    return shutil.which(name) or shutil.which(name, path="/usr/sbin") or missing(name)


def public_data(name):
    """A recording that others made, which we may read but not distribute."""
    path = PUBLIC_DATA / name
    return path if path.exists() else missing(f"the public recording {name}")


def oxydaq(*arguments, status=0, **options):
    """Runs the command to its end, and checks its exit status and that it left no traceback."""
    command = [*OXYDAQ, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=150, **options)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stderr
    return done


def in_process(*arguments, status=0):
    """As `oxydaq`, less a second or more of imports, where a process of its own proves nothing."""
    command = ["oxydaq", *map(str, arguments)]
    streams = [io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2)]
    with (
        patch("sys.argv", command),
        redirect_stdout(streams[0]),
        redirect_stderr(streams[1]),
        pytest.raises(SystemExit) as stop,
    ):
        main()
    printed = (stream.buffer.getvalue().decode() for stream in streams)
    done = subprocess.CompletedProcess(command, stop.value.code or 0, *printed)
    assert done.returncode == status, done.stderr
    return done


def wait_until(condition, timeout_s=PATIENCE_S):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return result


async def eventually(condition, timeout_s=PATIENCE_S):
    async with asyncio.timeout(timeout_s):
        while not (result := condition()):
            await asyncio.sleep(0.01)
    return result


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


class Mosquitto:
    """A broker on loopback that can be stopped and started again on the same port."""

    def __init__(self, folder, settings="allow_anonymous true\n"):
        self.port = free_port()
        self.process = None
        self._config = folder / f"mosquitto-{self.port}.conf"
        # As root, mosquitto would switch to a user that cannot read the test's folder.
        user = "user root\n" if os.geteuid() == 0 else ""
        listener = f"listener {self.port} 127.0.0.1\nset_tcp_nodelay true\n"
        self._config.write_text(user + listener + settings)

    def start(self):
        command = [program("mosquitto"), "-c", self._config]
        self.process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        wait_until(self._listening)

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def _listening(self):
        assert self.process.poll() is None, "mosquitto did not start"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

"""What every server that the tests start needs: a port, a wait, and a way to be unavailable."""

import os
import random
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

TOOLS = Path(__file__).parents[2] / ".tools"


class UnavailableError(Exception):
    """This machine lacks what a server needs. The message says what to install."""


def skip_or_fail(note):
    import pytest

    (pytest.fail if os.environ.get("CI") else pytest.skip)(str(note))


def program(name):
    """The path of an outside program: the one that .ci/tools installs, or else one on PATH."""
    folders = [
        TOOLS / "conda/bin",
        TOOLS / "prometheus/bin",
        Path(sys.executable).parent,
        os.environ.get("PATH", ""),
    ]
    if found := shutil.which(name, path=os.pathsep.join(map(str, folders))):
        return found
    return skip_or_fail(f'This test needs {name}. Put it on PATH, or run ".ci/tools".')


@contextmanager
def running(command, log, **options):
    """A process that runs while the block does, with its output in the file `log`."""
    with log.open("a") as output:
        process = subprocess.Popen(command, stdout=output, stderr=output, **options)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def free_port():
    """A port below the ephemeral range, so that no client takes it while its server restarts."""
    while True:
        port = random.SystemRandom().randrange(12_000, 22_000)
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        return port


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_for(condition, what, seconds=180, pause=0.1):
    """Return the first true value of `condition()`. The deadline is only there to end a hang."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"Waited {seconds} s for {what() if callable(what) else what}")
        time.sleep(pause)
    return value

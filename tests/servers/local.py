"""How tests find and run outside programs."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from tools.local import TOOLS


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

"""Earlier releases, run from the repository's history with today's dependencies."""

import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

from tests.servers.local import skip_or_fail

RELEASES = ["d994210"]
"""Add each release's commit."""

_SOURCE = ["src", "cli", "consumer", "inference", "schemas", "surveillance"]


class Release:
    """Results are the same bit for bit only on one kind of CPU, so stored ones would not do."""

    def __init__(self, commit, folder):
        command = ["git", "-C", Path(__file__).parents[1], "archive", commit, *_SOURCE]
        try:
            archive = subprocess.run(command, capture_output=True, check=True).stdout
        except (OSError, subprocess.CalledProcessError):
            skip_or_fail(f"This test needs git, and a clone whose history reaches {commit}.")
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="tar")
        self.environment = {"PYTHONPATH": str(folder / "src")}
        assert self.python("-c", "import osmc; print(osmc.__file__)").startswith(str(folder))

    def python(self, *arguments):
        return python(*arguments, **self.environment)


def python(*arguments, **environment):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.check_output(command, env=os.environ | environment, text=True)

"""Getting the command's own process ready, in ways that the library must not impose on its host."""

import os
import sys
from pathlib import Path

from osmc.cli import console
from osmc.inference.allocator import keep_freed_memory
from osmc.schemas.tracking import split_reference


def prepare_process() -> None:
    keep_freed_memory()
    # A task carries particles by design. Scattered ones would die with their worker.
    os.environ.setdefault("DASK_DISTRIBUTED__ADMIN__LARGE_GRAPH_WARNING_THRESHOLD", "1GB")


def allow_imports_beside(name: str) -> None:
    """Let `file.py:name` import its neighbours as it runs, here and in the processes that start."""
    if file := split_reference(name)[0]:
        sys.path.append(str(Path(file).expanduser().resolve().parent))


def load_kernels() -> None:
    from osmc.inference.kernels import warm_up

    warm_up(lambda: console.note("Compiling the kernels for this CPU. This happens once."))

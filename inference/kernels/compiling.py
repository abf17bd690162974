"""How kernels are compiled and cached."""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import intrinsic

F = TypeVar("F", bound=Callable[..., Any])


def _cache_folder() -> str:
    # Numba notices a change only in a kernel's own file, and would keep stale code when a callee
    # changes in another. A folder for each version of the sources closes that gap.
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    root = numba.config.CACHE_DIR or Path(user_cache, "osmc")
    return str(Path(root, f"kernels-{hashlib.sha256(sources).hexdigest()[:16]}"))


_CACHE_FOLDER = _cache_folder()


def kernel(function: F) -> F:
    """Compile on first use and cache on disk. There is no fastmath, so results are repeatable."""
    options = {"nogil": True, "error_model": "numpy"}
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _CACHE_FOLDER
    try:
        return cast(F, numba.njit(function, cache=True, **options))
    except RuntimeError:  # nowhere to write: compile in each process instead
        return cast(F, numba.njit(function, **options))
    finally:
        numba.config.CACHE_DIR = users_folder


def inline(function: F) -> F:
    """A piece of a kernel, which becomes part of its caller."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(function, forceinline=True, error_model="numpy", **options))


def instruction(function: Callable[..., Any]) -> Callable[..., Any]:
    """A piece of a kernel that is written as LLVM instructions."""
    return cast(Callable[..., Any], intrinsic(function))

"""How kernels are compiled and cached."""

import contextlib
import functools
import hashlib
import os
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self, TypeVar, cast

import numba
from numba.core import caching, registry
from numba.extending import intrinsic

F = TypeVar("F", bound=Callable[..., Any])

# Kernels allocate nothing, so they can do without Numba's reference counts. Python's error model
# would check each division for zero. There is no fastmath, so results are repeatable.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

WARM_UPS: list[Callable[[], object]] = []


@functools.cache
def cache_folder() -> Path:
    """A folder for each version of the sources and each kind of CPU.

    Numba notices a change only in a kernel's own file, and would keep stale code when a callee
    changes in another. And two kinds of CPU that share a folder can race for one file name.
    """
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    cpu = registry.cpu_target.target_context.codegen().magic_tuple()
    version = hashlib.sha256(repr((sources, cpu, numba.__version__)).encode()).hexdigest()
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(numba.config.CACHE_DIR or Path(user_cache, "osmc"), f"kernels-{version[:16]}")


class _Locator:
    """Numba's own locators refuse a read-only folder, even if it holds every kernel."""

    def __init__(self, path: Path) -> None:
        self._path = path

    @classmethod
    def from_function(cls, function: Any, path: str) -> Self:
        return cls(Path(path))

    def ensure_cache_path(self) -> None:
        cache_folder().mkdir(parents=True, exist_ok=True)

    def get_cache_path(self) -> str:
        return str(cache_folder())

    def get_source_stamp(self) -> str:
        return cache_folder().name

    def get_disambiguator(self) -> str:
        # The name of the cache's folder covers only this package's sources.
        return hashlib.sha256(self._path.read_bytes()).hexdigest()[:16]


class _Format(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """A cache that cannot be read or written costs a compilation, and nothing more."""

    _impl_class = _Format
    _faults = (OSError, EOFError, pickle.UnpicklingError)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except self._faults:
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(*self._faults):
            super().save_overload(signature, compiled)


def kernel(function: F) -> F:
    """Compile on first use, and cache on disk. A kernel runs without the GIL.

    One outside this package may use only the pieces and constants of its own file and of this
    package, since a change to any other would leave it stale.
    """
    dispatcher: Any = numba.njit(function, nogil=True, **_OPTIONS)
    dispatcher._cache = _Cache(function)
    return cast(F, dispatcher)


def warms_up(function: F) -> F:
    """Have `warm_up` call this, to reach kernels that are outside this package."""
    WARM_UPS.append(function)
    return function


def inline(function: F) -> F:
    """A piece of a kernel, which becomes part of its caller."""
    return cast(F, numba.njit(function, forceinline=True, no_cpython_wrapper=True, **_OPTIONS))


def instruction(function: Callable[..., Any]) -> Callable[..., Any]:
    """A piece of a kernel that is written as LLVM instructions."""
    return cast(Callable[..., Any], intrinsic(function))

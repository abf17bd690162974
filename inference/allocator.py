"""glibc's allocator, which by default returns each temporary array to the system, only to fault its
pages in again. The settings hold for the whole process, so only a program's entry point makes them.
"""

import ctypes
import functools
import platform

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


@functools.cache
def expect_large_arrays() -> None:
    """Set nothing, but free one large block, after which glibc keeps smaller ones by itself."""
    bytes(31 << 20)  # its pages are never touched


def keep_freed_memory() -> None:
    """For where glibc does not adapt, as under Dask's MALLOC_TRIM_THRESHOLD_: five times faster."""
    _set_malloc_option(_M_TRIM_THRESHOLD, 64 << 20)
    _set_malloc_option(_M_MMAP_THRESHOLD, 32 << 20)


def share_one_heap() -> None:
    """Let each thread reuse what others have freed. Call it before the threads start.

    glibc gives threads heaps of their own, and each grows to the most that it ever held. With
    particles made on one thread and dropped on another, that is several times what is in use.
    """
    _set_malloc_option(_M_ARENA_MAX, 1)


def _set_malloc_option(option: int, value: int) -> None:
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(option, value)

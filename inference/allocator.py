"""Settings of glibc's allocator, which hold for the whole process. Elsewhere they do nothing."""

import ctypes
import platform

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


def keep_freed_memory() -> None:
    """Stop glibc from returning each temporary to the system, only to fault its pages in again.

    These are the limits that glibc would reach by itself, after a few large arrays. It never does
    in a Dask worker, where MALLOC_TRIM_THRESHOLD_ is set, and a filter is then five times slower.
    """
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

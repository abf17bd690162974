"""Batches of calls, each made in a child process that can be killed if the call goes wrong.

A model may hang, hold the GIL or end its process, and none of that can be stopped from within. So
whatever runs a batch, be it a thread or a Dask worker, only hands the calls to a child one at a
time and watches it. It therefore knows which call was at fault, and comes to no harm itself.
"""

import contextlib
import functools
import math
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from multiprocessing import resource_tracker
from typing import Any, Literal, NamedTuple

from osmc.inference.allocator import keep_freed_memory

SLOW_SECONDS = 1.0
"""A batch that has run for this long starts no more calls."""
START_SECONDS = 600.0
"""For a child to get ready, which may mean compiling the kernels."""
_BEAT_SECONDS = 0.05
_PRELOAD = "osmc.surveillance.preload"


@dataclass(frozen=True, repr=False)
class CallBatch:
    """A call of `function(item, heartbeat)` for each item.

    Attributes:
        prepare: A pickled callable that gives `function`. A child keeps that for later batches.
        stall_seconds: The longest that a call may go without a beat of its heartbeat.
        shared_seconds: The longest that a call may keep the rest of its batch waiting.
    """

    prepare: bytes
    items: Sequence[Any]
    stall_seconds: float = math.inf
    shared_seconds: float = math.inf


class FailedCall(NamedTuple):
    """In place of a call's result. One that is "slow" took longer than `shared_seconds`."""

    kind: Literal["raised", "died", "stalled", "slow"]
    error: str
    traceback: str = ""


class StartError(Exception):
    """No child could be made ready, which is no fault of any item."""


class Heartbeat:
    """Tells the parent that a call is getting on."""

    def __init__(self, send: Callable[[object], None]) -> None:
        self._send, self._last = send, time.monotonic()

    def __call__(self, *_: object) -> None:
        if (now := time.monotonic()) > self._last + _BEAT_SECONDS:
            self._last = now
            self._send(("beat", 0.0))

    @contextlib.contextmanager
    def allowing(self, seconds: float) -> Iterator[None]:
        """Add to the limit, for a wait that is not the model's doing."""
        self._send(("beat", seconds))
        try:
            yield
        finally:
            self._send(("beat", 0.0))


class ChildProcesses:
    """Starts children as batches need them, and keeps `spare` idle ones. Any thread may use it."""

    def __init__(self, spare: int) -> None:
        self._spare, self._closed = spare, False
        self._idle: list[_Child] = []
        self._busy: set[_Child] = set()
        self._lock = threading.Lock()

    def run(self, batch: CallBatch, on_slow: Callable[[], None] = lambda: None) -> list[Any]:
        """The results of the first calls, and at least of one. The rest are for another batch."""
        child, results = self._take(batch.prepare), list[Any]()
        try:
            child.prepare(batch.prepare)
            slow_at = time.monotonic() + SLOW_SECONDS
            shared = batch.shared_seconds if len(batch.items) > 1 else math.inf
            for item in batch.items:
                results.append(child.call(item, batch.stall_seconds, shared, on_slow))
                if child.ended or time.monotonic() > slow_at:
                    break
        except BaseException:
            child.end()
            raise
        finally:
            self._give_back(child)
        return results

    def close(self) -> None:
        """Kill every child. A call under way then fails as if its child had died."""
        with self._lock:
            self._closed, children, self._idle = True, [*self._busy, *self._idle], []
            idle = [child for child in children if child not in self._busy]
        for child in children:
            child.kill()
        for child in idle:
            child.end()

    def _take(self, prepare: bytes) -> "_Child":
        with self._lock:
            self._idle.sort(key=lambda each: each.prepared == prepare)
            child = self._idle.pop() if self._idle else None
        if child and child.has_hung_up():
            child.end()
            return self._take(prepare)
        try:
            child = child or (None if self._closed else _Child())
        except (OSError, EOFError) as error:
            raise StartError(f"no process could be started: {error}") from None
        with self._lock:
            if child and not self._closed:
                self._busy.add(child)
                return child
        if child:
            child.end()
        raise StartError("the processes have been closed")

    def _give_back(self, child: "_Child") -> None:
        with self._lock:
            self._busy.remove(child)
            if not (child.ended or self._closed) and len(self._idle) < self._spare:
                self._idle.append(child)
                return
        child.end()


@functools.cache
def _workers_children() -> ChildProcesses:
    from distributed import get_worker

    # A nanny makes its worker a daemon, which may have no children lest they be orphaned. These
    # end with their parent.
    multiprocessing.current_process().daemon = False
    return ChildProcesses(get_worker().state.nthreads + 1)


def run_on_worker(batch: CallBatch, waits: bool = False) -> list[Any]:
    """As a Dask task. One that is slow, or `waits` for other tasks, frees its worker's thread."""
    from distributed import secede

    make_room = functools.cache(secede)
    if waits:
        make_room()
    return _workers_children().run(batch, make_room)


def call_on_worker(pickled: bytes, stall_seconds: float) -> Any:
    """As a Dask task, the result of one pickled call."""
    (result,) = run_on_worker(CallBatch(pickle.dumps(_caller), [pickled], stall_seconds))
    if isinstance(result, FailedCall):
        raise RuntimeError(result.error)
    return result


def _caller() -> Callable[[bytes, Heartbeat], object]:
    return lambda pickled, _: pickle.loads(pickled)()


class _Child:
    # Starting one process polls all the others, and only one reader gets each one's exit code.
    _polling = threading.Lock()

    def __init__(self) -> None:
        self.prepared: bytes | None = None
        self.ended = False
        # A plain fork would copy other threads' locks. The server has loaded the kernels already.
        context: Any = multiprocessing.get_context("spawn")
        if sys.platform == "linux":
            context = multiprocessing.get_context("forkserver")
            context.set_forkserver_preload([_PRELOAD])
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs,), daemon=True)
        with theirs, self._polling, deaf_to_ctrl_c():
            self._process.start()

    def has_hung_up(self) -> bool:
        return bool(self._pipe.poll())

    def prepare(self, prepare: bytes) -> None:
        if self.prepared != prepare:
            if failed := self._ask(("prepare", prepare), START_SECONDS, math.inf, lambda: None):
                raise StartError(failed.error)
            self.prepared = prepare

    def call(self, item: object, stall: float, whole: float, on_slow: Callable[[], None]) -> Any:
        return self._ask(("call", item), stall, whole, on_slow)

    def kill(self) -> None:
        with contextlib.suppress(ValueError):  # It has been ended.
            self._process.kill()

    def end(self) -> str:
        """Kill the process if it still runs, and say how it ended."""
        if self.ended:
            return ""
        self.ended = True
        self.kill()
        with self._polling:
            self._process.join()
            code: int = self._process.exitcode
            self._process.close()
        self._pipe.close()
        return f"exit code {code}" if code >= 0 else f"signal {-code}, {signal.strsignal(-code)}"

    def _ask(self, order: object, stall: float, whole: float, on_slow: Callable[[], None]) -> Any:
        started = time.monotonic()
        deadline = started + stall + _BEAT_SECONDS
        try:
            self._pipe.send(order)
            while True:
                if self._pipe.poll(min(stall, whole, SLOW_SECONDS)):
                    kind, content = self._pipe.recv()
                    if kind == "result":
                        return content
                    deadline = time.monotonic() + stall + _BEAT_SECONDS + content
                if (now := time.monotonic()) >= started + SLOW_SECONDS:
                    on_slow()
                if now > deadline:
                    self.end()
                    return FailedCall("stalled", f"it made no progress for {stall:g} s")
                if now > started + whole:
                    self.end()
                    return FailedCall("slow", f"it kept others waiting for {whole:g} s")
        except (EOFError, OSError):
            return FailedCall("died", f"its process ended with {self.end()}")


def _serve(pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides what Ctrl-C ends.
    _die_with_parent()
    keep_freed_memory()
    function: Any = None
    with contextlib.suppress(EOFError, OSError):
        while True:
            kind, content = pipe.recv()
            try:
                if kind == "prepare":
                    function, result = pickle.loads(content)(), None
                else:
                    result = function(content, Heartbeat(pipe.send))
            except BaseException as error:  # A user's model may raise anything, even SystemExit.
                text = f"{type(error).__name__}: {error}"
                result = FailedCall("raised", text, traceback.format_exc())
            pipe.send(("result", result))


def _die_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    if sys.platform == "linux":
        import fcntl

        # The parent's end of this pipe closes when it dies. The kernel then sends SIGIO, which
        # ends this process even while the GIL is held.
        signal.signal(signal.SIGIO, signal.SIG_DFL)
        fcntl.fcntl(parent.sentinel, fcntl.F_SETOWN, os.getpid())
        fcntl.fcntl(parent.sentinel, fcntl.F_SETFL, os.O_ASYNC)
    else:

        def watch() -> None:
            parent.join()
            os._exit(1)

        threading.Thread(target=watch, daemon=True).start()


@contextlib.contextmanager
def deaf_to_ctrl_c() -> Iterator[None]:
    """Processes started here inherit this mask, so Ctrl-C at a terminal leaves them running."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # Were it started later, it would lift the mask.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)

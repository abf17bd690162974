"""Threads for updates, shared so that slow streams do not hold up quick ones."""

import heapq
import itertools
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Generic, TypeVar

T = TypeVar("T")

SLOW_SECONDS = 1.0
OVERFLOW = 4
"""How many times `threads` may run at once, counting the slow jobs."""


class Scheduler(Generic[T]):
    """Runs `threads` jobs at a time, not counting those that have already run for a second.

    An update cannot be suspended, so a slow one is left to share the processor while others start
    beside it. Waiting jobs go in order of when they would have ended had they started on arrival,
    which favours the short and starves none.
    """

    def __init__(self, threads: int, run: Callable[[T], None]) -> None:
        """`run` does one job, and must not raise."""
        self._threads, self._run = threads, run
        self._waiting: list[tuple[float, int, T]] = []
        self._started: dict[int, float] = {}
        """When each thread's job began, unless that job has stood aside."""
        self._aside = self._workers = 0
        self._tickets = itertools.count()
        self._changed = threading.Condition()
        self._closed = False

    @property
    def capacity(self) -> int:
        """How many jobs may be under way at once."""
        return self._threads * OVERFLOW + self._aside

    @property
    def jobs(self) -> int:
        return len(self._waiting) + len(self._started) + self._aside

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    def submit(self, job: T, expected_seconds: float) -> None:
        with self._changed:
            finish = time.monotonic() + expected_seconds
            heapq.heappush(self._waiting, (finish, next(self._tickets), job))
            self._wake_a_worker()

    def take(self) -> T | None:
        """The next job that waits, for a running one to do along with itself."""
        with self._changed:
            return heapq.heappop(self._waiting)[2] if self._waiting else None

    def put_back(self, job: T) -> None:
        """Queue a job that has already had its turn, ahead of all others."""
        self.submit(job, -math.inf)

    @contextmanager
    def aside(self) -> Iterator[None]:
        """For a job that only waits: another runs in its place meanwhile."""
        with self._changed:
            del self._started[threading.get_ident()]
            self._aside += 1
            self._wake_a_worker()
        try:
            yield
        finally:
            with self._changed:
                self._started[threading.get_ident()] = time.monotonic()
                self._aside -= 1

    def close(self, seconds: float) -> None:
        """Drop the waiting jobs, and give the running ones this long to end."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()
            self._changed.wait_for(lambda: not self._started and not self._aside, seconds)

    def _wake_a_worker(self) -> None:
        while self._workers < self.capacity:
            self._workers += 1
            # Daemons, because a user's model that never returns must not keep the process alive.
            threading.Thread(target=self._work, name="osmc-update", daemon=True).start()
        self._changed.notify()

    def _work(self) -> None:
        while (job := self._next()) is not None:
            try:
                self._run(job)
            finally:
                del job  # An idle thread must not keep its last job's state alive.
                with self._changed:
                    del self._started[threading.get_ident()]
                    if self._closed:
                        self._changed.notify_all()

    def _next(self) -> T | None:
        with self._changed:
            while not self._closed:
                now = time.monotonic()
                quick = [start for start in self._started.values() if now - start < SLOW_SECONDS]
                if not self._waiting or len(self._started) >= self._threads * OVERFLOW:
                    self._changed.wait()
                elif len(quick) >= self._threads:
                    self._changed.wait(min(quick) + SLOW_SECONDS - now)
                else:
                    self._started[threading.get_ident()] = now
                    # Someone must be watching the clock for the jobs that still wait.
                    if len(self._waiting) > 1:
                        self._changed.notify()
                    return heapq.heappop(self._waiting)[2]
            return None

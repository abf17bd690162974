"""Threads for updates, shared so that slow streams do not hold up quick ones."""

import heapq
import itertools
import threading
import time
from collections.abc import Callable

SLOW_SECONDS = 1.0
OVERFLOW = 4
"""How many times `threads` may run at once, counting the slow jobs."""


class Scheduler:
    """Runs `threads` jobs at a time, not counting those that have already run for a second.

    An update cannot be suspended, so a slow one is left to share the processor while others start
    beside it. Waiting jobs go in order of when they would have ended had they started on arrival,
    which favours the short and starves none.
    """

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self.capacity = threads * OVERFLOW
        self._waiting: list[tuple[float, int, Callable[[], None]]] = []
        self._started: dict[int, float] = {}
        self._tickets = itertools.count()
        self._changed = threading.Condition()
        self._closed = False
        for worker in range(self.capacity):
            # Daemons, because a user's model that never returns must not keep the process alive.
            threading.Thread(target=self._work, name=f"osmc-update-{worker}", daemon=True).start()

    def submit(self, job: Callable[[], None], expected_seconds: float) -> None:
        """Queue a job, which must not raise."""
        with self._changed:
            finish = time.monotonic() + expected_seconds
            heapq.heappush(self._waiting, (finish, next(self._tickets), job))
            self._changed.notify()

    def close(self, seconds: float) -> None:
        """Drop the waiting jobs, and give the running ones this long to end."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()
            self._changed.wait_for(lambda: not self._started, seconds)

    def _work(self) -> None:
        while (turn := self._next()) is not None:
            ticket, job = turn
            try:
                job()
            finally:
                with self._changed:
                    del self._started[ticket]
                    if self._closed:
                        self._changed.notify_all()

    def _next(self) -> tuple[int, Callable[[], None]] | None:
        with self._changed:
            while not self._closed:
                now = time.monotonic()
                quick = [start for start in self._started.values() if now - start < SLOW_SECONDS]
                if not self._waiting:
                    self._changed.wait()
                elif len(quick) >= self._threads:
                    self._changed.wait(min(quick) + SLOW_SECONDS - now)
                else:
                    _, ticket, job = heapq.heappop(self._waiting)
                    self._started[ticket] = now
                    # Someone must be watching the clock for the jobs that still wait.
                    if self._waiting:
                        self._changed.notify()
                    return ticket, job
            return None

"""Which updates go next, and in what batches, to Dask or else to the service's own children."""

import dataclasses
import itertools
import logging
import math
import pickle
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from osmc.consumer.checkpoints.blobs import for_workers
from osmc.consumer.compute.dask_link import DaskLink
from osmc.consumer.compute.jobs import Engine, UpdateJob
from osmc.consumer.compute.updater import Recipe, stall_seconds
from osmc.consumer.state.stream_state import Priority
from osmc.inference.executors import usable_cores
from osmc.inference.processes import (
    SLOW_SECONDS,
    CallBatch,
    ChildProcesses,
    FailedCall,
    run_on_worker,
)
from osmc.schemas.settings import Settings

log = logging.getLogger(__name__)

BATCH_SECONDS, BATCH_UPDATES = 0.4, 100
"""What a batch should take, which is long beside a Dask task's own cost, and the most in one."""
SHARED_SECONDS = 5.0
"""An update that keeps its batch waiting for longer is stopped, and run again alone."""
RETRY_SECONDS = 2.0
"""The pause after a batch that could not be run at all."""
SPLIT_PARTICLES = 50_000
"""With this many, an update that has the cluster to itself is quicker in blocks of θ-particles."""
EXTRA_BATCHES = {Priority.LIVE: 6, Priority.NEW: 3, Priority.BACKGROUND: 0}
"""A slow batch gives up its slot, while no more than these and two for each slot are running. So
updates that hang always leave room for those of a higher priority."""
_ROUND = [Priority.LIVE] * 3 + [Priority.NEW]
TURNS = [*_ROUND * 4, Priority.BACKGROUND]
"""Whose batch is next, while all have updates waiting."""


class _Place(NamedTuple):
    """Where batches can run, and how many at once."""

    executor: Executor
    run: Callable[[CallBatch], list[Any]]
    recipe: bytes
    slots: int


class Dispatcher:
    """Runs the jobs that it is given. Any thread may use it."""

    def __init__(self, settings: Settings, engine: Engine, dask: DaskLink) -> None:
        self._engine, self._dask = engine, dask
        self._uses_dask = settings.dask.address != "off"
        self._stall_seconds = stall_seconds(settings)
        self._is_heavy = settings.inference.n_theta * settings.inference.n_x >= SPLIT_PARTICLES
        recipe = Recipe.of(settings, engine.fingerprints.results or "")
        store = for_workers(settings.checkpoints, trusted=settings.dask.address == "local")
        self._dask_recipe = pickle.dumps(dataclasses.replace(recipe, store=store))
        slots = settings.service.threads or (1 if self._uses_dask else usable_cores())
        self._children = ChildProcesses(slots)
        threads = ThreadPoolExecutor(2 * slots + EXTRA_BATCHES[Priority.LIVE], "osmc-child")
        self._here = _Place(threads, self._children.run, pickle.dumps(recipe), slots)
        self._waiting = {priority: deque[UpdateJob]() for priority in Priority}
        self._seconds_each = dict.fromkeys(Priority, BATCH_SECONDS / 4)
        self._started: dict[threading.Thread, float] = {}
        self._turns = itertools.cycle(TURNS)
        self._changed = threading.Condition()
        self._closed, self._warmed = False, (False, 0)

    @property
    def waiting(self) -> int:
        return sum(map(len, self._waiting.values()))

    def start(self) -> None:
        threading.Thread(target=self._dispatch, name="osmc-dispatch", daemon=True).start()

    def submit(self, jobs: list[UpdateJob]) -> None:
        with self._changed:
            for job in jobs:
                self._waiting[job.priority].append(job)
            self._changed.notify()

    def warm_up(self) -> None:
        """Have any new workers start their children, so that no update waits for that."""
        place = self._place()
        is_here = place is self._here
        if (is_here, place.slots) != self._warmed and is_here != self._uses_dask:
            self._warmed = is_here, place.slots
            with suppress(Exception):  # Whatever is wrong, the first real batch will report it.
                for _ in range(place.slots):
                    place.executor.submit(partial(place.run, CallBatch(place.recipe, [])))

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify()
        self._children.close()
        self._here.executor.shutdown(wait=False)

    def _place(self) -> _Place:
        if (executor := self._dask.executor()) is None:
            return self._here
        return _Place(executor, run_on_worker, self._dask_recipe, self._dask.slots)

    def _dispatch(self) -> None:
        with self._changed:
            while not self._closed:
                if jobs := self._next_batch():
                    thread = threading.Thread(target=self._run, args=(jobs,), daemon=True)
                    self._started[thread] = time.monotonic()
                    thread.start()
                else:
                    self._changed.wait(SLOW_SECONDS / 4 if self.waiting else None)

    def _next_batch(self) -> list[UpdateJob]:
        slots, now = self._place().slots, time.monotonic()
        if sum(now - start < SLOW_SECONDS for start in self._started.values()) >= slots:
            return []
        extra = len(self._started) - 2 * slots
        ready = [each for each in Priority if self._waiting[each] and extra < EXTRA_BATCHES[each]]
        if not ready:
            return []
        priority = turn if (turn := next(self._turns)) in ready else ready[0]
        queue = self._waiting[priority]
        # No more than a share of what waits, so that no worker is left idle.
        most = min(BATCH_UPDATES, BATCH_SECONDS / self._seconds_each[priority])
        jobs, most = [queue.popleft()], min(most, math.ceil((len(queue) + 1) / slots))
        while queue and len(jobs) + 1 <= most and not (jobs[0].alone or queue[0].alone):
            jobs.append(queue.popleft())
        return jobs

    def _run(self, jobs: list[UpdateJob]) -> None:
        try:
            again = self._run_batch(jobs)
        except Exception as error:  # No job may be forgotten, or its stream would wait for ever.
            again = jobs
            if not self._closed:
                log.error("Updates cannot be run, and will be tried again: %s", error)
                time.sleep(RETRY_SECONDS)
        with self._changed:
            del self._started[threading.current_thread()]
            for job in reversed(again):
                self._waiting[job.priority].appendleft(job)
            self._changed.notify()

    def _run_batch(self, jobs: list[UpdateJob]) -> list[UpdateJob]:
        """Gives the jobs that are still to do."""
        place = self._here if jobs[0].refused_by_dask else self._place()
        on_dask, scheduler = place is not self._here, None
        is_only = len(jobs) == len(self._started) == 1 and not self.waiting
        if on_dask and self._is_heavy and is_only and place.slots > 1:
            scheduler = self._dask.scheduler
            place = place._replace(run=partial(run_on_worker, waits=True))
        requests = {job: each for job in jobs if (each := job.request(scheduler)) is not None}
        if not (jobs := list(requests)):
            return []
        batch = CallBatch(place.recipe, [*requests.values()], self._stall_seconds, SHARED_SECONDS)
        started = time.monotonic()
        try:
            answers = self._answers(place, batch)
        except Exception as error:
            if not on_dask or self._closed:
                raise
            return self._refused(jobs, repr(error))
        pace = (time.monotonic() - started) / len(answers)
        self._seconds_each[jobs[0].priority] += (pace - self._seconds_each[jobs[0].priority]) / 2
        again = []
        for job, answer in zip(jobs, answers, strict=False):
            kind = answer.kind if isinstance(answer, FailedCall) else None
            if kind == "slow":
                job.alone = True
                again.append(job)
            elif kind == "raised" and on_dask:  # The worker may lack a module that the model uses.
                again += self._refused([job], answer.error)
            elif not job.finish(answer):
                again.append(job)
            elif self._uses_dask:
                self._engine.metrics.count_dask_task("dask" if on_dask else "fallback")
        return again + jobs[len(answers) :]

    def _answers(self, place: _Place, batch: CallBatch) -> list[Any]:
        # A partial hides the batch from Dask, which would search and copy it as a graph.
        future = place.executor.submit(partial(place.run, batch))
        while not wait([future], timeout=1).done:
            # Dask itself would wait for ever.
            if place is not self._here and self._dask.executor() is not place.executor:
                future.cancel()
                raise ConnectionError("the cluster went away")
        if self._closed:  # Its child was killed, through no fault of the model.
            raise InterruptedError
        return future.result()

    def _refused(self, jobs: list[UpdateJob], error: str) -> list[UpdateJob]:
        if is_there := self._dask.executor() is not None:
            place = {"stream": jobs[0].stream} if len(jobs) == 1 else {}
            log.warning("Dask failed, so this work runs without it: %s", error, extra=place)
        for job in jobs:
            job.refused_by_dask = is_there
            job.alone |= is_there
        return jobs

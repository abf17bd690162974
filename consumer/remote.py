"""Whole updates on Dask workers.

Much of an update is Python, which threads cannot share, so a long one goes to a worker whole. A
short one stays here, since its particles would take longer to send than to advance.
"""

import functools
import io
import logging
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any
from uuid import uuid4

import cloudpickle
import msgspec

from osmc.consumer import checkpoints
from osmc.consumer.computing import Outcome, Request, compute
from osmc.consumer.dask_link import DaskLink, versions
from osmc.schemas.tracking import TrackingSettings
from osmc.surveillance.particles import Particles
from osmc.surveillance.tracker import Tracker

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)

LONG_STEPS = 10
"""An update that replays fewer dates than this is not worth sending."""
SPLIT_PARTICLES = 100_000
"""With this many, an update that has the cluster to itself is quicker in blocks of θ-particles."""


class Remote:
    """Gives each worker thread one update at a time, so that none waits behind a slow one."""

    def __init__(
        self, link: DaskLink, settings: TrackingSettings, on_task: Callable[[str], None]
    ) -> None:
        self._link, self._on_task = link, on_task
        self._splits = settings.inference.n_theta * settings.inference.n_x >= SPLIT_PARTICLES
        self._tracker = _packed(Tracker(settings))
        self._busy = 0
        self._lock = threading.Lock()

    def suits(self, steps: int, alone: bool) -> bool:
        return steps >= LONG_STEPS and self._tracker is not None and not (alone and self._splits)

    def compute(
        self,
        request: Request,
        particles: Particles | None,
        abandoned: Callable[[], bool],
        waiting: AbstractContextManager[None],
    ) -> tuple[Outcome, Particles] | None:
        """The result, or None if it must be computed here. `waiting` is held for the wait."""
        from distributed import KilledWorker

        if (client := self._link.client()) is None:
            self._on_task("fallback")
            return None
        with self._lock:
            if self._busy >= self._link.slots:
                return None
            self._busy += 1
        try:
            assert self._tracker is not None
            blob = checkpoints.encode(particles) if particles else None
            task = _Task(self._tracker, versions(), msgspec.json.encode(request), blob)
            with waiting:
                answer = self._run(client, task, abandoned)
        except KilledWorker:
            # It has taken down one worker after another, and would do the same to the service.
            raise RuntimeError("every Dask worker that ran this update died") from None
        except Exception as error:
            log.warning(
                "Dask failed, so this update runs in place: %r",
                error,
                extra={"stream": request.stream},
            )
            self._on_task("fallback")
            return None
        finally:
            with self._lock:
                self._busy -= 1
        if answer is None:
            return None
        self._on_task("dask")
        return answer[0], checkpoints.decode(answer[1])

    def _run(
        self, client: "Client", task: "_Task", abandoned: Callable[[], bool]
    ) -> tuple[Outcome, bytes] | None:
        # A bound method hides the task from Dask, which would search and copy it as a graph.
        future = client.submit(task.run, key=f"osmc-update-{uuid4().hex}")
        finished = threading.Event()
        future.add_done_callback(lambda _: finished.set())
        try:
            while not abandoned():
                if self._link.client() is not client:  # Dask itself would wait for ever.
                    raise ConnectionError("the cluster went away")
                if finished.wait(1):
                    answer: tuple[Outcome, bytes] = future.result(timeout=60)
                    return answer
            return None
        finally:
            future.release()


@dataclass(frozen=True, repr=False)
class _Task:
    tracker: bytes
    versions: dict[str, str]
    request: bytes
    particles: bytes | None

    def run(self) -> tuple[Outcome, bytes]:
        # A worker may have joined since the service last vetted them.
        if versions() != self.versions:
            raise RuntimeError(f"the worker has {versions()}, and the service {self.versions}")
        request = msgspec.json.decode(self.request, type=Request)
        before = checkpoints.decode(self.particles) if self.particles else None
        outcome, after = compute(_unpacked(self.tracker), request, before, lambda *_: None)
        return outcome, checkpoints.encode(after)


def _packed(tracker: Tracker) -> bytes | None:
    """The tracker with the code of a user's model, so that a worker needs none of its files."""

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, functools._lru_cache_wrapper):
                return _cached, (value.__wrapped__, value.cache_parameters())
            return super().reducer_override(value)

    packed = io.BytesIO()
    try:
        Pickler(packed).dump(tracker)
    except Exception as error:
        log.warning("The model cannot be sent to Dask, so its updates run in place: %s", error)
        return None
    return packed.getvalue()


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


@functools.lru_cache(maxsize=4)
def _unpacked(tracker: bytes) -> Tracker:
    """Part of a Dask task, and trusted as the rest of it is."""
    unpacked: Tracker = cloudpickle.loads(tracker)
    return unpacked

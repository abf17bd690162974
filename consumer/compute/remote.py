"""Whole updates on Dask workers, one or several to a task."""

import functools
import io
import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any
from uuid import uuid4

import cloudpickle
import msgspec
import numpy as np
from numpy.typing import NDArray

from osmc.consumer.checkpoints.format import decode, encode
from osmc.consumer.compute.dask_link import DaskLink, versions
from osmc.consumer.compute.update import Computed, Request, UpdateOutcome, Work, compute
from osmc.schemas.tracking import TrackingSettings
from osmc.surveillance.tracking.tracker import Tracker

if TYPE_CHECKING:
    from distributed import Client, Future

log = logging.getLogger(__name__)

PATIENCE_SECONDS = 20.0
"""How long updates wait for the others in their task, and then each for a task of its own."""

_Answer = tuple[UpdateOutcome, bytes] | str
"""An outcome and its particles, or else the error."""


class TaskLostError(Exception):
    """A task killed its workers or outstayed its time, and any one of its updates may be why."""


class Remote:
    """Gives each worker thread one task at a time, so that none waits behind a slow one."""

    def __init__(
        self, link: DaskLink, settings: TrackingSettings, on_task: Callable[[str], None]
    ) -> None:
        self._link, self._on_task = link, on_task
        self._tracker = _packed(Tracker(settings))
        self._busy = self._queued = 0
        self._overdue: list[Future[Any]] = []
        """Tasks that nobody waits for any more. Dask cannot stop them, so they keep their slots."""
        self._lock = threading.Lock()

    @contextmanager
    def slot(self, patient: bool = False) -> Iterator[bool]:
        """Hold a worker's thread, if one is free. A patient caller waits, and goes first."""
        deadline = time.monotonic() + PATIENCE_SECONDS * patient
        with self._lock:
            self._queued += patient
        while not (is_free := self._take_slot(patient)) and time.monotonic() < deadline:
            time.sleep(0.05)
        with self._lock:
            self._queued -= patient
        if self._tracker and not (is_free or self._link.client()):
            self._on_task("fallback")
        try:
            yield is_free
        finally:
            with self._lock:
                self._busy -= is_free

    def _take_slot(self, patient: bool) -> bool:
        if not (self._tracker and self._link.client()):
            return False
        with self._lock:
            self._overdue = [f for f in self._overdue if _is_running(f)]
            taken = self._busy + len(self._overdue) + (0 if patient else self._queued)
            self._busy += (is_free := taken < self._link.slots)
        return is_free

    def compute(
        self, works: Sequence[Work], abandoned: Callable[[], bool]
    ) -> list[Computed | None]:
        """Run one task, in a slot that the caller holds. None marks what must be computed here."""
        from distributed import KilledWorker

        try:
            if (answers := self._run(works, abandoned)) is None:
                return [None] * len(works)
            return [self._result(work, answer) for work, answer in zip(works, answers, strict=True)]
        except KilledWorker:
            raise TaskLostError("every Dask worker that ran this update died") from None
        except TaskLostError:
            raise
        except Exception as error:
            return [self._result(work, repr(error)) for work in works]

    def _result(self, work: Work, answer: _Answer) -> Computed | None:
        if isinstance(answer, str):
            place = {"stream": work.request.stream}
            log.warning("Dask failed, so this update runs in place: %s", answer, extra=place)
            self._on_task("fallback")
            return None
        self._on_task("dask")
        return answer[0], decode(answer[1])

    def _run(self, works: Sequence[Work], abandoned: Callable[[], bool]) -> list[_Answer] | None:
        if (client := self._link.client()) is None:
            raise ConnectionError("the cluster went away")
        future, finished = self._submit(client, works), threading.Event()
        future.add_done_callback(lambda _: finished.set())
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not finished.wait(1):
            if self._link.client() is not client:  # Dask itself would wait for ever.
                future.release()
                raise ConnectionError("the cluster went away")
            is_late = len(works) > 1 and time.monotonic() > deadline
            if is_late or abandoned():
                with self._lock:
                    self._overdue.append(future)
                if is_late:
                    raise TaskLostError(f"it has run for {PATIENCE_SECONDS:g} s")
                return None
        try:
            answers: list[_Answer] = future.result(timeout=60)
            return answers
        finally:
            future.release()

    def _submit(self, client: "Client", works: Sequence[Work]) -> "Future[Any]":
        assert self._tracker is not None
        updates = [(msgspec.json.encode(work.request), _loose(work)) for work in works]
        # A bound method hides the task from Dask, which would search and copy it as a graph.
        run = _Task(self._tracker, versions(), updates).run
        future: Future[Any] = client.submit(run, key=f"osmc-update-{uuid4().hex}")
        return future


def _loose(work: Work) -> NDArray[np.uint8]:
    """The particles' checkpoint as an array, which pickling passes along without a copy."""
    return np.frombuffer(encode(work.snapshots) if work.snapshots else b"", np.uint8)


def _is_running(future: "Future[Any]") -> bool:
    return future.client.status == "running" and not future.done()


@dataclass(frozen=True, repr=False)
class _Task:
    tracker: bytes
    versions: dict[str, str]
    updates: list[tuple[bytes, NDArray[np.uint8]]]
    """Each one's request and particles."""

    def run(self) -> list[_Answer]:
        # A worker may have joined since the service last vetted them.
        if versions() != self.versions:
            raise RuntimeError(f"the worker has {versions()}, and the service {self.versions}")
        tracker = _unpacked(self.tracker)
        return [_answer(tracker, request, held.tobytes()) for request, held in self.updates]


def _answer(tracker: Tracker, encoded: bytes, snapshots: bytes) -> _Answer:
    try:
        request = msgspec.json.decode(encoded, type=Request)
        before = decode(snapshots) if snapshots else None
        outcome, after = compute(tracker, request, before, lambda *_: None)
        return outcome, encode(after)
    except Exception as error:
        return repr(error)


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

"""One update of one stream: computed from committed observations, off the partition's thread."""

import datetime as dt
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Literal

from osmc.consumer.checkpoints.cache import Owner, ParticleCache
from osmc.consumer.compute.update import Computed, Request, Work, compute
from osmc.consumer.kafka.topics import RECORD_BYTES
from osmc.consumer.monitoring.metrics import Metrics
from osmc.consumer.partition.batch import Batch, Outgoing
from osmc.consumer.state.records import Key
from osmc.consumer.state.store import StateStore
from osmc.consumer.state.stream_state import ATTEMPTS
from osmc.schemas.observation import Observation
from osmc.schemas.settings import TopicSettings
from osmc.surveillance.tracking.tracker import Tracker

log = logging.getLogger(__name__)

_TOPIC_KEYS = {"posterior": "posterior", "ess": "ess", "forecast": "forecast", "alert": "alerts"}


class _AbandonedError(Exception):
    """Nobody wants the update any more."""


@dataclass(frozen=True)
class Engine:
    """What all updates share."""

    tracker: Tracker
    cache: ParticleCache
    topics: TopicSettings
    metrics: Metrics


class UpdateJob:
    """Brings one stream's results up to date, and hands `done` the change to commit.

    No method raises: a failure is a change to commit, like any other.

    Attributes:
        route: Narrowed each time that Dask gives no result for it.
    """

    def __init__(
        self, engine: Engine, owner: Owner, store: StateStore, stream: str, done: "Done"
    ) -> None:
        self.stream = stream
        self.abandoned = False
        self.route: Literal["any", "alone", "here"] = "any"
        self._work: Work | None = None
        self._offset = 0
        self._engine, self._owner, self._store, self._done = engine, owner, store, done
        self._place = {"partition": owner.partition, "stream": stream}

    def load(self) -> Work | None:
        """What there is to compute, or None if the job has ended instead."""
        with self._failing():
            self._check()
            self._work = self._work or self._load()
            return self._work
        return None

    def finish(self, result: Computed | None = None) -> None:
        """End a job that is loaded. Without a result, compute one here."""
        with self._failing():
            work, self._work = self._work, None  # It may wait long for its commit.
            assert work is not None
            self._check()
            tracker, request = self._engine.tracker, work.request
            result = result or compute(tracker, request, work.snapshots, self._check)
            self._end(self._keep(request, result))

    def fail(self, error: BaseException) -> None:
        self._end(partial(self._stage_failure, error))

    @contextmanager
    def _failing(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:  # A user's model may raise anything, even SystemExit.
            self.fail(error)

    def _end(self, stage: Callable[[Batch], None]) -> None:
        if not self.abandoned:
            self._done(self, stage)

    def _check(self, *_: int) -> None:
        if self.abandoned:
            raise _AbandonedError

    def _load(self) -> Work:
        engine, stream = self._engine, self.stream
        cursor = self._store.cursor  # First, so that any input not in `entries` lies past it.
        state, entries = self._store.stream(stream)
        assert cursor is not None
        assert state is not None
        self._offset, request = cursor.offset, Request(stream, state, entries)
        snapshots, steps = None, state.observations
        if state.fingerprint not in (None, engine.tracker.fingerprint):
            log.info("The settings have changed: refitting from the journal", extra=self._place)
        else:
            snapshots = engine.cache.get(stream, state.checkpoint)
        if snapshots and request.fresh and state.fingerprint and state.latest:
            steps = max(_steps_back(each.observation, state.latest.date) for each in request.fresh)
        return Work(request, snapshots, steps)

    def _keep(self, request: Request, result: Computed) -> Callable[[Batch], None]:
        """Hold on to the particles, and give what stages the rest."""
        engine, stream, (outcome, snapshots) = self._engine, self.stream, result
        events = [self._outgoing(kind, value) for kind, value in outcome.events]
        self._check()
        engine.cache.put(self._owner, stream, snapshots, outcome.seconds)
        metrics = engine.metrics
        metrics.count_update(outcome.seconds, outcome.rejuvenation_seconds)
        types, sent = [kind for kind, _ in outcome.events], [entry.sent for entry in request.fresh]

        def stage(batch: Batch) -> None:
            batch.events += events
            batch.changes.update({Key("report", stream, n): None for n in outcome.replaced})
            batch.set_state(stream, batch.state(stream).updated(outcome.results, self._offset))
            batch.on_commit.append(partial(metrics.count_results, types, sent))

        return stage

    def _outgoing(self, kind: str, value: bytes) -> Outgoing:
        # Left to the producer, this would fail the whole partition's transaction, for ever.
        if len(value) > 0.9 * RECORD_BYTES:
            raise ValueError(f"its {kind} event has {len(value):,} bytes, too many for Kafka")
        topic = getattr(self._engine.topics, _TOPIC_KEYS[kind])
        return Outgoing(topic, self.stream.encode(), value)

    def _stage_failure(self, error: BaseException, batch: Batch) -> None:
        fingerprint = self._engine.tracker.fingerprint
        text = f"{type(error).__name__}: {error}"[:2000].encode(errors="replace").decode()
        batch.set_state(self.stream, state := batch.state(self.stream).failed(text, fingerprint))
        batch.on_commit.append(self._engine.metrics.update_failures.inc)
        if state.condition(fingerprint) != "quarantined":
            log.warning("The update failed, and will be tried again: %s", text, extra=self._place)
        else:
            batch.on_commit.append(self._engine.metrics.quarantines.inc)
            log.error(
                "Quarantined after %d failed updates. Its observations are still kept. "
                'Fix the cause, then run "osmc streams retry": %s',
                ATTEMPTS,
                text,
                extra=self._place,
                exc_info=error,
            )


Done = Callable[[UpdateJob, Callable[[Batch], None]], None]


def _steps_back(observation: Observation, newest: dt.date) -> int:
    """Roughly how many dates must be run for an observation, where the results reach `newest`."""
    return abs((observation.date - newest).days) // observation.days

"""One update of one stream: computed from committed reports, off the partition's thread."""

import datetime as dt
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from osmc.consumer.batch import Batch, Outgoing
from osmc.consumer.cache import Owner, ParticleCache
from osmc.consumer.computing import Outcome, Request, compute
from osmc.consumer.metrics import Metrics
from osmc.consumer.remote import Remote
from osmc.consumer.replica import Replica
from osmc.consumer.scheduler import Scheduler
from osmc.consumer.state import ATTEMPTS, Failure, Key
from osmc.consumer.topics import RECORD_BYTES
from osmc.schemas.observation import Observation
from osmc.schemas.settings import TopicSettings
from osmc.surveillance.particles import Particles
from osmc.surveillance.tracker import Tracker

log = logging.getLogger(__name__)

_TOPIC_KEYS = {"posterior": "posterior", "ess": "ess", "forecast": "forecast", "alert": "alerts"}


class _AbandonedError(Exception):
    """Nobody wants the update any more."""


@dataclass(frozen=True)
class Engine:
    """What all updates share."""

    tracker: Tracker
    remote: Remote | None
    scheduler: Scheduler
    cache: ParticleCache
    topics: TopicSettings
    metrics: Metrics


class Job:
    """Brings one stream's results up to date, and hands `done` the change to commit."""

    def __init__(
        self, engine: Engine, owner: Owner, replica: Replica, stream: str, done: "Done"
    ) -> None:
        self.stream = stream
        self.abandoned = False
        self._engine, self._owner, self._replica, self._done = engine, owner, replica, done
        self._place = {"partition": owner.partition, "stream": stream}

    def run(self) -> None:
        try:
            stage = self._compute()
        except BaseException as error:  # A user's model may raise anything, even SystemExit.
            stage = partial(self._stage_failure, error)
        if not self.abandoned:
            self._done(self, stage)

    def _check(self, *_: int) -> None:
        if self.abandoned:
            raise _AbandonedError

    def _compute(self) -> Callable[[Batch], None]:
        self._check()
        engine, stream = self._engine, self.stream
        cursor = self._replica.cursor  # First, so that any report not in `entries` lies past it.
        head, entries = self._replica.stream(stream)
        assert cursor is not None
        assert head is not None
        fresh = [entry for number, entry in entries if number > head.published]
        particles, steps = None, head.reports
        if head.fingerprint not in (None, engine.tracker.fingerprint):
            log.info("The settings have changed: refitting from the journal", extra=self._place)
        else:
            particles = engine.cache.get(stream, head.checkpoint)
        if particles and fresh and head.fingerprint and head.gist:
            steps = max(_steps_back(entry.report, head.gist.date) for entry in fresh)
        outcome, particles = self._wherever_suits(Request(stream, head, entries), particles, steps)
        events = [self._outgoing(kind, value) for kind, value in outcome.events]
        self._check()
        engine.cache.put(self._owner, stream, particles, outcome.seconds)
        metrics = engine.metrics
        metrics.count_update(outcome.seconds, outcome.rejuvenations, outcome.rejuvenation_seconds)
        types, sent = [kind for kind, _ in outcome.events], [entry.sent for entry in fresh]

        def stage(batch: Batch) -> None:
            batch.events += events
            batch.changes.update({Key("report", stream, n): None for n in outcome.replaced})
            overtaken = batch.head(stream).received > head.received
            batch.change_head(
                stream,
                waiting_from=cursor.offset if overtaken else None,
                published=head.received,
                revision=outcome.revision,
                fingerprint=engine.tracker.fingerprint,
                gist=outcome.gist,
                alerts=outcome.alerts,
                failure=None,
            )
            batch.on_commit.append(partial(metrics.count_results, types, sent))

        return stage

    def _wherever_suits(
        self, request: Request, particles: Particles | None, steps: int
    ) -> tuple[Outcome, Particles]:
        remote, scheduler, done = self._engine.remote, self._engine.scheduler, None
        if remote is not None and remote.suits(steps, alone=scheduler.jobs == 1):
            done = remote.compute(request, particles, lambda: self.abandoned, scheduler.aside())
        self._check()
        return done or compute(self._engine.tracker, request, particles, self._check)

    def _outgoing(self, kind: str, value: bytes) -> Outgoing:
        # Left to the producer, this would fail the whole partition's transaction, for ever.
        if len(value) > 0.9 * RECORD_BYTES:
            raise ValueError(f"its {kind} event has {len(value):,} bytes, too many for Kafka")
        topic = getattr(self._engine.topics, _TOPIC_KEYS[kind])
        return Outgoing(topic, self.stream.encode(), value)

    def _stage_failure(self, error: BaseException, batch: Batch) -> None:
        fingerprint = self._engine.tracker.fingerprint
        attempts = batch.head(self.stream).attempts(fingerprint) + 1
        text = f"{type(error).__name__}: {error}"[:2000].encode(errors="replace").decode()
        failure = Failure(text, attempts, fingerprint, retry_at=time.time() + attempts**2)
        batch.change_head(self.stream, failure=failure)
        batch.on_commit.append(self._engine.metrics.update_failures.inc)
        if attempts < ATTEMPTS:
            log.warning("The update failed, and will be tried again: %s", text, extra=self._place)
        else:
            batch.on_commit.append(self._engine.metrics.quarantines.inc)
            log.error(
                "Quarantined after %d failed updates. Its reports are still kept. "
                'Mend the cause, then run "osmc streams retry": %s',
                attempts,
                text,
                extra=self._place,
                exc_info=error,
            )


Done = Callable[[Job, Callable[[Batch], None]], None]


def _steps_back(report: Observation, newest: dt.date) -> int:
    """Roughly how many dates must be run for a report, where the results reach `newest`."""
    return abs((report.date - newest).days) // report.days

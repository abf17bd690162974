"""One update of one stream: computed from committed reports, off the partition's thread."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import msgspec

from osmc.consumer.batch import Batch, Outgoing
from osmc.consumer.cache import Owner, ParticleCache
from osmc.consumer.metrics import Metrics
from osmc.consumer.replica import Replica
from osmc.consumer.state import ATTEMPTS, Entry, Failure, Key, Latest, journal_of
from osmc.consumer.topics import RECORD_BYTES
from osmc.schemas.results import PosteriorEvent, ResultEvent
from osmc.schemas.settings import TopicSettings
from osmc.surveillance.journal import report_key
from osmc.surveillance.tracker import Tracker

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
        head, entries = self._replica.stream(stream)
        assert head is not None
        published = None
        if head.fingerprint == engine.tracker.fingerprint:
            published = journal_of(stream, (x for x in entries if x[0] <= head.published))
        elif head.fingerprint is not None:
            log.info("The settings have changed: refitting from the journal", extra=self._place)
        particles = engine.cache.get(stream, head.checkpoint)
        started = time.monotonic()
        update = engine.tracker.update(
            journal_of(stream, entries),
            published,
            particles,
            head.revision,
            head.alerts,
            self._check,
        )
        seconds = time.monotonic() - started
        events = [self._outgoing(event) for event in update.events]
        self._check()
        engine.cache.put(self._owner, stream, update.particles, seconds)
        engine.metrics.count_update(seconds, update.rejuvenations, update.rejuvenation_seconds)

        revision, alerts = update.revision, update.alerts
        latest = _latest(update.events, None if published is None else head.latest)
        types = [str(event.__struct_config__.tag) for event in update.events]
        sent = [entry.sent for number, entry in entries if number > head.published]
        replaced = _replaced(entries)

        def stage(batch: Batch) -> None:
            batch.events += events
            batch.changes.update({Key("report", stream, number): None for number in replaced})
            batch.change_head(
                stream,
                published=head.received,
                revision=revision,
                fingerprint=engine.tracker.fingerprint,
                latest=latest,
                alerts=alerts,
                failure=None,
            )
            batch.on_commit.append(partial(engine.metrics.count_results, types, sent))

        return stage

    def _outgoing(self, event: ResultEvent) -> Outgoing:
        tag, value = str(event.__struct_config__.tag), msgspec.json.encode(event)
        # Left to the producer, this would fail the whole partition's transaction, for ever.
        if len(value) > 0.9 * RECORD_BYTES:
            raise ValueError(f"its {tag} event has {len(value):,} bytes, too many for Kafka")
        return Outgoing(getattr(self._engine.topics, _TOPIC_KEYS[tag]), self.stream.encode(), value)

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
            log.error(
                "Quarantined after %d failed updates. Its reports are still kept. "
                'Mend the cause, then run "osmc streams retry": %s',
                attempts,
                text,
                extra=self._place,
                exc_info=error,
            )


Done = Callable[[Job, Callable[[Batch], None]], None]


def _latest(events: list[ResultEvent], before: Latest | None) -> Latest | None:
    known = [before] if before else []
    fresh = [Latest(e.date, e.status, e.rt) for e in events if isinstance(e, PosteriorEvent)]
    return max([*fresh[::-1], *known], key=lambda latest: latest.date, default=None)


def _replaced(entries: list[tuple[int, Entry]]) -> list[int]:
    """The entries that a later one overrides. Once that one is published they are dead weight."""
    standing = {report_key(entry.report): number for number, entry in entries}
    return sorted({number for number, _ in entries} - set(standing.values()))

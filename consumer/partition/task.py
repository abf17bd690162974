"""One epoch of one partition: take it over, then read, dispatch and commit until told to stop.

There is one way to recover. Whatever fails, the task ends and a new one takes the partition over
from the state topic, just as it would after a crash.
"""

import contextlib
import logging
import math
import queue
import threading
import time
from collections import Counter
from dataclasses import dataclass
from typing import Literal

from confluent_kafka import KafkaException, Message, TopicPartition
from msgspec.structs import replace

from osmc.consumer.checkpoints.store import Owner
from osmc.consumer.compute.dispatcher import Dispatcher
from osmc.consumer.compute.jobs import Engine, JobSource, Stage, UpdateJob
from osmc.consumer.kafka.clients import Clients, assign
from osmc.consumer.kafka.topics import NO_ID, Layout
from osmc.consumer.monitoring.lookalikes import Lookalikes
from osmc.consumer.partition.batch import Batch
from osmc.consumer.partition.intake import Intake, portions
from osmc.consumer.partition.stream_limits import StreamLimits
from osmc.consumer.partition.takeover import Claim, is_end, offset_of
from osmc.consumer.partition.transactions import stamp_of
from osmc.consumer.sources.feeds import Feeds
from osmc.consumer.state.records import Key
from osmc.consumer.state.store import StateStore, StoreClosedError
from osmc.consumer.state.stream_state import Checkpoint, Priority
from osmc.schemas.settings import Settings

log = logging.getLogger(__name__)

BATCH_RECORDS = 5000
UNCOMMITTED_JOBS = 256
"""Of each priority. It bounds the results that wait in memory."""
BUSY_JOBS, BUSY_COMMIT_SECONDS = 32, 0.5
"""With so many jobs, results wait for the processor, and frequent commits only take from it."""

Phase = Literal["restoring", "running", "paused", "draining"]


class _StoppedError(Exception):
    """The task was told to stop before it had anything to drain."""


@dataclass(frozen=True)
class Context:
    """What the tasks of one instance share."""

    instance: str
    settings: Settings
    clients: Clients
    layout: Layout
    engine: Engine
    dispatcher: Dispatcher
    lookalikes: Lookalikes
    stream_limits: StreamLimits
    feeds: Feeds


class PartitionTask:
    """The thread that owns a partition. It never computes, so it commits on time."""

    def __init__(self, context: Context, partition: int) -> None:
        self.partition = partition
        self.phase: Phase = "restoring"
        self.lag: int | None = None
        self.heartbeat = time.monotonic()
        self.error: BaseException | None = None
        self._context = context
        self._place = {"topic": context.layout.input.name, "partition": partition}
        self._claim: Claim | None = None
        self._jobs: dict[str, UpdateJob] = {}
        self._inbox: queue.SimpleQueue[Stage] = queue.SimpleQueue()
        self._compute_until = self._save_until = math.inf
        self._swept = False
        self._lag_due, self._group_offset = 0.0, 0
        self.thread = threading.Thread(target=self._run, name=f"osmc-{partition}", daemon=True)

    def stop(self, compute_seconds: float, save_seconds: float) -> None:
        """Stop reading. Finish updates, and then save checkpoints, until these times from now."""
        now = time.monotonic()
        self._save_until = min(self._save_until, now + save_seconds)
        self._compute_until = min(self._compute_until, now + compute_seconds)

    @property
    def store(self) -> StateStore | None:
        """The partition's state, once it is restored."""
        return None if self._claim is None or self.phase == "restoring" else self._claim.store

    def sweep(self) -> None:
        """Once in an epoch, and on another thread, discard earlier owners' stray checkpoints."""
        if self._swept or (store := self.store) is None:
            return
        with contextlib.suppress(StoreClosedError):
            checkpoints, named = self._context.engine.cache.checkpoints, store.checkpoint_names()
            self._swept = checkpoints.sweep(*self._source.owner, named.__contains__)

    @property
    def _stopping(self) -> bool:
        return self._compute_until < math.inf

    def _run(self) -> None:
        context = self._context
        try:
            fingerprints = context.engine.fingerprints
            claim = Claim(context.clients, context.settings.topics, self.partition, fingerprints)
            with contextlib.closing(claim):
                self._claim = claim
                try:
                    self._take_over(claim)
                    self._serve(claim)
                    self._drain(claim)
                finally:
                    self._abandon_jobs()
        except _StoppedError:
            pass
        except BaseException as error:
            self.error = error

    def _keep_going(self) -> None:
        self.heartbeat = time.monotonic()
        if self._stopping:
            raise _StoppedError

    def _take_over(self, claim: Claim) -> None:
        context, source = self._context, self._context.layout.input
        context.layout.verify()
        claim.restore(context.instance, self._keep_going)
        if damage := claim.damage(source):
            # A topic that was replaced a moment ago looks like a loss, and has a better message.
            context.layout.verify()
            raise damage[0].halt
        cursor = claim.store.cursor or replace(
            claim.first_cursor(source),
            revision=claim.first_revision(source, context.layout.posterior),
        )
        committed = claim.committed()
        if committed.offset >= 0 and committed.offset != cursor.offset and not stamp_of(committed):
            log.warning(
                "The group's offset was moved to %d. Going on from the cursor instead, so that "
                "nothing is skipped or done twice",
                committed.offset,
                extra=self._place | {"offset": cursor.offset},
            )
        cursor = replace(cursor, epoch=cursor.epoch + 1, fingerprints=context.engine.fingerprints)
        if cursor.topic_id == NO_ID:
            cursor = replace(cursor, topic_id=source.id)
        self._commit(claim, Batch(self.partition, claim.store, cursor))
        owner = Owner(self.partition, cursor.epoch)
        self._source = JobSource(context.engine, owner, claim.store, self._finished)
        context.engine.cache.adopt(owner, self._saved)
        assign(claim.reader, [TopicPartition(source.name, self.partition, cursor.offset)])
        self.phase = "running"
        log.info(
            "Took over the partition, in epoch %d",
            cursor.epoch,
            extra=self._place | {"offset": cursor.offset},
        )

    def _serve(self, claim: Claim) -> None:
        context, cursor = self._context, claim.store.cursor
        assert cursor is not None
        with context.feeds.reading(context.clients, self.partition, cursor, self._inbox.put):
            while not self._stopping:
                for messages in portions(self._read(claim)):
                    self._turn(claim, messages)
                self._dispatch(claim)

    def _read(self, claim: Claim) -> list[Message]:
        service = self._context.settings.service
        self._measure_lag(claim)
        if claim.store.has_pending(service.backlog):
            self.phase = "paused"
            time.sleep(service.commit_seconds)
            return []
        self.phase = "running"
        busy = self._context.dispatcher.waiting > BUSY_JOBS
        seconds = max(service.commit_seconds, BUSY_COMMIT_SECONDS if busy else 0)
        return claim.reader.consume(BATCH_RECORDS, seconds)

    def _turn(self, claim: Claim, messages: list[Message]) -> None:
        """Commit the updates that have finished and the input that has come."""
        self.heartbeat = time.monotonic()
        claim.transactions.serve_callbacks()
        assert claim.store.cursor is not None
        batch = Batch(self.partition, claim.store, claim.store.cursor)
        for _ in range(self._inbox.qsize()):
            self._inbox.get()(batch)
        if messages:
            self._take_in(batch, messages)
        if batch:
            self._commit(claim, batch)

    def _take_in(self, batch: Batch, messages: list[Message]) -> None:
        engine = self._context.engine
        intake = Intake(batch, engine, self._context.stream_limits)
        intake.take([message for message in messages if not is_end(message)])
        batch.on_commit.append(lambda: self._context.lookalikes.notice(intake.new_streams))
        for stream in intake.restarted:
            if job := self._jobs.pop(stream, None):
                job.abandoned = True
            engine.cache.forget(stream)
        for stream, job in list(self._jobs.items()):
            # New observations do not wait in the background with a replay of the stream's alerts.
            is_queued = job.priority is Priority.BACKGROUND and not job.started
            if is_queued and Key("head", stream) in batch.changes:
                self._jobs.pop(stream).abandoned = True
        # The notice of the end takes the cursor past transaction markers and aborted records.
        offset = max(offset_of(m) + (not is_end(m)) for m in messages)
        batch.cursor = replace(batch.cursor, offset=max(offset, batch.cursor.offset))

    def _commit(self, claim: Claim, batch: Batch) -> None:
        with self._context.engine.metrics.committing():
            claim.transactions.commit(batch)
        self._group_offset = batch.group_offset()
        # Not before: after a commit that failed or timed out, a stream state may still name these.
        for name in batch.unnamed_checkpoints:
            self._context.engine.cache.checkpoints.discard(name)

    def _dispatch(self, claim: Claim) -> None:
        taken = Counter(job.priority for job in self._jobs.values())
        for priority in Priority:
            room = UNCOMMITTED_JOBS - taken[priority]
            if streams := claim.store.waiting_longest(priority, room, self._jobs):
                jobs = {stream: UpdateJob(self._source, stream, priority) for stream in streams}
                self._jobs |= jobs
                self._context.dispatcher.submit(list(jobs.values()))

    def _finished(self, job: UpdateJob, stage: Stage) -> None:
        def stage_unless_abandoned(batch: Batch) -> None:
            if not job.abandoned:
                del self._jobs[job.stream]
                stage(batch)

        self._inbox.put(stage_unless_abandoned)

    def _saved(self, stream: str, checkpoint: Checkpoint) -> None:
        self._inbox.put(lambda b: b.set_state(stream, b.state(stream).checkpointed(checkpoint)))

    def _drain(self, claim: Claim) -> None:
        self.phase = "draining"
        while self._jobs and time.monotonic() < self._compute_until:
            time.sleep(self._context.settings.service.commit_seconds)
            self._turn(claim, [])
            self._dispatch(claim)
        if not self._save_until > time.monotonic():
            return
        self._turn(claim, [])
        # The observations behind these are committed, so the next owner takes up the work.
        self._abandon_jobs()
        self._context.engine.cache.save_unsaved(self._save_until, self.partition)
        self._turn(claim, [])
        log.info("Drained the partition", extra=self._place)

    def _abandon_jobs(self) -> None:
        while self._jobs:
            self._jobs.popitem()[1].abandoned = True

    def _measure_lag(self, claim: Claim) -> None:
        where = TopicPartition(self._context.layout.input.name, self.partition)
        with contextlib.suppress(KafkaException):
            # Each fetch brings the end offset, but a paused reader soon stops fetching.
            if self.phase == "paused" and time.monotonic() > self._lag_due:
                self._lag_due = time.monotonic() + 5
                _, end = claim.reader.get_watermark_offsets(where, timeout=1)
            elif self.phase == "running":
                _, end = claim.reader.get_watermark_offsets(where, cached=True)
            else:
                return
            if end >= 0:
                self.lag = max(0, end - self._group_offset)

"""Taking over a partition: fence, restore its state, and check that nothing has been lost."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from confluent_kafka import OFFSET_BEGINNING, KafkaError, KafkaException, Message, TopicPartition

from osmc.consumer import halts
from osmc.consumer.kafka.clients import REQUEST_SECONDS, Clients, assign
from osmc.consumer.kafka.topics import Topic
from osmc.consumer.partition.transactions import Transactions, stamp_of
from osmc.consumer.state import encoding, records
from osmc.consumer.state.records import Cursor, Fingerprints
from osmc.consumer.state.store import StateStore
from osmc.schemas.settings import TopicSettings

STALL_SECONDS = 90.0
"""How long a restore may go without a record. An open transaction holds it up for less."""


@dataclass(frozen=True)
class Damage:
    kind: Literal["state", "topic", "input", "partitions"]
    halt: halts.Halt


class Claim:
    """The right to write for one partition, with its state and a reader for its input."""

    def __init__(
        self,
        clients: Clients,
        topics: TopicSettings,
        partition: int,
        fingerprints: Fingerprints | None,
    ) -> None:
        self.partition = partition
        self.store = StateStore(fingerprints)
        self.reader = clients.reader()
        group = self.reader.consumer_group_metadata()
        self.transactions = Transactions(clients, topics, partition, group)
        self._topics = topics

    def close(self) -> None:
        self.store.close()
        self.transactions.close()
        self.reader.close()

    def restore(self, instance: str, keep_going: Callable[[], None] = lambda: None) -> None:
        # Fence before reading: until then the previous owner can still commit.
        self.transactions.fence(keep_going)
        # The end offset would not do as a goal. It may follow aborted records and transaction
        # markers, which a reader never sees, or lag the previous owner's last commit.
        end = self.transactions.mark(instance)
        assign(self.reader, [TopicPartition(self._topics.state, self.partition, OFFSET_BEGINNING)])
        position, deadline = -1, time.monotonic() + STALL_SECONDS
        while position < end:
            keep_going()
            if records := [m for m in self.reader.consume(5000, 0.1) if not is_end(m)]:
                self.store.apply(map(read_change, records))
                position, deadline = offset_of(records[-1]), time.monotonic() + STALL_SECONDS
            elif time.monotonic() > deadline:
                stalled = f"The state stalled at offset {position} of {end}"
                raise KafkaException(KafkaError(KafkaError._TIMED_OUT, stalled))
        self.reader.unassign()

    def input_range(self) -> tuple[int, int]:
        """The input's first offset, and the one after its last."""
        where = TopicPartition(self._topics.observations, self.partition)
        return self.reader.get_watermark_offsets(where, timeout=REQUEST_SECONDS)

    def committed(self) -> TopicPartition:
        """The consumer group's offset."""
        where = TopicPartition(self._topics.observations, self.partition)
        (offset,) = self.reader.committed([where], timeout=REQUEST_SECONDS)
        if offset.error is not None:
            raise KafkaException(offset.error)
        return offset

    def first_cursor(self, source: Topic) -> Cursor:
        low, _ = self.input_range()
        return Cursor(epoch=0, offset=low, topic_id=source.id, partitions=source.partitions)

    def first_revision(self, source: Topic, posterior: Topic) -> int:
        """Above that of any result which an earlier state topic left for this partition's streams.

        Readers keep the highest revision, and would otherwise prefer those results to the new.
        """
        # A stream's partition is its hash modulo their number, in either topic.
        step = math.gcd(source.partitions, posterior.partitions)
        for number in range(self.partition % step, posterior.partitions, step):
            where = TopicPartition(posterior.name, number)
            if self.reader.get_watermark_offsets(where, timeout=REQUEST_SECONDS)[1] > 0:
                return revision_from_clock()
        return 0

    def damage(self, source: Topic) -> list[Damage]:
        """Every reason why the restored state cannot be carried on from, the gravest first."""
        cursor, records, committed = self.store.cursor, self.store.count(), self.committed()
        return find_damage(
            self._topics.state, source, cursor, records, committed, self.input_range()
        )


def revision_from_clock() -> int:
    """For when the counters are lost: a number above any that they can have reached."""
    return int(time.time() * 1000)


def find_damage(
    state: str,
    source: Topic,
    cursor: Cursor | None,
    records: int,
    committed: TopicPartition,
    input_range: tuple[int, int],
) -> list[Damage]:
    """Judge one partition's cursor by its count of records, the group's offset and the input."""
    partition, (low, high), found = committed.partition, input_range, []
    if evidence := _evidence_of_lost_state(source, cursor, records, committed):
        found.append(Damage("state", halts.lost_state(state, partition, evidence)))
    if cursor is None:
        return found
    if source.replaces(cursor.topic_id):
        found.append(Damage("topic", halts.recreated_topic(source.name)))
    elif not low <= cursor.offset <= high:
        halt = halts.lost_input(source.name, partition, cursor.offset, low, high)
        found.append(Damage("input", halt))
    if cursor.partitions != source.partitions:
        halt = halts.added_partitions(source.name, cursor.partitions, source.partitions)
        found.append(Damage("partitions", halt))
    return found


def _evidence_of_lost_state(
    source: Topic, cursor: Cursor | None, records: int, committed: TopicPartition
) -> str | None:
    stamp = stamp_of(committed)
    reached = stamp.cursor if stamp else committed.offset
    if cursor is None:
        if reached > 0:
            return f"it has no cursor, but the group has read up to offset {reached}"
        return "it has observations but no cursor" if records else None
    if records != cursor.records:
        return f"it should hold {cursor.records:,} records, and holds {records:,}"
    if stamp and not source.replaces(cursor.topic_id) and reached > cursor.offset:
        return f"its cursor is at offset {cursor.offset}, but osmc reached {reached}"
    return None


def is_end(message: Message) -> bool:
    """Whether this is no record but the notice of a partition's end. Other notices are raised."""
    error = message.error()
    if error is not None and error.code() != KafkaError._PARTITION_EOF:
        raise KafkaException(error)
    return error is not None


def offset_of(message: Message) -> int:
    offset = message.offset()
    assert offset is not None
    return offset


def read_change(message: Message) -> records.Change:
    where = f"{message.topic()}, partition {message.partition()}, offset {message.offset()}"
    return encoding.decode(message.key(), message.value(), where)

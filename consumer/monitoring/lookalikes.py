"""Warnings of a new stream whose name differs from another's only by case or spaces.

The other may belong to any partition, and so to any instance. Its name is therefore taken from the
state topic, which is read only when there is a new stream, and from where the last reading ended.
"""

import queue
import threading
import unicodedata
from collections.abc import Callable, Iterable
from contextlib import closing, suppress

import msgspec
from confluent_kafka import OFFSET_BEGINNING, KafkaException

from osmc.consumer.kafka.clients import Clients
from osmc.consumer.kafka.connection import read_to_end
from osmc.consumer.kafka.topics import Topic
from osmc.consumer.monitoring.metrics import Metrics
from osmc.consumer.state.records import Key

KEPT_SPELLINGS = 8
"""Enough to name another, however many spellings of one name a faulty producer makes."""


class _Size(msgspec.Struct):
    """All that is needed of a stream's state."""

    reports: int = 0


def folded(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


class Lookalikes:
    """Any thread may tell it of new streams. `check` waits for Kafka, so needs one of its own."""

    def __init__(
        self, clients: Clients, state: Topic, metrics: Metrics, stopping: Callable[[], bool]
    ) -> None:
        self._clients, self._topic, self._metrics = clients, state.name, metrics
        self._stopping, self._reading = stopping, threading.Lock()
        self._offsets = dict.fromkeys(range(state.partitions), OFFSET_BEGINNING)
        self._new: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._spellings: dict[str, list[str]] = {}

    def notice(self, streams: Iterable[str]) -> None:
        for stream in streams:
            self._new.put(stream)

    def check(self) -> None:
        with self._reading:
            if not (count := self._new.qsize()) or not self._catch_up():
                return
        new = [self._new.get() for _ in range(count)]
        # Of two that came together, only the second is warned of.
        for stream in new:
            self._file(stream, exists=False)
        for stream in new:
            if others := set(self._spellings.get(folded(stream), ())) - {stream}:
                text = (
                    f'The new stream "{stream}" differs from "{min(others)}" only by case or '
                    'spaces. If one is a mistake, see "osmc streams reset --drop-reports".'
                )
                self._metrics.warn("similar_stream", text, {"stream": stream})
            self._file(stream, exists=True)

    def close(self) -> None:
        """Wait until a reading has seen that the service is stopping, and closed its client."""
        with self._reading:
            pass

    def _catch_up(self) -> bool:
        try:
            with closing(read_to_end(self._clients, self._topic, self._offsets)) as messages:
                for message in messages:
                    if self._stopping():
                        return False
                    self._offsets[message.partition() or 0] = (message.offset() or 0) + 1
                    if (key := message.key() or b"").startswith(b'["head"'):
                        self._take(key, message.value())
        except KafkaException:
            # The partitions' own loops report it. The offsets may be what Kafka has refused.
            self._offsets = dict.fromkeys(self._offsets, OFFSET_BEGINNING)
            return False
        return True

    def _take(self, key: bytes, value: bytes | None) -> None:
        # A state is deleted only when it moves to another partition. And a record that cannot be
        # read is for its partition's owner to halt on.
        with suppress(msgspec.DecodeError, UnicodeDecodeError):
            if value is not None:
                exists = msgspec.json.decode(value, type=_Size).reports > 0
                self._file(msgspec.json.decode(key, type=Key).stream, exists)

    def _file(self, stream: str, exists: bool) -> None:
        key = folded(stream)
        others = [name for name in self._spellings.pop(key, ()) if name != stream]
        if names := others[:KEPT_SPELLINGS] + [stream] * exists:
            self._spellings[key] = names

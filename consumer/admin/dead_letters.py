"""The events that the service refused, and sending them again.

An event that is sent again names its dead letter in a header, so the input topic itself shows which
letters have been dealt with. If the service refuses it again, that makes a new letter.
"""

from collections.abc import Iterator
from typing import NamedTuple

import msgspec
from confluent_kafka import Message

from osmc.consumer.kafka.connection import Connection
from osmc.consumer.partition.batch import Outgoing
from osmc.consumer.partition.receipts import Receipt, headers_of
from osmc.consumer.partition.stream_limits import pattern_refusal
from osmc.consumer.sources.source import SOURCE_HEADER, sources_of
from osmc.schemas.errors import InputError
from osmc.schemas.observation import Observation, decode_input
from osmc.schemas.operations import DeadLetter
from osmc.schemas.settings import Settings

RESENT_HEADER = "osmc-dead-letter"


class Refused(NamedTuple):
    letter: DeadLetter
    record: Message

    @property
    def id(self) -> bytes:
        """With the time, since a topic that is made again uses its offsets again."""
        record = self.record
        return f"{record.partition()}:{record.offset()}:{record.timestamp()[1]}".encode()


def dead_letters(connection: Connection) -> Iterator[Refused]:
    for record in connection.read(connection.settings.topics.dead_letter):
        try:
            yield Refused(msgspec.json.decode(record.value() or b"", type=DeadLetter), record)
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            raise InputError(
                f"The record at {record.topic()}, partition {record.partition()}, offset "
                f"{record.offset()} is not a dead letter: {error}. Check topics.dead_letter."
            ) from None


def resent_ids(connection: Connection) -> set[object]:
    """Of the dead letters that have been sent again, as far back as the input topic goes."""
    topic = connection.settings.topics.observations
    records = connection.read(topic) if connection.topics.describe([topic]) else ()
    return {headers_of(record).get(RESENT_HEADER) for record in records} - {None}


class Resender:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._sources = {source.name: source for source in sources_of(settings)}

    def as_input(self, refused: Refused) -> Outgoing:
        """Raises InputError if these settings would still refuse it."""
        event = decode_input(value := self._value(refused) or b"")
        if isinstance(event, Observation) and (
            why := pattern_refusal(self._settings.service, event.stream)
        ):
            raise InputError(why)
        # It keeps its time, so that it cannot undo a correction that has come since.
        origin, sent = refused.letter.origin, Receipt.carried_by(refused.record).sent
        receipt = Receipt(origin.topic, origin.partition, origin.offset, sent, resent=True)
        headers = receipt.header, (RESENT_HEADER, refused.id)
        topic = self._settings.topics.observations
        return Outgoing(topic, event.stream.encode(), value, headers=headers)

    def _value(self, refused: Refused) -> bytes | None:
        if not isinstance(header := headers_of(refused.record).get(SOURCE_HEADER), bytes):
            return refused.letter.value
        if (name := header.decode(errors="replace")) not in self._sources:
            raise InputError(
                f"These settings have no source {name}. Unless it was renamed or removed, pass "
                "the service's --config."
            )
        if (event := self._sources[name].understand(refused.letter.value)) is None:
            raise InputError(f'The "where" of the source {name} now leaves it out.')
        return msgspec.json.encode(event)

"""For `osmc check`: the newest few records of each topic that is read, and what they mean."""

from collections.abc import Callable, Iterator
from contextlib import closing
from itertools import islice
from typing import Literal

import msgspec
from confluent_kafka import Message, TopicPartition

from osmc.consumer.kafka.clients import REQUEST_SECONDS
from osmc.consumer.kafka.connection import Connection, read_to_end
from osmc.consumer.kafka.topics import Topic
from osmc.consumer.partition.intake import COMMAND_HEADER
from osmc.consumer.partition.receipts import ORIGIN_HEADER, headers_of
from osmc.consumer.partition.stream_limits import pattern_refusal
from osmc.consumer.partition.takeover import read_change
from osmc.consumer.serdes.registry import RegistryUnavailableError, open_registry
from osmc.consumer.sources.feeds import topic_of
from osmc.consumer.sources.positions import losses
from osmc.consumer.sources.source import Source, framed_value
from osmc.consumer.state.records import Cursor, Position
from osmc.schemas.errors import InputError
from osmc.schemas.observation import Deletion, Observation, decode_input
from osmc.schemas.settings import Settings
from osmc.surveillance.journal import observation_key

SHOWN, READ_RECORDS, READ_PARTITIONS = 3, 20, 50
"""So many records are read from each of so many partitions."""

Line = tuple[Literal["ok", "warning", "failed"], str]
Understand = Callable[[Message], Observation | Deletion | None]


def check_registry(settings: Settings) -> str:
    registry = open_registry(settings.schema_registry)
    assert registry is not None
    try:
        registry.probe()
    except RegistryUnavailableError as error:
        raise InputError(str(error)) from None
    return f"{settings.schema_registry.url} answers."


def sample_input(connection: Connection) -> Iterator[Line]:
    """Of what producers have sent to the input topic. The service can run whatever they are."""
    name = connection.settings.topics.observations
    if topic := connection.topics.describe([name]).get(name):
        ours = {COMMAND_HEADER, ORIGIN_HEADER}
        sent = [m for m in _newest(connection, topic) if not ours & headers_of(m).keys()]
        for verdict, text in _judged(connection, sent, lambda m: decode_input(m.value() or b"")):
            yield "warning" if verdict == "failed" else verdict, f"{name}: {text}"


def sample_source(connection: Connection, name: str) -> Iterator[Line]:
    source = Source(connection.settings, name)
    topic = topic_of(source, connection.topics)
    with closing(connection.clients.reader()) as reader:
        for _, halt in losses(reader, topic, _positions(connection, name)):
            raise halt
    if not (messages := _newest(connection, topic)):
        yield "warning", f"{name}: {topic.name} has no records yet on which to try the mapping."
    ignored: set[str] = set()

    def understand(message: Message) -> Observation | Deletion | None:
        if event := source.understand(value := framed_value(message)):
            ignored.update(source.ignored(value))
        return event

    try:
        lines = _judged(connection, messages, understand)
        yield from ((verdict, f"{name}: {text}") for verdict, text in lines)
    except RegistryUnavailableError as error:
        raise InputError(f"The service would pause {name}. {error}") from None
    if ignored:
        text = (
            f"{name}: these fields of its records are ignored: {', '.join(sorted(ignored))}. If "
            f"they mean what osmc means by those names, add them to sources.{name}.fields."
        )
        yield "warning", text


def _positions(connection: Connection, source: str) -> list[Position]:
    cursors, state = dict[int | None, Cursor](), connection.settings.topics.state
    for message in connection.read(state) if connection.topics.describe([state]) else ():
        if (message.key() or b"").startswith(b'["cursor"'):
            _, record = read_change(message)
            cursors |= {message.partition(): record} if isinstance(record, Cursor) else {}
    return [each for cursor in cursors.values() for each in cursor.sources if each.source == source]


def _newest(connection: Connection, topic: Topic) -> list[Message]:
    starts = {}
    with closing(connection.clients.reader()) as reader:
        for partition in range(min(topic.partitions, READ_PARTITIONS)):
            where = TopicPartition(topic.name, partition)
            low, high = reader.get_watermark_offsets(where, timeout=REQUEST_SECONDS)
            if low < high:
                starts[partition] = max(low, high - READ_RECORDS)
    # A busy topic's end moves on while it is read.
    with closing(read_to_end(connection.clients, topic.name, starts)) as messages:
        found = list(islice(messages, READ_RECORDS * len(starts)))
    return sorted(found, key=lambda m: (m.timestamp()[1], m.offset()), reverse=True)


def _judged(
    connection: Connection, messages: list[Message], understand: Understand
) -> Iterator[Line]:
    understood: dict[str, Observation | Deletion] = {}
    refused: dict[str, str] = {}
    for message in messages:
        place = f"{message.partition()}:{message.offset()}"
        try:
            if event := understand(message):
                if why := pattern_refusal(connection.settings.service, event.stream):
                    raise InputError(why)
                understood[place] = event
        except InputError as error:
            refused[place] = str(error)
    total = f"the newest {len(messages)} records"
    if understood:
        shown = [f"{place} is {_json(event)}" for place, event in understood.items()]
        skipped = len(messages) - len(understood) - len(refused)
        others = f' "where" leaves out {skipped}.' if skipped else ""
        yield "ok", _listing(f"{len(understood)} of {total} are understood.{others}", shown)
    counts = [each for each in understood.values() if isinstance(each, Observation)]
    if counts and all(each.value is None and each.below is None for each in counts):
        yield "warning", "None of those has a value. Check the field from which it is read."
    if refused:
        shown = [f"{place}: {why}" for place, why in refused.items()]
        heading = f"{len(refused)} of {total} would be dead letters."
        yield "warning" if understood else "failed", _listing(heading, shown)
    if messages and not understood and not refused:
        yield "warning", f'"where" leaves out all of {total}.'
    yield from islice(_rivals(understood), 1)


def _rivals(understood: dict[str, Observation | Deletion]) -> Iterator[Line]:
    seen: dict[object, tuple[str, Observation]] = {}
    for place, event in understood.items():
        if isinstance(event, Observation):
            other, rival = seen.setdefault((event.stream, observation_key(event)), (place, event))
            if rival.value != event.value:
                text = (
                    f"{other} and {place} have the same stream, signal, date and as_of, so one "
                    "replaces the other. Unless it is a correction, they need different streams "
                    "or signals: osmc never adds records up."
                )
                yield "warning", text


def _json(event: Observation | Deletion) -> str:
    return msgspec.json.encode(event).decode()


def _listing(heading: str, items: list[str]) -> str:
    return "\n  ".join([heading, *(item.replace("\n", "\\n") for item in items[:SHOWN])])

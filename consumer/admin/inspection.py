"""Looking at streams from outside the service, and sending it orders."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import msgspec

from osmc.consumer.kafka.clients import partition_of
from osmc.consumer.kafka.connection import Connection
from osmc.consumer.partition.batch import Outgoing
from osmc.consumer.partition.intake import COMMAND_HEADER, Command
from osmc.consumer.partition.takeover import read_change
from osmc.consumer.state.records import Cursor, Fingerprints, JournalEntry, Record, journal_of
from osmc.consumer.state.stream_state import Condition, StreamState
from osmc.schemas.errors import InputError, suggestion
from osmc.surveillance.journal import Journal


@dataclass(frozen=True)
class Stream:
    """A stream as the state topic last had it. `fingerprints` are its partition's owner's."""

    name: str
    partition: int
    state: StreamState
    fingerprints: Fingerprints | None

    @property
    def condition(self) -> Condition:
        """Judged under the service's settings, which the caller need not have."""
        state, failure = self.state, self.state.failure
        # The first release did not record them, so those that last touched the stream must do.
        last = Fingerprints(failure.fingerprint if failure else state.fingerprint, state.rules)
        condition = state.condition(self.fingerprints or last)
        unfitted = state.fingerprint is None and state.observations
        return "pending" if condition == "current" and unfitted else condition


def list_streams(connection: Connection) -> list[Stream]:
    states: dict[tuple[str, int], StreamState] = {}
    owners: dict[int, Fingerprints | None] = {}
    for message in connection.read(connection.settings.topics.state):
        if (message.key() or b"").startswith(b'["report"'):
            continue  # Nearly all records are these, and decoding them would take most of the time.
        key, record = read_change(message)
        partition = message.partition() or 0
        if isinstance(record, StreamState):
            states[key.stream, partition] = record
        elif isinstance(record, Cursor):
            owners[partition] = record.fingerprints
        elif key.kind == "head":
            states.pop((key.stream, partition), None)
    return [Stream(*place, states[place], owners.get(place[1])) for place in sorted(states)]


def find_stream(connection: Connection, name: str) -> tuple[Stream, Journal]:
    """One stream with its journal, for which only its own partition is read."""
    source = connection.topics.existing(connection.settings.topics.observations)
    for found in _journals(connection, partition_of(name, source.partitions), name.__eq__):
        return found
    known = [stream.name for stream in list_streams(connection) if stream.state.observations]
    hint = suggestion(name, known) if 0 < len(known) <= 20 else 'See "osmc streams".'
    raise InputError(f'There is no stream "{name}". {hint}')


def find_journals(connection: Connection, wanted: Callable[[str], bool]) -> Iterator[Journal]:
    """Of the streams with such names. Memory holds one partition's at a time."""
    for partition in range(connection.topics.existing(connection.settings.topics.state).partitions):
        yield from (journal for _, journal in _journals(connection, partition, wanted))


def published_journals(connection: Connection) -> Iterator[tuple[Stream, Journal]]:
    """Every stream, with just the observations that its committed results came from."""
    for partition in range(connection.topics.existing(connection.settings.topics.state).partitions):
        yield from _journals(connection, partition, lambda name: True, published=True)


def _journals(
    connection: Connection, partition: int, wanted: Callable[[str], bool], published: bool = False
) -> Iterator[tuple[Stream, Journal]]:
    topic = connection.topics.existing(connection.settings.topics.state).name
    fingerprints, states = None, dict[str, Record | None]()
    entries: dict[str, dict[int, JournalEntry]] = defaultdict(dict)
    for message in connection.read(topic, [partition]):
        key, record = read_change(message)
        if isinstance(record, Cursor):
            fingerprints = record.fingerprints
        if not wanted(key.stream):
            continue
        if isinstance(record, JournalEntry):
            entries[key.stream][key.number] = record
        elif key.kind == "report":
            entries[key.stream].pop(key.number, None)
        elif key.kind == "head":
            states[key.stream] = record
    for name in sorted(states):
        if isinstance(state := states[name], StreamState):
            kept = (e for e in entries[name].items() if not published or e[0] <= state.published)
            journal = journal_of(name, sorted(kept))
            yield Stream(name, partition, state, fingerprints), journal


def send_commands(connection: Connection, commands: Iterable[Command]) -> None:
    topic, header = connection.settings.topics.observations, ((COMMAND_HEADER, b""),)
    connection.send(
        Outgoing(topic, command.stream.encode(), msgspec.json.encode(command), headers=header)
        for command in commands
    )

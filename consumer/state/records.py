"""The records of the state topic, whose partition p is the authority on input partition p.

A partition holds one cursor, and for each stream its state and a journal of numbered observations.
The journal is append-only: the observations numbered up to a stream state's `published` are exactly
those that its committed results came from, even if later ones have replaced them. So observations
can be committed as they arrive, and results whenever they are ready.
"""

from collections.abc import Iterable
from typing import Literal, NamedTuple

import msgspec

from osmc.consumer import halts
from osmc.consumer.state.latest_result import LatestResult
from osmc.schemas.observation import Observation
from osmc.schemas.results import Episode
from osmc.surveillance.journal import Journal, TimelineDigest

FORMAT = 1
ATTEMPTS = 3
"""Failed updates in a row after which a stream is quarantined."""

Condition = Literal["current", "pending", "quarantined"]


class Key(NamedTuple):
    kind: Literal["marker", "cursor", "head", "report"]
    stream: str = ""
    number: int = 0


class Record(msgspec.Struct, frozen=True, kw_only=True):
    version: int = FORMAT


class Marker(Record, frozen=True, kw_only=True):
    """Written by each new owner, so that it knows where the state ends."""

    instance: str


class Cursor(Record, frozen=True, kw_only=True):
    """How far the input has been read. It outranks the consumer group's offset.

    `epoch` counts the partition's owners. `records` counts its stream states and observations, to
    show up a loss of any. A new stream's revisions start above `revision`.
    """

    epoch: int
    offset: int
    topic_id: str
    partitions: int
    records: int = 0
    revision: int = 0


class JournalEntry(Record, frozen=True, kw_only=True):
    """An observation in a journal, with the time at which it was sent, in seconds since 1970."""

    observation: Observation = msgspec.field(name="report")
    sent: float


class Checkpoint(msgspec.Struct, frozen=True):
    """A blob of particles in the checkpoint store."""

    name: str
    sha256: str
    step: int


class Failure(msgspec.Struct, frozen=True):
    """The latest of `attempts` failed updates in a row under one set of settings."""

    error: str
    attempts: int
    fingerprint: str
    retry_at: float


class StreamState(Record, frozen=True, kw_only=True):
    """Where a stream stands.

    `received` is the number of its last observation, and `observations` how many have not been
    replaced. `fingerprint` is that of the settings behind its results, or None if no results stand.
    `extent` is that of the timeline behind them, and only saves time. `due` is one reporting period
    after its last observation was sent, in seconds since 1970. `waiting_from` is an input offset no
    later than that of its first observation still without results.
    """

    received: int = 0
    published: int = 0
    observations: int = msgspec.field(default=0, name="reports")
    revision: int = 0
    fingerprint: str | None = None
    due: float = 0
    waiting_from: int | None = None
    extent: TimelineDigest | None = None
    latest: LatestResult | None = msgspec.field(default=None, name="gist")
    alerts: tuple[Episode, ...] = ()
    checkpoint: Checkpoint | None = None
    failure: Failure | None = None

    def attempts(self, fingerprint: str | None) -> int:
        """Failures under these settings. Other settings may be the fix, so they start afresh."""
        failure = self.failure
        return failure.attempts if failure and failure.fingerprint == fingerprint else 0

    def holds_back(self, fingerprint: str | None) -> int | None:
        """The offset that the group's may not pass on this stream's account."""
        return self.waiting_from if self.condition(fingerprint) == "pending" else None

    def condition(self, fingerprint: str | None) -> Condition:
        if self.attempts(fingerprint) >= ATTEMPTS:
            return "quarantined"
        stale = self.published < self.received or self.fingerprint != fingerprint
        return "pending" if stale and self.observations else "current"


MARKER, CURSOR = Key("marker"), Key("cursor")
Change = tuple[Key, Record | None]
"""A key and its new record, or None to delete it."""

_KINDS: dict[str, type[Record]] = {
    "marker": Marker,
    "cursor": Cursor,
    "head": StreamState,
    "report": JournalEntry,
}


def encode(key: Key, record: Record | None) -> tuple[bytes, bytes | None]:
    return msgspec.json.encode(key), None if record is None else msgspec.json.encode(record)


def decode(key: bytes | None, value: bytes | None, where: str) -> Change:
    """Read one record of the state topic. `where` names it in an error."""
    try:
        # The version comes first, since a newer format may have changed anything else.
        if (
            value is not None
            and (found := msgspec.json.decode(value, type=Record).version) > FORMAT
        ):
            raise halts.newer_format(f"The record at {where}", found, FORMAT)
        name = msgspec.json.decode(key or b"", type=Key)
        return name, None if value is None else msgspec.json.decode(value, type=_KINDS[name.kind])
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise halts.Halt(
            f"The record at {where} is not osmc's state: {error}. "
            "Set topics.state to a topic to which nothing else writes."
        ) from None


def journal_of(stream: str, entries: Iterable[tuple[int, JournalEntry]]) -> Journal:
    """The journal that these entries, in order of their numbers, add up to."""
    return Journal(stream, (entry.observation for _, entry in entries))

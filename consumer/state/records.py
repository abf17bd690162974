"""The records of the state topic, whose partition p is the authority on input partition p.

A partition holds one cursor, and for each stream its state and a journal of numbered observations.
The journal is append-only: the observations numbered up to a stream state's `published` are exactly
those that its committed results came from, even if later ones have replaced them. So observations
can be committed as they arrive, and results whenever they are ready.
"""

from collections.abc import Iterable
from typing import Literal, NamedTuple

import msgspec

from osmc.schemas.observation import Observation
from osmc.surveillance.journal import Journal

FORMAT = 1


class Key(NamedTuple):
    """In this format, a stream's state is its "head", and a journal entry a "report"."""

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


MARKER, CURSOR = Key("marker"), Key("cursor")
Change = tuple[Key, Record | None]
"""A key and its new record, or None to delete it."""


def journal_of(stream: str, entries: Iterable[tuple[int, JournalEntry]]) -> Journal:
    """The journal that these entries, in order of their numbers, add up to."""
    return Journal(stream, (entry.observation for _, entry in entries))

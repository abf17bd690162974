"""Where a stream stands in the service, and every way in which that changes.

A stream is *pending* from an observation, a reset or a change of settings until its update is
committed, and is then *current*. Failed updates make it *quarantined* until it is retried.
"""

import time
from typing import Literal, NamedTuple, Self

import msgspec
from msgspec.structs import replace

from osmc.consumer.state.latest_result import LatestResult
from osmc.consumer.state.records import JournalEntry, Record
from osmc.schemas.results import Episode
from osmc.surveillance.journal import TimelineDigest

ATTEMPTS = 3
"""Failed updates in a row after which a stream is quarantined. It waits n² s after the nth."""

Condition = Literal["current", "pending", "quarantined"]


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


class UpdateResults(NamedTuple):
    """What an update changes in its stream's state, under the same names."""

    published: int
    revision: int
    fingerprint: str
    digest: TimelineDigest | None
    latest: LatestResult | None
    alerts: tuple[Episode, ...]


class StreamState(Record, frozen=True, kw_only=True):
    """Each method that returns another is one transition.

    Attributes:
        received: The number of its last journal entry, and `published` of the last with results.
        observations: How many entries have not been replaced.
        fingerprint: Of the settings behind its results, or None if no results stand.
        due: One reporting period after its last observation was sent, in seconds since 1970.
        waiting_from: An input offset no later than that of its first observation without results.
        digest: Of the timeline behind its results. It only saves time.
    """

    received: int = 0
    published: int = 0
    observations: int = msgspec.field(default=0, name="reports")
    revision: int = 0
    fingerprint: str | None = None
    due: float = 0
    waiting_from: int | None = None
    digest: TimelineDigest | None = msgspec.field(default=None, name="extent")
    latest: LatestResult | None = msgspec.field(default=None, name="gist")
    alerts: tuple[Episode, ...] = ()
    checkpoint: Checkpoint | None = None
    failure: Failure | None = None

    @property
    def active_alerts(self) -> list[Episode]:
        return [episode for episode in self.alerts if episode.ended is None]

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

    def observed(self, entry: JournalEntry, offset: int, observations: int) -> Self:
        due = entry.sent + entry.observation.days * 86_400
        first = offset if self.waiting_from is None else self.waiting_from
        received = self.received + 1
        return replace(
            self, received=received, observations=observations, due=due, waiting_from=first
        )

    def updated(self, results: UpdateResults, read_until: int) -> Self:
        """Any observation that came during the update lies past the input offset `read_until`."""
        waiting_from = read_until if self.received > results.published else None
        return replace(self, **results._asdict(), waiting_from=waiting_from, failure=None)

    def failed(self, error: str, fingerprint: str) -> Self:
        attempts = self.attempts(fingerprint) + 1
        retry_at = time.time() + attempts**2
        return replace(self, failure=Failure(error, attempts, fingerprint, retry_at))

    def checkpointed(self, checkpoint: Checkpoint) -> Self:
        return replace(self, checkpoint=checkpoint)

    def retried(self) -> Self:
        return replace(self, failure=None)

    def reset(self) -> Self:
        return replace(self, failure=None, fingerprint=None, checkpoint=None)

    def dropped(self) -> Self:
        """With its active alerts withdrawn. The revision stays, so that later results are newer."""
        past = tuple(episode for episode in self.alerts if episode.ended)
        emptied = replace(self.reset(), observations=0, latest=None, waiting_from=None)
        return replace(emptied, alerts=past, revision=self.revision + bool(self.active_alerts))

    def moved(self) -> Self:
        """To another partition. A checkpoint belongs to the old one, whose next sweep takes it."""
        return replace(self, checkpoint=None, waiting_from=None)

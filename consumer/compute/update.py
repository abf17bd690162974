"""The work of one update, as a pure function that a thread or a Dask worker can run."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import msgspec

from osmc.consumer.state.latest_result import latest_after
from osmc.consumer.state.records import JournalEntry, journal_of
from osmc.consumer.state.stream_state import StreamState, UpdateResults
from osmc.surveillance.journal import observation_key
from osmc.surveillance.tracking.snapshots import StreamSnapshots
from osmc.surveillance.tracking.tracker import Tracker, TrackerState


class Request(msgspec.Struct, frozen=True):
    """A stream as of one commit."""

    stream: str
    state: StreamState
    entries: list[tuple[int, JournalEntry]]

    @property
    def fresh(self) -> list[JournalEntry]:
        """The entries that have no results yet."""
        return [entry for number, entry in self.entries if number > self.state.published]


@dataclass(frozen=True)
class Work:
    """A request, the particles to go on from, and roughly how many dates must be run."""

    request: Request
    snapshots: StreamSnapshots | None
    steps: int

    @property
    def nbytes(self) -> int:
        return self.snapshots.nbytes if self.snapshots else 0


@dataclass(frozen=True)
class UpdateOutcome:
    """What an update leaves to commit.

    Attributes:
        events: Each one's type and JSON.
        replaced: The entries that later ones override, which are dead weight from now on.
    """

    events: list[tuple[str, bytes]]
    results: UpdateResults
    replaced: list[int]
    seconds: float
    rejuvenation_seconds: Sequence[float]


Computed = tuple[UpdateOutcome, StreamSnapshots]


def compute(
    tracker: Tracker,
    request: Request,
    snapshots: StreamSnapshots | None,
    on_step: Callable[..., None],
) -> Computed:
    started, state, entries = time.monotonic(), request.state, request.entries
    stands = state.fingerprint == tracker.fingerprint
    published = journal_of(request.stream, (x for x in entries if x[0] <= state.published))
    journal = published.copy()
    for entry in request.fresh:
        journal.add(entry.observation)
    before = TrackerState(
        published=published if stands else None,
        revision=state.revision,
        episodes=state.alerts,
        rules=tracker.rules,
        digest=state.digest,
        snapshots=snapshots,
    )
    events, after, _, rejuvenations = tracker.update(journal, before, on_step)
    latest = latest_after(events, state.latest if stands else None)
    results = UpdateResults(
        state.received, after.revision, tracker.fingerprint, after.digest, latest, after.episodes
    )
    encoded = [(str(e.__struct_config__.tag), msgspec.json.encode(e)) for e in events]
    replaced = _replaced(entries) if len(journal) < len(entries) else []
    outcome = UpdateOutcome(encoded, results, replaced, time.monotonic() - started, rejuvenations)
    return outcome, after.snapshots or StreamSnapshots()


def _replaced(entries: list[tuple[int, JournalEntry]]) -> list[int]:
    standing = {observation_key(entry.observation): number for number, entry in entries}
    return sorted({number for number, _ in entries} - set(standing.values()))

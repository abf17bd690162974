"""The work of one update, as a pure function that a thread or a Dask worker can run."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import msgspec

from osmc.consumer.state.latest_result import Gist, gist_after
from osmc.consumer.state.records import Entry, Head, journal_of
from osmc.schemas.results import Episode
from osmc.surveillance.journal import Extent, report_key
from osmc.surveillance.tracking.snapshots import Particles
from osmc.surveillance.tracking.tracker import Tracker


class Request(msgspec.Struct, frozen=True):
    """A stream as of one commit."""

    stream: str
    head: Head
    entries: list[tuple[int, Entry]]

    @property
    def fresh(self) -> list[Entry]:
        """The entries that have no results yet."""
        return [entry for number, entry in self.entries if number > self.head.published]


@dataclass(frozen=True)
class Work:
    """A request, the particles to go on from, and roughly how many dates must be run."""

    request: Request
    particles: Particles | None
    steps: int

    @property
    def nbytes(self) -> int:
        return self.particles.nbytes if self.particles else 0


@dataclass(frozen=True)
class Outcome:
    """What an update leaves to commit.

    Attributes:
        events: Each one's type and JSON.
        replaced: The entries that later ones override, which are dead weight from now on.
    """

    events: list[tuple[str, bytes]]
    revision: int
    alerts: tuple[Episode, ...]
    extent: Extent
    gist: Gist | None
    replaced: list[int]
    seconds: float
    rejuvenations: int
    rejuvenation_seconds: float


Result = tuple[Outcome, Particles]


def compute(
    tracker: Tracker, request: Request, particles: Particles | None, on_step: Callable[..., None]
) -> Result:
    started, head, entries = time.monotonic(), request.head, request.entries
    stands = head.fingerprint == tracker.fingerprint
    published = journal_of(request.stream, (x for x in entries if x[0] <= head.published))
    journal = published.copy()
    for entry in request.fresh:
        journal.add(entry.report)
    known = published if stands else None
    update = tracker.update(
        journal, known, particles, head.revision, head.alerts, on_step, head.extent
    )
    outcome = Outcome(
        [(str(e.__struct_config__.tag), msgspec.json.encode(e)) for e in update.events],
        update.revision,
        update.alerts,
        update.extent,
        gist_after(update.events, head.gist if stands else None),
        _replaced(entries) if len(journal) < len(entries) else [],
        time.monotonic() - started,
        update.rejuvenations,
        update.rejuvenation_seconds,
    )
    return outcome, update.particles


def _replaced(entries: list[tuple[int, Entry]]) -> list[int]:
    standing = {report_key(entry.report): number for number, entry in entries}
    return sorted({number for number, _ in entries} - set(standing.values()))

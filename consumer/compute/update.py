"""One update of one stream, as a function from bytes to bytes that any process can run.

It keeps nothing from one update to the next. The request has the stream's state and observations,
and the particles come from a checkpoint, so it makes no difference which process is asked.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass

import msgspec

from osmc.consumer.checkpoints.access import CheckpointAccess, NotCarriedError, StoreVisit
from osmc.consumer.checkpoints.store import Owner, StoreCall
from osmc.consumer.state.latest_result import latest_after
from osmc.consumer.state.records import PackedJournal
from osmc.consumer.state.stream_state import Checkpoint, StreamState, UpdateResults
from osmc.inference.processes import Heartbeat
from osmc.surveillance.tracking.replay import AlertMemory
from osmc.surveillance.tracking.snapshots import Snapshot, StreamSnapshots
from osmc.surveillance.tracking.tracker import Tracker, TrackerState
from osmc.surveillance.tracking.unused import Unused


class Request(msgspec.Struct, frozen=True, kw_only=True):
    """A stream as of one commit.

    Attributes:
        checkpoints: Those to go on from, oldest first.
        carried: Blobs that the service has read, by name. None marks one that it could not.
        probe: What the service found in the store's probe, if it found one.
        scheduler: The address of a Dask scheduler that may be sent blocks of θ-particles.
    """

    stream: str
    state: StreamState
    journal: PackedJournal
    owner: Owner
    checkpoints: tuple[Checkpoint, ...] = ()
    carried: dict[str, bytes | None] = {}
    probe: bytes | None = None
    defer_alerts: bool = False
    scheduler: str | None = None


class UpdateOutcome(msgspec.Struct, frozen=True, kw_only=True, tag=True):
    """What an update leaves to commit.

    Attributes:
        events: Each one's type and JSON.
        journal: All the request's observations, packed for the next update.
        replaced_days: The dates, as ordinals, on which an observation has overridden another.
        sent: When each new observation was.
        outdated: The names of checkpoints that no longer apply.
        checkpoint: A new one. If the worker did not write it, `blob` has its bytes.
        reached: Whether the worker could use the store.
        blocks: Where each block of θ-particles ran.
        unused: The settings and signals that have no effect on the stream.
    """

    events: list[tuple[str, bytes]]
    results: UpdateResults
    journal: bytes
    replaced_days: list[int]
    sent: list[float]
    outdated: list[str]
    checkpoint: Checkpoint | None
    blob: bytes | None
    reached: bool
    store_calls: list[StoreCall]
    seconds: float
    rejuvenation_seconds: list[float]
    blocks: list[str] = []
    unused: list[Unused] = []


class BlobWanted(msgspec.Struct, frozen=True, tag=True):
    """The worker cannot reach the store, and needs the service to send this checkpoint."""

    checkpoint: Checkpoint
    store_calls: list[StoreCall]


decode_request = msgspec.msgpack.Decoder(Request).decode
decode_answer: Callable[[bytes], UpdateOutcome | BlobWanted] = msgspec.msgpack.Decoder(
    UpdateOutcome | BlobWanted
).decode


def compute(
    tracker: Tracker, access: CheckpointAccess, request: Request, heartbeat: Heartbeat
) -> UpdateOutcome | BlobWanted:
    visit = access.visit(request.stream, request.probe, request.carried, heartbeat)
    try:
        return _compute(tracker, visit, request, heartbeat)
    except NotCarriedError as error:
        return BlobWanted(error.checkpoint, visit.calls)


def _compute(
    tracker: Tracker, visit: StoreVisit, request: Request, heartbeat: Heartbeat
) -> UpdateOutcome:
    started, state = time.monotonic(), request.state
    stands = state.fingerprint == tracker.fingerprint
    journal, entries = request.journal.unpack(request.stream)
    published, replaced, sent = None, set(), []
    for number, entry in entries:
        if number > state.published:
            published = journal.copy() if published is None else published
            sent.append(entry.sent)
        length = len(journal)
        journal.add(entry.observation)
        if len(journal) == length:
            replaced.add(entry.observation.date.toordinal())
    before = TrackerState(
        published=(journal if published is None else published) if stands else None,
        revision=state.revision,
        episodes=state.alerts,
        rules=state.rules,
        digest=state.digest,
        memory=_remembered(state.memory) if stands else None,
        snapshots=StreamSnapshots(rewinds=state.rewinds),
        stored=[_Offered(each, visit) for each in request.checkpoints] if stands else (),
    )
    update = tracker.update(journal, before, heartbeat, defer_alerts=request.defer_alerts)
    events, after = update.events, update.state
    rewinds = bool(after.snapshots and after.snapshots.rewinds)
    kept = {each.checkpoint for each in after.stored if isinstance(each, _Offered)}
    checkpoint, blob = None, None
    if update.checkpoint:
        checkpoint, blob = visit.save(request.owner, update.checkpoint, rewinds)
    results = UpdateResults(
        published=state.received,
        revision=after.revision,
        fingerprint=tracker.fingerprint,
        digest=after.digest,
        latest=latest_after(events, state.latest if stands else None),
        alerts=after.episodes,
        rules=after.rules,
        memory=msgspec.json.encode(after.memory).decode() if after.memory else None,
        rewinds=rewinds,
    )
    return UpdateOutcome(
        events=[(str(e.__struct_config__.tag), msgspec.json.encode(e)) for e in events],
        results=results,
        journal=journal.to_bytes(),
        replaced_days=sorted(replaced),
        sent=sent,
        outdated=[each.name for each in request.checkpoints if each not in kept],
        checkpoint=checkpoint,
        blob=blob,
        reached=visit.reached,
        store_calls=visit.calls,
        seconds=time.monotonic() - started,
        rejuvenation_seconds=list(update.rejuvenation_seconds),
        unused=list(update.unused),
    )


def _remembered(text: str | None) -> AlertMemory | None:
    try:
        return msgspec.json.decode(text or "null", type=AlertMemory | None)
    except msgspec.DecodeError:  # Another release wrote it.
        return None


@dataclass(frozen=True)
class _Offered:
    """A checkpoint as the tracker takes it."""

    checkpoint: Checkpoint
    visit: StoreVisit

    @property
    def step(self) -> int:
        return self.checkpoint.step

    @property
    def digest(self) -> str:
        return self.checkpoint.digest

    @property
    def nbytes(self) -> int:
        return self.checkpoint.nbytes

    def load(self) -> Snapshot | None:
        return self.visit.load(self.checkpoint)

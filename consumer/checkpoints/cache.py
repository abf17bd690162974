"""The particles held in memory, within a byte budget, and written back as checkpoints."""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass

from osmc.consumer.checkpoints.store import Checkpoints
from osmc.consumer.state.stream_state import Checkpoint
from osmc.surveillance.tracking.snapshots import StreamSnapshots

WORK_SECONDS = 2.0
"""Particles are saved once they hold this much unsaved work."""
AGE_SECONDS = 60.0
"""Or once they have held any for this long."""


@dataclass(frozen=True)
class Owner:
    """One epoch of a partition. `saved` is told of each checkpoint, to record it."""

    partition: int
    epoch: int
    saved: Callable[[str, Checkpoint], None]


@dataclass
class _Held:
    owner: Owner
    snapshots: StreamSnapshots
    unsaved_work: float
    unsaved_since: float | None


class ParticleCache:
    """The most recently used streams' particles. Any thread may use it.

    Particles are never wrong, only more or less useful, so nothing here is tied to a transaction.
    """

    def __init__(self, checkpoints: Checkpoints, budget: int) -> None:
        self.nbytes = 0
        self.checkpoints, self._budget = checkpoints, budget
        self._held: OrderedDict[str, _Held] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, stream: str, checkpoint: Checkpoint | None) -> StreamSnapshots | None:
        with self._lock:
            if held := self._held.get(stream):
                self._held.move_to_end(stream)
                return held.snapshots
        return self.checkpoints.load(stream, checkpoint) if checkpoint else None

    def put(self, owner: Owner, stream: str, snapshots: StreamSnapshots, work: float) -> None:
        """Hold particles that took `work` seconds more. The caller waits for any write that is due,
        which keeps updates from outrunning the store."""
        held = _Held(owner, snapshots, work, time.monotonic())
        with self._lock:
            if (before := self._remove(stream)) and before.unsaved_since is not None:
                held.unsaved_work += before.unsaved_work
                held.unsaved_since = before.unsaved_since
            self._held[stream] = held
            self.nbytes += snapshots.nbytes
            due = {stream: held} if held.unsaved_work >= WORK_SECONDS else {}
            while self.nbytes > self._budget:
                oldest = next(iter(self._held))
                due[oldest] = self._held[oldest]
                self._remove(oldest)
        for name, entry in due.items():
            self._save(name, entry)

    def unsaved_seconds(self) -> float:
        """The age of the oldest work that no checkpoint holds."""
        now = time.monotonic()
        return max((now - (held.unsaved_since or now) for _, held in self._of(None)), default=0.0)

    def forget(self, stream: str) -> None:
        with self._lock:
            self._remove(stream)

    def adopt(self, owner: Owner) -> None:
        """Keep what an earlier epoch of the partition in this process computed."""
        for _, held in self._of(owner.partition):
            held.owner = owner

    def release(self, partition: int) -> None:
        for stream, _ in self._of(partition):
            self.forget(stream)

    def save_partition(self, partition: int, deadline: float) -> None:
        """Save a partition's unsaved particles, the costliest first, for as long as there is."""
        for stream, held in sorted(self._of(partition), key=lambda item: -item[1].unsaved_work):
            if time.monotonic() < deadline:
                self._save(stream, held)

    def save_overdue(self, deadline: float) -> None:
        for stream, held in self._of(None):
            now, since = time.monotonic(), held.unsaved_since
            overdue = since is not None and now - since >= AGE_SECONDS
            if now < deadline and (overdue or held.unsaved_work >= WORK_SECONDS):
                self._save(stream, held)

    def _of(self, partition: int | None) -> list[tuple[str, _Held]]:
        with self._lock:
            return [x for x in self._held.items() if partition in (None, x[1].owner.partition)]

    def _remove(self, stream: str) -> _Held | None:
        if held := self._held.pop(stream, None):
            self.nbytes -= held.snapshots.nbytes
        return held

    def _save(self, stream: str, held: _Held) -> None:
        with self._lock:
            work, since = held.unsaved_work, held.unsaved_since
            held.unsaved_work, held.unsaved_since = 0.0, None
        if since is None:
            return
        owner = held.owner
        if saved := self.checkpoints.save(owner.partition, owner.epoch, stream, held.snapshots):
            owner.saved(stream, saved)
        else:
            held.unsaved_work, held.unsaved_since = work, since

"""The checkpoints that pass through the service, for workers that cannot use the store."""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass

from osmc.consumer.checkpoints.store import Checkpoints, Owner, StoreCall
from osmc.consumer.state.stream_state import Checkpoint

Saved = Callable[[str, Checkpoint], None]


@dataclass
class _Held:
    partition: int
    checkpoint: Checkpoint
    data: bytes
    unsaved_since: float | None


class CheckpointCache:
    """Each stream's newest such checkpoint, within a byte budget. Any thread may use it.

    One that the store would not take is offered to updates all the same, and written later. A
    checkpoint is never wrong, only more or less useful, so nothing here is tied to a transaction.

    Attributes:
        probe: What a worker must find in the store to be sure that it is this one.
    """

    def __init__(self, checkpoints: Checkpoints, budget: int) -> None:
        self.nbytes = 0
        self.probe: bytes | None = None
        self.checkpoints, self._budget = checkpoints, budget
        self._held: OrderedDict[str, _Held] = OrderedDict()
        self._owners: dict[int, tuple[Owner, Saved]] = {}
        self._workers_reach = True
        self._lock = threading.Lock()

    def renew_probe(self) -> None:
        self.probe = self.checkpoints.probe(create=True)

    def heard(self, calls: Iterable[StoreCall], reached: bool) -> None:
        """Take note of a worker's calls to the store, and of whether it can reach that."""
        self._workers_reach = reached
        for call in calls:
            self.checkpoints.note(call)

    def offer(
        self, stream: str, named: tuple[Checkpoint, ...], carried: dict[str, bytes | None]
    ) -> tuple[Checkpoint, ...]:
        """The checkpoints for an update. Any blob that should go with it is put in `carried`."""
        with self._lock:
            if held := self._held.get(stream):
                self._held.move_to_end(stream)
        if held and held.unsaved_since is not None:
            named = tuple(sorted({*named, held.checkpoint}, key=lambda each: each.step))
        if held and held.checkpoint in named:
            carried[held.checkpoint.name] = held.data
        elif named and not self._workers_reach and named[-1].name not in carried:
            carried[named[-1].name] = self.checkpoints.read(stream, named[-1])
        return named

    def put(
        self, owner: Owner, stream: str, checkpoint: Checkpoint, data: bytes
    ) -> Checkpoint | None:
        """Hold a checkpoint, and give it as written if the store takes it. The caller waits for
        that, which keeps updates from outrunning the store."""
        written = self.checkpoints.write(owner, stream, checkpoint, data)
        since = None if written else time.monotonic()
        with self._lock:
            if (before := self._remove(stream)) and since:
                since = before.unsaved_since or since
            self._held[stream] = _Held(owner.partition, written or checkpoint, data, since)
            self.nbytes += len(data)
            while self.nbytes > self._budget:
                self._remove(next(iter(self._held)))
        return written

    def forget(self, stream: str, names: Collection[str] | None = None) -> None:
        """Drop a stream's checkpoint, or do so only if it has one of these names."""
        with self._lock:
            if (held := self._held.get(stream)) and (
                names is None or held.checkpoint.name in names
            ):
                self._remove(stream)

    def unsaved_seconds(self) -> float:
        """How long the oldest checkpoint that the store has yet to take has waited."""
        now = time.monotonic()
        return max((now - (held.unsaved_since or now) for _, held in self._of(None)), default=0.0)

    def adopt(self, owner: Owner, saved: Saved) -> None:
        """`saved` is told of each of a partition's checkpoints that is written late."""
        self._owners[owner.partition] = owner, saved

    def release(self, partition: int) -> None:
        self._owners.pop(partition, None)
        for stream, _ in self._of(partition):
            self.forget(stream)

    def save_unsaved(self, deadline: float, partition: int | None = None) -> None:
        for stream, held in self._of(partition):
            if self.checkpoints.resting or time.monotonic() > deadline:
                return
            if held.unsaved_since is not None and (found := self._owners.get(held.partition)):
                owner, saved = found
                if written := self.checkpoints.write(owner, stream, held.checkpoint, held.data):
                    held.checkpoint, held.unsaved_since = written, None
                    saved(stream, written)

    def _of(self, partition: int | None) -> list[tuple[str, _Held]]:
        with self._lock:
            return [x for x in self._held.items() if partition in (None, x[1].partition)]

    def _remove(self, stream: str) -> _Held | None:
        if held := self._held.pop(stream, None):
            self.nbytes -= len(held.data)
        return held

"""A worker's way to checkpoints: the store if it can reach that, and otherwise the service."""

import threading
import time
from collections.abc import Mapping
from contextlib import suppress

from osmc.consumer.checkpoints.blobs import open_blobs
from osmc.consumer.checkpoints.store import Checkpoints, Owner, StoreCall, packed, unpacked
from osmc.consumer.state.stream_state import Checkpoint
from osmc.inference.processes import Heartbeat
from osmc.schemas.errors import InputError
from osmc.schemas.settings import CheckpointSettings
from osmc.surveillance.tracking.snapshots import Snapshot

PROBE_SECONDS = 60.0
"""How long a worker that could not reach the store waits before it tries again."""
ANSWER_SECONDS = 2.0
"""How long one update waits for a new probe. A store behind a firewall takes far longer to fail."""
STORE_SECONDS = 300.0
"""What a call to the store adds to an update's time limit. A slow store is no fault of a stream."""


class NotCarriedError(Exception):
    """The store cannot be reached, and the request does not carry this checkpoint."""

    def __init__(self, checkpoint: Checkpoint) -> None:
        self.checkpoint = checkpoint


class CheckpointAccess:
    """Uses the store only if the probe there is the service's. The same path may be another folder
    on this machine, and a bucket's secrets may be missing."""

    def __init__(self, settings: CheckpointSettings | None, deployment: str) -> None:
        self._settings, self._deployment = settings, deployment
        self._store: Checkpoints | None = None
        self._calls: list[StoreCall] = []
        self._sought: bytes | None = None
        self._found: bytes | None = None
        self._probing: threading.Thread | None = None
        self._retry_at = 0.0

    def visit(
        self,
        stream: str,
        probe: bytes | None,
        carried: Mapping[str, bytes | None],
        heartbeat: Heartbeat,
    ) -> "StoreVisit":
        self._calls.clear()
        is_new, is_free = probe != self._sought, not (self._probing and self._probing.is_alive())
        is_due = is_new or time.monotonic() > self._retry_at
        if probe and probe != self._found and is_due and is_free:
            self._sought, self._retry_at = probe, time.monotonic() + PROBE_SECONDS
            self._probing = threading.Thread(target=self._read_probe, daemon=True)
            self._probing.start()
            with heartbeat.allowing(ANSWER_SECONDS):
                self._probing.join(ANSWER_SECONDS * is_new)
        store = self._store if probe and probe == self._found else None
        return StoreVisit(stream, store, carried, self._calls, heartbeat)

    def _read_probe(self) -> None:
        if self._store is None and self._settings is not None:
            with suppress(InputError):
                blobs = open_blobs(self._settings)
                self._store = Checkpoints(blobs, self._deployment, self._calls.append)
        self._found = self._store.probe() if self._store else None


class StoreVisit:
    """The checkpoints of one update. `calls` are for the service to count and log."""

    def __init__(
        self,
        stream: str,
        store: Checkpoints | None,
        carried: Mapping[str, bytes | None],
        calls: list[StoreCall],
        heartbeat: Heartbeat,
    ) -> None:
        self.calls = calls
        self._stream, self._store = stream, store
        self._carried, self._heartbeat = carried, heartbeat

    @property
    def reached(self) -> bool:
        return self._store is not None and not self._store.resting

    def load(self, checkpoint: Checkpoint) -> Snapshot | None:
        data = self._carried.get(checkpoint.name)
        if checkpoint.name not in self._carried:
            if self._store and self.reached:
                with self._heartbeat.allowing(STORE_SECONDS):
                    data = self._store.read(self._stream, checkpoint)
            if not self.reached:
                raise NotCarriedError(checkpoint)
        return None if data is None else unpacked(self._stream, checkpoint, data, self.calls.append)

    def save(
        self, owner: Owner, snapshot: Snapshot, rewinds: bool
    ) -> tuple[Checkpoint, bytes | None]:
        """A checkpoint, with its bytes if it is left for the service to write."""
        checkpoint, data = packed(snapshot, rewinds)
        if self._store:
            with self._heartbeat.allowing(STORE_SECONDS):
                if written := self._store.write(owner, self._stream, checkpoint, data):
                    return written, None
        return checkpoint, data

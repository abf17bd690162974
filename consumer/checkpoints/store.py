"""Checkpoints: a stream's particles as an immutable, versioned, checksummed blob.

They only save time. The journal is enough to recompute any of them, so no failure here may stop
the service or change a result.
"""

import hashlib
import logging
import re
import secrets
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from osmc.consumer.checkpoints.blobs import Blobs
from osmc.consumer.checkpoints.format import decode, encode
from osmc.consumer.monitoring.metrics import Metrics
from osmc.consumer.state.stream_state import Checkpoint
from osmc.surveillance.tracking.snapshots import StreamSnapshots

log = logging.getLogger(__name__)

REST_SECONDS = 10.0
"""How long the store is left alone after a failure, so that updates do not queue behind it."""

_NAME = re.compile(r".*/(\d+)-[0-9a-f]{16}-\d+-[0-9a-f]{16}\.ckpt")


class Checkpoints:
    """Saves, loads and collects the checkpoints of one deployment. Any thread may use it."""

    def __init__(self, blobs: Blobs, deployment: str, metrics: Metrics) -> None:
        self._blobs, self._deployment, self._metrics = blobs, deployment, metrics
        self._resting_until = 0.0
        # What overflows is found again by the sweep of the partition's next owner.
        self._garbage: deque[str] = deque(maxlen=100_000)

    @property
    def resting(self) -> bool:
        return time.monotonic() < self._resting_until

    def save(
        self, partition: int, epoch: int, stream: str, snapshots: StreamSnapshots
    ) -> Checkpoint | None:
        """Write a checkpoint, or return None if the store will not take it."""
        if self.resting:
            return None
        data = encode(snapshots)
        # A stream's name is a user's text, so only its hash goes in a path. The random part
        # keeps a blob from taking the name of an equal one that is about to be deleted.
        tag = hashlib.sha256(stream.encode()).hexdigest()[:16]
        name = (
            f"{self._folder(partition)}/{epoch}-{tag}-{snapshots.step}-{secrets.token_hex(8)}.ckpt"
        )
        with self._attempt("write"):
            self._blobs.write(name, data)
            self._metrics.checkpoint_size.observe(len(data))
            return Checkpoint(name, hashlib.sha256(data).hexdigest(), snapshots.step)
        self.discard(name)  # Some or all of it may have arrived.
        return None

    def load(self, stream: str, checkpoint: Checkpoint) -> StreamSnapshots | None:
        """Read a checkpoint, or return None if it cannot be had or trusted."""
        if self.resting or not _is_ours(checkpoint.name):
            return None
        data = None
        with self._attempt("read"):
            try:
                data = self._blobs.read(checkpoint.name)
            except FileNotFoundError:
                self._unusable(stream, checkpoint, "missing", "it is missing")
        if data is None:
            return None
        if hashlib.sha256(data).hexdigest() != checkpoint.sha256:
            self._unusable(stream, checkpoint, "corrupt", "its checksum is wrong")
            return None
        try:
            return decode(data)
        except Exception as error:
            self._unusable(stream, checkpoint, "unreadable", str(error))
            return None

    def discard(self, name: str) -> None:
        """Have a blob deleted. No committed stream state may name it."""
        if _is_ours(name):
            self._garbage.append(name)

    def sweep(self, partition: int, epoch: int, is_named: Callable[[str], bool]) -> bool:
        """Discard what earlier owners left unnamed. False if it must be tried again.

        A later owner names only what it wrote or inherited, so this is safe even for a zombie.
        """
        if self.resting:
            return False
        with self._attempt("list"):
            for name in self._blobs.names(self._folder(partition)):
                if (
                    (parts := _NAME.fullmatch(name))
                    and int(parts[1]) < epoch
                    and not is_named(name)
                ):
                    self.discard(name)
            return True
        return False

    def collect_garbage(self, deadline: float) -> None:
        while not self.resting and time.monotonic() < deadline:
            try:
                name = self._garbage.popleft()
            except IndexError:
                return
            with self._attempt("delete"):
                self._blobs.delete(name)
                continue
            self._garbage.append(name)

    def _folder(self, partition: int) -> str:
        return f"{self._deployment}/{partition}"

    def _unusable(self, stream: str, checkpoint: Checkpoint, fault: str, why: str) -> None:
        self._metrics.checkpoints_unusable.labels(fault).inc()
        log.warning(
            "Recomputing from the journal instead of using the checkpoint %s: %s",
            checkpoint.name,
            why,
            extra={"stream": stream},
        )

    @contextmanager
    def _attempt(self, operation: str) -> Iterator[None]:
        """Count a call to the store, and swallow its failure."""
        try:
            yield
        except OSError as error:
            self._resting_until = time.monotonic() + REST_SECONDS
            self._metrics.checkpoint_operations.labels(operation, "failed").inc()
            log.warning(
                "The checkpoint store failed to %s, so recovery may be slower: %s", operation, error
            )
        else:
            self._metrics.checkpoint_operations.labels(operation, "ok").inc()


def _is_ours(name: str) -> bool:
    """Names come back from the state topic, and must not lead out of the store."""
    return bool(_NAME.fullmatch(name)) and not {"", ".."} & set(name.split("/"))

"""What a child process needs to run updates, and how that is sent to it."""

import functools
import io
import logging
import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import cloudpickle
import msgspec

from osmc.consumer.checkpoints.access import CheckpointAccess
from osmc.consumer.compute.dask_link import CONNECT_SECONDS, versions
from osmc.consumer.compute.update import UpdateOutcome, compute, decode_request
from osmc.inference.executors import IN_PLACE, DaskExecutor, Executor
from osmc.inference.processes import Heartbeat, call_on_worker
from osmc.schemas.settings import CheckpointSettings, Settings
from osmc.schemas.tracking import TrackingSettings
from osmc.surveillance.tracking.tracker import Tracker

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)

T = TypeVar("T")
R = TypeVar("R")

STALL_SECONDS, STALL_PARTICLES = 60.0, 12_800
"""By default, one run of the filters may take this long for each so many particles."""


def stall_seconds(settings: Settings) -> float:
    particles = settings.inference.n_theta * settings.inference.n_x
    return settings.service.stall_seconds or STALL_SECONDS * max(1, particles / STALL_PARTICLES)


@dataclass(frozen=True)
class Recipe:
    """Called in a child process, it gives the function that runs updates there.

    Attributes:
        tracker: With the code of a user's model, so that a worker needs none of its files.
        store: None if the process is not to use the checkpoint store.
    """

    settings: TrackingSettings
    tracker: bytes | None
    fingerprint: str
    versions: dict[str, str]
    store: CheckpointSettings | None
    deployment: str

    @classmethod
    def of(cls, settings: Settings, fingerprint: str) -> "Recipe":
        # Only these, since the others may hold Kafka's password.
        tracking = TrackingSettings(
            **{name: getattr(settings, name) for name in TrackingSettings.__struct_fields__}
        )
        blocks = _Blocks(stall_seconds(settings))
        tracker = _packed((Tracker(tracking, blocks), blocks))
        store, deployment = settings.checkpoints, settings.topics.state
        return cls(tracking, tracker, fingerprint, versions(), store, deployment)

    def __call__(self) -> Callable[[bytes, Heartbeat], bytes]:
        # A worker may have joined since the service last vetted them.
        if versions() != self.versions:
            raise RuntimeError(f"the worker has {versions()}, and the service {self.versions}")
        (tracker, blocks), access = self._tracker(), CheckpointAccess(self.store, self.deployment)

        def update(encoded: bytes, heartbeat: Heartbeat) -> bytes:
            request = decode_request(encoded)
            places = blocks.send_to(request.scheduler, heartbeat)
            answer = compute(tracker, access, request, heartbeat)
            if places and isinstance(answer, UpdateOutcome):
                answer = msgspec.structs.replace(answer, blocks=places)
            return msgspec.msgpack.encode(answer)

        return update

    def _tracker(self) -> "tuple[Tracker, _Blocks]":
        try:
            # Part of a task, and trusted as the rest of it is.
            tracker, blocks = pickle.loads(self.tracker or b"")
        except Exception:
            tracker = Tracker(self.settings, blocks := _Blocks(None))
        if tracker.fingerprint != self.fingerprint:
            raise RuntimeError("the model's file has changed since the service read it")
        return tracker, blocks


class _Blocks:
    """Where the current update's blocks of θ-particles run.

    With no `stall_seconds` the model cannot be sent, so they always run in place.
    """

    def __init__(self, stall_seconds: float | None) -> None:
        self._stall_seconds = stall_seconds
        self._executor: Executor = IN_PLACE
        self._client: Client | None = None
        self._heartbeat: Heartbeat | None = None

    def send_to(self, scheduler: str | None, heartbeat: Heartbeat) -> list[str]:
        """Gives a list that will have the place where each block ran."""
        places: list[str] = []
        self._executor, self._heartbeat = IN_PLACE, heartbeat
        if scheduler and self._stall_seconds:

            def ran(place: str) -> None:
                places.append(place)
                heartbeat()

            connect = functools.partial(self._connect, scheduler)
            wrap = functools.partial(_contained, stall_seconds=self._stall_seconds)
            self._executor = DaskExecutor(connect, ran, wrap=wrap)
        return places

    def map(self, function: Callable[[T], R], tasks: Sequence[T], work: int) -> list[R]:
        if self._heartbeat:  # A date may need any number of runs of the filters.
            self._heartbeat()
        return self._executor.map(function, tasks, work)

    def slots(self, work: int) -> int:
        return self._executor.slots(work)

    def _connect(self, scheduler: str) -> "Client":
        from distributed import Client

        if self._client is None or self._client.status != "running":
            self._client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
        return self._client


def _contained(call: Callable[[], R], stall_seconds: float) -> Callable[[], R]:
    """The same call, to be made in a child of the Dask worker that is given it."""
    if (packed := _packed(call)) is None:
        raise pickle.PicklingError("a block of θ-particles cannot be sent")
    return functools.partial(call_on_worker, packed, stall_seconds)


def _packed(value: object) -> bytes | None:
    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, functools._lru_cache_wrapper):
                return _cached, (value.__wrapped__, value.cache_parameters())
            return super().reducer_override(value)

    packed = io.BytesIO()
    try:
        Pickler(packed).dump(value)
    except Exception as error:
        log.warning("The model cannot be sent, so each process must read its file: %s", error)
        return None
    return packed.getvalue()


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)
